"""Real recordings with marked episodes, and the splits in which they are learnt and scored."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

from streamlls.adapters import read_recordings
from streamlls.offline._scoring.matching import Tolerances, Truth, merged, spans_of


class Marked(NamedTuple):
    """Samples of shape (n, channels), and their marks."""

    samples: np.ndarray
    truth: Truth

    @classmethod
    def of(
        cls, samples: np.ndarray, rate: float, labels: np.ndarray, limits: Tolerances
    ) -> "Marked":
        """Take a label a sample: 1 in an episode, 0 outside, and -1 where it is unscored."""
        spans = spans_of(labels == 1), spans_of(labels < 0)
        return cls(samples, Truth(*spans, 0, len(samples), rate, limits))

    @property
    def labels(self) -> np.ndarray:
        """The labels that `of` takes."""
        return _painted(len(self.samples), self.truth.episodes, self.truth.unscored)

    def part(self, start: float, stop: float) -> "Marked":
        """Return these seconds as a recording of its own."""
        first, last = (round(one * self.truth.rate) for one in (start, stop))
        own = self.truth.part(first, last)
        labels = _painted(len(self.samples), own.episodes, own.unscored)[first:last]
        return Marked.of(self.samples[first:last], own.rate, labels, own.tolerances)


Split = tuple[list[Marked], list[Marked]]


def _painted(count: int, episodes: np.ndarray, unscored: np.ndarray | tuple = ()) -> np.ndarray:
    labels = np.zeros(count, np.int8)
    for value, spans in ((-1, unscored), (1, episodes)):
        for start, stop in np.round(spans).astype(int):
            labels[start:stop] = value
    return labels


def _in_thirds(people: list[Marked]) -> list[Split]:
    """Every third person is scored, by what was learnt from the others."""
    return [
        ([one for at, one in enumerate(people) if at % 3 != third], people[third::3])
        for third in range(3)
    ]


def _sleep(path: Path, experts: str) -> Marked:
    files = path.parent.glob(f"Visual_scoring{experts}_{path.name}")
    marks = np.vstack([np.empty((0, 2)), *(np.loadtxt(one, skiprows=1) for one in files)])
    eeg = np.loadtxt(path, skiprows=1, ndmin=2)
    labels = _painted(len(eeg), 200 * marks.cumsum(axis=1))
    return Marked.of(eeg, 200.0, labels, Tolerances(0.25, 10, 0.5))


def spindles(data: Path) -> list[Split]:
    """Three people's first 990 s, where the first expert stops. Either expert's mark counts."""
    paths = sorted((data / "spindles").glob("excerpt*.txt"))
    return _in_thirds([_sleep(path, "?").part(0, 990) for path in paths])


def later_spindles(data: Path) -> list[Split]:
    """The rest of the half hour, of the people whom the second expert scored."""
    paths = sorted((data / "spindles").glob("excerpt*.txt"))
    later = [_sleep(path, "2").part(990, 1800) for path in paths]
    return [
        (learnt, scored)
        for third, (learnt, _) in enumerate(spindles(data))
        if (scored := [one for one in later[third::3] if len(one.truth.episodes)])
    ]


def rat(data: Path) -> Marked:
    """A rat's EEG, whose seizures are marked from 740 to 2,240 s."""
    stored = loadmat(data / "absence_rat" / "rat1047.mat", simplify_cells=True)["results"]
    eeg, rate = stored["rsignal"].astype(float).reshape(-1, 1), 1 / stored["dtrs"]
    labels = _painted(len(eeg), rate * stored["labelled_seizures"].astype(float))
    return Marked.of(eeg, rate, labels, Tolerances(1, 10, 2))


def absence(data: Path) -> list[Split]:
    """The rat's marked 1,500 s, of which the first third is learnt from."""
    whole = rat(data)
    return [([whole.part(740, 1240)], [whole.part(1240, 2240)])]


def arrhythmia(data: Path) -> list[Split]:
    """Ventricular rhythms of 3 s or more that follow 10 s without. The others are unscored."""
    people = []
    for path in sorted((data / "vfdb").glob("*.hea")):
        [ecg] = read_recordings(path)
        marks = (m for m in ecg.markers if m.label in ("VT", "VF", "VFIB", "VFL"))
        runs = merged((m.index, m.index + round(m.duration * ecg.rate)) for m in marks)
        quiet = runs[:, 0] - np.r_[0, runs[:-1, 1]]
        clear = (np.diff(runs).ravel() >= 3 * ecg.rate) & (quiet >= 10 * ecg.rate)
        labels = _painted(ecg.n_samples, runs[clear], runs[~clear])
        people.append(Marked.of(ecg.samples, ecg.rate, labels, Tolerances(1, 10, 5)))
    return _in_thirds(people)


def gait(data: Path) -> list[Split]:
    """Freezing of gait in three people, within the experiment."""
    people = []
    for path in sorted((data / "daphnet").glob("S*.txt")):
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        table = table[table[:, -1] > 0]
        people.append(
            Marked.of(table[:, 1:-1].copy(), 64.0, table[:, -1] - 1, Tolerances(1, 10, 2))
        )
    return _in_thirds(people)


def postures(data: Path) -> list[Split]:
    """Changes of posture, such as sitting down, in three people's second sessions of `hapt`."""
    marks, people = np.loadtxt(data / "hapt" / "labels.txt", dtype=int), []
    for path in sorted((data / "hapt").glob("acc_*.txt"))[1::2]:
        samples = np.loadtxt(path)
        labels = np.full(len(samples), -1)
        for _, _, activity, first, last in marks[marks[:, 0] == int(path.name[7:9])]:
            labels[first:last] = activity > 6
        people.append(Marked.of(samples, 50.0, labels, Tolerances(1, 10, 2)))
    return _in_thirds(people)
