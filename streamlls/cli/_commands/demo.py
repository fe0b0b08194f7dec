"""``streamlls demo``: a simulated stream, followed live and then reported on."""

from __future__ import annotations

import argparse
import itertools
import socket
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamlls._base.errors import InputError
from streamlls.cli._signals import Signals

if TYPE_CHECKING:
    from rich.console import Console

    from streamlls import Event, StateModel


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "-o",
        "--output",
        metavar="FOLDER",
        default="streamlls-demo",
        help="for the log and the report; nothing in it is replaced (default: %(default)s)",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Stream the signal through a loopback socket into a pipeline, and write the report."""
    from streamlls.cli._console import terminal

    log, report = _free_names(Path(arguments.output))
    console = terminal()
    with Signals() as signals:
        states = _stream(log, console, signals)
    if not signals.status:
        _report(log, report, states, console)
    return signals.status


def _free_names(folder: Path) -> tuple[Path, Path]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder with -o")
    folder.mkdir(parents=True, exist_ok=True)
    endings = (f"-{count}" if count > 1 else "" for count in itertools.count(1))
    pairs = ((folder / f"demo{ending}.db", folder / f"report{ending}.html") for ending in endings)
    return next(pair for pair in pairs if not any(path.exists() for path in pair))


def _stream(log: Path, console: Console, signals: Signals) -> StateModel:
    """Run every detector on the stream, and return the states that were tracked."""
    from streamlls import Pipeline
    from streamlls.adapters import CallbackSink, open_source
    from streamlls.adapters._replay import replay
    from streamlls.cli._console import Notices
    from streamlls.cli._demo import story
    from streamlls.cli._demo.comparison import comparison
    from streamlls.cli._follow import follow

    seconds = sum(stretch.seconds for stretch in story.CALIBRATION)
    console.print(f"Learning two states from a simulated calibration recording of {seconds:g} s.")
    states, recording = signals.during(story.learnt_states), story.recording()
    console.print(
        f"Streaming {recording.n_samples / recording.rate:g} s of two noisy rhythms through ZeroMQ "
        "on this machine, with every detector on."
    )
    events: list[Event] = []
    sinks = [CallbackSink(events.append, trigger=False), Notices(console)]
    alarms: dict[str, Any] = {"false_alarms_per_hour": 1.0, "regimes": True, "growth_rate": 0.0}
    # A stale event is announced again, which on a busy machine would count as a false one.
    pipeline = Pipeline(log, sinks, states=states, max_lag=60.0, **alarms)
    signals.during(pipeline.prepare)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"zmq:tcp://127.0.0.1:{probe.getsockname()[1]}"
    sending = ([recording], address, 1.0, True, lambda text: None)
    threading.Thread(target=replay, args=sending, daemon=True).start()
    follow(pipeline, open_source(address, once=True), 60.0, str(log), console, signals)
    if not signals.caught:
        console.print(comparison(story.STORY, events))
    return states


def _report(log: Path, report: Path, states: StateModel, console: Console) -> None:
    from streamlls import offline
    from streamlls.cli._demo import story

    console.print("drawing the report")
    analysis = offline.analyze(log)
    truth = story.labels(story.STORY)[: analysis.recordings[0].n_samples]
    analysis.report(report, labels=truth, epochs=True, states=states)
    console.print(f"report: {report}")
