"""Writes a file whole or not at all, and never over another unless asked."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamlls._base import system
from streamlls._base.disk.claims import Resource
from streamlls._base.disk.database import is_log
from streamlls._base.errors import InputError, option


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written. Call it before long work."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not path.absolute().parent.is_dir():
        raise InputError(f"there is no folder {path.parent}; make it first")
    if not system.may_write(path.absolute().parent):
        raise InputError(f"cannot write in the folder {path.absolute().parent}; choose another")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file; name one")
    if is_log(path):
        raise InputError(f"{path} is a log, which results never replace; choose another name")
    Resource.file(path).refuse_if_claimed()
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists; choose another name, or replace it with {option('overwrite', True)}"
        )


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a draft's path; the draft becomes ``path`` if all goes well."""
    check_target(path, overwrite)
    path = path.resolve()
    # On Windows, a file would keep the private rights of a folder that tempfile made.
    (folder := path.with_name(f".streamlls-{uuid.uuid4().hex}")).mkdir()
    try:
        yield (draft := folder / path.name)
        check_target(path, overwrite)
        system.once_free(lambda: draft.replace(path), path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
