"""Faults from outside end in a line that names their cause."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from streamlls import InputError, Marker, StateModel, offline, read_log
from streamlls._base import system
from streamlls.cli._commands import export
from streamlls.offline import _parallel
from tests.harness import endpoint, send_signal
from tests.recordings import processed, recording
from tests.signals import changing

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "load"), [("states", StateModel.load), ("tree", offline.Tree.load)]
)
def test_no_flipped_bit_in_an_archives_directory_escapes(tmp_path, name, load):
    whole, refused = (RELEASED / f"{name}-1.npz").read_bytes(), 0
    first = whole.index(b"PK\1\2")
    for at in (*range(first, first + 46), *range(len(whole) - 22, len(whole))):
        for bit in range(8):
            (tmp_path / "a").write_bytes(
                whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :]
            )
            try:
                load(tmp_path / "a")
            except InputError as error:
                refused += "damaged" in str(error)
    assert refused > 100


def test_a_byte_that_was_no_utf_8_is_shown_as_its_escape(command, tmp_path):
    odd = b"T\xfcr".decode(errors="surrogateescape")
    markers = Marker(label="☾ 🌙", time=0, index=0), Marker(label=odd, time=5, index=500)
    source = replace(recording(changing(500, 500)), channels=(odd, *"bcd"), markers=markers)
    processed(source, tmp_path / "a.db")
    (record,) = read_log(tmp_path / "a.db")
    assert [one.label for one in record.markers] == ["☾ 🌙", r"T\udcfcr"]
    command("analyze", "a.db", "--labels", "markers", "-o", "a.html")
    command("export", "a.db", "-o", "a.csv")
    assert r"T\udcfcr" in (tmp_path / "a.csv").read_text("utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit of address space")
def test_a_batch_systems_limit_counts_as_the_memory_and_running_out_is_said(command, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1 << 20, 1 << 20))
    assert system.memory() < 1 << 20
    monkeypatch.setattr(export, "execute", lambda _: bytes(1 << 62))
    assert "out of memory" in command("export", "a.db", "-o", "a.csv", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGSTOP"])
def test_a_dask_scheduler_that_dies_or_freezes_is_named(ending, monkeypatch):
    pytest.importorskip("distributed")
    address = endpoint()
    words = ["-m", "distributed.cli.dask_scheduler", "--host", address, "--no-dashboard"]
    words += ["--dashboard-address", "127.0.0.1:0"]
    monkeypatch.setattr(_parallel, "_CONNECT_SECONDS", 60.0)
    scheduler = subprocess.Popen([sys.executable, *words], stderr=subprocess.DEVNULL)
    try:
        with pytest.raises(InputError, match="was lost"), _parallel.workers(address) as spread:
            monkeypatch.setattr(_parallel, "_SILENT_SECONDS", 1.0)
            send_signal(scheduler, ending)
            list(spread(abs, range(3)))
    finally:
        scheduler.kill()
        scheduler.wait()
