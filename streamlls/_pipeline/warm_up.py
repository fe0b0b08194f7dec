"""Loads or compiles kernels before a stream opens, so that no sample has to wait for them.

Numba compiles a kernel on its first call. The kernels are therefore never listed by name: a short
trial signal goes through the real preprocessing and detectors, which call whichever they need.
"""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numba.core import event

from streamlls._base.arrays import Floats
from streamlls._detectors.plugin import TRIAL_SAMPLES, TRIAL_WIDTHS
from streamlls._detectors.registry import SEGMENTER, TRACKER
from streamlls._model.states import StateModel, contents_of
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import Preprocessor
from streamlls._signal.events import Segment, Status
from streamlls._signal.stream import Chunk, StreamInfo

_SEGMENTED_SAMPLES = 120


class _Announcer(event.Listener):
    def __init__(self, report: Callable[[Status], None]) -> None:
        self._report, self._said = report, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            message = (
                "the numerical code that these settings need is being compiled for this machine, "
                "which can take a minute. 'streamlls compile' does all of it once, ahead of time"
            )
            self._report(Status(state="compiling", message=message))

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation(report: Callable[[Status], None]) -> AbstractContextManager[None]:
    """Return a context that reports one ``compiling`` status, if any kernel is not in the cache."""
    return event.install_listener("numba:compile", _Announcer(report))


def warm_up(settings: Settings, report: Callable[[Status], None], states: object = None) -> None:
    """Load every kernel that a run with these settings and states can call.

    Raises:
        InputError: The segmenter's settings are invalid.
    """
    model = states if isinstance(states, StateModel) else None
    contents = model and contents_of(model)
    trial = dict(SEGMENTER.warm_up(settings.arguments(SEGMENTER)))
    if settings.decimate != 1 or settings.notch is not None or settings.bandpass is not None:
        trial["decimate"] = 2
    own_components = contents and (contents.preprocessing or {}).get("basis")
    if settings.pca is not None or settings.pca_from is not None or own_components:
        trial["pca"] = 2
    with announcing_compilation(report):
        noise = np.random.default_rng(0).standard_normal((_SEGMENTED_SAMPLES, 2))
        for found in Detection(_info(2), Plan(Settings(**trial))).events([Chunk(noise)]):
            if isinstance(found, Segment):
                found.to_json()
        alarms: dict[str, Any] = {}
        for alarm in settings.alarms():
            alarms.update(alarm.warm_up(settings.arguments(alarm)))
        if alarms:
            _warm_up_alarms(tuple(alarms.items()))
        if settings.body_axis is not None or (contents and contents.body_axis):
            _warm_up_pose(measured=bool(contents and contents.movements))
        if model is not None:
            names = model.channels or ("",) * model.n_channels
            TRACKER.runner(model.rate, names, settings.arguments(TRACKER) | {"model": model})


@functools.cache  # Once in a process is enough.
def _warm_up_alarms(options: tuple[tuple[str, Any], ...]) -> None:
    """Run the alarms on few channels and on many, since the stream's width is not known yet."""
    plan = Plan(Settings(**dict(options)))
    for width in TRIAL_WIDTHS:
        # With `apart`, the events come from the alarms alone, without the slow segmenter.
        list(Detection(_info(width), plan, apart=True).events([Chunk(_eventful(width))]))


def _warm_up_pose(measured: bool) -> None:
    info = StreamInfo(name="", rate=30.0, channels=("front_x", "front_y", "back_x", "back_y"))
    preprocessor = Preprocessor(info, Settings(body_axis="front,back"), measured=measured)
    list(preprocessor.steps([Chunk(np.tile([1.0, 0.0, 0.0, 0.0], (3, 1)))]))


def _info(width: int) -> StreamInfo:
    return StreamInfo(name="", rate=1.0, channels=tuple(f"signal {at}" for at in range(width)))


def _eventful(width: int) -> Floats:
    """Return noise that ends in a growing rhythm and a gap, to reach the code that fires too."""
    samples, time = np.random.default_rng(0).standard_normal((TRIAL_SAMPLES, width)), np.arange(100)
    samples[-100:, :2] += 1.05 ** time[:, None] * np.sin(time[:, None] + [0.0, np.pi / 2])
    samples[-5] = np.nan
    return samples
