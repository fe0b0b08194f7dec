"""Close a guarded loop: damp a rhythm when it starts to grow, within limits.

    python examples/closed_loop.py [FILE] [-o PICTURE]

Without a file, a simulated 10 Hz rhythm streams in real time to `streamlls run`, in another
process. It turns unstable in bouts, and each trigger that passes the guards switches on a damping
stimulus, which leaves an artefact. With a file it is a dry run, which stimulates nothing.
"""

import argparse
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from streamlls import Guard, InputError, LoggedRecording, Pipeline, Status, Unstable, read_log
from streamlls.adapters import CallbackSink, Sender, read_recordings

GUARDS = {  # This protocol's values suit the simulation. Choose your own.
    "baseline": (5.0, "seconds at the start that calibrate the alarm; nothing fires in them"),
    "blank": (0.7, "seconds after a trigger that the alarms ignore"),
    "refractory": (2.2, "minimum seconds between two triggers"),
    "cap": (5, "maximum number of triggers in any minute"),
    "sham": (0.3, "the chance that a trigger is logged but not sent"),
}

RATE, FREQUENCY = 250.0, 10.0  # Hz
BLOCK = 5  # Samples in a message.
TIMES = np.arange(round(24 * RATE)) / RATE
BOUTS = (6.0, 9.0, 10.6, 13.0, 16.0, 19.0, 22.0)  # When each begins; it lasts 0.9 s.
GROWTH = np.where(sum((start <= TIMES) & (start + 0.9 > TIMES) for start in BOUTS), 7.0, -12.0)
NOISE = np.random.default_rng(0).normal(size=(len(TIMES), 2)) @ [1, 1j]
DAMPING, STIMULUS_SECONDS, ARTEFACT = 25.0, 0.5, 250.0
SATURATION = 300.0  # The amplitude at which a bout stops growing.


def step(state: complex, index: int, stimulated: bool) -> complex:
    """Move the oscillator on by one sample; its two channels are the real and imaginary parts."""
    growth = GROWTH[index] - 7 * (abs(state) / SATURATION) ** 2 - DAMPING * stimulated
    return state * np.exp((growth + 2j * np.pi * FREQUENCY) / RATE) + NOISE[index]


def open_loop() -> NDArray[np.complex128]:
    """Return the oscillator's state at each sample, without any stimulation."""
    states = np.zeros(len(TIMES), complex)
    for index in range(1, len(TIMES)):
        states[index] = step(states[index - 1], index, False)
    return states


def closed_loop(given: argparse.Namespace, log: Path) -> NDArray[np.complex128]:
    """Act as the rig: send what the electrodes see, and stimulate when a trigger comes back."""
    states, stimulus = np.zeros(len(TIMES), complex), np.zeros(len(TIMES), bool)
    pulses = ARTEFACT * (np.arange(len(TIMES)) % 12 == 0)
    with detector(given, log) as (sender, triggers):
        started = time.perf_counter()
        for first in range(0, len(TIMES), BLOCK):
            while triggers.poll(0):
                triggers.recv_multipart()
                stimulus[first : first + round(STIMULUS_SECONDS * RATE)] = True
            for index in range(max(first, 1), first + BLOCK):
                states[index] = step(states[index - 1], index, stimulus[index])
            time.sleep(max(0, started + (first + BLOCK) / RATE - time.perf_counter()))
            block = slice(first, first + BLOCK)
            seen = states[block] + (1 + 1j) * pulses[block] * stimulus[block]
            sender.send(np.column_stack([seen.real, seen.imag]))
    return states


@contextmanager
def detector(given: argparse.Namespace, log: Path) -> Iterator[tuple[Sender, zmq.Socket]]:
    """Start `streamlls run`; yield where to send it samples and where its triggers arrive."""
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        samples, events = (f"tcp://127.0.0.1:{free.getsockname()[1]}" for free in (a, b))
    limits = f"refractory={given.refractory}&cap={given.cap}&sham={given.sham}"
    command = f"run zmq:{samples} --growth-rate 0 --baseline {given.baseline} --blank {given.blank}"
    command += f" --emit zmq:{events}?kinds=unstable&{limits} --once"
    command += " --max-lag 2"  # Here a late stimulus is better than none.
    words = [sys.executable, "-m", "streamlls", *command.split(), "-o", str(log)]
    with zmq.Context() as context, context.socket(zmq.SUB) as triggers:
        triggers.subscribe("unstable")
        triggers.connect(events)
        with subprocess.Popen(words) as process:
            try:
                with Sender(f"zmq:{samples}", rate=RATE, channels=["x", "y"]) as sender:
                    while not sender.wait(timeout=0.1):  # The run compiles before it connects.
                        if process.poll() is not None:
                            raise InputError("streamlls run did not start")
                    yield sender, triggers
                process.wait(timeout=30)
            finally:
                process.terminate()


def dry_run(given: argparse.Namespace, log: Path) -> None:
    """Put a recording through the same alarm and guards, to a sink that does nothing."""
    recordings = read_recordings(given.file, given.key, given.rate, channels=given.channels)
    if len(recordings) > 1:
        names = ", ".join(one.name for one in recordings)
        raise InputError(f"the file holds {names}; choose one with --key")
    if recordings[0].n_samples <= given.baseline * recordings[0].rate:
        raise InputError(f"the recording ends within the --baseline of {given.baseline:g} s")
    guard = Guard(refractory=given.refractory, cap=given.cap, sham=given.sham)
    sink = CallbackSink(lambda event: None, kinds=["unstable"], guard=guard)
    options = {"growth_rate": 0.0, "baseline": given.baseline, "blank": given.blank}
    with Pipeline(log, [sink], test="analytic", **options) as pipeline:
        pipeline.process(recordings)


def describe(record: LoggedRecording) -> None:
    """Print whether each trigger was sent, sham or withheld."""
    modes = {one.detected_index: one for one in record.events if isinstance(one, Unstable)}
    for one in record.deliveries:
        seconds, hertz = one.detected_index / record.rate, modes[one.detected_index].frequency
        print(f"{seconds:6.2f} s: unstable at {hertz:.1f} Hz, {one.outcome} {one.reason}".rstrip())
    sent = sum(one.outcome == "sent" for one in record.deliveries)
    print(f"triggers: {len(record.deliveries)}, of which sent: {sent}")


def draw(axis: Axes, record: LoggedRecording, baseline: float, color: str) -> None:
    """Draw the channel that fired first, the baseline, the blanks and each trigger's outcome."""
    channel = next((one.channels[0] for one in record.events if isinstance(one, Unstable)), 0)
    seconds = np.arange(record.n_samples) / record.rate
    axis.plot(seconds, record.samples[:, channel], color=color, lw=0.6, label="as recorded")
    axis.axvspan(0, baseline, color="#8c959f", alpha=0.15, lw=0, label="baseline")
    for count, blank in enumerate(record.blanks):
        span, label = (blank.start / record.rate, blank.stop / record.rate), "blank" * (count == 0)
        axis.axvspan(*span, color="#f2b84b", alpha=0.35, lw=0, label=label)
    fates: dict[str, list[float]] = {}
    for one in record.deliveries:
        fate = f"withheld: {one.reason}" if one.outcome == "withheld" else one.outcome
        fates.setdefault(fate, []).append(one.detected_index / record.rate)
    styles = {"sent": "gv", "sham": "mo", "withheld: refractory": "kx", "withheld: cap": "rs"}
    for fate, times in fates.items():
        top = {"transform": axis.get_xaxis_transform(), "label": fate}
        axis.plot(times, [0.95] * len(times), styles.get(fate, "k+"), **top)
    axis.margins(x=0, y=0.15)
    axis.set(xlabel="time (s)", ylabel=record.channels[channel])


def experiment(given: argparse.Namespace, log: Path, figure: Figure) -> None:
    """Run the simulation without and with the loop, and draw both on one scale."""
    free, held = open_loop(), closed_loop(given, log)
    describe(record := read_log(log)[0])
    for start in BOUTS:
        bout = slice(round(start * RATE), round((start + 1) * RATE))
        peaks = f"{abs(free[bout]).max():.0f} without the loop, {abs(held[bout]).max():.0f} with it"
        print(f"bout at {start:.1f} s: peak {peaks}")
    above, below = figure.subplots(2, sharex=True, sharey=True)
    above.plot(TIMES, free.real, color="#cf3f3f", lw=0.6)
    above.set(ylabel="x", xlim=(0, len(TIMES) / RATE))
    above.set_title("A simulated rhythm turns unstable in bouts", loc="left", fontweight="bold")
    draw(below, record, given.baseline, "#a8b0ba")
    below.plot(TIMES, held.real, color="#1f6fc4", lw=0.6, label="the rhythm itself")
    below.set_title("The same with the guarded loop, in real time", loc="left", fontweight="bold")


def rehearsal(given: argparse.Namespace, log: Path, figure: Figure) -> None:
    """Do the dry run, and draw when it would have stimulated."""
    dry_run(given, log)
    (record,) = read_log(log)
    for note in record.notes:
        print(note)
    for status in [one for one in record.events if isinstance(one, Status)][:20]:
        print(f"{status.state}, at {(status.index or 0) / record.rate:.1f} s: {status.message}")
    describe(record)
    draw(axis := figure.subplots(), record, given.baseline, "#1f6fc4")
    axis.set_title(f"Dry run on {given.file.name}", loc="left", fontweight="bold")


def main() -> None:
    """Run the loop or the dry run, and save its picture."""
    parser = argparse.ArgumentParser(description="Damp a rhythm in a guarded closed loop.")
    parser.add_argument("file", nargs="?", type=Path, help="a recording, for a dry run")
    parser.add_argument("-o", "--picture", type=Path, help="default: closed_loop.png")
    for name, (value, text) in GUARDS.items():
        parser.add_argument(f"--{name}", type=type(value), default=value, help=f"{text} ({value})")
    parser.add_argument("--channels", help="such as 'O1,O2'; default: all")
    parser.add_argument("--rate", type=float, help="in Hz, if the file does not say")
    parser.add_argument("--key", help="the series to read, if the file holds several")
    given = parser.parse_args()
    pictures = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
    if given.file and given.file.suffix.lower() in pictures and not given.picture:
        given.file, given.picture = None, given.file  # A picture's name works without -o too.
    picture = given.picture or Path("closed_loop.png")
    if picture.exists() and not given.picture:
        parser.error(f"{picture} exists already; name it with -o to replace it, or name another")
    if picture.suffix.lower() not in pictures or not picture.parent.is_dir():
        parser.error(f"cannot write {picture}; name a PNG, PDF or SVG file in a folder that exists")
    if not given.file and {given.key, given.rate, given.channels} != {None}:
        parser.error("--channels, --rate and --key need a file")
    figure = Figure(figsize=(10, 3.6 if given.file else 5.2), layout="constrained")
    try:
        with tempfile.TemporaryDirectory() as folder:
            (rehearsal if given.file else experiment)(given, Path(folder, "loop.db"), figure)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        figure.savefig(picture, dpi=110)
    except (OSError, ValueError) as error:  # InputError is a ValueError.
        parser.exit(2, f"{parser.prog}: {error}\n")
    print(f"wrote {picture}")


if __name__ == "__main__":
    main()
