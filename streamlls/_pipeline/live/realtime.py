"""The interpreter's settings during a live run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# By default a thread that wakes can wait 5 ms for the interpreter, at each of three handovers.
_SWITCH_SECONDS = 0.0002


@contextmanager
def responsive() -> Iterator[None]:
    """Within this, threads take turns quickly and garbage collections are short."""
    interval, frozen = sys.getswitchinterval(), gc.get_freeze_count()
    sys.setswitchinterval(min(interval, _SWITCH_SECONDS))
    gc.freeze()  # A full collection of all that Numba has loaded would take a tenth of a second.
    try:
        yield
    finally:
        if interval > _SWITCH_SECONDS:  # Otherwise another run set it, and will restore it.
            sys.setswitchinterval(interval)
        if not frozen:
            gc.unfreeze()
