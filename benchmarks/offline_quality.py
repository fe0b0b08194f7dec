"""What the offline analyses find: Lorenz, the paper's worms, a worm's brain, and bee dances."""

import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from benchmarks._measure import data_folder, table, worms
from streamlls import offline, simulate
from streamlls._base.arrays import Floats
from streamlls.offline._inference.damping import apart

Row = tuple[object, ...]
MARGIN = 10


def lorenz(signals: Sequence[simulate.Simulation]) -> tuple[float, offline.Spectra]:
    """Return the purity of the first split against the lobes, and the spectra."""
    segments = [offline.segment(signal.samples, signal.rate) for signal in signals]
    labels = offline.cluster([one for each in segments for one in each]).cut(2)
    overlap = offline.StateSequence(segments, labels).overlap([s.labels for s in signals])
    return overlap.purity, offline.Spectra(segments)


def behaviours(recordings: Sequence[Floats]) -> list[tuple[int, float, float, float]]:
    """Return for each of three clusters, slowest first: its models, its median phase velocity in
    cycles a second, its share of forward steps, and the mean size of the third mode."""
    segments = [offline.segment(worm, 10.0) for worm in recordings]
    labels = offline.cluster([one for each in segments for one in each]).cut(3)
    sequence = offline.StateSequence(segments, labels)
    states = np.concatenate([sequence.per_sample(at) for at in range(len(recordings))])
    phases = [np.unwrap(np.arctan2(worm[:, 1], worm[:, 0])) for worm in recordings]
    speed = np.concatenate([-np.gradient(phase) * 10.0 / (2 * np.pi) for phase in phases])
    bend = np.abs(np.vstack(recordings)[:, 2])
    found = [
        (int(np.sum(labels == k)), np.median(speed[own]), np.mean(speed[own] > 0), bend[own].mean())
        for k, own in enumerate(states == np.arange(3)[:, None])
    ]
    return sorted(found, key=lambda row: row[1])


def brain_states(folder: Path, seed: int = 0, regularize: bool = False) -> float:
    """Return the normalised mutual information of 7 clusters with the labels of Kato's worm."""
    samples = np.load(folder / "kato2015" / "raw_full_data_worm_1.npz")["arr_0"]
    if not regularize:
        centred = samples - samples.mean(axis=0)
        samples = centred @ np.linalg.svd(centred, full_matrices=False)[2][:8].T
    segments = offline.segment(samples, 2.9, seed=seed, regularize=regularize)
    sequence = offline.StateSequence(segments, offline.cluster(segments).cut(7))
    return sequence.overlap(np.load(folder / "kato2015" / "states_worm_1.npy").ravel()).nmi


def dances(folder: Path) -> Iterator[tuple[Floats, list[int]]]:
    """Yield each bee's position and the sine and cosine of its heading, and the changes."""
    for path in sorted((folder / "beedance").glob("*.mat")):
        file = loadmat(path)
        angle = 2 * np.pi * file["Y"][:, 2]
        samples = np.column_stack([file["Y"][:, :2], np.sin(angle), np.cos(angle)])
        yield samples, np.flatnonzero(file["L"]).tolist()


def hits(found: Sequence[int], truth: Sequence[int]) -> int:
    """Count the pairs within `MARGIN` samples, each change in at most one pair."""
    count, left = 0, sorted(truth)
    for index in sorted(found):
        left = [true for true in left if true >= index - MARGIN]
        if left and left[0] <= index + MARGIN:
            count, left = count + 1, left[1:]
    return count


def changes(samples: Floats, n_changes: int | None) -> list[int]:
    """Return where the epochs after the first begin."""
    return [epoch.start for epoch in offline.epochs(samples, n_changes=n_changes)[1:]]


def _lorenz_rows() -> Iterator[Row]:
    regimes = {"spirals": simulate.lorenz_spirals(), "chaos": [simulate.lorenz_chaos()]}
    for name, signals in regimes.items():
        purity, spectra = lorenz(signals)
        turning = np.abs(spectra.eigenvalues.imag[spectra.eigenvalues.imag != 0]) / (2 * np.pi)
        excess = offline.excess_instability(
            apart([one.samples for one in signals]), signals[0].rate
        )
        shares = excess.share, excess.expected, excess.p_value
        yield name, spectra.n_models, *(f"{x:.3f}" for x in (purity, np.median(turning), *shares))


def _bee_rows(folder: Path) -> Iterator[Row]:
    import ruptures

    methods = {
        "epochs": changes,
        "ruptures KernelCPD, RBF": lambda x, k: ruptures.KernelCPD("rbf", 15).fit_predict(x, k)[
            :-1
        ],
        "ruptures Binseg, normal": lambda x, k: ruptures.Binseg(
            "normal", min_size=15, jump=1
        ).fit_predict(x, k)[:-1],
        "ruptures Dynp, normal": lambda x, k: ruptures.Dynp("normal", min_size=15).fit_predict(
            x, k
        )[:-1],
        "epochs, not told how many": lambda x, _: changes(x, None),
    }
    for name, method in methods.items():
        pairs = [(method(samples, len(truth)), truth) for samples, truth in dances(folder)]
        twice = np.array([2 * hits(*pair) for pair in pairs])
        sizes = np.array([len(found) + len(truth) for found, truth in pairs])
        each = ", ".join(f"{score:.2f}" for score in twice / sizes)
        yield name, f"{twice.sum() / sizes.sum():.3f}", f"{np.mean(twice / sizes):.3f}", each


def _speed_rows() -> Iterator[Row]:
    changes(simulate.toy().samples, 2)
    for channels, regimes in ((4, 10), (4, 100), (20, 10)):
        angles = np.linspace(0.3, 0.8, channels // 2)
        turns = [simulate.rotation(0.9, sign * angles) for sign in (1, -1)] * (regimes // 2)
        lengths = np.random.default_rng(0).multinomial(100_000, [1 / regimes] * regimes)
        signal = simulate.switching_var(turns, lengths.tolist())
        for n_changes in (regimes - 1, None):
            started = time.perf_counter()
            found = changes(signal.samples, n_changes)
            taken = time.perf_counter() - started
            score = 2 * hits(found, signal.changes) / (len(found) + regimes - 1)
            yield (
                channels,
                regimes - 1,
                "yes" if n_changes else "no",
                f"{taken:.1f}",
                f"{score:.2f}",
            )


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", UserWarning)
    header = ("regime", "models", "purity of the first split", "median frequency (Hz)")
    table("Lorenz", (*header, "unstable", "in surrogates", "p"), _lorenz_rows())
    table(
        "Epochs in 100,000 samples",
        ("channels", "changes", "told how many", "seconds", "F1"),
        _speed_rows(),
    )
    if (folder := data_folder()) is None:
        return
    table(
        "Three clusters of the 12 worms",
        (
            "models",
            "median phase velocity (cycles/s)",
            "share moving forward",
            "mean size of the third mode",
        ),
        ((count, *(f"{x:.2f}" for x in rest)) for count, *rest in behaviours(worms(folder))),
    )
    table(
        "Seven clusters of Kato's worm against its labels",
        ("channels", "normalised mutual information, from seed 0 on"),
        (
            (name, ", ".join(f"{brain_states(folder, seed, wide):.3f}" for seed in range(seeds)))
            for name, wide, seeds in (("8 components", False, 5), ("109, regularised", True, 1))
        ),
    )
    header = ("method", "F1 over all changes", "mean F1", "F1 of each dance")
    table(f"Bee dances, within {MARGIN} samples", header, _bee_rows(folder))


if __name__ == "__main__":
    main()
