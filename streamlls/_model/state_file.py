"""What a state model holds, and its file: NumPy's NPZ, with plain arrays and one JSON header."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.arrays import MAX_CHANNELS
from streamlls._base.errors import InputError, number, whole_number
from streamlls._base.pickling import picklable
from streamlls._base.safe_write import writing
from streamlls._model.switching import MAX_PARTS, Switching

_FORMAT = "streamlls states"
# Any change here needs a new version, a reader for the old one, and a file in tests/released.
VERSION = 1
_ARRAYS = ("origin", "whiten", "colour", "grams", "prior", "moves", "owners", "weights", "usual")
_MOST_BYTES = 256 << 20
_DAMAGE = ValueError, KeyError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error


@picklable
@dataclass(frozen=True, kw_only=True, eq=False)
class Contents:
    """A state model's data.

    Attributes:
        numbers, names: Those of the states, by position.
        preprocessing: If a log told them: its filters, and its ``basis`` of components.
    """

    parts: Switching
    rate: float
    numbers: tuple[int, ...]
    names: tuple[str, ...]
    channels: tuple[str, ...] | None
    preprocessing: dict[str, Any] | None = None


def write_states(path: Path, contents: Contents, overwrite: bool) -> None:
    """Write the file, whole or not at all."""
    header = {"format": _FORMAT, "version": VERSION} | vars(contents)
    del header["parts"]
    arrays = {name: getattr(contents.parts, name) for name in _ARRAYS}
    with writing(path, overwrite) as draft, open(draft, "wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def holds_states(path: Path) -> bool:
    """Whether the file has the entries of a state model."""
    try:
        with zipfile.ZipFile(path) as file:
            return "owners.npy" in file.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_states(path: Path) -> Contents:
    """Read the file and check it, since kernels trust the shapes that they are given."""
    remedy = "'streamlls analyze --save-states' makes one"
    if not path.is_file():
        raise InputError(f"there is no state model at {path}; {remedy}")
    header: Any = {}
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as file:
            entries = zipfile.ZipFile(stream).infolist()
            if sum(entry.file_size for entry in entries) > _MOST_BYTES:
                raise ValueError("size")
            header = dict(json.loads(file["header"].tobytes()))
            if (header["format"], header["version"]) == (_FORMAT, VERSION):
                return _contents(header, file)
    except _DAMAGE:
        pass
    if header.get("format") == _FORMAT and header.get("version") != VERSION:
        raise InputError(
            f"{path} has state model format {header.get('version')} and this release reads up to "
            f"{VERSION}; upgrade streamlls"
        )
    raise InputError(f"{path} is damaged or not a state model; {remedy}")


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
    np.linalg.cholesky(arrays["grams"] + arrays["prior"])  # Its error is a ValueError.
    pairs: dict[str, Any] = {name: tuple(arrays[name].tolist()) for name in ("weights", "usual")}
    return Contents(
        parts=Switching(**arrays | pairs),
        rate=number("rate", header["rate"], 0),
        numbers=numbers,
        names=names,
        channels=None if channels is None else tuple(map(str, channels)),
        preprocessing=preprocessing,
    )
