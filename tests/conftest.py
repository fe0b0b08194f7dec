import io
import os
import subprocess
import sys
import tempfile
import uuid
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import h5py
import pytest
from hypothesis import settings

from streamlls.adapters._open import is_source
from streamlls.cli import main
from tests.consoles import WINE

pytest_plugins = ["tests.harness"]

ROOT = Path(__file__).resolve().parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# LSL searches the whole network unless a configuration stops it. This one is in force before any
# test is collected, and subprocesses inherit it. Its session hides other streams on this machine.
LSL_SESSION = f"tests-{uuid.uuid4()}"
_lsl_folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
_lsl_proof = Path(_lsl_folder.name, "liblsl.log")  # liblsl makes it only if it took the settings.
os.environ["LSLAPICFG"] = str(Path(_lsl_folder.name, "lsl_api.cfg"))
Path(os.environ["LSLAPICFG"]).write_text(
    "[ports]\nIPv6 = disable\n"
    "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
    "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
    f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {LSL_SESSION}\n"
    "[tuning]\nMulticastMinRTT = 0.05\nUnicastMinRTT = 0.2\n"
    f"[log]\nlevel = -3\nfile = {_lsl_proof}\n"
)


class _WithoutRiver:
    """Skips whatever imports river's compiled part, which needs a library that Wine 8 lacks."""

    def find_spec(self, name, *_):
        if name == "river._river_rust":
            pytest.skip("this Wine lacks bcryptprimitives.dll for river", allow_module_level=True)


if WINE and not Path(os.environ["SYSTEMROOT"], "system32", "bcryptprimitives.dll").exists():
    sys.meta_path.insert(0, _WithoutRiver())


def pytest_configure(config):
    """Before pytest-xdist starts its workers, compile the kernels that they would each compile."""
    if not getattr(config.option, "numprocesses", None) or hasattr(config, "workerinput"):
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The workers already use every core.
    shares = ("pca=2, decimate=2, growth_rate=0", "test='analytic', baseline=1, regimes=True")
    compilers = [
        subprocess.Popen(
            [sys.executable, "-c", f"import streamlls as s; s.Pipeline({share}).prepare()"]
        )
        for share in shares
    ]
    assert [compiler.wait() for compiler in compilers] == [0, 0]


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
    info = pylsl.StreamInfo("guard", source_id="guard")  # Loads the settings, and opens nothing.
    if not _lsl_proof.exists() or pylsl.StreamOutlet(info).get_info().session_id() != LSL_SESSION:
        pytest.exit("LSL ignored the tests' machine-only configuration", returncode=1)
    # Subprocesses need no proof, and liblsl would announce that file on their stderr.
    config = Path(os.environ["LSLAPICFG"])
    config.write_text(config.read_text().partition("file = ")[0])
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
    """Run the command in the test's folder, and check its exit status.

    Those that work on files run in this process, which saves a second or two of imports each.
    The others answer signals and configure LSL, so they get their own, as any does with ``apart``.
    """

    def run(*words, status=0, apart=False):
        words = [*map(str, words)]
        on_files = words and words[0] in ("segment", "inspect", "analyze", "export", "evaluate")
        if apart or not on_files or any(map(is_source, words)):
            result = subprocess.run(
                [sys.executable, "-m", "streamlls", *words],
                cwd=tmp_path,
                capture_output=True,
                encoding="utf-8",
                env={**os.environ, "PYTHONUTF8": "1"},
            )
        else:
            result = in_process(words, tmp_path)
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run


def in_process(words, folder):
    out, err = io.StringIO(), io.StringIO()
    with chdir(folder), redirect_stdout(out), redirect_stderr(err):
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("default")
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.simplefilter("ignore", ResourceWarning)
            try:
                status = main(words)
            except SystemExit as exit:
                status = exit.code
        for one in warned:  # A user would see these in the terminal.
            print(f"{one.category.__name__}: {one.message}", file=sys.stderr)
    return subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue())
