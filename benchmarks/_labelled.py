"""Real recordings whose changes their authors labelled, in one form."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from scipy.io import loadmat

from streamlls.adapters import read_recordings


class Labelled(NamedTuple):
    """Samples of shape (n, channels), and the indices at which a new regime begins."""

    name: str
    samples: np.ndarray
    rate: float
    changes: list[int]


def _edges(labels: np.ndarray) -> list[int]:
    return (np.flatnonzero(np.diff(labels)) + 1).tolist()


def _described(folder: Path) -> Iterator[Labelled]:
    """These series state no rate. The second field is a hint of their window, which is not used."""
    for line in (folder / "desc.txt").read_text().split():
        name, _, *changes = line.split(",")
        yield Labelled(name, np.loadtxt(folder / f"{name}.txt")[:, None], 1.0, [*map(int, changes)])


def _mocap(folder: Path) -> Iterator[Labelled]:
    for path in sorted(folder.glob("*.csv")):
        table = np.loadtxt(path, delimiter=",")
        yield Labelled(path.stem, table[:, :4].copy(), 120.0, _edges(table[:, 4]))


def _joined(name: str, first: np.ndarray, second: np.ndarray, rate: float) -> Labelled:
    return Labelled(name, np.vstack([first, second]), rate, [len(first)])


def _eegmat(folder: Path) -> Iterator[Labelled]:
    """Rest, then arithmetic. Each file ends in 3 s of padding."""
    for rest in sorted(folder.glob("*_1.edf")):
        paths = rest, rest.with_name(rest.name.replace("_1.", "_2."))
        parts = [read_recordings(path)[0].samples[:-1500, :19] for path in paths]
        yield _joined(rest.stem[:-2], parts[0], parts[1], 500.0)


def _eegmmidb(folder: Path) -> Iterator[Labelled]:
    """Eyes open, then closed."""
    for opened in sorted(folder.glob("*R01.edf")):
        paths = opened, opened.with_name(opened.name.replace("R01", "R02"))
        parts = [read_recordings(path)[0].samples for path in paths]
        yield _joined(opened.stem[:-3], parts[0], parts[1], 160.0)


def _hapt(folder: Path) -> Iterator[Labelled]:
    """A change is where one of the six activities begins, if the one before was another."""
    labels = np.loadtxt(folder / "labels.txt", dtype=int)
    for path in sorted(folder.glob("acc_*.txt")):
        own = labels[(labels[:, 0] == int(path.name[7:9])) & (labels[:, 2] <= 6)]
        changes = own[_edges(own[:, 2]), 3] - own[0, 3]
        yield Labelled(path.stem, np.loadtxt(path)[own[0, 3] : own[-1, 4]], 50.0, changes.tolist())


def _variables(path: Path, *names: str) -> list[np.ndarray]:
    """Return flat arrays from a MAT file. Those of version 7.3 are HDF5."""
    if not h5py.is_hdf5(path):
        return [loadmat(path)[name].ravel() for name in names]
    with h5py.File(path) as file:
        return [file[name][()].ravel() for name in names]


def _anaesthesia(folder: Path) -> Iterator[Labelled]:
    """A change is where the monitor's index, as a median over 2 minutes, crosses 65."""
    for path in sorted(folder.glob("*.mat")):
        eeg, index = _variables(path, "EEG", "bis")
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(index, 12, "edge"), 25)
        changes = [at * len(eeg) // len(index) for at in _edges(np.median(windows, axis=1) > 65)]
        yield Labelled(path.stem, eeg[:, None].astype(float), 125.0, changes)


def _dreams(folder: Path) -> Iterator[Labelled]:
    """Three EEG channels; a change is one of sleep stage, which is given for each 5 s."""
    for path in sorted(folder.glob("excerpt*.edf")):
        (eeg,) = read_recordings(path, channels="O1-A1,C3-A1,FP1-A1")
        stages = np.loadtxt(folder / f"Hypnogram_{path.stem}.txt", skiprows=1)
        changes = [round(5 * eeg.rate * at) for at in _edges(stages)]
        yield Labelled(path.stem, eeg.samples, eeg.rate, changes)


def _daphnet(folder: Path) -> Iterator[Labelled]:
    """The experiment alone; a change is the start or the end of a freezing of gait."""
    for path in sorted(folder.glob("S*.txt")):
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        table = table[table[:, -1] > 0]
        yield Labelled(path.stem, table[:, 1:-1].copy(), 64.0, _edges(table[:, -1]))


_READERS: dict[str, Callable[[Path], Iterator[Labelled]]] = {
    "tssb": _described,
    "utsa": _described,
    "mocap": _mocap,
    "eegmat": _eegmat,
    "hapt": _hapt,
    "eegmmidb": _eegmmidb,
    "anaesthesia": _anaesthesia,
    "dreams": _dreams,
    "daphnet": _daphnet,
}


def labelled(data: Path, name: str) -> list[Labelled]:
    """Return the recordings of one set."""
    return list(_READERS[name](data / name))
