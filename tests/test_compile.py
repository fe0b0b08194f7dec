"""`streamlls compile` and `Pipeline.prepare` leave no kernel to be compiled during a stream.

When a new kernel fails these tests, make the trial reach it: see `variants` and `warm_up` of its
detector's plugin, and `TRIAL_WIDTHS` for a kernel that only many channels use.
"""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.kernel_census import RUNS

pytestmark = pytest.mark.slow

# Compiles one kernel in place of them all, after a line that may break the cache.
ONE_KERNEL = """
import sys, numba.core.caching as caching
def refuse(*_): raise OSError(28, "No space left on device")
{}
import numpy as np
from streamlls._preprocess.projection import project
from streamlls.cli import _compiling, main
_compiling._use_every_kernel = lambda: project(np.eye(2), np.zeros(2), np.eye(2))
sys.exit(main(["compile"]))
"""


def python(*words, status=0, **variables):
    words, variables = [sys.executable, *map(str, words)], os.environ | variables
    result = subprocess.run(words, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert result.returncode == status and "Traceback" not in result.stderr, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder = tmp_path_factory.mktemp("states")
    python("-m", "tests.kernel_census", "states", folder)
    return folder


def test_compile_reaches_every_live_kernel(states):
    assert python("-m", "tests.kernel_census", "compile", states) == ""


@pytest.mark.parametrize("name", RUNS)
def test_prepare_loads_every_kernel_of_its_run(states, name):
    assert python("-m", "tests.kernel_census", "prepare", states, name) == ""


def test_compile_says_what_it_did_and_where(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (python("-c", ONE_KERNEL.format(""), **cache) for _ in range(2))
    assert first.startswith("compiled 1 function in ") and str(tmp_path) in first
    assert second.startswith("everything was compiled already")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("caching._CacheLocator.ensure_cache_path = refuse", "no folder for it is writable"),
        ("caching.IndexDataCacheFile.save = refuse", "No space left"),
    ],
)
def test_a_cache_that_cannot_be_written_is_a_failure(tmp_path, fault, cause):
    said = python("-c", ONE_KERNEL.format(fault), status=1, NUMBA_CACHE_DIR=str(tmp_path))
    assert "CANNOT BE WRITTEN" in said and cause in said and "NUMBA_CACHE_DIR" in said
