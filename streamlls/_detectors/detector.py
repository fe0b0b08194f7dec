"""What all detectors share: input checks, indices, times, gaps, and how a pipeline drives them."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.arrays import LARGEST, Floats, as_samples, as_times
from streamlls._base.errors import InputError, number, warn, whole_number
from streamlls._base.pickling import renamed
from streamlls._detectors.missing import run_length
from streamlls._signal.clock import Clock
from streamlls._signal.events import Event, Gap, Status

# A `Gap` event comes only when the gap ends, so a status warns of a gap that has lasted this long.
_LONG_GAP_SECONDS = 1.0
_LONG_GAP_SAMPLES = 100
# A one-dimensional array is read as one sample, but the user may have meant one channel's series. A
# warning is given if it has more values than the first number, or at least the second number and no
# more input follows.
_MOST_UNNAMED, _SHORTEST_SERIES = 64, 10
_ONE_SAMPLE = (
    "the input was taken as ONE sample of {} channels. Pass one channel's series with shape "
    "(n, 1); if it is one sample, name the channels with channels="
)


class Gauge(NamedTuple):
    """An alarm's latest score and the threshold at which it fires. Either is NaN if unknown.

    Attributes:
        learning: The seconds of baseline that the alarm still needs before it can fire.
    """

    score: float
    threshold: float
    learning: float = 0.0


class Detector(ABC):
    """Passes runs of complete samples to a subclass, and reports the gaps between them."""

    # Completes a message that says what happens to a sample with a missing value.
    _if_missing = "is a gap, and is not analysed"

    def __init__(self, rate: float, channels: Sequence[str] | None) -> None:
        self._rate = number("rate", rate, above=0)
        self._names = None if channels is None else tuple(map(str, channels))
        self._channels: int | None = None
        self._index = 0
        self._clock = Clock(self._rate, 1)
        self._gap: tuple[int, float, str] | None = None

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self._rate

    @property
    def n_samples(self) -> int:
        """How many samples have been fed or skipped, which is the index of the next one."""
        return self._index

    def update(self, samples: ArrayLike, times: ArrayLike | None = None) -> list[Event]:
        """Feed the next samples, and return the events that were detected in them, in order.

        Args:
            samples: Shape (n, channels), or one sample of shape (channels,). The first call
                fixes the channel count. Rows with a NaN, infinite or masked value become gaps.
            times: The samples' timestamps in seconds, shape (n,).

        Raises:
            InputError: The input cannot be used. The detector is then as it was before the call.
        """
        events: list[Event] = []
        if (  # The fast path for one valid sample, which a closed loop takes every time.
            type(samples) is np.ndarray
            and samples.shape == (self._channels,)
            and samples.dtype.kind in "fiu"
            and not self._gap
            and math.hypot(*samples.tolist()) <= LARGEST
        ):
            if times is not None:
                self._clock.add(self._index, as_times(times, 1))
            if not self._step(samples, events):
                self._take(np.array(samples, np.float64, ndmin=2), events)
            return events

        values = as_samples(samples, self._channels, timed=times is not None)
        count = len(values)
        stamps = None if times is None else as_times(times, count)
        if self._channels is None:
            if values.shape[1] > _MOST_UNNAMED and self._names is None and np.ndim(samples) == 1:
                warn(_ONE_SAMPLE.format(values.shape[1]))
            self._prepare(values.shape[1])
        if stamps is not None:
            self._clock.add(self._index, stamps)

        done = 0
        while done < count:
            if present := run_length(values, done, True):
                self._take(values if present == count else values[done : done + present], events)
                done += present
            else:
                missing = run_length(values, done, False)
                self._miss(values[done : done + missing], events)
                done += missing
        if stamps is not None:
            self._clock.forget(self._index)
        return events

    def skip(self, count: int, cause: str = "lost", times: ArrayLike | None = None) -> list[Event]:
        """Record a gap of ``count`` samples that will not be fed, and return any new events.

        Args:
            count: How many samples are absent. 0 marks a discontinuity with no samples lost.
            cause: The ``cause`` that the ``gap`` event will have.
            times: The absent samples' timestamps in seconds, if known.
        """
        count = whole_number("count", count, 0)
        if times is not None:
            self._clock.add(self._index, as_times(times, count))
        events: list[Event] = []
        self._begin_gap(cause, events)
        self._index += count
        return events

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        events: list[Event] = []
        if self._index == 1 and self._names is None and (self._channels or 0) >= _SHORTEST_SERIES:
            warn(_ONE_SAMPLE.format(self._channels))
        if self._gap:
            self._end_gap(events)
        elif self._channels is not None:
            self._interrupt("end", events)
        return events

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copy the state, because a pickle can hold read-only arrays (joblib's do), and kernels
        # write to arrays without checking.
        vars(self).update(copy.deepcopy(renamed(type(self), state)))

    @abstractmethod
    def _start(self, channels: int) -> int:
        """Prepare for this many channels, or raise `InputError`.

        Returns how many samples back an event can refer to, so that the clock keeps their times.
        """

    @abstractmethod
    def _consume(self, samples: Floats, events: list[Event]) -> None:
        """Analyse complete samples, shape (n, channels). The first has index ``self._index``."""

    @abstractmethod
    def _interrupt(self, reason: str, events: list[Event]) -> None:
        """Handle the end of a continuous run of samples. ``reason`` is "gap" or "end"."""

    def _step(self, sample: np.ndarray, events: list[Event]) -> bool:
        """Try a fast path for one complete sample, with the same effect as `_take`.

        Returns False if the sample was not taken, in which case the caller must use `_take`.
        """
        return False

    def _use_components(self, components: Floats, channels: tuple[str, ...]) -> None:  # noqa: B027
        """Note that the samples will be principal components of the named source channels.

        ``components`` has shape (components, channels).
        """

    def _end_lead_in(self) -> None:  # noqa: B027
        """Note that the samples so far were those used to learn the principal components."""

    def _begin_blank(self) -> None:  # noqa: B027
        """Note that the gap just begun hides an artefact of a stimulus or a failing channel."""

    def _announce_again(self, kind: str) -> None:  # noqa: B027
        """Note that the last event of this kind reached no stimulator; repeat it if still true."""

    def _leave_out(self, loads: Floats, changed: NDArray[np.bool_]) -> list[Event]:
        """Note that source channels failed or recovered during the gap before the next sample.

        This is not a change in the signal, so an alarm must not compare samples across it.

        Args:
            loads: Shape (channels, any). Its columns are the directions in which signal is missing.
            changed: A mask of the detector's channels that are affected.
        """
        return []

    def _distrust_recent(self, lost: NDArray[np.bool_]) -> None:  # noqa: B027
        """Note that a source channel has gone flat or loud, so the last seconds were not ordinary.

        ``lost`` is a mask of the detector's own channels that were lost with it, if any.
        """

    def _gauge(self) -> Gauge | None:
        """Return how near the detector is to firing, or None if it has no such score."""
        return None

    def _feed(self, samples: Floats, times: Floats) -> list[Event]:
        """Do `update` without its checks, for a block of bounded length with nothing missing."""
        events: list[Event] = []
        self._clock.add(self._index, times)
        if len(samples) != 1 or self._gap or not self._step(samples[0], events):
            self._take(np.ascontiguousarray(samples, np.float64), events)
        return events

    def _take(self, samples: Floats, events: list[Event]) -> None:
        if self._gap:
            self._end_gap(events)
        self._consume(samples, events)
        self._index += len(samples)

    def _name(self, channels: Iterable[int]) -> str:
        names = [str(at) if self._names is None else repr(self._names[at]) for at in channels]
        more = f" and {len(names) - 12} more" if len(names) > 12 else ""
        return f"channel{'s' * (len(names) > 1)} {', '.join(names[:12])}{more}"

    def _status(self, state: str, message: str, index: int) -> Status:
        return Status(state=state, message=message, index=index, time=self._clock(index))

    def _prepare(self, channels: int) -> None:
        if self._channels is not None:
            return
        if self._names is not None and len(self._names) != channels:
            raise InputError(
                f"{len(self._names)} channels were named but samples have {channels}; "
                f"pass shape (n, {len(self._names)})"
            )
        self._clock = Clock(self._rate, self._start(channels))
        self._channels = channels

    def _miss(self, rows: Floats, events: list[Event]) -> None:
        """Count rows with missing values as a gap, and warn once if the gap grows long."""
        start = self._begin_gap("missing", events)
        long = start + max(_LONG_GAP_SAMPLES, round(_LONG_GAP_SECONDS * self._rate))
        if self._index <= long < self._index + len(rows):
            absent = np.flatnonzero(~(np.abs(rows[long - self._index]) <= LARGEST))
            message = (
                f"nothing has been analysed since sample {start}: values are missing in "
                f"{self._name(absent)}. Leave out channels that stay empty"
            )
            events.append(self._status("missing", message, long))
        self._index += len(rows)

    def _begin_gap(self, cause: str, events: list[Event]) -> int:
        if self._gap and self._gap[2] != cause:
            self._end_gap(events)
        elif not self._gap and self._channels is not None:
            self._interrupt("gap", events)
        if not self._gap:
            self._gap = self._index, self._clock(self._index), cause
        return self._gap[0]

    def _end_gap(self, events: list[Event]) -> None:
        assert self._gap
        start, time, cause = self._gap
        stop, self._gap = self._index, None
        events.append(
            Gap(start=start, stop=stop, cause=cause, start_time=time, stop_time=self._clock(stop))
        )


class Runner:
    """A pipeline's handle on a detector, with the notifications that only a pipeline can give.

    This class keeps those notifications out of the detector's public interface. Each one is a
    private method of `Detector`, documented there, which a detector overrides if it needs to.

    Raises:
        InputError: The detector's options do not suit this many channels.
    """

    def __init__(self, detector: Detector, n_channels: int) -> None:
        detector._prepare(n_channels)
        self.detector = detector
        self.feed = detector._feed
        self._mix = detector._use_components
        self._components: tuple[Floats, tuple[str, ...]] | None = None
        self.end_lead_in = detector._end_lead_in
        self.begin_blank = detector._begin_blank
        self.announce_again = detector._announce_again
        self.leave_out = detector._leave_out
        self.distrust_recent = detector._distrust_recent
        self.gauge = detector._gauge

    def use_components(self, components: Floats, channels: tuple[str, ...]) -> None:
        """Tell the detector that its samples are these principal components of these channels."""
        self._components = components, channels
        self.mute(())

    def mute(self, channels: Sequence[int]) -> None:
        """Keep failed source channels out of events, by zeroing their weights in the components."""
        if self._components is not None:
            components, names = self._components
            self._mix(components * ~np.isin(np.arange(len(names)), channels), names)
