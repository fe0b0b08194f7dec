"""A device for ``benchmarks.faults``: ``python -m benchmarks._faulty_device FOLDER ENDPOINT``.

It counts on while this process is dead or frozen. It notes each block in the folder before sending
it, and SIGUSR1 makes it garble the next ones. It shares no code with the product.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import zmq

RATE, BLOCK, GARBLED = 500, 250, 20
# What becomes of a channel's values.
SPOILS = {
    "missing": lambda values: np.nan,
    "flat": lambda values: 0.0,
    "railed": lambda values: 500.0,
    "loud": lambda values: 100 * values,
}


def samples(cycle: np.ndarray, first: int, count: int, failures: list[list]) -> np.ndarray:
    """Return the signal. Each repeat of the cycle lies a little higher, so that a mix-up shows.

    Args:
        failures: The start, stop, channel and kind of each electrode's.
    """
    repeats, rows = np.divmod(np.arange(first, first + count), len(cycle))
    block = cycle[rows] + (1e-4 * repeats[:, None]).astype("float32")
    for start, stop, channel, kind in failures:
        if start < first + count and stop > first:
            own = slice(max(0, start - first), stop - first)
            block[own, channel] = SPOILS[kind](block[own, channel])
    return block


def garbled(frames: list[bytes], random: np.random.Generator) -> list[bytes]:
    """Cut a frame short, fill the header with noise, or leave it out."""
    header, values = frames
    forms = (
        [header, values[: random.integers(len(values))]],
        [header[: random.integers(len(header))], values],
        [random.bytes(len(header)), values],
        [values],
    )
    return forms[random.integers(len(forms))]


def main(folder: Path, endpoint: str) -> None:
    cycle, plan = np.load(folder / "cycle.npy"), json.loads((folder / "plan.json").read_text())
    pace, spoil, random = RATE * plan["speed"], [0], np.random.default_rng(0)
    signal.signal(signal.SIGUSR1, lambda *_: spoil.__setitem__(0, GARBLED))
    socket = zmq.Context().socket(zmq.XPUB)
    socket.bind(endpoint)
    socket.recv()
    if not (start := folder / "began").exists():
        start.write_text(repr(time.monotonic()))
    began, first = float(start.read_text()), 0
    if (folder / "sent").exists():
        first = int((time.monotonic() - began) * pace) // BLOCK * BLOCK
    notes = os.open(folder / "sent", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    for index in range(first, plan["samples"], BLOCK):
        times = began + (index + 1 + np.arange(BLOCK)) / pace
        time.sleep(max(0.0, times[-1] - time.monotonic()))
        header = {"dtype": "float32", "shape": [BLOCK, cycle.shape[1]], "rate": RATE}
        header |= {"index": index, "times": times.round(6).tolist()}
        frames = [
            json.dumps(header).encode(),
            samples(cycle, index, BLOCK, plan["failures"]).tobytes(),
        ]
        if spoil[0]:
            frames, spoil[0] = garbled(frames, random), spoil[0] - 1
        os.write(notes, np.int64(index).tobytes())
        socket.send_multipart(frames)
    time.sleep(2)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
