"""Segmentation of whole recordings, with the paper's re-check of forced breaks."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from streamlls._base.arrays import UNSTATED_RATE, Floats, Given
from streamlls._base.display import Shown, Table
from streamlls._base.words import counted
from streamlls._detectors.segmenter.detector import Segmenter, WindowTests
from streamlls._signal.events import Event, Segment
from streamlls.adapters._files.door import given_of
from streamlls.offline._segmenting.listed import SegmentList


@dataclass(frozen=True, kw_only=True, repr=False)
class Rechecked(Shown):
    """The result of `recheck`: the segments, and what became of each forced break.

    A forced break is one that the segmenter placed because a window reached its maximum length.
    Breaks are given as sample indices.

    Attributes:
        segments: The corrected segments, as `segment` returns them.
        kept: Forced breaks that a test confirmed; their segments' reason stays ``max_window``.
        removed: Forced breaks that no test confirmed. The windows on either side were merged and
            refitted.
        joined: The first index of each remainder that was too short to test, and was merged into
            the window before it.
    """

    segments: list[Segment]
    kept: tuple[int, ...]
    removed: tuple[int, ...]
    joined: tuple[int, ...]

    def __repr__(self) -> str:
        return (
            f"<Rechecked: {counted(len(self.segments), 'segment')}; forced breaks: "
            f"{len(self.kept):,} kept, {len(self.removed):,} removed; {len(self.joined):,} tails "
            "joined>"
        )

    def _table(self) -> Table:
        return SegmentList(self.segments)._table()


def segment(
    samples: Any, rate: float = UNSTATED_RATE, recheck: bool = True, **segmenter_options: Any
) -> list[Segment]:
    """Split a whole recording into segments, each with its own local linear model.

    Args:
        samples: A path, a `Recording`, an MNE ``Raw``, a pandas ``DataFrame``, an xarray
            ``DataArray``, a pynapple ``TsdFrame``, or an array of shape (n, channels) or (n,).
            Missing rows, jumps in time and ``BAD_`` spans lie between segments, and channels that
            are marked bad are left out.
        rate: Samples per second; by default the recording's own, or else 1.
        recheck: Test each break that the maximum window length forced, and merge remainders that
            are too short to test into the window before. If False, these are the segments of a live
            `Segmenter`.
        **segmenter_options: Any options of `Segmenter`.

    Example:
        >>> from streamlls import offline, simulate
        >>> segments = offline.segment(simulate.toy().samples)
        >>> segments[0].start, segments[-1].stop
        (0, 180)
    """
    return SegmentList(segmented(given_of(samples, rate), recheck, segmenter_options).segments)


def segmented(given: Given, recheck: bool, segmenter_options: Mapping[str, Any]) -> Rechecked:
    """Segment an already loaded recording, as `segment` does."""
    events = list[Event]()
    values, segmenter = given.samples, Segmenter(given.rate, **segmenter_options)
    for start, stop in given.runs:
        events += segmenter.skip(0, "discontinuity") if start else []
        times = None if given.times is None else given.times[start:stop]
        events += segmenter.update(values[start:stop], times)
    segments = segments_of(events + segmenter.flush())
    if not recheck:
        return Rechecked(segments=segments, kept=(), removed=(), joined=())
    tests, ends = WindowTests(segmenter, values.shape[1]), [*given.jumps, len(values)]

    def between(start: int, stop: int) -> Floats:
        return values[start : min(stop, ends[bisect_right(ends, start)])]

    return recheck_breaks(segments, tests, between)


def window_sizes(channels: int, options: Mapping[str, Any]) -> tuple[int, ...]:
    """Return the candidate window sizes that `segment` has with these options."""
    segmenter = Segmenter(**{name: value for name, value in options.items() if name != "recheck"})
    segmenter.update(np.zeros((1, channels)))
    return segmenter.windows


def segments_of(events: Sequence[Event]) -> list[Segment]:
    """Return the ``segment`` events."""
    return [event for event in events if isinstance(event, Segment)]


def recheck_breaks(
    segments: Sequence[Segment],
    segmenter: WindowTests,
    samples: Callable[[int, int], Floats],
    stride: int = 1,
) -> Rechecked:
    """Re-check live segments with the test of the ``segmenter`` that made them.

    ``samples(start, stop)`` gives what was analysed between two indices of one gap-free run,
    which is one row for every ``stride`` indices.
    """
    groups: list[list[Segment]] = []
    kept, removed, joined = list[int](), list[int](), list[int]()
    for before, part in pairwise([None, *segments]):
        assert part is not None
        edge = part.start
        follows = before is not None and before.stop == edge and before.reason not in ("gap", "end")
        forced = follows and before is not None and before.reason == "max_window"
        short = (part.stop - edge) // stride < segmenter.windows[0]
        if forced and not short:
            merge = not _confirmed(segmenter, samples, edge, stride)
        else:
            merge = follows and short
        if forced:
            (removed if merge else kept).append(edge)
        elif merge:
            joined.append(edge)
        if merge:
            groups[-1].append(part)
        else:
            groups.append([part])

    merged = [
        group[0]
        if len(group) == 1
        else replace(
            group[-1],
            start=group[0].start,
            start_time=group[0].start_time,
            model=segmenter.fit(samples(group[0].start, group[-1].stop)),
            state=None,
        )
        for group in groups
    ]
    return Rechecked(
        segments=merged, kept=tuple(kept), removed=tuple(removed), joined=tuple(joined)
    )


def _confirmed(
    segmenter: WindowTests, samples: Callable[[int, int], Floats], edge: int, stride: int
) -> bool:
    """Whether a test confirms the forced break at source index ``edge``.

    For each pair of consecutive window sizes, the smaller window ends at the break and the larger
    extends past it. One rejection confirms the break.
    """
    for small, large in pairwise(segmenter.windows):
        start = edge - small * stride
        window = samples(start, start + large * stride)
        if segmenter.rejects(window, small, start // stride):
            return True
    return False
