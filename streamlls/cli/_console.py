"""What ``segment`` and ``run`` tell a person on stderr: notices as they come, and a summary."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Mapping

from rich.console import Console
from rich.text import Text

from streamlls import Event, Progress, Sink
from streamlls._events import Change, Stable, State, Status, Unstable
from streamlls._statuses import GRAVE
from streamlls._words import counted
from streamlls.adapters import JsonLinesSink


def terminal() -> Console:
    """Return a console on stderr that prints text as it is, without markup."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class Notices(Sink):
    """Prints statuses and alarms.

    Args:
        named: Begin each line with its recording's name.
        most: Print at most this many events of a kind, or statuses of a state.
    """

    def __init__(self, console: Console, named: bool = False, most: float = float("inf")) -> None:
        super().__init__(("status", "change", "unstable", "stable", "state"))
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
            line = f"{topic}: more of these follow, in the log and with --json"
        elif self._named and event.recording is not None:
            line = f"{event.recording}: {line}"
        printable = "".join(char if char.isprintable() else " " for char in line)
        self._console.print(Text(printable, style="bold red" if topic in GRAVE else ""))

    def __str__(self) -> str:
        return "the terminal"


class Printer(JsonLinesSink):
    """Prints events for ``--json``, and calls `on_closed` if their reader leaves, as head does."""

    on_closed: Callable[[], None] | None = None

    def send(self, event: Event) -> None:
        """Print one line."""
        try:
            super().send(event)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if self.on_closed is None:
                raise
            self.on_closed()


def summary(progress: Progress, seconds: float, rate: float | None, log: str | None) -> str:
    """Describe a finished run; ``rate`` is its recordings', if they share one."""
    events, windows = progress.events, progress.windows
    lines = [
        f"{counted(progress.recordings, 'recording')}, {counted(progress.n_samples, 'sample')} "
        f"in {seconds:.1f} s",
        f"{counted(events['segment'], 'segment')}, {counted(events['break'], 'break')}",
    ]
    if windows:
        median = _median(windows)
        duration = f" ({median / rate:.3g} s)" if rate else ""
        lines[-1] += f"; median window {median} samples{duration}, {min(windows)} to {max(windows)}"
    if short := events["segment"] - windows.total():
        lines.append(f"{counted(short, 'segment')} too short for a model")
    if events["gap"]:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in progress.gaps.items() if count)
        lines.append(counted(events["gap"], "gap") + (f"; samples: {causes}" if causes else ""))
    kinds = ("change", "unstable", "stable", "state", "marker")
    if others := [f"{events[kind]:,} {kind}" for kind in kinds if events[kind]]:
        lines.append(f"events: {', '.join(others)}")
    if progress.stale:
        lines.append(f"{counted(progress.stale, 'event')} came too late to act on")
    if progress.rejected:
        lines.append(f"{counted(progress.rejected, 'message')} could not be read")
    if log is not None and progress.recordings:
        lines.append(f"log: {log} (next: streamlls analyze {log})")
    elif progress.recordings:
        lines.append("no log was written; -o LOG keeps the results")
    return "\n".join(lines)


def _describe(event: Event) -> str:
    if isinstance(event, Change):
        return (
            f"from sample {event.index} ({event.time:.3f} s), found at {event.detected_index}; "
            f"score {event.score:.1f}"
        )
    if isinstance(event, Unstable | Stable):
        return (
            f"at sample {event.detected_index} ({event.detected_time:.3f} s); growth "
            f"{event.growth_rate:+.3g}/s at {event.frequency:.3g} Hz in "
            f"{', '.join(event.channel_names)}"
        )
    if isinstance(event, State):
        return f"{event.state} from sample {event.index} ({event.time:.3f} s)"
    return event.message if isinstance(event, Status) else ""


def _median(counts: Mapping[int, int]) -> int:
    remaining = sum(counts.values()) / 2
    for value in sorted(counts):
        remaining -= counts[value]
        if remaining <= 0:
            break
    return value
