import os
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import h5py
import pytest
from hypothesis import settings

pytest_plugins = ["tests.harness"]

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# LSL searches the whole network unless a configuration stops it. This one is in force before any
# test is collected, and subprocesses inherit it. Its session hides other streams on this machine.
LSL_SESSION = f"tests-{uuid.uuid4()}"
_lsl_folder = tempfile.TemporaryDirectory()
os.environ["LSLAPICFG"] = str(Path(_lsl_folder.name, "lsl_api.cfg"))
Path(os.environ["LSLAPICFG"]).write_text(
    "[ports]\nIPv6 = disable\n"
    "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
    "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
    f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {LSL_SESSION}\n"
    "[tuning]\nMulticastMinRTT = 0.05\nUnicastMinRTT = 0.2\n"
    "[log]\nlevel = -3\n"
)


def pytest_itemcollected(item):
    if {"command", "data", "stage"} & set(item.fixturenames):
        item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def lsl_session():
    """Confirm that LSL took the configuration: on any fault it silently uses its defaults."""
    try:
        import pylsl
    except RuntimeError:  # This platform has no liblsl, so nothing can be sent.
        return None
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("guard", source_id="guard"))
    if outlet.get_info().session_id() != LSL_SESSION:
        pytest.exit("LSL ignored the tests' machine-only configuration", returncode=1)
    return LSL_SESSION


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which are other people's and not part of the project."""
    folder = Path(os.environ.get("STREAMLLS_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; set STREAMLLS_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def worms(data):
    """The paper's 12 escape responses: 200 samples of 4 eigenworm amplitudes at 10 Hz."""
    with h5py.File(data / "costa2019" / "worm_tseries.h5") as file:
        return [file[f"{worm}/tseries"][()] for worm in range(12)]


@pytest.fixture
def command(tmp_path):
    """Run the real command in the test's folder, and check its exit status."""

    def run(*words, status=0):
        result = subprocess.run(
            [sys.executable, "-m", "streamlls", *map(str, words)],
            cwd=tmp_path,
            capture_output=True,
            encoding="utf-8",
            env={**os.environ, "PYTHONUTF8": "1"},
        )
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run
