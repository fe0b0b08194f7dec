"""Stretches of a recording, each as its first row and the row after its last."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from streamlls._base.arrays import Floats, Integers

Span = tuple[int, int]
_Item = TypeVar("_Item")


def joined(spans: Iterable[Span]) -> list[Span]:
    """Return the spans sorted, with those that touch or overlap merged and empty ones dropped."""
    found: list[Span] = []
    for start, stop in sorted(spans):
        if found and start <= found[-1][1]:
            found[-1] = found[-1][0], max(stop, found[-1][1])
        elif start < stop:
            found.append((start, stop))
    return found


def common(spans: Sequence[Span], others: Sequence[Span]) -> list[Span]:
    """Return the intersection of two lists of spans, each sorted and without overlaps."""
    found, first = [], 0
    for start, stop in spans:
        while first < len(others) and others[first][1] <= start:
            first += 1
        at = first
        while at < len(others) and others[at][0] < stop:
            found.append((max(start, others[at][0]), min(stop, others[at][1])))
            at += 1
    return [(start, stop) for start, stop in found if start < stop]


def without(spans: Sequence[Span], holes: Iterable[Span]) -> list[Span]:
    """Return what is left of ordered spans outside the holes."""
    edges = [-(2**62), *(edge for hole in joined(holes) for edge in hole), 2**62]
    return common(spans, list(zip(edges[::2], edges[1::2], strict=True)))


def covered(spans: Sequence[Span], starts: Integers, stops: Integers) -> Integers:
    """Return how many rows from each start to its stop lie in the ordered spans."""
    edges = np.array(spans or [(0, 0)]).ravel()
    so_far = np.cumsum(np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2))
    return (np.interp(stops, edges, so_far) - np.interp(starts, edges, so_far)).round().astype(int)


def cut_up(spans: Iterable[Span], longest: int) -> list[Span]:
    """Cut each span that is too long into equal parts."""
    found: list[Span] = []
    for start, stop in spans:
        edges = np.linspace(start, stop, 1 - (start - stop) // longest).round().astype(int)
        found += pairwise(edges.tolist())
    return found


def evenly(items: Sequence[_Item], sizes: Sequence[int], most: int) -> list[_Item]:
    """Return all the items, or evenly spread ones whose sizes add up to about ``most``."""
    if sum(sizes) <= most:
        return list(items)
    count = max(1, round(len(items) * most / sum(sizes)))
    return [items[int((at + 0.5) * len(items) / count)] for at in range(count)]


def gathered(
    blocks: Iterable[tuple[int, Floats]], spans: Sequence[Span], width: int
) -> list[Floats]:
    """Return an array for each span, copied from blocks, with NaN where no block covers it.

    ``blocks`` yields (index of the first row, samples) in order.
    """
    found = [np.full((stop - start, width), np.nan) for start, stop in spans]
    starts, stops = np.array(spans, np.int64).reshape(-1, 2).T
    end = stops.max(initial=0)
    for first, samples in blocks if end else ():
        last = first + len(samples)
        for at in np.flatnonzero((starts < last) & (stops > first)):
            low, high = max(first, starts[at]), min(last, stops[at])
            found[at][low - starts[at] : high - starts[at]] = samples[low - first : high - first]
        if last >= end:
            break
    return found


def paged(
    blocks: Iterable[tuple[int, Floats]], count: int, length: int, width: int
) -> Iterator[tuple[int, Floats]]:
    """Regroup blocks into pages of ``length`` rows that cover ``count`` rows, with NaN in gaps.

    Both blocks and pages are (index of the first row, samples).
    """
    rest = iter(blocks)
    block = next(rest, None)
    for start in range(0, count, length):
        page = np.full((min(length, count - start), width), np.nan)
        while block is not None and block[0] < start + len(page):
            first, samples = block
            taken = samples[: start + len(page) - first]
            page[first - start : first - start + len(taken)] = taken
            left = samples[len(taken) :]
            block = (first + len(taken), left) if len(left) else next(rest, None)
        yield start, page
