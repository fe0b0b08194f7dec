"""Write simulated EEG of five rats, with their seizures marked, to try `streamlls evaluate` on.

    python examples/marked_rats.py

Each rat has its own gain, spectrum and seizure frequency. Its background has chewing and slow
waves, which are as loud as the seizures and are not marked.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from streamlls import simulate

RATS = 5


def main() -> None:
    """Write a table of samples and a table of events for each rat, and draw them."""
    parser = argparse.ArgumentParser(description="Write simulated EEG with marked seizures.")
    parser.parse_args()
    names = [f"rat{number}" for number in range(1, RATS + 1)]
    files = [f"{name}{ending}" for name in names for ending in (".csv", ".tsv")]
    if taken := [file for file in (*files, "marked_rats.png") if Path(file).exists()]:
        parser.error(f"{taken[0]} exists already; run this in an empty folder")
    figure = Figure((9, 4.5), layout="constrained")
    axes = figure.subplots(RATS, sharex=True)
    for seed, (name, axis) in enumerate(zip(names, axes, strict=True)):
        rat = simulate.rat_eeg(seed=seed)
        time = np.arange(len(rat.samples)) / rat.rate
        seizures = np.reshape(rat.changes, (-1, 2)) / rat.rate  # Each one's start and end.
        table = np.column_stack([time, rat.samples])
        np.savetxt(f"{name}.csv", table, "%.2f", ",", header="time (s),EEG (uV)", comments="")
        rows = [f"{start:g}\t{end - start:g}\tseizure\n" for start, end in seizures]
        Path(f"{name}.tsv").write_text("onset\tduration\ttrial_type\n" + "".join(rows))
        axis.plot(time, rat.samples, color="#22272e", lw=0.3)
        for start, end in seizures:
            axis.axvspan(start, end, color="#e69f00", alpha=0.4, lw=0)
        axis.set(ylabel=f"{name} (µV)", xlim=(0, len(time) / rat.rate))
        axis.spines[["top", "right"]].set_visible(False)
        print(f"{name}.csv, {name}.tsv: {len(seizures)} seizures")
    axis.set_xlabel("time (s)")
    figure.savefig("marked_rats.png", dpi=100)


if __name__ == "__main__":
    main()
