"""A Neuropixels probe, live: 384 channels at 30 kHz from Falcon Output, with all alarms on.

This process stands in for the Open Ephys GUI, and sends at a multiple of real time, on the same
cores as ``streamlls run``. Its segments and their ages show whether that kept up.
"""

import argparse
import json
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import zmq
from scipy.signal import resample

from benchmarks._live import free_endpoint, python
from benchmarks._measure import table
from benchmarks._systems import steady
from tests.peer import falcon

CHANNELS, RATE, BLOCK, FACTOR, COMPONENTS = 384, 30_000, 600, 30, 16
# The signal comes round again after so many blocks, which is 20 s and 0.9 GB.
_DISTINCT = 1000
_FLAGS = (
    *("--decimate", str(FACTOR), "--pca", str(COMPONENTS), "--pca-lead-in", "2"),
    *("--false-alarms-per-hour", "1", "--growth-rate", "0", "--regimes"),
)
# The lead-in reaches the detectors all at once, so ages count only from this sample.
_SETTLED = 5 * RATE
_TROUBLES = ("tests skipped", "log failed")
# Stands for a block's first sample number until it is sent.
_MARK = 0x0123456789ABCDEF


def messages() -> list[bytes]:
    """Return blocks of 16 steady rhythms, mixed into all channels, under sensor noise."""
    random = np.random.default_rng(0)
    latent = resample(steady(_DISTINCT * BLOCK // FACTOR, COMPONENTS), _DISTINCT * BLOCK)
    mixing = random.standard_normal((CHANNELS, COMPONENTS), np.float32)
    found = []
    for part in np.split(latent.astype(np.float32), _DISTINCT):
        values = mixing @ part.T + 5 * random.standard_normal((CHANNELS, BLOCK), np.float32)
        found.append(falcon(_MARK, BLOCK, CHANNELS, values=values))
    return found


def trial(blocks: list[bytes], speed: float, seconds: float, more: list[str]) -> list[object]:
    """Send so many seconds of signal, and return a row of the table."""
    source, sink = free_endpoint(), free_endpoint()
    sender, events = (zmq.Context.instance().socket(kind) for kind in (zmq.XPUB, zmq.SUB))
    sender.bind(source)
    events.subscribe(b"")
    events.connect(sink)
    count, place = round(seconds * RATE / BLOCK), blocks[0].index(struct.pack("<Q", _MARK))
    sent, ages, troubles, tiled = np.zeros(count), [], 0, 0

    def listen(until: float) -> None:
        nonlocal tiled, troubles
        while events.poll(max(0, round(1000 * (until - time.perf_counter())))):
            event = json.loads(events.recv_multipart()[1])
            troubles += event["kind"] == "gap" or event.get("state") in _TROUBLES
            if event["kind"] == "segment":
                tiled += event["stop"] - event["start"]
            elif event["kind"] == "break" and event["detected_index"] > _SETTLED:
                ages.append(time.perf_counter() - sent[event["detected_index"] // BLOCK])

    emit = f"zmq:{sink}?kinds=break,segment,gap,status&trigger=false"
    with python("-m", "streamlls", "run", f"falcon:{source}", *_FLAGS, *more, "--emit", emit) as (
        run,
        _,
    ):
        if not sender.poll(120_000):
            raise TimeoutError("the other process did not subscribe")
        time.sleep(1.0)
        process, start = psutil.Process(run.pid), time.perf_counter()
        before = sum(process.cpu_times()[:2])
        for at in range(count):
            listen(start + at * BLOCK / RATE / speed)
            block = bytearray(blocks[at % _DISTINCT])
            struct.pack_into("<Q", block, place, at * BLOCK)
            sent[at] = time.perf_counter()
            sender.send(block, copy=False)
        reached = seconds / (time.perf_counter() - start)
        sender.close(5000)
        listen(time.perf_counter() + 2)
        busy = (sum(process.cpu_times()[:2]) - before) / seconds
        run.terminate()
        listen(time.perf_counter() + 1)
    events.close(0)
    late = ", ".join(f"{age:.0f}" for age in np.percentile(ages or [np.nan], [50, 99, 100]) * 1000)
    share = f"{tiled / (count * BLOCK):.1%}"
    return [f"{reached:.2f}", share, troubles, late, f"{busy:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="of signal in each run")
    parser.add_argument("--speeds", type=float, nargs="+", default=[1.0, 2.0, 3.0])
    arguments, blocks = parser.parse_args(), messages()
    with tempfile.TemporaryDirectory() as folder:
        log = ["-o", str(Path(folder, "log.db")), "--overwrite"]
        cases = {
            "monte-carlo, with a log": log,
            "analytic, with a log": ["--test", "analytic", *log],
        }
        table(
            f"{CHANNELS} channels at {RATE:,} Hz, as {COMPONENTS} components at 1 kHz",
            [
                "test",
                "times real time",
                "in segments",
                "gaps and log failures",
                "ms to a break: median, p99, most",
                "processor seconds a second of signal",
            ],
            (
                [name, *trial(blocks, speed, arguments.seconds, more)]
                for name, more in cases.items()
                for speed in arguments.speeds
            ),
        )


if __name__ == "__main__":
    main()
