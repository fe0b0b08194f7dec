import re
import subprocess
import sys
import uuid
from pathlib import Path

import numpy as np

from streamlls import simulate
from tests.harness import PATIENCE, endpoint

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, *words):
    return [sys.executable, EXAMPLES / f"{name}.py", *words]


def test_the_zeromq_sender_and_listener_close_a_loop(stage):
    samples, events = f"zmq:{endpoint()}", endpoint()
    flags = ("--false-alarms-per-hour", 1, "--emit", f"zmq:{events}", "--max-lag", 30, "--once")
    listening = example("zmq_listener", events, "--count", "1")
    with subprocess.Popen(listening, stdout=subprocess.PIPE, text=True) as listener:
        try:
            run = stage.run(samples, *flags)
            subprocess.run(
                example("zmq_sender", samples, "--turns", "2"), check=True, timeout=PATIENCE
            )
            run.wait()
            heard = listener.communicate(timeout=PATIENCE)[0]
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
