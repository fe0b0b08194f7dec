"""What the benchmarks share: a stopwatch, tables and the real recordings."""

import os
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import h5py
import numpy as np


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the median wall time of ``work``, after one call that is not timed."""
    work()
    taken = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return statistics.median(taken)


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
