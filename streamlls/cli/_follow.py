"""Shows a live run in the terminal: a status line while it runs, and a summary at its end."""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.live import Live
from rich.text import Text

from streamlls import Pipeline, Progress, Source
from streamlls._base.words import listed, printable
from streamlls.cli._signals import Signals
from streamlls.cli._summary import summary

_REFRESH_SECONDS = 0.25
# Where the status line cannot be redrawn, the time between lines doubles up to this many seconds.
_LONGEST_PAUSE = 60.0


def follow(
    pipeline: Pipeline,
    source: Source,
    duration: float | None,
    log: str | None,
    console: Console,
    signals: Signals,
    redraw: bool = True,
) -> None:
    """Run and close the pipeline, and print its summary.

    With ``redraw``, the status line is updated in place if the console is a terminal.
    """
    signals.on_signal = pipeline.stop
    started, progress = time.perf_counter(), pipeline.progress
    problem = None
    with _shown(progress, console, redraw and console.is_terminal):
        try:
            if signals.caught:  # The run then only logs the samples that have arrived already.
                pipeline.stop()
            pipeline.run(source, duration)
        finally:
            try:
                pipeline.close()
            except OSError as error:
                problem, signals.status = error, 2
            signals.saved()
    with suppress(OSError):  # The run may have ended because its terminal closed.
        if progress.recordings:
            console.print(summary(progress, time.perf_counter() - started, None, log))
        else:
            unread = f" ({progress.rejected:,} messages could not be read)" * bool(
                progress.rejected
            )
            console.print(f"no samples arrived{unread}" + ", so no log was written" * bool(log))
        if problem is not None:
            print(f"streamlls: {problem}", file=sys.stderr)


def status_line(progress: Progress) -> str:
    """Return the status line: the rate, lag, segments, least stable mode and lost samples.

    Anything that keeps triggers from being sent, such as a pause, comes first.
    """
    if not progress.recordings:
        return "waiting for samples"
    silent = progress.silence > 2 and not progress.rate
    parts = [
        f"silent for {progress.silence:.0f} s" if silent else f"{progress.rate:,.1f} Hz",
        f"lag {1000 * progress.lag:,.1f} ms",
        f"{progress.events['segment']:,} segments",
    ]
    if progress.model is not None and len(values := progress.model.eigenvalues()):
        growth, frequency = values[0].real, abs(values[0].imag) / (2 * math.pi)
        parts.append(f"growth {growth:+.3g}/s at {frequency:.3g} Hz")
    parts.append(f"lost {progress.gaps.total() + progress.open_gap:,}")
    counts = {"rejected": progress.rejected, "stale": progress.stale}
    parts += [f"{name} {count:,}" for name, count in counts.items() if count]
    if failing := [f"{name} {fault}" for name, fault in progress.failing.items()]:
        parts.insert(0, printable(listed(failing, 4), 80))
    words = {"blind": "BLIND", "paused": "PAUSED", "calibrating": progress.reason}
    return " | ".join([*filter(None, [words.get(progress.state)]), *parts])


@contextmanager
def _shown(progress: Progress, console: Console, redraw: bool) -> Iterator[None]:
    over = threading.Event()

    def keep_redrawing() -> None:
        live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        with suppress(OSError), live:
            while not over.wait(_REFRESH_SECONDS):
                live.update(Text(status_line(progress), style="bold"), refresh=True)

    def keep_printing() -> None:
        pause = 1.0
        with suppress(OSError):
            while not over.wait(pause):
                if progress.recordings:
                    console.print(status_line(progress))
                    pause = min(2 * pause, _LONGEST_PAUSE)

    thread = threading.Thread(target=keep_redrawing if redraw else keep_printing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(1.0)
