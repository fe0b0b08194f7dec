"""Time and peak memory of ``streamlls segment`` on a file, and on one ten times longer."""

import importlib.util
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np

from benchmarks._measure import peak_bytes, table

RATE = 1000
CHANNELS = 8
SHORT = 400_000
# A file so short that its run is all start-up.
TINY = RATE
FORMATS = {"NPY": ".npy", "HDF5": ".h5", "CSV": ".csv", "EDF": ".edf"}


def write(path: Path, count: int) -> None:
    """Write seeded noise in the format that the path's suffix names."""
    samples = np.random.default_rng(0).standard_normal((count, CHANNELS))
    if path.suffix == ".npy":
        np.save(path, samples)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("samples", data=samples, compression="gzip", compression_opts=1)
    elif path.suffix == ".csv":
        names = ",".join(["time", *(f"v{channel}" for channel in range(CHANNELS))])
        rows = np.c_[np.arange(count) / RATE, samples]
        np.savetxt(path, rows, "%.4f", ",", header=names, comments="")
    else:
        import edfio

        signals = [edfio.EdfSignal(v, RATE, label=f"v{n}") for n, v in enumerate(samples.T)]
        edfio.Edf(signals, annotations=[]).write(path)


def segment(path: Path) -> tuple[float, float]:
    """Run the command, and return its CPU seconds and its peak resident memory in MB."""
    log = path.with_suffix(".db")
    words = ["segment", str(path), "--rate", str(RATE), "--test", "analytic", "-o", str(log)]
    with subprocess.Popen(
        [sys.executable, "-m", "streamlls", *words], stderr=subprocess.PIPE
    ) as run:
        said = run.stderr.read().decode() if run.stderr else ""
        _, status, usage = os.wait4(run.pid, 0)
    taken = usage.ru_utime + usage.ru_stime
    if status:
        raise RuntimeError(said)
    log.unlink()
    return taken, peak_bytes(usage) / 1e6


def rows(folder: Path) -> Iterator[list[str]]:
    """Yield each format's figures."""
    # A child's peak memory starts from its parent's, so this process must not hold the samples.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as writer:
        for name, suffix in FORMATS.items():
            if name == "EDF" and not all(map(importlib.util.find_spec, ("edfio", "mne"))):
                yield [name, "skipped: needs the dev and formats extras"]
                continue
            path, runs = folder / f"samples{suffix}", []
            for count in TINY, TINY, SHORT, 10 * SHORT:
                writer.submit(write, path, count).result()
                runs.append(segment(path))
            _, (start_up, _), (short, short_peak), (long, long_peak) = runs
            yield [
                name,
                f"{path.stat().st_size / 1e6:.0f}",
                *(f"{taken:.1f}" for taken in (start_up, short, long)),
                f"{(long - start_up) / (short - start_up):.1f}",
                f"{short_peak:.0f}",
                f"{long_peak:.0f}",
            ]
            path.unlink()


def main() -> None:
    """Print the table."""
    if not hasattr(os, "wait4"):
        print("\nSkipped: peak memory is measured on Linux and macOS only.")
        return
    header = ["Format", "Long file (MB)", "Start-up (s)", "Short (s)", "Long (s)"]
    header += ["Ratio, less start-up", "Short peak (MB)", "Long peak (MB)"]
    title = (
        f"Segmenting {SHORT:,} and {10 * SHORT:,} samples of {CHANNELS} channels to a log, CPU time"
    )
    with tempfile.TemporaryDirectory() as folder:
        table(title, header, rows(Path(folder)))


if __name__ == "__main__":
    main()
