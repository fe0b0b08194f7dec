"""Take the triggers of ``streamlls run ... --emit udp:127.0.0.1:5005`` once a frame.

The three parts are the tabs of a code component in PsychoPy's Builder. Nothing here waits for a
trigger, so no frame is dropped. It runs without PsychoPy too: a sleep replaces ``win.flip()``.
"""

import argparse
import json
import select
import socket
import time

parser = argparse.ArgumentParser(description="Print the triggers that arrive, once a frame.")
parser.add_argument("port", nargs="?", type=int, default=5005)
parser.add_argument("--count", type=float, default=float("inf"), help="stop after this many")
arguments = parser.parse_args()

# Begin Experiment
triggers = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
triggers.bind(("127.0.0.1", arguments.port))


def new_triggers() -> list[dict]:
    """Return the events that have come since the last call."""
    events = []
    while select.select([triggers], [], [], 0)[0]:
        events.append(json.loads(triggers.recv(65536)))
    return events


# Begin Routine
new_triggers()  # Discard the triggers that arrived between routines, since they are out of date.
print("listening", flush=True)

while arguments.count > 0:
    # Each Frame
    for event in new_triggers():
        # This is the place for tone.play(), or for win.callOnFlip(port.setData, 1).
        print(f"{event['kind']} at sample {event['detected_index']}", flush=True)
        arguments.count -= 1
    time.sleep(1 / 60)

triggers.close()
