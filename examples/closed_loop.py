"""Close the loop: catch an oscillator as it turns unstable, and damp it.

    python examples/closed_loop.py [PICTURE]

A simulated 10 Hz rhythm streams in real time to `streamlls run`, in another process. Its growth
rate drifts through zero, and each `unstable` event that comes back switches on a brief damping
stimulus. The picture (closed_loop.png by default) sets this beside the same run with no trigger.
"""

import argparse
import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import _picture
import numpy as np
import zmq
from matplotlib.figure import Figure
from numpy.typing import NDArray

from streamlls.adapters import Sender

RATE, FREQUENCY = 250.0, 10.0  # Hz
BLOCK = 5  # Samples in a message.
TIMES = np.arange(round(16 * RATE)) / RATE
GROWTH = np.interp(TIMES, [2, 7], [-6, 3])  # Per second.
NOISE = np.random.default_rng(0).normal(size=(len(TIMES), 2)) @ [1, 1j]
DAMPING, STIMULUS_SECONDS = 15.0, 0.3
SATURATION = 300.0  # The amplitude at which 3 per second of growth is used up.


def step(state: complex, index: int, stimulated: bool) -> complex:
    """Move the oscillator on by one sample; its two channels are the real and imaginary parts."""
    growth = GROWTH[index] - 3 * (abs(state) / SATURATION) ** 2 - DAMPING * stimulated
    return state * np.exp((growth + 2j * np.pi * FREQUENCY) / RATE) + NOISE[index]


def open_loop() -> NDArray[np.complex128]:
    """Return the run with no trigger."""
    states = np.zeros(len(TIMES), complex)
    for index in range(1, len(TIMES)):
        states[index] = step(states[index - 1], index, False)
    return states


def closed_loop() -> tuple[NDArray[np.complex128], NDArray[np.bool_]]:
    """Return the run with the trigger, and at which samples the stimulus was on."""
    states, stimulus = np.zeros(len(TIMES), complex), np.zeros(len(TIMES), bool)
    with detector() as (sender, triggers):
        started = time.perf_counter()
        for first in range(0, len(TIMES), BLOCK):
            while triggers.poll(0):
                _kind, fields = triggers.recv_multipart()
                event = json.loads(fields)
                print(f"{TIMES[first]:5.2f} s: unstable at {event['frequency']:.1f} Hz, damping")
                stimulus[first : first + round(STIMULUS_SECONDS * RATE)] = True
            for index in range(max(first, 1), first + BLOCK):
                states[index] = step(states[index - 1], index, stimulus[index])
            time.sleep(max(0, started + (first + BLOCK) / RATE - time.perf_counter()))
            block = states[first : first + BLOCK]
            sender.send(np.column_stack([block.real, block.imag]))
    return states, stimulus


@contextmanager
def detector() -> Iterator[tuple[Sender, zmq.Socket]]:
    """Start `streamlls run`; yield where to send it samples and where its triggers arrive."""
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        samples, events = (f"tcp://127.0.0.1:{free.getsockname()[1]}" for free in (a, b))
    command = f"run zmq:{samples} --growth-rate 0 --emit zmq:{events}?kinds=unstable --once"
    command += " --max-lag 2"  # Here a late stimulus is better than none.
    with zmq.Context() as context, context.socket(zmq.SUB) as triggers:
        triggers.subscribe("unstable")
        triggers.connect(events)
        with subprocess.Popen([sys.executable, "-m", "streamlls", *command.split()]) as process:
            try:
                with Sender(f"zmq:{samples}", rate=RATE, channels=["x", "y"]) as sender:
                    while not sender.wait(timeout=0.1):  # It connects once its kernels are ready.
                        if process.poll() is not None:
                            sys.exit("streamlls run did not start")
                    yield sender, triggers
                process.wait(timeout=30)
            finally:
                process.terminate()


def plot(free: NDArray, held: NDArray, stimulus: NDArray, path: Path) -> None:
    """Draw the drift, and both runs on one scale."""
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    drift, above, below = axes = figure.subplots(3, sharex=True, height_ratios=[1, 2, 2])
    drift.plot(TIMES, GROWTH, color="#444c56")
    drift.fill_between(TIMES, GROWTH, where=GROWTH > 0, color="#cf3f3f", alpha=0.15, lw=0)
    drift.axhline(0, color="#cf3f3f", lw=0.8)
    drift.set(ylabel="growth (1/s)", yticks=[-6, 0, 3], ylim=(-7, 4))
    above.plot(TIMES, free.real, color="#cf3f3f", lw=0.6)
    below.plot(TIMES, held.real, color="#1f6fc4", lw=0.8)
    below.sharey(above)
    band = {"transform": below.get_xaxis_transform(), "color": "#f2b84b", "alpha": 0.35, "lw": 0}
    below.fill_between(
        TIMES, 0, 1, where=stimulus, label="damping stimulus after each trigger", **band
    )
    below.legend(loc="upper left", frameon=False)
    below.set(xlabel="time (s)", ylabel="signal", xlim=(0, len(TIMES) / RATE))
    above.set(ylabel="signal")
    titles = (
        f"A simulated {FREQUENCY:g} Hz rhythm drifts unstable",
        f"Without the trigger, it grows until it saturates (peak {abs(free).max():.0f})",
        f"With the trigger from streamlls, in real time (peak {abs(held).max():.0f})",
    )
    for axis, title in zip(axes, titles, strict=True):
        axis.set_title(title, loc="left", fontsize=11, fontweight="bold")
        axis.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
    figure.savefig(path, dpi=150)


def main() -> None:
    """Run both experiments and draw them."""
    parser = argparse.ArgumentParser(description="Damp a simulated oscillator in a closed loop.")
    path = _picture.parse(parser, "closed_loop.png").picture
    free, (held, stimulus) = open_loop(), closed_loop()
    plot(free, held, stimulus, path)
    for name, states in (("without", free), ("with", held)):
        amplitude = abs(states[GROWTH > 0]).mean()
        print(f"mean amplitude while unstable, {name} the trigger: {amplitude:.0f}")
    print(f"wrote {path}")


if __name__ == "__main__":
    main()
