import json
import socket
from contextlib import closing

import pytest

from streamlls import InputError, Pipeline, Status, read_log
from streamlls.adapters import open_sink
from tests.harness import PATIENCE, endpoint
from tests.pipeline.test_commands_and_resume import INFO, Steps, flips


def test_each_event_is_one_datagram_of_json():
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(PATIENCE)
        with closing(open_sink(f"udp:localhost:{receiver.getsockname()[1]}?kinds=status")) as sink:
            with pytest.raises(OSError, match="too large for a datagram"):
                sink.send(Status(state="a", message="x" * 70_000))
            sink.send(status := Status(state="b", message="Tür"))
        assert json.loads(receiver.recv(65536)) == status.to_dict()


@pytest.mark.parametrize("address", ["udp:5005", "udp:127.0.0.1", "udp:127.0.0.1:0", "udp:[:5"])
def test_an_address_needs_a_host_and_a_port(address):
    with pytest.raises(InputError, match="needs a host and a port"):
        open_sink(address)


@pytest.mark.parametrize("form", ["udp:127.0.0.1:{}", "zmq:tcp://127.0.0.1:{}", "lsl:nobody-{}"])
def test_a_trigger_that_nobody_got_is_logged_as_failed(tmp_path, form):
    sinks = [open_sink(form.format(endpoint().rpartition(":")[2]))]
    options = {"test": "analytic", "false_alarms_per_hour": 1, "max_lag": 60}
    with Pipeline(tmp_path / "a.db", sinks, **options) as pipeline:
        pipeline.run(Steps(INFO, *flips(2)))
    deliveries = read_log(tmp_path / "a.db")[0].deliveries
    assert [(one.outcome, one.reason[:6]) for one in deliveries] == [("failed", "nobody")] * 2
