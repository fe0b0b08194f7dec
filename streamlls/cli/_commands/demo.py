"""``streamlls demo``: a simulated stream, followed live and then reported on."""

from __future__ import annotations

import argparse
import itertools
import socket
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from streamlls._base.errors import InputError
from streamlls.cli._signals import Signals

if TYPE_CHECKING:
    from streamlls import Event, Recording

_RATE = 250.0
# Each regime's seconds, its two rhythms' moduli and frequencies, its story and the alarm for it.
_REGIMES = (
    (2.5, (0.9, 0.9), (10.0, 19.0), "", ""),
    (2.0, (0.9, 0.9), (10.0, -19.0), "the 19 Hz rhythm reverses its rotation", "change"),
    (0.8, (1.02, 0.9), (10.0, -19.0), "the 10 Hz rhythm starts to grow", "unstable"),
    (1.7, (0.9, 0.9), (10.0, -19.0), "it is damped again", "stable"),
)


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
    from streamlls.cli import main

    log, report = _free_names(Path(arguments.output))
    with Signals() as signals:
        _stream(log, signals)
    return signals.status or main(["analyze", str(log), "-o", str(report)])


def _free_names(folder: Path) -> tuple[Path, Path]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder with -o")
    folder.mkdir(parents=True, exist_ok=True)
    endings = (f"-{count}" if count > 1 else "" for count in itertools.count(1))
    pairs = ((folder / f"demo{ending}.db", folder / f"report{ending}.html") for ending in endings)
    return next(pair for pair in pairs if not any(path.exists() for path in pair))


def _stream(log: Path, signals: Signals) -> None:
    from streamlls import Pipeline
    from streamlls.adapters import CallbackSink, open_source
    from streamlls.adapters._replay import replay
    from streamlls.cli._console import Notices, terminal
    from streamlls.cli._follow import follow

    console, recording = terminal(), _signal()
    console.print(
        f"Streaming {recording.n_samples / _RATE:g} s of two noisy rhythms through ZeroMQ on this "
        "machine, with both alarms on."
    )
    alarms: list[Event] = []
    keeper = CallbackSink(alarms.append, kinds="change,unstable,stable", trigger=False)
    pipeline = Pipeline(log, [keeper, Notices(console)], false_alarms_per_hour=1.0, growth_rate=0.0)
    signals.during(pipeline.prepare)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"zmq:tcp://127.0.0.1:{probe.getsockname()[1]}"
    sending = ([recording], address, 1.0, True, lambda text: None)
    threading.Thread(target=replay, args=sending, daemon=True).start()
    follow(pipeline, open_source(address, once=True), 60.0, str(log), console, signals)
    if not signals.caught:
        console.print(_comparison(alarms))


def _signal() -> Recording:
    import numpy as np

    from streamlls import Chunk, Recording, simulate

    couplings = [
        simulate.rotation(moduli, 2 * np.pi * np.array(hertz) / _RATE)
        for _, moduli, hertz, *_ in _REGIMES
    ]
    lengths = [round(regime[0] * _RATE) for regime in _REGIMES]
    samples = simulate.switching_var(couplings, lengths, rate=_RATE, seed=0).samples
    return Recording(
        name="demo",
        rate=_RATE,
        channels=("slow x", "slow y", "fast x", "fast y"),
        n_samples=len(samples),
        chunks=lambda: iter([Chunk(samples)]),
    )


def _comparison(alarms: list[Event]) -> str:
    lines = ["\nThe truth, and the alarms that followed:"]
    start = 0
    for seconds, _, _, story, wanted in _REGIMES:
        length = round(seconds * _RATE)
        found = [
            (alarm.kind, delay)
            for alarm in alarms
            if 0 <= (delay := alarm.to_dict()["detected_index"] - start) < length
        ]
        told = [f"{kind} after {1000 * delay / _RATE:.0f} ms" for kind, delay in found]
        missed = [f"no {wanted}"] if wanted and wanted not in dict(found) else []
        outcome = ", ".join(told + missed) or "none"
        lines.append(f"  {start / _RATE:.1f} s  {story or 'steady':40}{outcome}")
        start += length
    return "\n".join(lines) + "\n"
