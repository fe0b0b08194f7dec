"""Real recordings with a label for each sample, and simulated switches."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

from streamlls import simulate
from streamlls.adapters import read_recordings


class Stated(NamedTuple):
    """Samples of shape (n, channels), their labels (-1 for none), and how many states to fit."""

    samples: np.ndarray
    labels: np.ndarray
    rate: float
    count: int

    def part(self, start: int | None, stop: int | None) -> "Stated":
        """Return some of the samples."""
        return self._replace(samples=self.samples[start:stop], labels=self.labels[start:stop])


def kato(data: Path) -> list[Stated]:
    """The worm's 8 principal components. The lab has 8 labels, one of them very rare."""
    samples = np.load(data / "kato2015" / "raw_full_data_worm_1.npz")["arr_0"]
    centred = samples - samples.mean(axis=0)
    scores = centred @ np.linalg.svd(centred, full_matrices=False)[2][:8].T
    labels = np.load(data / "kato2015" / "states_worm_1.npy").ravel().astype(int)
    return [Stated(scores, labels, 2.9, 7)]


def mocap(data: Path) -> list[Stated]:
    """Four joint angles, with each recording's own number of activities."""
    tables = (np.loadtxt(path, delimiter=",") for path in sorted((data / "mocap").glob("*.csv")))
    return [Stated(t[:, :4].copy(), t[:, 4].astype(int), 120.0, len(set(t[:, 4]))) for t in tables]


def hapt(data: Path) -> list[tuple[Stated, Stated]]:
    """Each person's first and second session; the six activities have labels."""
    spans, sessions = np.loadtxt(data / "hapt" / "labels.txt", dtype=int), []
    for path in sorted((data / "hapt").glob("acc_*.txt")):
        samples = np.loadtxt(path)
        labels = np.full(len(samples), -1)
        for session, _, activity, first, last in spans:
            if session == int(path.name[7:9]) and activity <= 6:
                labels[first:last] = activity
        sessions.append(Stated(samples, labels, 50.0, 6))
    return list(zip(sessions[::2], sessions[1::2], strict=True))


def freezing(data: Path) -> list[tuple[Stated, Stated]]:
    """The halves of a mouse's pose, without the tail's middle, which is often not found."""
    (pose,) = read_recordings(
        data / "freezing" / "demo2_tracking.csv", rate=30.0, channels="!midtail*"
    )
    scored = loadmat(data / "freezing" / "hB_demo2_manual_annotations.mat", simplify_cells=True)
    whole = Stated(pose.samples, scored["hBehavior"]["Freezing"]["Vector"].astype(int), 30.0, 2)
    return [(whole.part(None, 1800), whole.part(1800, None))]


def daphnet(data: Path) -> list[tuple[Stated, Stated]]:
    """The experiment, cut between its fifth freezing of gait and the last four."""
    table = np.loadtxt(data / "daphnet" / "S02R01.txt", delimiter=",", skiprows=1)
    table = table[table[:, -1] > 0]
    whole = Stated(table[:, 1:-1].copy(), table[:, -1].astype(int) - 1, 64.0, 2)
    edges = np.flatnonzero(np.diff(whole.labels))
    cut = int(edges[9] + edges[10]) // 2
    return [(whole.part(None, cut), whole.part(cut, None))]


def couplings(count: int, channels: int, seed: int) -> list[np.ndarray]:
    """Return rotations of modulus 0.9, each at random angles in random planes."""
    random, found = np.random.default_rng(seed), []
    for k in range(count):
        planes = np.linalg.qr(random.normal(size=(channels, channels)))[0]
        angles = 0.2 + 0.25 * k % 2.5 + 0.1 * random.random(channels // 2)
        found.append(planes @ simulate.rotation(0.9, angles) @ planes.T)
    return found


def switches(truth: list[np.ndarray], n: int, dwell: int, seed: int) -> Stated:
    """Return visits to other states at random, of 0.3 to several times ``dwell`` samples."""
    random, count = np.random.default_rng(seed), len(truth)
    lengths = (dwell * (0.3 + 0.7 * random.exponential(size=4 * n // dwell + 4))).astype(int)
    lengths = lengths[: np.searchsorted(np.cumsum(lengths), n) + 1]
    visits = np.cumsum(random.integers(1, count, len(lengths))) % count
    samples = simulate.switching_var(
        [truth[k] for k in visits], lengths.tolist(), seed=seed
    ).samples
    return Stated(samples[:n], np.repeat(visits, lengths)[:n], 1.0, count)
