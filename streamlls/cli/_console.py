"""The sinks that print: notices for a person on stderr, and JSON on stdout."""

import sys
from collections import Counter
from collections.abc import Callable

from rich.console import Console
from rich.text import Text

from streamlls import Event, Sink
from streamlls._base import system
from streamlls._base.words import printable
from streamlls._detectors.registry import GRAVE, WORDINGS
from streamlls._signal.events import Command, State, Status
from streamlls.adapters import JsonLinesSink


def terminal() -> Console:
    """Return a console on stderr that prints text as it is, without markup."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_status(status: Status) -> None:
    """Print a status that comes before any pipeline runs."""
    print(printable(f"{status.state}: {status.message}"), file=sys.stderr)


def print_waiting(status: Status) -> None:
    """Print a ``waiting`` status and no other, for callers that show the other statuses later."""
    if status.state == "waiting":
        print_status(status)


class Notices(Sink):
    """Prints statuses, alarms and commands.

    Args:
        named: Begin each line with its recording's name.
        most: Print at most this many events of a kind, or statuses of a state.
    """

    def __init__(self, console: Console, named: bool = False, most: float = float("inf")) -> None:
        super().__init__(("status", *WORDINGS, "state", "command"))
        self._console, self._named, self._most = console, named, most
        self._printed: Counter[str] = Counter()

    def send(self, event: Event) -> None:
        """Print one line."""
        topic = event.state if isinstance(event, Status) else event.kind
        self._printed[topic] += 1
        if self._printed[topic] > self._most + 1:
            return
        line = f"{topic}: {_describe(event)}{' (stale)' * event.stale}"
        if self._printed[topic] > self._most:
            line = f"{topic}: more of these follow; they are in the log, and --json prints them"
        elif self._named and event.recording is not None:
            line = f"{event.recording}: {line}"
        self._console.print(Text(printable(line), style="bold red" if topic in GRAVE else ""))

    def __str__(self) -> str:
        return "the terminal"


class Printer(JsonLinesSink):
    """Prints events for ``--json``. Calls `on_closed` when the reader, such as head, exits."""

    on_closed: Callable[[], None] | None = None

    def send(self, event: Event) -> None:
        """Print one line."""
        try:
            super().send(event)
        except OSError as error:
            if not system.is_closed_pipe(error):
                raise
            system.discard_output()
            if self.on_closed is None:
                raise
            self.on_closed()


def _describe(event: Event) -> str:
    if event.kind in WORDINGS:
        return WORDINGS[event.kind].line(event)
    if isinstance(event, State):
        return f"{event.called} from sample {event.index} ({event.time:.3f} s)"
    if isinstance(event, Command):
        return event.meaning
    return event.message if isinstance(event, Status) else ""
