"""Runs a measurement with some of the library's constants or functions replaced.

Kernels freeze the constants that they use when they are compiled. So each variant gets a process
of its own, and an empty folder for compiled code.
"""

import multiprocessing
import os
import pkgutil
import tempfile
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar
from unittest import mock

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")
# By a name under ``streamlls._detectors``, such as ``change.spikes._WILD``: the value to give it.
Changes = Mapping[str, object]


def measured_with(changes: Changes, measure: Callable[[], Result], compiled: bool) -> Result:
    """Return what ``measure`` gives after the changes; say if a kernel uses any of them."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {"NUMBA_CACHE_DIR": cache} if compiled else {}
        fresh = multiprocessing.get_context("spawn")
        with mock.patch.dict(os.environ, environment), ProcessPoolExecutor(1, fresh) as process:
            return process.submit(_measure, changes, measure).result()


def _measure(changes: Changes, measure: Callable[[], Result]) -> Result:
    warnings.simplefilter("ignore", UserWarning)
    for path, value in changes.items():
        owner, name = f"streamlls._detectors.{path}".rsplit(".", 1)
        mock.patch.object(pkgutil.resolve_name(owner), name, value).start()
    with threadpool_limits(1, "blas"):
        return measure()
