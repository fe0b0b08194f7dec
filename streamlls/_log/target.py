"""The file that a log is written to: claimed, made or reopened, and restored if it is removed."""

import os
import sqlite3
from functools import partial
from itertools import count
from pathlib import Path

from streamlls._base import system
from streamlls._base.disk.claims import Claim, Resource
from streamlls._base.errors import InputError, option
from streamlls._log import format


class Target:
    """The log's file, and the claim that keeps other runs from using it.

    The constructor raises `InputError` if the path cannot be used. The file is not created,
    replaced or changed until `connect`.

    Args:
        resume: The log exists, and is to be added to.
    """

    def __init__(self, path: Path, overwrite: bool, resume: bool) -> None:
        self.path, self._overwrite, self._resume = path, overwrite, resume
        self._place = path.absolute()  # A program may change its working folder.
        self._resource = Resource.file(path)
        self._claim: Claim | None = None
        self._connection: sqlite3.Connection | None = None
        self._resource.refuse_if_claimed()
        self._check()

    def claim(self) -> None:
        """Reserve the path for this run until `close`. Raises `InputError` if another has it."""
        if self._claim is None:
            self._claim = Claim(self._resource)
            self._check()

    def connect(self) -> sqlite3.Connection:
        """Return the SQLite connection. The first call creates or reopens the file."""
        if self._connection is None:
            self._connection = _opened(self._place) if self._resume else self._create()
            self._identity = self._place.stat()
        return self._connection

    def restore(self) -> str | None:
        """If the file was deleted or replaced during the run, write the whole log out again.

        On POSIX a deleted file stays readable through the open connection, but is lost when that
        closes. Returns a message for the user, or None if the file is still in place.
        """
        if self._connection is None or self._is_in_place():
            return None
        lost, (stem, suffix) = self.path, (self.path.stem, self.path.suffix)
        names = (f"{stem}-restored{f'-{n}' * (n > 1)}{suffix}" for n in count(1))
        folder = self._place.parent
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / next(name for name in names if not os.path.lexists(folder / name))
        copy = sqlite3.connect(draft)
        try:
            self._connection.backup(copy)
        except sqlite3.Error:
            copy.close()
            draft.unlink(missing_ok=True)
            raise
        copy.close()
        self._connection.close()
        self._remove("-wal", "-shm")
        if os.path.lexists(self._place):  # Never overwrite the file that took the log's name.
            self._place, self.path = draft, lost.with_name(draft.name)
        else:
            draft.rename(self._place)
        self._connection, self._resume = None, True
        self.connect()
        return f"{lost} was removed or replaced during the run; all of it is now in {self.path}"

    def close(self) -> None:
        """Close the file, and give up the claim."""
        if self._connection is not None:
            self._connection.close()
        if self._claim is not None:
            self._claim.release()

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(self._identity, self._place.stat())
        except FileNotFoundError:
            return False

    def _check(self) -> None:
        path, folder = self.path, self._place.parent
        if self._place.is_dir():
            raise InputError(f"{path} is a folder; name a file for the log")
        if os.path.lexists(self._place) and not (self._overwrite or self._resume):
            raise InputError(
                f"{path} exists already; choose another name, or pass {option('overwrite', True)}"
            )
        if not folder.is_dir() or not system.may_write(folder):
            raise InputError(
                f"cannot write the log: the folder {path.parent} is absent or read-only"
            )
        if self._resume and not system.may_write(self._place):
            raise InputError(f"cannot add to {path}: it is absent or read-only")

    def _remove(self, *endings: str) -> None:
        for old in (Path(f"{self._place}{ending}") for ending in endings):
            system.once_free(partial(old.unlink, missing_ok=True), old)

    def _create(self) -> sqlite3.Connection:
        self._check()
        self._remove(*[""] * self._overwrite, "-wal", "-shm")
        self._place.touch(exist_ok=False)
        try:
            # Create all tables in one transaction, before switching to WAL mode, so that a reader
            # finds either an empty file or a complete schema.
            return _opened(self._place, f"BEGIN; {format.SCHEMA} COMMIT;")
        except sqlite3.Error as error:
            self._place.unlink()
            raise InputError(f"cannot create the log {self.path}: {error}") from None


def _opened(path: Path, script: str = "") -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False)
    try:
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.executescript(script)
        connection.execute("PRAGMA journal_mode = WAL")
    except sqlite3.Error:
        connection.close()
        raise
    return connection
