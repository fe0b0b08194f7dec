"""How closely the segmenter follows the authors' program, and the real size of its tests."""

import json
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from benchmarks._measure import data_folder, table, worms
from benchmarks._systems import population, steady
from streamlls import LinearModel, offline
from streamlls._detectors.segmenter.monte_carlo import MonteCarlo
from streamlls._detectors.segmenter.window_pair import Pair
from streamlls._detectors.segmenter.windows import ladder
from tests.signals import f1

TESTS = ("monte-carlo", "analytic")


def pair_of(samples: np.ndarray, start: int, small: int, large: int) -> Pair:
    """Return the statistics of two windows that open at ``start``."""
    return Pair.of(samples[start : start + large], small, 1)


def against_the_authors(folder: Path) -> Iterator[tuple[str, str]]:
    """Compare with the stored results of the authors' program."""
    reference = json.loads((folder / "costa2019" / "reference.json").read_text())
    series = worms(folder)
    errors = [
        np.abs(
            getattr(LinearModel.fit(series[it["worm"]][it["start"] : it["stop"]]), name) - it[name]
        )
        for it in reference["models"]
        for name in ("intercept", "coupling", "noise_cov")
    ]
    yield "largest error of a model's parameter", f"{max(map(np.max, errors)):.0e}"

    test = MonteCarlo(0.025, 200_000, False, 0)
    gaps = [
        test.p_value(pair_of(series[it["worm"]], it["start"], it["small"], it["large"]), 0)
        - it["p_value"]
        for it in reference["tests"]
    ]
    yield "largest difference of 12 p-values, at 200,000 surrogates", f"{np.abs(gaps).max():.4f}"

    runs = {int(worm): both for worm, both in reference["breaks"].items()}
    ours = [
        f1([part.start for part in offline.segment(series[worm], seed=seed)[1:]], run, 2)
        for seed in range(20)
        for worm, both in runs.items()
        for run in both
    ]
    theirs = np.mean([f1(*both, 2) for both in runs.values()])
    yield "F1 of breaks within 2 samples, 20 seeds", f"{np.mean(ours):.3f} (theirs: {theirs:.3f})"

    with h5py.File(folder / "costa2019" / "Sample_tseries.h5") as file:
        reversals = [it["tseries"][()] for it in file["0.1"].values() if isinstance(it, h5py.Group)]
    found = [
        sum(
            any(abs(part.start - 20) <= 2 for part in offline.segment(x, seed=seed))
            for x in reversals
        )
        for seed in range(10)
    ]
    yield (
        "reversals found of 100 (range over 10 seeds)",
        f"{found[0]} ({min(found)} to {max(found)})",
    )

    early, full = MonteCarlo(0.025, 5000, True, 0), MonteCarlo(0.025, 5000, False, 0)
    places = [(x, at, small) for x in series for at in range(180) for small in (10, 12, 14, 16)]
    differ = sum(
        len({it.rejects(pair_of(x, at, small, small + 1), at) is None for it in (early, full)}) - 1
        for x, at, small in places
    )
    yield (
        "decisions changed by early stopping",
        f"{differ} of {len(places):,} ({differ / len(places):.2%})",
    )


def size(samples: np.ndarray, test: str, smallest: int, regularize: bool) -> str:
    """Return the share of tests that reject along a steady stream."""
    segments = offline.segment(
        samples, recheck=False, test=test, min_window=smallest, regularize=regularize
    )
    lengths = [part.stop - part.start for part in segments]
    tests = np.searchsorted(ladder(smallest)[:-1], lengths, "right").sum()
    return f"{sum(part.reason == 'break' for part in segments) / tests:.1%}"


def sizes() -> Iterator[list[object]]:
    """Measure both tests on few channels, on many, and regularised."""
    cases = [(str(d), steady(60_000, d), w) for d, w in ((1, 10), (4, 10), (16, 34), (16, 102))]
    for modes, noise in ((2, 0.1), (4, 1.0), (6, 0.001)):
        name = f"240 regularised, {modes} latent, noise {noise:g}"
        cases.append((name, population(30_000, modes, noise), 10))
    for name, x, smallest in cases:
        yield [name, smallest, *(size(x, test, smallest, x.shape[1] > 100) for test in TESTS)]


def main() -> None:
    """Print the tables."""
    if (folder := data_folder()) is not None:
        table("Against the authors' program", ["measure", "result"], against_the_authors(folder))
    table("Real size at alpha = 2.5%", ["channels", "min_window", *TESTS], sizes())


if __name__ == "__main__":
    main()
