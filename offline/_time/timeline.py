"""Where segments lie in their recordings."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, number, whole_number
from streamlls._signal.events import Segment
from streamlls.offline._given import as_segments

Segments = Iterable[Segment] | Iterable[Sequence[Segment]]
Rates = float | Sequence[float] | None


class Timeline:
    """The segments of one or more recordings, in one flat order.

    Args:
        segments: A list for each recording, or one list in which a new recording begins wherever
            the name changes or the indices start again.
        rate: The source's samples per second, for all recordings or for each. By default it is
            read from the models and the lengths of their segments.

    Attributes:
        recording: The position of each segment's recording.
        totals: Each recording's count of samples where it is known, or else 0.
        follows: Whether a segment continues the one before, with no gap between them.
    """

    def __init__(self, segments: Segments, rate: Rates = None) -> None:
        groups = _grouped(list(as_segments(segments)))
        self.segments = [segment for group in groups for segment in group]
        self.recording = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        self.starts = np.array([segment.start for segment in self.segments], np.int64)
        self.stops = np.array([segment.stop for segment in self.segments], np.int64)
        self.follows = np.zeros(len(self.segments), bool)
        self.follows[1:] = (self.starts[1:] == self.stops[:-1]) & (np.diff(self.recording) == 0)
        self.follows[1:][[s.reason in ("gap", "end") for s in self.segments[:-1]]] = False
        rates: Any = [_source_rate(group) for group in groups] if rate is None else rate
        rates = [rates] * len(groups) if np.ndim(rates) == 0 else rates
        if len(rates) != len(groups):
            raise InputError(f"give one rate, or one for each of the {len(groups)} recordings")
        self.rates = np.array([number("rate", value, above=0) for value in rates])
        self.totals = [0] * len(groups)
        self.durations: Floats = (self.stops - self.starts) / self.rates[self.recording]

    def of(self, recording: int) -> slice:
        """Return the positions of one recording's segments."""
        whole_number("recording", recording, 0, len(self.rates) - 1)
        return slice(*np.searchsorted(self.recording, [recording, recording + 1]).tolist())

    def length(self, recording: int) -> int:
        """Return a recording's count of samples, or else where its last segment stops."""
        return int(self.stops[self.of(recording)].max(initial=self.totals[recording]))

    def checked(self, name: str, values: ArrayLike) -> NDArray[Any]:
        """Return ``values`` as an array, if there is one for each segment."""
        array = np.asarray(values)
        if array.shape != self.starts.shape:
            raise InputError(
                f"{name} must have one value for each of the {len(self.starts):,} segments, "
                f"not shape {array.shape}"
            )
        return array

    def look_up(self, values: NDArray[Any], recording: int, indices: Any, fill: float) -> Any:
        """Return the value of the segment at each sample index, or ``fill`` where there is none."""
        own = self.of(recording)
        edges = np.column_stack([self.starts[own], self.stops[own]]).ravel()
        table = np.full(len(edges) + 1, fill, np.result_type(values, fill))
        table[1::2] = values[own]
        return table[np.searchsorted(edges, indices, side="right")]

    def per_sample(self, values: NDArray[Any], recording: int, fill: float) -> Any:
        """Return `look_up` for every sample of a recording."""
        return self.look_up(values, recording, np.arange(self.length(recording)), fill)

    def runs(self, values: NDArray[Any]) -> tuple[Integers, Integers]:
        """Return the first and the past-the-end position of each gap-free run of equal values."""
        continues = self.follows.copy()
        continues[1:] &= values[1:] == values[:-1]
        firsts = np.flatnonzero(~continues)
        return firsts, np.append(firsts, len(values))[1:]

    def each(self, name: str, given: Any) -> list[Any]:
        """Return one list for each recording. With one recording, the outer list may be omitted."""
        nested = isinstance(given, list | tuple) and len(given) and np.ndim(given[0]) == 1
        if len(self.rates) == 1 and not nested:
            return [given]
        if len(given) != len(self.rates) or not all(np.ndim(one) == 1 for one in given):
            raise InputError(f"give one list of {name} for each of {len(self.rates)} recordings")
        return list(given)


def _grouped(items: list[Any]) -> list[list[Segment]]:
    if all(isinstance(item, Segment) for item in items):
        cuts = [
            at
            for at, (before, after) in enumerate(pairwise(items), 1)
            if after.start < before.stop or after.recording != before.recording
        ]
        return [items[start:stop] for start, stop in pairwise([0, *cuts, len(items)])]
    for group in items:
        if not isinstance(group, Sequence) or not all(isinstance(s, Segment) for s in group):
            raise InputError("expected a list of segments, or one such list for each recording")
        if any(after.start < before.stop for before, after in pairwise(group)):
            raise InputError("the segments of a recording must be in order and not overlap")
    return [list(group) for group in items]


def _source_rate(segments: Sequence[Segment]) -> float:
    """Infer the source's rate in Hz from segments, whose models may be of decimated samples."""
    rates = [
        s.model.rate * max(1, (s.stop - s.start) // (s.model.n_rows + s.model.order))
        for s in segments
        if s.model is not None
    ]
    if rates:
        return min(rates)
    seconds = sum(s.stop_time - s.start_time for s in segments)
    return sum(s.stop - s.start for s in segments) / seconds if seconds > 0 else 1.0
