"""Writes a file whole or not at all, and never over another unless asked."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamlls._base.errors import InputError


def is_log(path: str | os.PathLike[str]) -> bool:
    """Whether the file is a SQLite database, as logs are."""
    try:
        with open(path, "rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written. Call it before long work."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not path.absolute().parent.is_dir():
        raise InputError(f"there is no folder {path.parent}; make it first")
    if not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"cannot write in the folder {path.absolute().parent}; choose another")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file; name one")
    if is_log(path):
        raise InputError(f"{path} is a log, which results never replace; choose another name")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or replace it with --overwrite")


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a draft's path; the draft becomes ``path`` if all goes well."""
    check_target(path, overwrite)
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".streamlls-", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        check_target(path, overwrite)
        draft.replace(path)
