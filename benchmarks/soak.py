"""Five million samples of 8 channels through ``streamlls run``: what is lost, and its memory.

The sender goes as fast as the run takes samples in. The log is then compared with what was sent.
"""

import argparse
import hashlib
import subprocess
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from benchmarks._live import free_endpoint, python
from benchmarks._measure import table
from streamlls import read_log, simulate
from streamlls.adapters import Sender

BLOCK = 50_000


def megabytes(process: int) -> float:
    """Return a process's resident memory."""
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(process)])) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=5_000_000, help="how many to send")
    parser.add_argument("--test", default="analytic", help="the segmenter's test")
    arguments = parser.parse_args()
    blocks = max(10, arguments.samples // BLOCK)
    coupling = simulate.rotation(0.9, [0.2, 0.3, 0.48, 0.7])
    block = simulate.switching_var([coupling], [BLOCK]).samples.astype("float32")
    address, sent, memory = f"zmq:{free_endpoint()}", hashlib.sha256(), []
    with tempfile.TemporaryDirectory() as folder:
        log = str(Path(folder, "soak.db"))
        words = ["run", address, "--test", arguments.test, "--once", "-o", log]
        with python("-m", "streamlls", *words) as run:
            with Sender(address, rate=500.0, patient=True) as sender:
                if not sender.wait(120):
                    raise TimeoutError("the run did not subscribe")
                started = time.perf_counter()
                for count in range(blocks):
                    samples = block + count  # No two blocks are alike, so a mix-up would show.
                    sender.send(samples)
                    sent.update(samples.tobytes())
                    memory.append(megabytes(run.pid))
            run.wait()
        taken = time.perf_counter() - started
        (recording,) = read_log(log)
        logged, count = hashlib.sha256(), 0
        for chunk in recording.chunks():
            logged.update(chunk.samples.tobytes())
            count += len(chunk.samples)
    segments = recording.segments
    tiled = all(a.stop == b.start for a, b in pairwise(segments))
    table(
        f"A long run ({arguments.test}, 8 channels, ZeroMQ)",
        ["sent", "logged", "identical", "in segments", "segments tile", "samples/s"],
        [
            [
                f"{blocks * BLOCK:,}",
                f"{count:,}",
                "yes" if logged.digest() == sent.digest() else "NO",
                f"{sum(segment.stop - segment.start for segment in segments):,}",
                "yes" if tiled else "NO",
                f"{blocks * BLOCK / taken:,.0f}",
            ]
        ],
    )
    marks = [blocks * fifth // 5 for fifth in range(6)]
    table(
        "Its peak resident memory in each fifth, in MB",
        [f"to {mark * BLOCK:,}" for mark in marks[1:]],
        [[f"{max(memory[a:b]):.0f}" for a, b in pairwise(marks)]],
    )


if __name__ == "__main__":
    main()
