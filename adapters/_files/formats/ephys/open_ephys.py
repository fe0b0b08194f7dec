"""What neo omits from Open Ephys recordings: lost samples, unpaired TTL edges, synced times."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.errors import InputError
from streamlls._signal.events import Marker
from streamlls.adapters._files.series import too_many

_KNOTS, _RECORD = 10_000, 1024


def sample_numbers(samples: Path) -> Any:
    """Return the sample numbers stored beside a data file; empty if it is not Open Ephys's.

    Before version 0.6 of the GUI, they were stored as ``timestamps.npy``.
    """
    if len(numbers := _array(samples.with_name("sample_numbers.npy"))):
        return numbers
    old = _array(samples.with_name("timestamps.npy"))
    return old if len(old) and old.dtype.kind in "iu" else ()


def with_ttl(markers: list[Marker], samples: Path, rate: float, notes: list[str]) -> list[Marker]:
    """Add TTL markers to neo's messages, and time them all by this stream's sample numbers.

    Events of other streams are converted through the synchronised timestamps, if there are any.
    """
    numbers, stamps = sample_numbers(samples), _array(samples.with_name("timestamps.npy"))
    if not (count := min(len(numbers), len(stamps))):
        return markers
    own, others = list[Marker](), list[Marker]()
    for states in sorted((samples.parents[2] / "events").glob("*/*/*states.npy")):
        if states.parents[1].name == samples.parent.name:
            own += _pulses(states, np.divide(sample_numbers(states), rate), notes)
        else:
            others += _pulses(states, _array(states.with_name("timestamps.npy")), notes)
    # An old file, with no clock shared between streams. neo has already timed the messages.
    if stamps.dtype.kind in "iu":
        notes += ["Only the stream's own TTL lines give markers."] * bool(others)
        return own + markers
    rows, others = np.unique(np.linspace(0, count - 1, _KNOTS).astype(int)), others + markers
    if not (stamps[0] >= 0 and (np.diff(stamps[rows]) > 0).all()):
        unsynchronised = "The stream was not synchronised, so only its own TTL lines give markers."
        notes += [unsynchronised] * bool(others)
        return own
    times = np.array([marker.time for marker in others])
    times -= np.interp(times, stamps[rows], stamps[rows] - numbers[rows] / rate)
    return own + [replace(m, time=time) for m, time in zip(others, times.tolist(), strict=True)]


def keep_to_records(reader: Any) -> None:
    """Make neo's ``.continuous`` reader return only stored records, and not fill gaps with 0."""
    for segment, channels in reader._sigs_memmap.items() if reader._gap_mode else ():
        first, *others = (records["timestamp"] for records in channels.values())
        if not all(np.array_equal(first, other) for other in others):
            raise InputError(
                "its channels are missing different blocks of samples, so they cannot be aligned. "
                "Copy the .continuous files that miss the same blocks to a folder of their own, "
                "and read that"
            )
        reader._sig_length[segment] = _RECORD * len(first)
    reader._gap_mode = False


def lost_records(reader: Any, segment: int) -> Iterator[tuple[int, int]]:
    """Yield (row, samples since the first) for each row that follows lost records."""
    stamps = np.asarray(reader._sigs_memmap[segment][0]["timestamp"])
    for at in (np.flatnonzero(np.diff(stamps) != _RECORD) + 1).tolist():
        yield at * _RECORD, int(stamps[at] - stamps[0])


def _pulses(path: Path, times: Any, notes: list[str]) -> Iterator[Marker]:
    """Yield a marker for each rising edge. It lasts until the line's next edge, if that falls."""
    states = np.asarray(_array(path)[: len(times)], int)
    for line in np.unique(states[states > 0]).tolist():
        edges = np.flatnonzero(np.abs(states) == line)
        if too_many(f"TTL {line}", int(np.sum(states == line)), notes):
            continue
        for at, then in zip(edges, [*edges[1:], edges[-1]], strict=True):
            if states[at] > 0:
                duration = float(times[then] - times[at]) * bool(states[then] < 0)
                yield Marker(label=f"TTL {line}", time=float(times[at]), duration=duration)


def _array(path: Path) -> Any:
    return np.load(path, mmap_mode="r") if path.is_file() else ()
