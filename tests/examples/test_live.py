import re
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np
import pytest

from streamlls import read_log, simulate
from tests.harness import PATIENCE, endpoint

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, *words):
    return [sys.executable, EXAMPLES / f"{name}.py", *words]


def heard_in_a_loop(stage, receiver, sink):
    """Run the example sender through the command, and return what the receiver then prints."""
    samples = f"zmq:{endpoint()}"
    run = stage.run(
        samples, "--false-alarms-per-hour", 1, "--emit", sink, "--max-lag", 30, "--once"
    )
    subprocess.run(example("zmq_sender", samples, "--turns", "2"), check=True, timeout=PATIENCE)
    run.wait()
    return receiver.communicate(timeout=PATIENCE)[0]


def test_the_zeromq_sender_and_listener_close_a_loop(stage):
    events = endpoint()
    listening = example("zmq_listener", events, "--count", "1")
    with subprocess.Popen(listening, stdout=subprocess.PIPE, text=True) as listener:
        try:
            heard = heard_in_a_loop(stage, listener, f"zmq:{events}")
        finally:
            listener.kill()
    assert 500 <= int(heard.removeprefix("change at sample ")) < 600


def test_the_lsl_monitor_shows_the_true_frequency(stage):
    address = f"lsl:{uuid.uuid4()}"
    coupling = simulate.rotation(0.98, 2 * np.pi * 10 / 250)
    np.save(stage.folder / "a.npy", simulate.switching_var([coupling], [2000]).samples)
    stage.command("replay", "a.npy", "--rate", 250, "--speed", 20, "--to", address, "--lsl-local")
    shown = subprocess.check_output(example("lsl_monitor", address), text=True, timeout=PATIENCE)
    assert 9 < np.median([float(hertz) for hertz in re.findall(r"/s at (\S+) Hz", shown)]) < 11


@pytest.mark.parametrize("manner", ["psychopy", "matlab"])
def test_a_receiver_of_datagrams_gets_the_trigger_that_the_log_calls_sent(stage, manner):
    port = endpoint().rpartition(":")[2]
    words = example("psychopy_receiver", port, "--count", "1")
    if manner == "matlab":
        if not (shutil.which("octave-cli") and shutil.which("java")):
            pytest.skip("needs Octave and Java")
        call = f"more off; receive_triggers({port}, 1)"
        words = ["octave-cli", "--norc", "--no-history", "--path", EXAMPLES, "--eval", call]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as receiver:
        try:
            assert receiver.stdout.readline() == "listening\n"
            heard = heard_in_a_loop(stage, receiver, f"udp:127.0.0.1:{port}")
        finally:
            receiver.kill()
    (delivery,) = read_log(stage.folder / "log.db")[0].deliveries
    assert (delivery.outcome, heard) == ("sent", f"change at sample {delivery.detected_index}\n")
