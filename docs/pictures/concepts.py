"""Draw concepts.png, the picture on the page "How it works", from a real run of a pipeline.

python docs/pictures/concepts.py
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamlls import Guard, LoggedRecording, Pipeline, Segment, read_log, simulate
from streamlls.adapters import CallbackSink, read_recordings

RATE = 250.0  # Hz
SHOWN = (9.0, 14.5)  # Seconds. The alarm's baseline lies before this span.
INK, GREY, RED, GREEN, AMBER = "#22272e", "#8c959f", "#cf222e", "#1a7f37", "#f2b84b"


def run(log: Path) -> LoggedRecording:
    """Put a 10 Hz rhythm that starts to grow twice through the instability alarm and a guard."""
    calm, growing = (simulate.rotation(size, 2 * np.pi * 10 / RATE) for size in (0.92, 1.02))
    lengths = [2600, 125, 525, 125, 400]
    signal = simulate.switching_var([calm, growing, calm, growing, calm], lengths, seed=3)
    sink = CallbackSink(lambda event: None, kinds=["unstable"], guard=Guard(refractory=5))
    with Pipeline(log, [sink], growth_rate=0.0, baseline=8.0, blank=0.8) as pipeline:
        pipeline.process(read_recordings(signal.samples, rate=RATE))
    return read_log(log)[0]


def draw(record: LoggedRecording) -> Figure:
    """Draw the signal above one row each for its segments, alarms and triggers."""
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[5, 4])
    above.plot(np.arange(record.n_samples) / RATE, record.samples[:, 0], color=INK, lw=0.8)
    above.set(xlim=SHOWN, yticks=[0], yticklabels=["signal"])
    for one in record.events:
        if isinstance(one, Segment):
            span = [(one.start / RATE, (one.stop - one.start) / RATE)]
            below.broken_barh(span, (1.75, 0.5), color=GREY, edgecolor="white", lw=1.5)
    for one in record.deliveries:
        time, sent = one.detected_index / RATE, one.outcome == "sent"
        above.axvline(time, color=RED, lw=1)
        below.plot(time, 1, "D", color=RED)
        below.text(time + 0.08, 1, "a rhythm is growing", va="center")
        below.plot(time, 0, "v" if sent else "x", color=GREEN if sent else INK, ms=8)
        below.text(time + 0.08, 0, "sent" if sent else "withheld by a guard", va="center")
    for blank in record.blanks:
        above.axvspan(blank.start / RATE, blank.stop / RATE, color=AMBER, alpha=0.3, lw=0)
        above.text(blank.stop / RATE - 0.04, 0.8 * above.get_ylim()[1], "blank", ha="right")
    below.set(xlabel="time (s)", ylim=(-0.6, 2.5))
    below.set_yticks([0, 1, 2], ["triggers", "alarms", "segments"])
    for axis in (above, below):
        axis.spines[["top", "right", "left"]].set_visible(False)
        axis.tick_params(left=False)
    above.spines["bottom"].set_visible(False)
    above.tick_params(bottom=False)
    return figure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        draw(run(Path(folder, "concepts.db"))).savefig(Path(__file__).with_suffix(".png"), dpi=110)
