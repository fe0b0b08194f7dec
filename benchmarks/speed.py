"""The headline speeds, how they scale, and where they stand beside other detectors."""

import copy
import os
import platform
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import _peers, _start_up
from benchmarks._measure import data_folder, seconds, table, worms
from benchmarks._systems import population, steady
from streamlls import ChangeDetector, InstabilityTrigger, RegimeDetector, Segmenter, offline
from streamlls._base.lanes import LANES, address, load, store
from streamlls._detectors.segmenter.monte_carlo import MonteCarlo
from streamlls._detectors.segmenter.window_pair import Pair
from tests import paper


def speed(samples: np.ndarray, make: Any = Segmenter, repeats: int = 3, **options: Any) -> float:
    """Return the samples a second of a new detector that is fed in chunks of 1,000."""

    def work() -> None:
        detector = make(**options)
        for start in range(0, len(samples), 1000):
            detector.update(samples[start : start + 1000])

    return len(samples) / seconds(work, repeats)


def one_by_one(samples: np.ndarray, make: Any) -> float:
    """Return the mean seconds of a call that feeds one sample."""
    rows = list(samples)
    with warnings.catch_warnings(action="ignore"):  # A row could be taken for one channel's series.
        return seconds(lambda: list(map(make().update, rows)), 3) / len(rows)


def plain_seconds(series: list[np.ndarray], surrogates: int) -> float:
    """Extrapolate the plain restatement's time from 12 of the tests that the series need."""
    sizes = paper.ladder(max(10, 2 * series[0].shape[1] + 2))
    tests = [
        (x[part.start : part.start + large], small)
        for x in series
        for part in offline.segment(x, recheck=False)
        for small, large in zip(sizes, sizes[1:], strict=False)  # noqa: RUF007
        if small <= part.stop - part.start and part.start + large <= len(x)
    ]
    random, started = np.random.default_rng(0), time.perf_counter()
    for at in random.choice(len(tests), 12, replace=False):
        paper.p_value(*tests[at], surrogates, random)
    return (time.perf_counter() - started) / 12 * len(tests) * 5000 / surrogates


def headlines() -> Iterator[tuple[str, str]]:
    """Time the work that decides which recordings can be followed live."""
    if (folder := data_folder()) is not None:
        series = worms(folder)
        ours = seconds(lambda: [offline.segment(x, 10.0) for x in series], 9)
        plain = plain_seconds(series, 500)
        yield "12 worms, defaults", f"{2400 / ours:,.0f} samples/s"
        yield "the same in plain NumPy, extrapolated", f"{2400 / plain:.2f} samples/s"
        yield "ratio", f"{plain / ours:,.0f}"
    x = steady(20_000, 128)
    yield "128 channels, monte-carlo", f"{speed(x):,.0f} samples/s"
    yield (
        "the same in plain NumPy, extrapolated",
        f"{len(x) / plain_seconds([x], 20):.2f} samples/s",
    )
    wide = speed(steady(10_000, 40), min_window=83)
    yield "40 channels, minimum window 83, monte-carlo", f"{wide:,.0f} samples/s"
    regularised = speed(population(5000, 4, 1.0), regularize=True)
    yield "240 channels, regularised, monte-carlo", f"{regularised:,.0f} samples/s"
    for channels in (4, 40):
        chunked = speed(steady(200_000, channels), test="analytic")
        yield f"{channels} channels, analytic, in chunks", f"{chunked:,.0f} samples/s"
    yield from _start_up.times()


def by_channels() -> Iterator[list[object]]:
    """Time each detector on steady data."""
    for channels in (1, 2, 4, 8, 16, 32, 64, 128):
        x = steady(40_000, channels)
        speeds = [
            speed(x[: max(20_000, 80_000 // channels)], repeats=1),
            speed(x, test="analytic"),
            speed(x[:15_000], ChangeDetector, 1, rate=250.0),
            speed(x[:15_000], InstabilityTrigger, 1),
            speed(x[:15_000], RegimeDetector, 1),
        ]
        yield [channels, *(f"{float(f'{value:.2g}'):,.0f}" for value in speeds)]


def by_length() -> Iterator[list[object]]:
    """Show that the cost of a sample does not grow with the stream."""
    for length in (10_000, 100_000, 1_000_000):
        x = steady(length, 4)
        speeds = [speed(x, repeats=1, test=test) for test in ("monte-carlo", "analytic")]
        yield [f"{length:,}", *(f"{value:,.0f}" for value in speeds)]


@numba.njit(fastmath=True)
def _multiply_and_add(steps: int, memory: np.ndarray) -> None:
    at = address(memory, 0)
    x, y = load(at, 0), load(at, 8)
    # With fewer than eight sums, each would wait for its own last step.
    a, b, c, d, e = load(at, 1), load(at, 2), load(at, 3), load(at, 4), load(at, 5)
    f, g, h, i, j = load(at, 9), load(at, 10), load(at, 11), load(at, 12), load(at, 13)
    for _ in range(steps):
        a, b, c, d, e = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y
        f, g, h, i, j = f * x + y, g * x + y, h * x + y, i * x + y, j * x + y
    store(at, 16, a + b + c + d + e + f + g + h + i + j)


def against_the_limit() -> Iterator[list[object]]:
    """Compare the surrogate kernel, on one core, with a loop of nothing but multiply-adds."""
    peak = 2e7 * 10 * LANES / seconds(lambda: _multiply_and_add(20_000_000, np.full(64, 0.5)))
    yield ["nothing but multiply-adds", "", f"{peak / 1e9:.1f}", "100%"]
    shapes = (4, 13, 14, 200_000), (8, 33, 36, 30_000), (40, 133, 146, 800), (128, 283, 311, 80)
    for d, small, large, count in shapes:
        pair, test = Pair.of(steady(large, d), small, 1), MonteCarlo(0.025, count, False, 0)
        each = seconds(partial(test.statistics, pair, 0)) / count
        side, new = 2 * d + 1, large - small
        # Simulation and Gram sums, one or two factorisations, and solving for the new rows. On the
        # wider windows the kernel spares itself up to 30% of these.
        needed = (large - 1) * (d * d + side**2 / 2) + min(new, 2) * side**3 / 6 + new * side**2 / 2
        shape = f"{d} channels, {small} and {large} samples"
        yield [
            shape,
            f"{each * 1e6:.2f}",
            f"{needed / each / 1e9:.1f}",
            f"{needed / each / peak:.0%}",
        ]


def beside_others(channels: int) -> Iterator[list[object]]:
    """Feed one stream to each detector, a sample at a time."""
    stream, analytic = steady(10_000, channels), partial(Segmenter, test="analytic")
    calibrated = ChangeDetector(250.0, baseline=steady(20_000, channels, seed=1))
    for name, make in (
        ("Segmenter, analytic", analytic),
        ("Segmenter, monte-carlo", Segmenter),
        ("ChangeDetector", partial(ChangeDetector, 250.0)),
        ("ChangeDetector, with a baseline", partial(copy.deepcopy, calibrated)),
        ("InstabilityTrigger", InstabilityTrigger),
        ("RegimeDetector", RegimeDetector),
    ):
        each, least = one_by_one(stream, make), one_by_one(stream, analytic)
        yield [name, f"{each * 1e6:.1f}", f"{each / least:.1f}"]
    for name, value in (_peers.ask("speed", stream=stream) or {}).items():
        yield [name, f"{1e6 / value:.1f}", f"{1 / value / least:.1f}"]


def hardware() -> str:
    """Describe this machine."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"{platform.system()}; Python {platform.python_version()}, NumPy {np.__version__}, "
        f"Numba {numba.__version__}"
    )


def main() -> None:
    """Print the tables."""
    print(hardware())
    with threadpool_limits(1, "blas"):
        table("Speed", ["work", "result"], headlines())
        header = [
            "channels",
            "monte-carlo",
            "analytic",
            "ChangeDetector",
            "InstabilityTrigger",
            "RegimeDetector",
        ]
        table("Samples a second by channels", header, by_channels())
        table("Samples a second by length", ["samples", "monte-carlo", "analytic"], by_length())
        header = ["loop", "µs a surrogate", "10⁹ multiply-adds a second", "of the limit"]
        table("The surrogate kernel on one core", header, against_the_limit())
        header = ["detector", "µs a call", "times the analytic segmenter's"]
        for channels in (4, 128):
            table(f"One sample a call, {channels} channels", header, beside_others(channels))


if __name__ == "__main__":
    main()
