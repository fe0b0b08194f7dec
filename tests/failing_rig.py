"""A rig whose electrodes fail on request: ``python failing_rig.py ENDPOINT SEED [STATE...]``.

It streams six channels with hum and offsets in real time, and shares no code with ours. A line
of input toggles a state: ``turned`` changes its rhythms; ``nan`` and ``flat`` spoil a channel.
"""

import json
import queue
import sys
import threading
import time

import numpy as np
import zmq

RATE, BLOCK = 250, 10
NAMES = ["Fp1", "Fp2", "left hippocampus, shank 2, deepest contact", "C4", "O1", "O2"]
MIXING = np.random.default_rng(0).normal(size=(4, 6))


def main(endpoint, seed, *states):
    socket, asked, states = zmq.Context().socket(zmq.XPUB), queue.SimpleQueue(), set(states)
    socket.bind(endpoint)
    socket.recv()
    threading.Thread(target=lambda: [*map(asked.put, sys.stdin)], daemon=True).start()
    random, modes, began = np.random.default_rng(int(seed)), np.zeros(2, complex), time.monotonic()
    for first in range(-10 * BLOCK, 10**9, BLOCK):
        while not asked.empty():
            states ^= {asked.get().strip()}
        turn = 0.93 * np.exp(np.array([-0.9j, -1.9j] if "turned" in states else [0.35j, 0.8j]))
        block = np.empty((BLOCK, 6))
        for row in range(BLOCK):
            modes = turn * modes + random.normal(size=(2, 2)) @ [1, 1j]
            block[row] = np.r_[modes.real, modes.imag] @ MIXING + 0.3 * random.normal(size=6)
        block += 200 + 10 * np.sin(0.4 * np.pi * np.arange(first, first + BLOCK))[:, None]
        block[:, 1] = np.nan if "nan" in states else block[:, 1]
        block[:, 4] = 0.0 if "flat" in states else block[:, 4]
        if first >= 0:  # By then the rhythms have their usual size.
            time.sleep(max(0, began + (first + BLOCK) / RATE - time.monotonic()))
            header = {"dtype": "float64", "shape": block.shape, "index": first, "rate": RATE}
            header |= {"channels": NAMES, "units": "uV", "name": "simulated rig"}
            socket.send_multipart([json.dumps(header).encode(), block.tobytes()])


if __name__ == "__main__":
    main(*sys.argv[1:])
