"""A rig in a process of its own: ``python rig.py SAMPLES TRIGGERS`` prints its stimuli's samples.

It streams a rhythm in real time that reverses at 3 s and at 8 s. Each trigger is a stimulus, whose
artefact comes 200 ms later. It shares no code with the product.
"""

import json
import sys
import time

import numpy as np
import zmq

RATE, BLOCK, LENGTH, CHANGES = 250, 5, 2500, (750, 2000)


def main(source, sink):
    context = zmq.Context()
    samples, triggers = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    triggers.subscribe("")
    monitor = triggers.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
    triggers.connect(sink)
    samples.bind(source)
    samples.recv()
    monitor.recv_multipart()
    random, state, stimuli, began = np.random.default_rng(0), 0j, [], time.monotonic()
    for first in range(0, LENGTH, BLOCK):
        time.sleep(max(0, began + (first + BLOCK) / RATE - time.monotonic()))
        while triggers.poll(0):
            triggers.recv_multipart()
            stimuli.append(first)
        block = np.empty((BLOCK, 2))
        for row in range(BLOCK):
            turn = -0.4j if CHANGES[0] <= first + row < CHANGES[1] else 0.4j
            state = 0.9 * np.exp(turn) * state + complex(*random.normal(size=2))
            block[row] = state.real, state.imag
        if first - RATE // 5 in stimuli:
            block += 100 * random.normal(size=block.shape)
        header = {"dtype": "float64", "shape": block.shape, "index": first, "rate": RATE}
        samples.send_multipart([json.dumps(header).encode(), block.tobytes()])
    print(json.dumps(stimuli), flush=True)
    context.destroy(1000)


if __name__ == "__main__":
    main(*sys.argv[1:])
