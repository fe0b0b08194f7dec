"""Opens SQLite files, and only through SQLite.

Closing any other handle on such a file drops every lock that this process holds on it. Another
process would then fold in and delete the journal of a log that is still being written here.
"""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from streamlls._base import system

_SMALLEST = 512
_NO_SIDE_FILES = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)


def connect(path: Path) -> sqlite3.Connection:
    """Open a database for queries, wherever it may be read. Raises `sqlite3.Error`."""
    path = path.resolve()  # Its side files lie beside the file, and not beside a link to it.
    try:
        # Only a connection that may write tidies them away. SQLite falls back to reading.
        return _tried(path, "mode=rw")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF not in _NO_SIDE_FILES:
            raise
    # The folder is read-only, and no writer has the side files there that all of them need.
    if not Path(f"{path}-wal").exists():
        return _tried(path, "immutable=1")
    unlocked = "win32-none" if system.is_windows() else "unix-none"
    return _tried(path, f"mode=ro&vfs={unlocked}", "PRAGMA locking_mode = EXCLUSIVE")


def is_log(path: str | os.PathLike[str]) -> bool:
    """Whether the file is a SQLite database, as logs are, though perhaps a damaged one."""
    if not os.path.isfile(path) or os.path.getsize(path) < _SMALLEST:
        return False
    try:
        with closing(connect(Path(path))):
            return True
    except sqlite3.Error as error:
        return error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_BUSY)


def _tried(path: Path, query: str, *pragmas: str) -> sqlite3.Connection:
    uri = f"{system.sqlite_uri(path)}?{query}"
    connection = sqlite3.connect(uri, uri=True, check_same_thread=False)
    try:
        for pragma in (*pragmas, "PRAGMA query_only = ON", "PRAGMA application_id"):
            connection.execute(pragma).fetchall()
    except sqlite3.Error:
        connection.close()
        raise
    return connection
