"""``streamlls compile``: compile the kernels ahead of time, so that no run has to."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from streamlls.cli._help import Guide
from streamlls.cli._signals import INTERRUPTED, Signals

if TYPE_CHECKING:
    from streamlls.cli._compiling import Compiled

GUIDE = Guide(
    "Compile all the numerical code for this machine and keep it in a cache, so that no run has to "
    "wait for that. Run it once after installing or upgrading streamlls or Numba. The environment "
    "variable NUMBA_CACHE_DIR chooses the cache's folder. The exit status is 1 if the cache cannot "
    "be written."
)


def configure(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments."""


def execute(arguments: argparse.Namespace) -> int:
    """Compile, and print how long that took."""
    with Signals() as signals:
        signals.status = INTERRUPTED
        compiled = signals.during(compile_with_notice)
    print(compiled.text)
    return int(not compiled.cached)


def compile_with_notice() -> Compiled:
    """Compile the kernels, and say on stderr if that means a wait."""
    from streamlls.cli._compiling import compile_kernels

    notice = "compiling the numerical code for this machine, which takes a minute or two"
    return compile_kernels(lambda: print(notice, file=sys.stderr, flush=True))
