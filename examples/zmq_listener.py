"""Receive the alarms of ``streamlls run --emit zmq:...`` with nothing but pyzmq.

See zmq_sender.py for the commands that go with it.
"""

import argparse
import itertools
import json

import zmq

parser = argparse.ArgumentParser(description="Print the alarms that a run publishes.")
parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5560")
parser.add_argument("--count", type=int, help="stop after this many")
arguments = parser.parse_args()

with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.linger = 0
    for kind in ("change", "unstable"):  # An event's first frame is its kind.
        socket.subscribe(kind)
    socket.connect(arguments.endpoint)
    for _ in itertools.islice(itertools.count(), arguments.count):
        event = json.loads(socket.recv_multipart()[1])
        # This is the place to drive a stimulator.
        print(f"{event['kind']} at sample {event['detected_index']}", flush=True)
