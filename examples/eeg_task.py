"""Find when the task changed in an EEG recording, with the regime alarm.

    python examples/eeg_task.py [FILE ...] [-o PICTURE]

Without a file it simulates two minutes of EEG, with a task from 40 to 80 s. Several files are
joined end to end. The alarm sees only the past, so its events are those of a live run.
"""

import argparse
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.signal import lfilter, welch

from streamlls import InputError, Marker, Regime, RegimeDetector, Status, offline, simulate
from streamlls.adapters import read_recordings


class EEG(NamedTuple):
    """Samples of shape (n, channels), their rate in Hz, and the recording's markers."""

    samples: NDArray
    rate: float
    channels: tuple[str, ...]
    markers: list[Marker]


def simulated() -> EEG:
    """Return EEG with blinks, in which a task weakens occipital alpha and adds frontal theta."""
    rate, random = 250.0, np.random.default_rng(0)
    angles = 2 * np.pi * np.array([10.0, 6.0]) / rate
    rest, task = simulate.rotation([0.98, 0.8], angles), simulate.rotation([0.8, 0.98], angles)
    rhythms = simulate.switching_var([rest, task, rest], [10_000] * 3, rate=rate)
    scalp = {  # How much of alpha, of theta and of a blink each electrode sees.
        "Fp1": (0.1, 0.6, 1.0),
        "Fz": (0.2, 2.0, 0.4),
        "C3": (0.6, 0.7, 0.1),
        "C4": (0.6, 0.7, 0.1),
        "Pz": (1.5, 0.2, 0.0),
        "Oz": (3.0, 0.0, 0.0),
    }
    count = len(rhythms.samples)
    blinks = np.convolve(random.random(count) < 0.15 / rate, 120 * np.hanning(75), "same")
    samples = np.column_stack([rhythms.samples[:, ::2], blinks]) @ np.array([*scalp.values()]).T
    samples += lfilter([2.0], [1, -0.9], random.normal(size=samples.shape), axis=0)
    truth = zip(("on", "off"), rhythms.changes, strict=True)
    markers = [Marker(label=label, index=at, time=at / rate) for label, at in truth]
    return EEG(samples, rate, tuple(scalp), markers)


def read(paths: list[Path], key: str | None, rate: float | None, channels: str | None) -> EEG:
    """Join the files' recordings, with a marker where each later one begins."""
    parts = [one for path in paths for one in read_recordings(path, key, rate, channels=channels)]
    first, markers, start = parts[0], [], 0
    for part in parts:
        if (part.rate, part.channels) != (first.rate, first.channels):
            raise InputError(f"{part.name} has other channels or another rate than {first.name}")
        for note in part.notes:
            print(f"{part.name}: {note}")
        own = [(one.label, start + one.index) for one in part.markers if one.index is not None]
        for label, at in [(part.name, start)] * (start > 0) + own:
            markers.append(Marker(label=label, index=at, time=at / first.rate))
        start += part.n_samples
    return EEG(np.vstack([part.samples for part in parts]), first.rate, first.channels, markers)


def find_regimes(eeg: EEG, timescale: float | None) -> list[Regime]:
    """Run the alarm. On a rig, call `update` in the same way with each block as it arrives."""
    detector = RegimeDetector(rate=eeg.rate, timescale=timescale, channels=eeg.channels)
    regimes = []
    for event in detector.update(eeg.samples) + detector.flush():
        if isinstance(event, Status):
            print(f"{event.state}: {event.message}")
        elif isinstance(event, Regime):
            regimes.append(event)
            what = f"power at {event.frequency:.0f} Hz multiplied by {event.power_ratio:.2g}"
            what = "a step of level" if np.isnan(event.power_ratio) else what
            print(
                f"regime from {event.time:.1f} s, detected at {event.detected_time:.1f} s: "
                f"{what} in {', '.join(event.channel_names)}"
            )
    return regimes


def plot(eeg: EEG, regimes: list[Regime], title: str) -> Figure:
    """Draw the channels that changed most, and the spectrum of each regime in three of them."""
    samples, rate, channels, markers = eeg
    weights = np.zeros(len(channels))
    for regime in regimes:
        weights[list(regime.channels)] += regime.weights
    ranked = np.argsort(-weights, kind="stable")
    shown, few = np.sort(ranked[:8]), np.sort(ranked[:3])
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=[5, 3])
    traces, spectra = above.subplots(), below.subplots(1, len(few), squeeze=False)[0]
    names, events = [channels[at] for at in shown], [*markers, *regimes]
    offline.plot.signal(samples[:, shown], rate=rate, channels=names, events=events, ax=traces)
    traces.set_title(title, loc="left", fontweight="bold")
    edges, window = [0, *(regime.index for regime in regimes), len(samples)], max(8, round(rate))
    for number, (start, stop) in enumerate(pairwise(edges)):
        color = offline.plot.state_color(number)
        traces.axvspan(start / rate, stop / rate, color=color, alpha=0.2, lw=0)
        for axis, channel in zip(spectra, few, strict=True):
            values = samples[start:stop, channel]
            if len(values := values[np.isfinite(values)]) >= window and np.ptp(values) > 0:
                hertz, power = welch(values, rate, nperseg=window)
                band = (hertz > 0) & (hertz <= 45)
                axis.semilogy(hertz[band], power[band], color=color)
    for axis, channel in zip(spectra, few, strict=True):
        axis.set_title(f"{channels[channel]}, in each regime", loc="left", size=10)
        axis.set(xlabel="frequency (Hz)", ylabel="power")
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    """Read or simulate, detect, and draw."""
    parser = argparse.ArgumentParser(description="Find when the task changed in an EEG recording.")
    parser.add_argument("files", nargs="*", type=Path, help="default: simulated EEG")
    parser.add_argument("-o", "--picture", type=Path, help="default: eeg_task.png")
    parser.add_argument("--timescale", type=float, help="shortest regime of interest, in s")
    parser.add_argument("--channels", help="such as 'EEG*' or '!ECG'; default: all")
    parser.add_argument("--rate", type=float, help="in Hz, if the file does not say")
    parser.add_argument("--key", help="the series to read, if the file holds several")
    given = parser.parse_args()
    picture = given.picture or Path("eeg_task.png")
    if picture.exists() and not given.picture:
        parser.error(f"{picture} exists already; name it with -o to replace it, or name another")
    if not given.files and {given.key, given.rate, given.channels} != {None}:
        parser.error("--channels, --rate and --key need a file")
    try:
        options = given.key, given.rate, given.channels
        eeg = read(given.files, *options) if given.files else simulated()
        for marker in eeg.markers[:10]:
            print(f"{'marker' if given.files else 'truth'} at {marker.time:.1f} s: {marker.label}")
        regimes = find_regimes(eeg, given.timescale)
        title = ", ".join(path.name for path in given.files) or "Simulated EEG: task on, task off"
        plot(eeg, regimes, title).savefig(picture, dpi=110)
    except (OSError, ValueError) as error:  # InputError is a ValueError.
        parser.exit(2, f"{parser.prog}: {error}\n")
    print(f"changes of regime: {len(regimes)}; wrote {picture}")


if __name__ == "__main__":
    main()
