"""What neo leaves out of an Open Ephys recording: its sample numbers, and its second clock."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._signal.events import Marker

_KNOTS = 10_000


def sample_numbers(samples: Path) -> Any:
    """Return those beside a file of samples; none if it is not of Open Ephys."""
    return _array(samples.with_name("sample_numbers.npy"))


def on_own_clock(
    markers: list[Marker], samples: Path, rate: float, notes: list[str]
) -> list[Marker]:
    """Move markers from the streams' shared clock to sample numbers, by which neo times samples."""
    numbers, stamps = sample_numbers(samples), _array(samples.with_name("timestamps.npy"))
    if not markers or not (count := min(len(numbers), len(stamps))):
        return markers
    rows = np.unique(np.linspace(0, count - 1, _KNOTS).astype(int))
    if stamps[0] >= 0 and (np.diff(stamps[rows]) > 0).all():
        times = np.array([marker.time for marker in markers])
        times -= np.interp(times, stamps[rows], stamps[rows] - numbers[rows] / rate)
        return [replace(m, time=time) for m, time in zip(markers, times.tolist(), strict=True)]
    notes.append("The stream was not synchronised, so only its own TTL lines give markers.")
    own = sorted((samples.parents[2] / "events" / samples.parent.name).glob("*/states.npy"))
    return [
        Marker(label=f"TTL {state}", time=float(number / rate))
        for states in own
        for state, number in zip(_array(states), sample_numbers(states), strict=False)
        if state > 0
    ]


def _array(path: Path) -> Any:
    return np.load(path, mmap_mode="r") if path.is_file() else ()
