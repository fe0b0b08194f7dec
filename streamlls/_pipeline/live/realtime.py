"""The interpreter's settings during a live run."""

import gc
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# With Python's default switch interval, a thread that wakes can wait 5 ms for the GIL. A sample can
# pass between threads three times on its way to a sink.
_SWITCH_SECONDS = 0.0002


@contextmanager
def responsive() -> Iterator[None]:
    """Shorten the GIL's switch interval and garbage collections while in this context."""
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


def can_be_interrupted() -> bool:
    """Whether Ctrl-C can raise `KeyboardInterrupt` at any point of the calling thread."""
    in_main = threading.current_thread() is threading.main_thread()
    return in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
