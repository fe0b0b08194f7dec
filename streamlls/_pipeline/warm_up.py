"""Loads or compiles the kernels before a stream opens, so that no sample waits for them."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numba.core import event

from streamlls._detectors.registry import SEGMENTER, TRACKER
from streamlls._model.states import StateModel
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import Settings
from streamlls._signal.events import Segment, Status
from streamlls._signal.stream import Chunk, StreamInfo


class _Announcer(event.Listener):
    def __init__(self, report: Callable[[Status], None]) -> None:
        self._report, self._said = report, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            message = "compiling the kernels for this machine: up to half a minute, this once"
            self._report(Status(state="compiling", message=message))

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation(report: Callable[[Status], None]) -> AbstractContextManager[None]:
    """Within this, the first kernel that is not in the cache is reported."""
    return event.install_listener("numba:compile", _Announcer(report))


def warm_up(settings: Settings, report: Callable[[Status], None], states: object = None) -> None:
    """Analyse a little noise with the same kernels. The segmenter's settings are checked too."""
    trial: dict[str, Any] = {}
    for plugin in (SEGMENTER, *settings.alarms()):
        trial.update(plugin.warm_up(settings.given(plugin.options)))
    if settings.decimate != 1 or settings.notch is not None or settings.bandpass is not None:
        trial["decimate"] = 2
    if settings.pca is not None or settings.pca_from is not None:
        trial["pca"] = 2
    noise = np.random.default_rng(0).standard_normal((120, 2))
    with announcing_compilation(report):
        detection = Detection(
            StreamInfo(name="", rate=1.0, channels=("a", "b")), Plan(Settings(**trial))
        )
        for found in detection.events([Chunk(noise)]):
            if isinstance(found, Segment):
                found.to_json()
        if isinstance(states, StateModel):
            names = states.channels or ("",) * states.n_channels
            TRACKER.runner(states.rate, names, settings.arguments(TRACKER) | {"model": states})
