"""A log is touched only through SQLite, and opens wherever it may be read."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from streamlls import InputError, offline, read_log
from streamlls.adapters import open_sink, read_recordings
from tests.recordings import processed, recording
from tests.signals import steady

pytestmark = pytest.mark.slow

LOOK = "import sqlite3, sys; (c := sqlite3.connect(sys.argv[1])).execute('PRAGMA user_version')"
COUNT = "import streamlls, sys; print(len(streamlls.read_log(sys.argv[1])[0].samples))"
TOUCHES = {
    "read_recordings": lambda log: [list(r.chunks()) for r in read_recordings(log)],
    "read_log": read_log,
    "export over it": lambda log: offline.export(log, linked(log, "a.csv"), overwrite=True),
    "load it as a tree": lambda log: offline.Tree.load(log),
    "events into it": lambda log: open_sink(f"jsonl:{log}", overwrite=True),
}


@pytest.fixture
def log(tmp_path):
    (tmp_path / "kept").mkdir()
    processed(recording(steady(300)), tmp_path / "kept" / "a.db")
    yield tmp_path / "kept" / "a.db"
    for folder in tmp_path.iterdir():
        folder.chmod(0o755)


def linked(log, name):
    os.link(log, log.with_name(name))
    return log.with_name(name)


def held_open(log):
    """Return a connection whose last write is in the journal alone, as a running writer's is."""
    writer = sqlite3.connect(log, isolation_level=None)
    writer.executescript("PRAGMA journal_mode = WAL; CREATE TABLE more (x)")
    return closing(writer)


@pytest.mark.parametrize("touch", TOUCHES.values(), ids=TOUCHES)
def test_the_writing_process_keeps_its_locks(log, touch):
    with held_open(log):
        with suppress(InputError):
            touch(log)
        # A process that believes itself the last user deletes the journal as it leaves.
        subprocess.run([sys.executable, "-c", f"{LOOK}; c.close()", log], check=True)
        assert os.path.exists(f"{log}-wal")


def count_as_a_user(path):
    if sys.platform == "win32":
        pytest.skip("needs POSIX permissions")
    words = [sys.executable, "-c", COUNT, path]
    if os.geteuid() == 0:  # Permissions bind root only once it gives up these powers.
        if not shutil.which("setpriv"):
            pytest.skip("root needs setpriv for this")
        words = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", *words]
    done = subprocess.run(words, capture_output=True, text=True)
    return done.stdout.strip() or done.stderr.splitlines()[-1]


def test_a_link_into_a_read_only_folder_opens(log, tmp_path):
    with held_open(log):
        pass
    (tmp_path / "link.db").symlink_to(log)
    log.parent.chmod(0o555)
    assert count_as_a_user(tmp_path / "link.db") == "300"


@pytest.mark.parametrize("sides", [("-wal",), ("-wal", "-shm")])
def test_a_killed_runs_log_opens_whole_in_a_read_only_folder(log, tmp_path, sides):
    (folder := tmp_path / "archive").mkdir()
    with held_open(log) as writer:
        writer.executescript(
            "CREATE TABLE aside AS SELECT * FROM chunks; DELETE FROM chunks;"
            "PRAGMA wal_checkpoint(TRUNCATE); INSERT INTO chunks SELECT * FROM aside"
        )
        for suffix in ("", *sides):
            shutil.copy(f"{log}{suffix}", folder)
    for path in folder.iterdir():
        path.chmod(0o444)
    folder.chmod(0o555)
    assert count_as_a_user(folder / "a.db") == "300"


def test_a_forbidden_log_is_not_called_damaged(log):
    log.chmod(0)
    assert "you may not read it" in count_as_a_user(log)
