"""Time from pushing the deciding sample to receiving its event, at 8 channels and 500 Hz.

This process sends and receives. Between the two stands ``streamlls run``, writing a log, or for
the bare transport a process that only answers with the sample's index. That is timed twice: with
an answer to every sample, and with answers as rare as events, whose threads and caches go cold.
The last table is for one long run with the monitor open, and needs Chromium and its driver.
"""

import argparse
import json
import re
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pylsl
import zmq

from benchmarks._live import free_endpoint, python
from benchmarks._measure import table
from streamlls import ChangeDetector, Segmenter, StateTracker, offline, simulate
from streamlls.adapters import Sender, keep_lsl_local
from tests.browser import WIDE, open_chromium

RATE, CHANNELS = 500.0, 8
# One false alarm in 10,000 samples, so that each reversal is found before the next.
BUDGET = 180.0
_BRIEF_REGIME = 25
_ALL_ALARMS = "--false-alarms-per-hour", "1", "--growth-rate", "0", "--regimes"


class Case(NamedTuple):
    """An event to time: its kind, the flags of ``run``, and the detector that must agree.

    Without a detector it is the bare transport, which answers one sample in ``every``.
    """

    kind: str
    flags: tuple[str, ...] = ()
    detector: Callable[[], Any] | None = None
    regime: int = 60
    every: int = 1


CASES = {
    "bare": Case("break"),
    "bare, one answer in 30 samples": Case("break", every=30),
    "break, analytic": Case(
        "break",
        ("--test", "analytic"),
        partial(Segmenter, RATE, "analytic"),
    ),
    "break, monte-carlo": Case("break", (), partial(Segmenter, RATE)),
    "change, beside monte-carlo and the instability alarm": Case(
        "change",
        ("--false-alarms-per-hour", str(BUDGET), "--growth-rate", "0"),
        partial(ChangeDetector, RATE, BUDGET),
        regime=120,
    ),
}


def with_states(folder: str, *flags: str) -> Case:
    """Return the case of a tracker of the two directions, which change 20 times a second."""
    samples = signal(40.0, _BRIEF_REGIME, seed=1)
    model = offline.fit_states(samples, RATE, labels=np.arange(len(samples)) // _BRIEF_REGIME % 2)
    model.save(path := str(Path(folder, "directions.states")), overwrite=True)
    return Case("state", ("--states", path, *flags), partial(StateTracker, model), _BRIEF_REGIME)


class ZeroMQ:
    """This process's ends of a ZeroMQ loop."""

    def __init__(self) -> None:
        self.source, self.sink = (f"zmq:{free_endpoint()}" for _ in range(2))
        self._sender = Sender(self.source, rate=RATE)
        self._events = zmq.Context.instance().socket(zmq.SUB)

    def connect(self) -> None:
        self._events.subscribe(b"")
        self._events.connect(self.sink.removeprefix("zmq:"))
        if not self._sender.wait(120):
            raise TimeoutError("the other process did not subscribe")

    def push(self, sample: np.ndarray) -> None:
        self._sender.send(sample)

    def pull(self) -> str | bytes | None:
        return self._events.recv_multipart()[1] if self._events.poll(200) else None

    def close(self) -> None:
        self._sender.close()
        self._events.close(0)

    @staticmethod
    def echo(source: str, sink: str, every: int) -> None:
        samples, events = (zmq.Context.instance().socket(kind) for kind in (zmq.SUB, zmq.PUB))
        events.bind(sink.removeprefix("zmq:"))
        samples.subscribe(b"")
        samples.connect(source.removeprefix("zmq:"))
        for index in range(sys.maxsize):
            samples.recv_multipart()
            if not index % every:
                events.send_multipart([b"break", b'{"detected_index": %d}' % index])


class LSL:
    """This process's ends of an LSL loop."""

    def __init__(self) -> None:
        self.source, self.sink = (f"lsl:{uuid.uuid4()}" for _ in range(2))
        self._outlet = self._new_outlet(self.source, CHANNELS, RATE, "double64")
        self._stamp = 0.0

    def connect(self) -> None:
        self._inlet = self._new_inlet(self.sink)
        if not self._outlet.wait_for_consumers(120):
            raise TimeoutError("the other process did not open the stream")

    def push(self, sample: np.ndarray) -> None:
        # Stamps on a grid, as from a device's clock: a late push is then no gap.
        self._stamp = self._stamp + 1 / RATE if self._stamp else pylsl.local_clock()
        self._outlet.push_sample(sample.tolist(), self._stamp)

    def pull(self) -> str | bytes | None:
        marker, _ = self._inlet.pull_sample(0.2)
        return marker and marker[0]

    def close(self) -> None:
        del self._inlet, self._outlet

    @classmethod
    def echo(cls, source: str, sink: str, every: int) -> None:
        events, samples = cls._new_outlet(sink, 1, 0.0, "string"), cls._new_inlet(source)
        for index in range(sys.maxsize):
            samples.pull_sample()
            if not index % every:
                events.push_sample([f'{{"detected_index": {index}}}'])

    @staticmethod
    def _new_outlet(address: str, channels: int, rate: float, form: str) -> pylsl.StreamOutlet:
        name = address.removeprefix("lsl:")
        return pylsl.StreamOutlet(pylsl.StreamInfo(name, "", channels, rate, form, name))

    @staticmethod
    def _new_inlet(address: str) -> pylsl.StreamInlet:
        (found,) = pylsl.resolve_byprop("name", address.removeprefix("lsl:"), timeout=120)
        inlet = pylsl.StreamInlet(found, recover=False)
        inlet.open_stream(10)
        return inlet


TRANSPORTS: dict[str, type[ZeroMQ] | type[LSL]] = {"ZeroMQ": ZeroMQ, "LSL": LSL}


def signal(seconds: float, regime: int, seed: int = 0) -> np.ndarray:
    """Four rhythms that reverse every ``regime`` samples, so that there is much to time."""
    forward = simulate.rotation(0.9, [0.2, 0.3, 0.48, 0.7])
    turns = max(1, round(seconds * RATE / (2 * regime)))
    return simulate.switching_var(
        [forward, forward.T] * turns, [regime] * 2 * turns, seed=seed
    ).samples


def delays(transport: str, case: Case, samples: np.ndarray, folder: str) -> dict[int, float]:
    """Return the milliseconds that each answer took, by the index of its deciding sample."""
    loop = TRANSPORTS[transport]()
    words = [
        "-m",
        "benchmarks.latency",
        "--echo",
        transport,
        loop.source,
        loop.sink,
        str(case.every),
    ]
    if case.detector is not None:
        # With trigger=false a late event is timed too, instead of being withheld.
        words = ["-m", "streamlls", "run", loop.source, *case.flags, "--lsl-local"]
        words += ["--emit", f"{loop.sink}?kinds={case.kind}&trigger=false"]
        words += ["-o", str(Path(folder, "log.db")), "--overwrite"]
    pushed = np.zeros(len(samples))
    received: list[tuple[float, str | bytes]] = []
    sent = threading.Event()

    def listen() -> None:
        while (text := loop.pull()) or not sent.is_set():
            if text:
                received.append((time.perf_counter(), text))

    with python(*words) as (_, said), ExitStack() as stack:
        loop.connect()
        if "--monitor" in case.flags:
            (address,) = re.findall(r"Monitor: (\S+)", said())
            stack.enter_context(open_chromium(WIDE)).get(address)
            time.sleep(5.0)  # The page has then been drawn once.
        time.sleep(1.0)  # Neither transport tells a subscriber when it has joined.
        listener = threading.Thread(target=listen)
        listener.start()
        start = time.perf_counter()
        for index, sample in enumerate(samples):
            time.sleep(max(0.0, start + index / RATE - time.perf_counter()))
            pushed[index] = time.perf_counter()
            loop.push(sample)
        time.sleep(0.5)
        sent.set()
        listener.join()
    loop.close()
    arrivals = {json.loads(text)["detected_index"]: moment for moment, text in received}
    return {index: 1000 * (moment - pushed[index]) for index, moment in arrivals.items()}


def timed(transport: str, case: Case, seconds: float, folder: str) -> tuple[str, np.ndarray]:
    """Return how many of the events that were due came, and their milliseconds."""
    samples = signal(seconds, case.regime)
    expected = set(range(0, len(samples), case.every))
    if case.detector is not None:
        events = case.detector().update(samples)
        expected = {event.detected_index for event in events if event.kind == case.kind}
    found = delays(transport, case, samples, folder)
    return f"{len(expected & found.keys()):,} of {len(expected):,}", np.array([*found.values()])


def rows(seconds: float, folder: str) -> Iterator[list[object]]:
    """Time each case on each transport, with its median as a multiple of the bare transport's."""
    cases = CASES | {
        "state, beside analytic": with_states(folder, "--test", "analytic"),
        "state, beside monte-carlo and every alarm": with_states(folder, *_ALL_ALARMS),
    }
    for transport in TRANSPORTS:
        bare = []
        for name, case in cases.items():
            count, taken = timed(transport, case, seconds * max(0.5, case.regime / 60), folder)
            median, tail = np.percentile(taken, [50, 99])
            ratios = ", ".join(f"{median / other:.1f}" for other in bare if case.detector)
            bare += [] if case.detector else [median]
            yield [transport, name, count, f"{median:.2f}", f"{tail:.2f}", ratios]


def tail_rows(seconds: float, folder: str) -> Iterator[list[object]]:
    """Time enough events for a 99.9th percentile, over ZeroMQ."""
    for name, case, share in (
        ("bare", CASES["bare"], 0.1),
        ("state, every alarm, monitor open", with_states(folder, *_ALL_ALARMS, "--monitor"), 1.0),
    ):
        count, taken = timed("ZeroMQ", case, seconds * share, folder)
        yield [name, count, *(f"{ms:.2f}" for ms in np.percentile(taken, [50, 99, 99.9, 100]))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="of signal for the breaks")
    parser.add_argument("--tail-seconds", type=float, default=250.0, help="0 leaves that run out")
    parser.add_argument("--echo", nargs=4, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    keep_lsl_local()
    if arguments.echo:
        transport, source, sink, every = arguments.echo
        TRANSPORTS[transport].echo(source, sink, int(every))
    with tempfile.TemporaryDirectory() as folder:
        table(
            "From the deciding sample to the event in another process, in ms (8 channels, 500 Hz)",
            ["transport", "event", "received", "median", "p99", "median over each bare one"],
            rows(arguments.seconds, folder),
        )
        if arguments.tail_seconds:
            header = ["event", "received", "median", "p99", "p99.9", "most"]
            table("The slowest events, in ms", header, tail_rows(arguments.tail_seconds, folder))


if __name__ == "__main__":
    main()
