"""Streaming change-point detection and local linear models (Costa, Ahamed and Stephens 2019).

The names in ``__all__``, here and in the public subpackages, are the stable interface.
Anything with a leading underscore is private.
"""

import os as _os
from typing import TYPE_CHECKING as _TYPE_CHECKING

from streamlls import _lazy
from streamlls._version import __version__ as __version__

# In a checkout, adapters/ and offline/ lie beside this package; once installed, inside it.
_root = _os.path.dirname(_os.path.dirname(_os.path.abspath(__file__)))
if _os.path.isfile(_os.path.join(_root, "pyproject.toml")):
    __path__.append(_root)

if _TYPE_CHECKING:
    from streamlls._change import ChangeDetector as ChangeDetector
    from streamlls._errors import InputError as InputError
    from streamlls._events import Break as Break
    from streamlls._events import Change as Change
    from streamlls._events import Event as Event
    from streamlls._events import Gap as Gap
    from streamlls._events import Marker as Marker
    from streamlls._events import Segment as Segment
    from streamlls._events import Stable as Stable
    from streamlls._events import State as State
    from streamlls._events import Status as Status
    from streamlls._events import Unstable as Unstable
    from streamlls._instability import InstabilityTrigger as InstabilityTrigger
    from streamlls._log.reader import LoggedRecording as LoggedRecording
    from streamlls._log.reader import read_log as read_log
    from streamlls._model import LinearModel as LinearModel
    from streamlls._pipeline.pipeline import Pipeline as Pipeline
    from streamlls._pipeline.progress import Progress as Progress
    from streamlls._recording import Recording as Recording
    from streamlls._segmenter import Segmenter as Segmenter
    from streamlls._stream import Chunk as Chunk
    from streamlls._stream import Sink as Sink
    from streamlls._stream import Source as Source
    from streamlls._stream import StreamInfo as StreamInfo

_HOMES = {
    "Break": "_events",
    "Change": "_events",
    "ChangeDetector": "_change",
    "Chunk": "_stream",
    "Event": "_events",
    "Gap": "_events",
    "InputError": "_errors",
    "InstabilityTrigger": "_instability",
    "LinearModel": "_model",
    "LoggedRecording": "_log.reader",
    "Marker": "_events",
    "Pipeline": "_pipeline.pipeline",
    "Progress": "_pipeline.progress",
    "Recording": "_recording",
    "Segment": "_events",
    "Segmenter": "_segmenter",
    "Sink": "_stream",
    "Source": "_stream",
    "Stable": "_events",
    "State": "_events",
    "Status": "_events",
    "StreamInfo": "_stream",
    "Unstable": "_events",
    "adapters": "adapters",
    "offline": "offline",
    "read_log": "_log.reader",
    "simulate": "simulate",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
