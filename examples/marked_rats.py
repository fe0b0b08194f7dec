"""Write simulated EEG of five rats, with their seizures marked, to try `streamlls evaluate` on.

    python examples/marked_rats.py

Each rat has its own gain, spectrum and seizure frequency. Its background has chewing and slow
waves, which are as loud as the seizures and are not marked.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.signal import lfilter

RATE, SECONDS, RATS = 100, 400, 5


def rat(seed: int) -> tuple[NDArray, list[tuple[float, float]]]:
    """Return one channel of EEG, and each seizure's onset and duration in seconds."""
    random = np.random.default_rng(seed)
    eeg = lfilter([1.0], [1.0, -random.uniform(0.8, 0.95)], random.normal(size=RATE * SECONDS))
    eeg, hertz, seizures = eeg / eeg.std(), random.uniform(6.5, 8.5), []
    for slot in range(10, SECONDS - 10, 15):
        onset, duration = round(slot + random.uniform(0, 7), 2), round(random.uniform(2, 6), 2)
        time = np.arange(round(duration * RATE)) / RATE
        kind = random.choice(["seizure", "chewing", "slow waves", "nothing"])
        if kind == "seizure":
            wave = np.sin(2 * np.pi * hertz * time) + 0.5 * np.cos(4 * np.pi * hertz * time)
            seizures.append((onset, duration))
        elif kind == "chewing":
            wave = random.normal(size=len(time))
        else:
            wave = np.sin(2 * np.pi * 2 * time) * (kind == "slow waves")
        first = round(onset * RATE)
        eeg[first : first + len(time)] += random.uniform(0.5, 3) * wave
    return eeg * 10 ** random.uniform(1, 2.5), seizures


def main() -> None:
    """Write a table of samples and a table of events for each rat, and draw them."""
    parser = argparse.ArgumentParser(description="Write simulated EEG with marked seizures.")
    parser.parse_args()
    names = [f"rat{number}" for number in range(1, RATS + 1)]
    files = [f"{name}{ending}" for name in names for ending in (".csv", ".tsv")]
    if taken := [file for file in (*files, "marked_rats.png") if Path(file).exists()]:
        parser.error(f"{taken[0]} exists already; run this in an empty folder")
    figure, time = Figure((9, 4.5), layout="constrained"), np.arange(RATE * SECONDS) / RATE
    for seed, (name, axis) in enumerate(
        zip(names, figure.subplots(RATS, sharex=True), strict=True)
    ):
        eeg, seizures = rat(seed)
        table = np.column_stack([time, eeg])
        np.savetxt(f"{name}.csv", table, "%.2f", ",", header="time (s),EEG (uV)", comments="")
        rows = [f"{onset}\t{duration}\tseizure\n" for onset, duration in seizures]
        Path(f"{name}.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(rows))
        axis.plot(time, eeg, color="#22272e", lw=0.3)
        for onset, duration in seizures:
            axis.axvspan(onset, onset + duration, color="#e69f00", alpha=0.4, lw=0)
        axis.set(ylabel=f"{name} (µV)", xlim=(0, SECONDS))
        axis.spines[["top", "right"]].set_visible(False)
        print(f"{name}.csv, {name}.tsv: {len(seizures)} seizures")
    axis.set_xlabel("time (s)")
    figure.savefig("marked_rats.png", dpi=100)


if __name__ == "__main__":
    main()
