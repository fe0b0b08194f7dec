"""Streaming change-point detection and local linear models (Costa, Ahamed and Stephens 2019).

The names in ``__all__``, here and in the public subpackages, are the stable interface.
Anything with a leading underscore is private.
"""

import os as _os
from typing import TYPE_CHECKING as _TYPE_CHECKING

from streamlls._base import lazy as _lazy
from streamlls._detectors import registry as _registry  # noqa: F401  Registers their events.
from streamlls._version import __version__ as __version__

# In a checkout, adapters/ and offline/ lie beside this package; once installed, inside it.
_root = _os.path.dirname(_os.path.dirname(_os.path.abspath(__file__)))
if _os.path.isfile(_os.path.join(_root, "pyproject.toml")):
    __path__.append(_root)

if _TYPE_CHECKING:
    from streamlls._base.errors import InputError as InputError
    from streamlls._detectors.change.detector import ChangeDetector as ChangeDetector
    from streamlls._detectors.change.events import Change as Change
    from streamlls._detectors.instability.detector import InstabilityTrigger as InstabilityTrigger
    from streamlls._detectors.instability.events import Stability as Stability
    from streamlls._detectors.instability.events import Stable as Stable
    from streamlls._detectors.instability.events import Unstable as Unstable
    from streamlls._detectors.regime.detector import RegimeDetector as RegimeDetector
    from streamlls._detectors.regime.events import Regime as Regime
    from streamlls._detectors.segmenter.detector import Segmenter as Segmenter
    from streamlls._detectors.states.detector import StateTracker as StateTracker
    from streamlls._log.reader import LoggedRecording as LoggedRecording
    from streamlls._log.reader import read_log as read_log
    from streamlls._model.linear import LinearModel as LinearModel
    from streamlls._model.states import StateModel as StateModel
    from streamlls._pipeline.pipeline import Pipeline as Pipeline
    from streamlls._pipeline.progress import Progress as Progress
    from streamlls._signal.events import Blank as Blank
    from streamlls._signal.events import Break as Break
    from streamlls._signal.events import Command as Command
    from streamlls._signal.events import Delivery as Delivery
    from streamlls._signal.events import Event as Event
    from streamlls._signal.events import Filled as Filled
    from streamlls._signal.events import Gap as Gap
    from streamlls._signal.events import Marker as Marker
    from streamlls._signal.events import Segment as Segment
    from streamlls._signal.events import Standing as Standing
    from streamlls._signal.events import State as State
    from streamlls._signal.events import Status as Status
    from streamlls._signal.guard import Guard as Guard
    from streamlls._signal.recording import Recording as Recording
    from streamlls._signal.stream import Chunk as Chunk
    from streamlls._signal.stream import Sink as Sink
    from streamlls._signal.stream import Source as Source
    from streamlls._signal.stream import StreamInfo as StreamInfo

_HOMES = {
    "Blank": "_signal.events",
    "Break": "_signal.events",
    "Change": "_detectors.change.events",
    "ChangeDetector": "_detectors.change.detector",
    "Chunk": "_signal.stream",
    "Command": "_signal.events",
    "Delivery": "_signal.events",
    "Event": "_signal.events",
    "Filled": "_signal.events",
    "Gap": "_signal.events",
    "Guard": "_signal.guard",
    "InputError": "_base.errors",
    "InstabilityTrigger": "_detectors.instability.detector",
    "LinearModel": "_model.linear",
    "LoggedRecording": "_log.reader",
    "Marker": "_signal.events",
    "Pipeline": "_pipeline.pipeline",
    "Progress": "_pipeline.progress",
    "Recording": "_signal.recording",
    "Regime": "_detectors.regime.events",
    "RegimeDetector": "_detectors.regime.detector",
    "Segment": "_signal.events",
    "Segmenter": "_detectors.segmenter.detector",
    "Sink": "_signal.stream",
    "Source": "_signal.stream",
    "Stability": "_detectors.instability.events",
    "Stable": "_detectors.instability.events",
    "Standing": "_signal.events",
    "State": "_signal.events",
    "StateModel": "_model.states",
    "StateTracker": "_detectors.states.detector",
    "Status": "_signal.events",
    "StreamInfo": "_signal.stream",
    "Unstable": "_detectors.instability.events",
    "adapters": "adapters",
    "offline": "offline",
    "read_log": "_log.reader",
    "simulate": "simulate",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
