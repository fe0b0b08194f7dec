"""Clustering at the paper's scale: 28,600 four-channel models. It needs Unix and 2 GB of memory."""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks._measure import peak_bytes, seconds, table
from streamlls import LinearModel, Segment, offline, simulate
from streamlls._base.arrays import Integers

MODELS = 28_600


def windows(count: int, channels: int) -> tuple[list[LinearModel], Integers]:
    """Return models of short windows from two regimes that turn opposite ways, and the truth."""
    random = np.random.default_rng(0)
    angles = np.linspace(0.3, 0.8, channels // 2)
    truth = np.arange(count) % 2
    lengths = random.integers(3 * channels, 6 * channels + 1, count).clip(10)
    paths = [
        simulate.switching_var([simulate.rotation(0.98, sign * angles)], [length], seed=seed)
        for seed, sign in enumerate((1, -1))
        for length in [int(lengths[truth == seed].sum())]
    ]
    parts = [np.split(paths[k].samples, np.cumsum(lengths[truth == k])) for k in (0, 1)]
    return [LinearModel.fit(parts[i % 2][i // 2]) for i in range(count)], truth


def paper_scale() -> Iterator[tuple[object, ...]]:
    """Cluster all the models, then a sample with the rest assigned."""
    models, truth = windows(MODELS, 4)
    offline.cluster(models[:20])
    for most in (3000, MODELS):
        started = time.perf_counter()
        tree = offline.cluster(models, max_models=most)
        taken = time.perf_counter() - started
        peak = peak_bytes()
        right = np.mean(tree.cut(2) == truth)
        yield (
            f"{len(tree.leaves):,}",
            f"{taken:.1f}",
            f"{peak / 1e9:.2f}",
            f"{max(right, 1 - right):.3f}",
        )


def by_channels() -> Iterator[tuple[object, ...]]:
    """Time the matrix, and the labelling of one live segment."""
    for channels, count in ((2, 4000), (4, 4000), (8, 2000), (20, 800), (40, 400)):
        models = windows(count, channels)[0]
        matrix = seconds(partial(offline.dissimilarity, models), 1)
        states = offline.cluster(models).states(2)
        one = Segment(start=0, stop=1, reason="end", model=models[0], start_time=0, stop_time=1)
        label = seconds(partial(states.label, one), 50)
        pair = matrix / (count * (count - 1) / 2)
        yield channels, f"{count:,}", f"{pair * 1e6:.3f}", f"{label * 1e3:.2f}"


def main() -> None:
    """Print the tables."""
    warnings.filterwarnings("ignore", "The tree was built from a random sample")
    table(
        "Dissimilarities, on all cores",
        ("channels", "models", "µs a pair", "ms to label a live segment"),
        by_channels(),
    )
    table(
        f"Clustering {MODELS:,} four-channel models",
        ("leaves of the tree", "seconds", "peak memory (GB)", "share in the right cluster of 2"),
        paper_scale(),
    )


if __name__ == "__main__":
    main()
