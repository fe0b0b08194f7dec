"""Segmentation of whole recordings, with the paper's second look at forced breaks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamlls._base.arrays import Floats, as_samples
from streamlls._detectors.segmenter.detector import Segmenter, WindowTests
from streamlls._signal.events import Event, Segment


@dataclass(frozen=True, kw_only=True)
class Rechecked:
    """Segments after the re-check, and what became of each forced break.

    Attributes:
        segments: What `segment` gives.
        kept: Forced breaks that a test confirmed; their segments' reason stays ``max_window``.
        removed: Those that none did. The windows on either side were merged and refitted.
        joined: The starts of tails, too short for a test, that joined the window before.
    """

    segments: list[Segment]
    kept: tuple[int, ...]
    removed: tuple[int, ...]
    joined: tuple[int, ...]


def segment(
    samples: ArrayLike, rate: float = 1.0, recheck: bool = True, **segmenter_options: Any
) -> list[Segment]:
    """Return the segments of a whole recording.

    Args:
        samples: Shape (n, channels), or (n,) for one channel. Missing rows lie between segments.
        rate: Samples per second.
        recheck: Test each break that the largest window forced, and join short tails to the
            window before. Without it, these are the segments of a live `Segmenter`.
        **segmenter_options: Those of `Segmenter`.

    Example:
        >>> from streamlls import offline, simulate
        >>> segments = offline.segment(simulate.toy().samples)
        >>> segments[0].start, segments[-1].stop
        (0, 180)
    """
    values = as_samples(samples, series=True)
    segmenter = Segmenter(rate, **segmenter_options)
    segments = segments_of(segmenter.update(values) + segmenter.flush())
    if not recheck:
        return segments
    tests = WindowTests(segmenter, values.shape[1])
    return recheck_breaks(segments, tests, lambda start, stop: values[start:stop]).segments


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
    """Whether, for any rung, the window that ends at the edge rejects the samples after it."""
    for small, large in pairwise(segmenter.windows):
        start = edge - small * stride
        window = samples(start, start + large * stride)
        if segmenter.rejects(window, small, start // stride):
            return True
    return False
