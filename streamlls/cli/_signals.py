"""Makes a command answer Ctrl-C, SIGTERM or a closing console within a second."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, Self, TypeVar

from streamlls._base import system

Result = TypeVar("Result")

INTERRUPTED = 130  # The exit status after Ctrl-C, by the convention of shells.

# Once the results are saved, a signal leaves this long for the last lines to be printed.
_PARTING_SECONDS = 0.2
# A second signal this long after the first ends the process at once, in case the disk hangs.
_INSIST_SECONDS = 2.0
# Windows ends a process five seconds after its console was closed.
_CLOSING_SECONDS = 4.5


class Stopped(Exception):
    """A signal has interrupted the command, and nothing is left to save."""


class Signals:
    """A context in which a stop signal sets `caught` and calls `on_signal`.

    Leaving the context ends the process if a signal came, or if a sink's thread is stuck.

    Attributes:
        status: The exit status that the process then ends with.
    """

    def __init__(self) -> None:
        self.caught = False
        self.status = 0
        self._caught_at = 0.0
        self.on_signal: Callable[[], None] = lambda: None
        self._previous: dict[int, Any] = {}
        self._saved, self._stack = threading.Event(), ExitStack()

    def during(self, work: Callable[[], Result]) -> Result:
        """Return the result of work that cannot be interrupted, such as compiling.

        The work runs in another thread, so that a signal can raise `Stopped` here without waiting
        for it.
        """
        outcome: list[Any] = []

        def attempt() -> None:
            try:
                outcome.extend((work(), None))
            except BaseException as error:
                outcome.extend((None, error))

        thread = threading.Thread(target=attempt, name="start-up", daemon=True)
        thread.start()
        while thread.is_alive() and not self.caught:
            thread.join(0.05)
        if self.caught:
            raise Stopped
        if outcome[1] is not None:
            raise outcome[1]
        return outcome[0]

    def saved(self) -> None:
        """Mark the results as saved. A signal then exits even if the terminal is blocked."""
        self.on_signal = self._leave_soon
        self._saved.set()
        if self.caught:
            self._leave_soon()

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in system.stop_signals():
                # Under nohup a hang-up is meant to be ignored.
                if (
                    number in (signal.SIGINT, signal.SIGTERM)
                    or signal.getsignal(number) != signal.SIG_IGN
                ):
                    self._previous[number] = signal.signal(number, self._handle)
        self._stack.enter_context(system.on_console_close(self._finish))
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        stuck = any(thread.name.startswith("sink ") for thread in threading.enumerate())
        if isinstance(error, Stopped) or (error is None and (self.caught or stuck)):
            _leave(self.status)
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        self._saved.set()
        self._stack.close()

    def _finish(self) -> None:
        self._handle(signal.SIGTERM, None)
        self._saved.wait(_CLOSING_SECONDS)

    def _handle(self, number: int, frame: object) -> None:
        if not self.caught:
            self.caught, self._caught_at = True, time.monotonic()
            self.on_signal()
        elif time.monotonic() > self._caught_at + _INSIST_SECONDS:
            _leave(128 + number)

    def _leave_soon(self) -> None:
        timer = threading.Timer(_PARTING_SECONDS, os._exit, [self.status])
        timer.daemon = True
        timer.start()


def _leave(status: int) -> None:
    """End the process now. Python's own exit would wait for the compiler, or for a blocked pipe."""

    def flush() -> None:
        for stream in (sys.stderr, sys.stdout):
            with suppress(OSError, ValueError):
                stream.flush()

    thread = threading.Thread(target=flush, daemon=True)
    thread.start()
    thread.join(0.05)
    os._exit(status)
