"""Prepares a recording so that neo can open it, without changing the original files.

neo refuses a file that ends within a record, as after a crash, and an Open Ephys recording that is
outside its numbered folders. In those cases neo is given a temporary folder, which holds links to
the intact files and repaired copies of the others.
"""

import atexit
import os
import re
import shutil
import struct
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from streamlls._base.errors import InputError, require
from streamlls._base.words import listed

# By suffix: the size in bytes of the header, and of each record after it.
_RECORDS = {".dat": (0, 2), ".bin": (0, 2), ".ncs": (16384, 1044), ".continuous": (1024, 2070)}
_NEURALYNX_EVENTS = (16384, 184)
# The dtypes of Open Ephys's event arrays, needed when a crash has left such a file empty.
_EVENT_TYPES = {"timestamps": "f8", "states": "i2", "full_words": "u8", "text": "S1"}

Mend = Callable[[Path], None]


def staged(folder: Path, files: list[Path]) -> tuple[Path, list[str]]:
    """Return the folder in which neo should open ``files``, and a note if any were truncated."""
    mends = {file: mend for file in files if (mend := _mend(file))}
    mends |= _evened([file for file in files if file.suffix.lower() == ".ncs"])
    numbered = re.fullmatch(r"experiment\d+/recording\d+", f"{folder.parent.name}/{folder.name}")
    bare = (folder / "structure.oebin").is_file()
    if not mends and (numbered or not bare):
        return folder, []
    root = _temporary() / ("experiment1/recording1" if bare else "/".join(folder.parts[1:][-3:]))
    for file in files:
        target = root / file.relative_to(folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        if file in mends:
            mends[file](Path(shutil.copyfile(file, target)))
            continue
        # On Windows, few users are allowed to make symbolic links, so fall back on the others.
        for link in (os.symlink, os.link, shutil.copyfile):
            with suppress(OSError):
                link(file, target)
                if target.exists():  # Wine reports a symbolic link without making one.
                    break
        else:
            raise InputError(f"there is no room for a temporary copy of {file.name} in {root}")
    cut = [file.name for file in mends if file.suffix != ".npy"] or [file.name for file in mends]
    note = f"The recording is cut short: read what is whole of {', '.join(cut[:4])}."
    return root, [note] * bool(cut)


def continued(folder: Path, files: list[Path]) -> tuple[Path, list[Path], list[str]]:
    """Join each Neuralynx file to its continuations, ``NAME_0001`` and so on.

    Returns the folder to open, its files, and a note if anything was joined.
    """
    groups: dict[tuple[str, bytes], list[Path]] = {}
    for file in files:
        with open(file, "rb") as stream:
            entity = re.search(rb"-AcqEntName\s+(.*)", stream.read(_NEURALYNX_EVENTS[0]))
        name = re.sub(r"_\d{4}$", "", file.stem) + file.suffix
        groups.setdefault((name, entity[1].strip() if entity else b""), []).append(file)
    if len(groups) == len(files):
        return folder, files, []
    root = _temporary()
    for first, *later in groups.values():
        header, record = _RECORDS[".ncs"] if first.suffix.lower() == ".ncs" else _NEURALYNX_EVENTS
        with open(shutil.copyfile(first, root / first.name), "r+b") as whole:
            for file in later:
                whole.seek(header + max(0, whole.seek(0, os.SEEK_END) - header) // record * record)
                with open(file, "rb") as stream:
                    stream.seek(header)
                    shutil.copyfileobj(stream, whole)
                whole.truncate()
    names = listed([file.name for _, *later in groups.values() for file in later], 4)
    return root, sorted(root.iterdir()), [f"The recording goes on in {names}."]


def _temporary() -> Path:
    root = Path(tempfile.mkdtemp(prefix="streamlls-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def is_neuralynx(file: Path) -> bool:
    """Whether a file is Neuralynx's; Blackrock has a ``.nev`` too."""
    with open(file, "rb") as stream:
        return stream.read(18) == b"######## Neuralynx"


def _evened(files: list[Path]) -> dict[Path, Mend]:
    """Return repairs that cut Neuralynx channels of one rate to the length of the shortest.

    A crash can leave them with different numbers of records.
    """
    (header, record), groups = _RECORDS[".ncs"], dict[bytes, dict[Path, int]]()
    for file in files:
        if (count := (file.stat().st_size - header) // record) > 0:
            with open(file, "rb") as stream:
                stream.seek(header + 12)  # The first record's rate.
                groups.setdefault(stream.read(4), {})[file] = count
    return {
        file: partial(_rewrite, 0, b"", header + record * min(counts.values()))
        for counts in groups.values()
        for file, count in counts.items()
        if count > min(counts.values())
    }


def _mend(file: Path) -> Mend | None:
    """Return a function that repairs a copy of a truncated file, or None if it is intact."""
    suffix, size = file.suffix.lower(), file.stat().st_size
    if suffix == ".npy":
        return _mend_array(file, size)
    if re.fullmatch(r"\.ns[1-6]", suffix):
        return _mend_blackrock(file, size)
    header, record = _RECORDS.get(suffix, (0, 1))
    if suffix == ".nev" and is_neuralynx(file):
        header, record = _NEURALYNX_EVENTS
    if suffix in (".rhd", ".rhs") and file.stem != "info":
        read = getattr(require("neo.rawio.intanrawio", "ephys"), f"read_{suffix[1:]}")
        _, _, block, header, *_ = read(file, "header-attached")
        record = np.dtype(block).itemsize
    rest = max(0, size - header) % record
    return partial(_rewrite, 0, b"", size - rest) if rest else None


def _mend_array(file: Path, size: int) -> Mend | None:
    """Return the repair for an NPY file whose header has the wrong length, or None.

    Open Ephys writes the length only when recording stops, so a crash leaves it wrong.
    """
    if not size and "events" in file.parts:
        return lambda copy: np.save(copy, np.empty(0, _EVENT_TYPES.get(file.stem, "i8")))
    with open(file, "rb") as stream:
        if npy_format.read_magic(stream) != (1, 0):
            return None
        shape, _, dtype = npy_format.read_array_header_1_0(stream)
        start = stream.tell()
    if (
        len(shape) != 1
        or dtype.hasobject
        or (count := (size - start) // dtype.itemsize) == shape[0]
    ):
        return None
    return lambda copy: np.save(copy, np.fromfile(file, dtype, count, offset=start))


def _mend_blackrock(file: Path, size: int) -> Mend | None:
    """Return the repair for an NSx file whose last packet has the wrong count, or None.

    Each packet begins with its number of samples. After a crash, that may be 0 or too large.
    """
    with open(file, "rb") as stream:
        header = stream.read(314)
        stamp = {b"NEURALCD": 4, b"BRSMPGRP": 8}.get(header[:8])
        if stamp is None or len(header) < 314:
            return None
        (at,), (channels,) = struct.unpack_from("<I", header, 10), struct.unpack("<I", header[310:])
        while channels and (start := at + 5 + stamp) <= size:
            stream.seek(start - 4)
            stated, there = (
                int.from_bytes(stream.read(4), "little"),
                (size - start) // (2 * channels),
            )
            if stated == 1 and stamp == 8:  # A packet for each sample: there is nothing to count.
                return None
            if stated > there or (there and not stated):
                length = start + 2 * channels * there
                return partial(_rewrite, start - 4, struct.pack("<I", there), length)
            at = start + 2 * channels * stated
    return None


def _rewrite(at: int, data: bytes, length: int, copy: Path) -> None:
    with open(copy, "r+b") as stream:
        stream.seek(at)
        stream.write(data)
        stream.truncate(length)
