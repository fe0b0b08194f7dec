"""What the benchmarks share: a stopwatch, peak memory, tables and the real recordings."""

import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

if TYPE_CHECKING:
    from resource import struct_rusage


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the median wall time of ``work``, after one call that is not timed."""
    work()
    taken = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return statistics.median(taken)


def peak_bytes(usage: "struct_rusage | None" = None) -> int:
    """Return the peak memory in a child's ``usage``, or else this process's. It needs Unix."""
    import resource  # Windows lacks it, and the tests import this module there too.

    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def data_folder() -> Path | None:
    """Return the folder of real recordings, or say that it is absent."""
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("STREAMLLS_DATA", beside))
    if folder.is_dir():
        return folder
    print("\nSkipped: the real recordings are absent; set STREAMLLS_DATA to their folder.")
    return None


def worms(folder: Path) -> list[np.ndarray]:
    """Return the paper's 12 escape responses, each 200 samples of 4 channels at 10 Hz."""
    with h5py.File(folder / "costa2019" / "worm_tseries.h5") as file:
        return [file[f"{worm}/tseries"][()] for worm in range(12)]
