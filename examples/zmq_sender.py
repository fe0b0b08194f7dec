"""Stream a rhythm that reverses every two seconds, in the native ZeroMQ message.

python examples/zmq_sender.py
streamlls run zmq:tcp://127.0.0.1:5555 --false-alarms-per-hour 1 --emit zmq:tcp://127.0.0.1:5560
python examples/zmq_listener.py
"""

import argparse
import time

from streamlls import simulate
from streamlls.adapters import Sender

RATE, CHUNK = 250, 5

parser = argparse.ArgumentParser(description="Stream a simulated signal over ZeroMQ.")
parser.add_argument("address", nargs="?", default="zmq:tcp://127.0.0.1:5555")
parser.add_argument("--turns", type=int, default=10, help="how many stretches of two seconds")
arguments = parser.parse_args()

couplings = [simulate.rotation(0.9, 0.4 * (-1) ** turn) for turn in range(arguments.turns)]
samples = simulate.switching_var(couplings, [2 * RATE] * arguments.turns).samples

with Sender(arguments.address, rate=RATE, channels=["x", "y"]) as sender:
    print(f"waiting for a receiver on {arguments.address}", flush=True)
    sender.wait()
    start = time.monotonic()
    for first in range(0, len(samples), CHUNK):
        time.sleep(max(0.0, start + (first + CHUNK) / RATE - time.monotonic()))
        sender.send(samples[first : first + CHUNK])
