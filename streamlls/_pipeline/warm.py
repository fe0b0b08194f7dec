"""Loads or compiles the kernels before a stream opens, so that no sample waits for them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numba.core import event

from streamlls._events import Segment, Status
from streamlls._pipeline.analysis import Analysis, Plan
from streamlls._settings import Settings
from streamlls._stream import Chunk, StreamInfo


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


def warm_up(settings: Settings, report: Callable[[Status], None]) -> None:
    """Analyse a little noise in the same way, which also checks most of the settings."""
    filtered = settings.decimate != 1 or settings.notch is not None or settings.bandpass is not None
    baseline = None if settings.baseline is None else 400.0
    trial = replace(
        settings,
        min_window=None,
        order=1,
        artefact_limit=None,
        decimate=2 if filtered else 1,
        notch=None,
        bandpass=None,
        pca=None if settings.pca is None and settings.pca_from is None else 2,
        pca_lead_in=None,
        pca_from=None,
        baseline=baseline,
        frequency_band=None if settings.frequency_band is None else (0.0, 0.5),
        false_alarms_per_hour=None if settings.false_alarms_per_hour is None else 1.0,
    )
    noise = np.random.default_rng(0).standard_normal((120, 2))
    with event.install_listener("numba:compile", _Announcer(report)):
        analysis = Analysis(StreamInfo(name="", rate=1.0, channels=("a", "b")), Plan(trial))
        for found in analysis.events([Chunk(noise)]):
            if isinstance(found, Segment):
                found.to_json()
