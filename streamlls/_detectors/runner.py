"""A detector as a pipeline drives it."""

from typing import Generic, TypeVar

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._detectors.detector import Detector
from streamlls._signal.events import Event

D = TypeVar("D", bound=Detector)


class Runner(Generic[D]):
    """Feeds a detector preprocessed samples, and tells it what only a pipeline can know.

    That keeps such methods out of the detector's public interface. A subclass overrides the
    notices that matter to its detector.

    Raises:
        InputError: The detector's options do not suit this many channels.
    """

    def __init__(self, detector: D, n_channels: int) -> None:
        self._detector = detector
        detector._prepare(n_channels)

    @property
    def n_samples(self) -> int:
        """How many samples have been fed or skipped."""
        return self._detector._index

    def feed(self, samples: Floats, times: Floats) -> list[Event]:
        """Take a block of bounded length with nothing missing, which needs no checks."""
        events: list[Event] = []
        detector = self._detector
        detector._clock.add(detector._index, times)
        if len(samples) != 1 or detector._gap or not detector._step(samples[0], events):
            detector._take(np.ascontiguousarray(samples, np.float64), events)
        return events

    def skip(self, count: int) -> list[Event]:
        """Pass over a gap."""
        return self._detector.skip(count)

    def flush(self) -> list[Event]:
        """End the recording."""
        return self._detector.flush()

    def use_components(self, components: Floats, channels: tuple[str, ...]) -> None:
        """The samples will be these components, shape (components, channels), of these channels."""

    def blanked(self) -> None:
        """The gap that has just begun hides a stimulus's artefact."""

    def end_lead_in(self) -> None:
        """The samples so far were those that the components were learnt on."""

    def published(self, event: Event, stale: bool) -> None:
        """In a live run, one of its events has gone out; a stale one reached no trigger sink."""

    def caught_up(self) -> None:
        """After a stale event, events would now arrive in time again."""
