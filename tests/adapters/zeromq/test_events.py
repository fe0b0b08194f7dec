"""Events that a subscriber does not get are counted and reported."""

import re
from contextlib import closing

import pytest
import zmq

from streamlls import Marker, Pipeline, State
from streamlls.adapters import CallbackSink, open_sink
from tests.harness import PATIENCE, endpoint, until
from tests.recordings import recording
from tests.signals import steady

LONG = Marker(label="x" * 2000, time=0.0)


@pytest.fixture
def subscribe():
    with zmq.Context() as context:
        sockets = []

        def subscribed(where):
            sockets.append(socket := context.socket(zmq.SUB))
            socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE
            socket.subscribe("")
            socket.connect(where)
            return socket

        yield subscribed
        for socket in sockets:
            socket.close()


def join(sink, *sockets):
    """Send until each has heard something, and then empty them."""
    until(lambda: sink.send(LONG) or all(socket.poll(0) for socket in sockets))
    sink.send(Marker(label="joined", time=0.0))
    for socket in sockets:
        while b"joined" not in socket.recv_multipart()[1]:
            pass


def test_every_event_reaches_a_slow_subscriber_or_is_refused(subscribe):
    where, refused, came = endpoint(), 0, 0
    with closing(open_sink(f"zmq:{where}")) as sink:
        join(sink, slow := subscribe(where))
        for _ in range(12_000):
            try:
                sink.send(LONG)
            except OSError as error:
                refused += "too slow" in str(error)
        while slow.poll(1000):
            came += bool(slow.recv_multipart())
    assert refused and came + refused == 12_000


def test_a_slow_subscriber_costs_the_others_nothing_and_is_reported(subscribe):
    where = endpoint()
    with closing(open_sink(f"zmq:{where}")) as sink:
        join(sink, quick := subscribe(where), subscribe(where))
        for _ in range(300):
            for _ in range(100):
                sink.send(LONG)
            assert len([quick.recv_multipart() for _ in range(100)]) == 100
        said = [status.message for status in iter(sink.news, None)]
    assert "LATE" in said[0] and "LOSING" in said[1]


def test_connecting_to_nobody_is_reported_with_the_count():
    events = []
    sinks = [open_sink(f"zmq:{endpoint()}?connect&kinds=segment"), CallbackSink(events.append)]
    with Pipeline(sinks=sinks, test="analytic") as pipeline:
        pipeline.process(recording(steady(1000)))
    (said,) = [e.message for e in events if e.kind == "status" and e.state == "sink failed"]
    assert re.match(f"{sum(e.kind == 'segment' for e in events)} events .*no subscriber", said)


def test_a_live_run_says_at_once_that_nobody_is_there(stage):
    where = endpoint()
    run = stage.run(f"zmq:{where}", "--test", "analytic", "--emit", f"zmq:{endpoint()}?connect")
    stage.peer()(f"publish({where!r}), flow()")
    run.expect("segment", 3)
    run.stop()
    assert "NO SUBSCRIBER" in run.said and "no subscriber" in run.expect("sink failed")["message"]


def test_an_alarm_that_nobody_hears_is_reported_once():
    state = State(state=1, previous=None, index=0, detected_index=0, time=0.0, detected_time=0.0)
    with closing(open_sink(f"zmq:{endpoint()}")) as sink:
        for event in (LONG, state, state):
            sink.send(event)
        (said,) = iter(sink.news, None)
    assert "NOBODY was listening" in said.message
