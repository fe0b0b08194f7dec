"""The demo's closed loop: a sender, a guarded pipeline and a stand-in for the stimulator.

The three talk through ZeroMQ sockets on the loopback interface, as they would on a real rig.
"""

import json
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq

from streamlls import Event, Pipeline, Recording, StateModel, Status
from streamlls._detectors.registry import GRAVE
from streamlls._signal.stream import TransportSink
from streamlls.adapters import CallbackSink, open_sink, open_source
from streamlls.adapters._replay import replay
from streamlls.cli._console import print_status
from streamlls.cli._demo.rats import EPISODE
from streamlls.cli._signals import Signals, Stopped

SPEED = 20  # The stream runs at this multiple of real time.
REFRACTORY_SECONDS, CAP_PER_MINUTE, ONE_SHAM_IN, BLANK_SECONDS = 15, 3, 4, 0.5
# The part of the sink's address that chooses its triggers and guards them.
PROTOCOL = (
    f"kinds=state:{EPISODE}&refractory={REFRACTORY_SECONDS}&cap={CAP_PER_MINUTE}"
    f"&sham={1 / ONE_SHAM_IN}&sham_block={ONE_SHAM_IN}"
)

_PATIENCE_SECONDS = 60.0
_POLL_MS = 200


def run_loop(
    recording: Recording,
    states: StateModel,
    log: Path,
    say: Callable[[str], None],
    signals: Signals,
) -> set[int]:
    """Stream the recording through the loop, and write the log.

    Return the triggers that reached the stimulator, each as the index of its deciding sample.
    """
    stream, stimulator = _free_endpoints()
    sink = open_sink(f"zmq:{stimulator}?{PROTOCOL}")
    pipeline = Pipeline(
        log,
        [sink, CallbackSink(_warn, kinds=[Status.kind], trigger=False)],
        states=states,
        blank=BLANK_SECONDS,
        test="analytic",
        order=4,  # One channel needs several lags before its model can hold a rhythm.
        max_lag=_PATIENCE_SECONDS,  # A busy machine must not make the sped-up triggers stale.
    )
    signals.during(pipeline.prepare)
    signals.on_signal = pipeline.stop
    with _stimulator(stimulator, recording.rate, say) as received, pipeline:
        assert isinstance(sink, TransportSink)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (sink.has_receiver("state") or signals.caught or time.monotonic() > deadline):
            time.sleep(0.01)
        if not signals.caught:
            sending = [recording], f"zmq:{stream}", SPEED, True, lambda text: None
            threading.Thread(target=replay, args=sending, daemon=True).start()
            longest = recording.n_samples / recording.rate + _PATIENCE_SECONDS
            pipeline.run(open_source(f"zmq:{stream}", once=True), longest)
    if signals.caught:
        raise Stopped
    return received


def _free_endpoints() -> list[str]:
    loopback = "127.0.0.1", 0
    with socket.create_server(loopback) as first, socket.create_server(loopback) as second:
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in (first, second)]


def _warn(status: Event) -> None:
    """Print only the statuses that say that samples or triggers are being lost."""
    if isinstance(status, Status) and status.state in GRAVE:
        print_status(status)


@contextmanager
def _stimulator(endpoint: str, rate: float, say: Callable[[str], None]) -> Iterator[set[int]]:
    """Receive triggers in a thread, and collect their deciding samples in the yielded set."""
    received, over = set[int](), threading.Event()

    def listen() -> None:
        with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
            subscriber.linger = 0
            subscriber.subscribe("state")
            subscriber.connect(endpoint)
            while (waiting := subscriber.poll(_POLL_MS)) or not over.is_set():
                if waiting:
                    index = json.loads(subscriber.recv_multipart()[1])["detected_index"]
                    received.add(index)
                    with suppress(OSError):  # The main thread reports an output that has closed.
                        say(f"{index / rate:5.1f} s  the stimulator received a trigger")

    thread = threading.Thread(target=listen, daemon=True)
    thread.start()
    try:
        yield received
    finally:
        over.set()
        thread.join()
