"""What a state model holds, and its file: NumPy's NPZ, with plain arrays and one JSON header."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.archive import Archive
from streamlls._base.arrays import MAX_CHANNELS
from streamlls._base.errors import number, whole_number
from streamlls._base.pickling import picklable
from streamlls._model.switching import MAX_PARTS, Switching, factorised

# Any change here needs a new version, a reader for the old one, and a file in tests/released.
VERSION = 1
_FILE = Archive("streamlls states", VERSION, "state model", "--save-states", 256 << 20)
_ARRAYS = ("origin", "whiten", "colour", "grams", "prior", "moves", "owners", "weights", "usual")


@picklable
@dataclass(frozen=True, kw_only=True, eq=False)
class Contents:
    """A state model's data.

    Attributes:
        numbers, names: Those of the states, by position.
        preprocessing: If a log told them: its filters, ``units`` and ``basis`` of components.
    """

    parts: Switching
    rate: float
    numbers: tuple[int, ...]
    names: tuple[str, ...]
    channels: tuple[str, ...] | None
    preprocessing: dict[str, Any] | None = None


def write_states(path: Path, contents: Contents, overwrite: bool) -> None:
    """Write the file, whole or not at all."""
    header = dict(vars(contents))
    del header["parts"]
    arrays = {name: getattr(contents.parts, name) for name in _ARRAYS}
    _FILE.write(path, header, arrays, overwrite)


def holds_states(path: Path) -> bool:
    """Whether the file has the entries of a state model."""
    try:
        with zipfile.ZipFile(path) as file:
            return "owners.npy" in file.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_states(path: Path) -> Contents:
    """Read the file and check it, since kernels trust the shapes that they are given."""
    return _FILE.read(path, _contents)


def _contents(header: dict[str, Any], file: Any) -> Contents:
    kinds = dict.fromkeys(_ARRAYS, np.float64) | {"owners": np.int64}
    arrays = {name: file[name].astype(kind, "C", casting="safe") for name, kind in kinds.items()}
    (width, d), (count, side, _) = arrays["whiten"].shape, arrays["grams"].shape
    shapes = (d,), (width, d), (d, width), (count, side, side), (side, side), (count, count)
    numbers = tuple(whole_number("number", one, 0) for one in header["numbers"])
    names, channels = tuple(map(str, header["names"])), header["channels"]
    moves, weights, preprocessing = arrays["moves"], arrays["weights"], header["preprocessing"]
    sound = (
        [array.shape for array in arrays.values()] == [*shapes, (count,), (2,), (3,)]
        and all(np.isfinite(array).all() for array in arrays.values())
        and 0 < width <= d <= MAX_CHANNELS
        and 0 < count <= MAX_PARTS
        and side > 2 * width
        and (side - 1) % width == 0
        and moves.min() > 0
        and np.allclose(moves.sum(axis=1), 1)
        and 0 <= weights[1] <= weights[0] <= 1
        and weights[0] > 1e-12
        and set(arrays["owners"].tolist()) == set(range(len(names)))
        and len(set(numbers)) == len(numbers) == len(set(names)) == len(names)
        and (channels is None or len(channels) == d)
        and isinstance(preprocessing, dict | None)
    )
    if not sound:
        raise ValueError("contents")
    with np.errstate(all="ignore"):  # Cholesky's error is a ValueError.
        factors = factorised(arrays["grams"], arrays["prior"], width)[0]
    if not np.isfinite(factors).all():
        raise ValueError("grams")
    pairs: dict[str, Any] = {name: tuple(arrays[name].tolist()) for name in ("weights", "usual")}
    return Contents(
        parts=Switching(**arrays | pairs),
        rate=number("rate", header["rate"], 0),
        numbers=numbers,
        names=names,
        channels=None if channels is None else tuple(map(str, channels)),
        preprocessing=preprocessing,
    )
