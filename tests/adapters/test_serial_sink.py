"""The serial sink, with a pseudo-terminal as the device."""

import os
import select
import time
from contextlib import closing

import pytest

from streamlls import Break, InputError, State, read_log
from streamlls.adapters import open_sink
from tests.harness import PATIENCE, endpoint, until

pty = pytest.importorskip("pty", exc_type=ImportError)
serial = pytest.importorskip("serial")

WHEN = {"index": 1, "detected_index": 2, "time": 0.1, "detected_time": 0.2}
BREAK = Break(p_value=0.01, **WHEN)


class Device:
    """It keeps its name when it is plugged in again, as a link in /dev/serial/by-id does."""

    def __init__(self, path):
        self.path, self.ends = path, ()

    def plug(self):
        self.ends = pty.openpty()
        self.path.symlink_to(os.ttyname(self.ends[1]))

    def close(self):
        self.path.unlink(missing_ok=True)
        ends, self.ends = self.ends, ()
        for end in ends:
            os.close(end)

    def read(self, count):
        data = b""
        while len(data) < count:
            assert select.select(self.ends[:1], [], [], PATIENCE)[0]
            data += os.read(self.ends[0], count - len(data))
        return data


@pytest.fixture
def device(tmp_path):
    with closing(Device(tmp_path / "box")) as made:
        made.plug()
        yield made


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("kinds=break,state", b"break\nstate:2\nstate:3\n"),
        ("send=break:10,state:2:GO,state:255&baud=9600", b"\nGO\n\xff"),
        ("send=break:1,state:3:7&width=0.01", b"\0\1\0\7\0"),
    ],
)
def test_each_kind_has_its_byte_or_line(device, query, expected):
    with closing(open_sink(f"serial:{device.path}?{query}")) as sink:
        events = BREAK, *(State(state=state, previous=None, **WHEN) for state in (2, 3))
        for event in filter(sink.accepts, events):
            sink.send(event)
        assert device.read(len(expected)) == expected and sink.trigger


def test_it_reconnects_and_sends_nothing_late(device):
    with closing(open_sink(f"serial:{device.path}?send=break:1,state:2")) as sink:
        sink.announce(frozenset())
        device.close()
        assert until(sink.news).state == "sink failed"
        with pytest.raises(OSError, match="not open"):
            sink.send(BREAK)
        device.plug()
        assert until(sink.news).state == "sink resumed"
        sink.send(State(state=0, previous=None, **WHEN))
        assert device.read(1) == b"\2"


def test_a_device_that_does_not_read_is_an_error_and_no_hang(device):
    sink = open_sink(f"serial:{device.path}?send=break:{'x' * 1000}")
    with closing(sink), pytest.raises(OSError, match="not reading"):
        for _ in range(1000):
            sink.send(BREAK)


@pytest.mark.parametrize(
    "query",
    [
        "send=break:256",
        "send=break",
        "send=brake:1",
        "send=break:1,break:2",
        "baud=x",
        "send=break:1&kinds=gap",
    ],
)
def test_bad_addresses_are_refused(device, query):
    with pytest.raises(InputError):
        open_sink(f"serial:{device.path}?{query}")


def test_a_run_waits_for_the_box_and_records_what_it_missed(stage, device):
    device.close()
    where, peer = endpoint(), stage.peer()
    run = stage.run(
        f"zmq:{where}", "--test", "analytic", "--max-lag", 30, "--emit", f"serial:{device.path}"
    )
    assert "NOT OPEN" in run.expect("sink warning")["message"]
    peer(f"publish({where!r}), flow()")
    run.expect("sink failed")
    device.plug()
    assert device.read(12) == b"break\nbreak\n"
    run.stop()
    fates = [one.outcome for one in read_log(stage.folder / "log.db")[0].deliveries]
    assert fates[0] == "failed" and fates.count("sent") >= 2


def test_the_line_rests_between_two_pulses_for_as_long_as_they_last(device):
    with closing(open_sink(f"serial:{device.path}?send=break:1&width=0.05")) as sink:
        began = time.perf_counter()
        sink.send(BREAK), sink.send(BREAK)
        assert time.perf_counter() - began >= 0.149 and device.read(5) == b"\0\1\0\1\0"


def test_what_stays_in_the_drivers_buffer_is_discarded_and_fails(device, monkeypatch):
    queue = []  # A pseudo-terminal has no such buffer.
    monkeypatch.setattr(serial.Serial, "write", lambda _, data: queue.extend(data))
    monkeypatch.setattr(serial.Serial, "out_waiting", property(lambda _: len(queue)))
    monkeypatch.setattr(serial.Serial, "reset_output_buffer", lambda _: queue.clear())
    sink = open_sink(f"serial:{device.path}?send=break:1")
    with closing(sink), pytest.raises(OSError, match="not reading"):
        sink.send(BREAK)
    assert queue == []


def test_a_port_that_a_run_has_is_refused_under_any_name(device, stage):
    stage.run(f"zmq:{endpoint()}", "--emit", f"serial:{device.path}").expect("waiting")
    with pytest.raises(InputError, match="another run is sending to"):
        open_sink(f"serial:{device.path.resolve()}")
