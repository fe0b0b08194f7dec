"""Writes the demo's simulated rats as the files that a user would have."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamlls import simulate

EPISODE = "seizure"


class Rat(NamedTuple):
    """A simulated rat whose files have been written.

    Attributes:
        recording, labels: The table of samples, and the table of marked seizures.
        seizures: The start and the end of each seizure, in seconds.
        seconds: The length of the recording.
        truth: The name of each sample's true state.
    """

    recording: Path
    labels: Path
    seizures: list[tuple[float, float]]
    seconds: float
    truth: list[str]


def write_rat(recording: Path, labels: Path, seed: int) -> Rat:
    """Simulate a rat, and write its EEG as CSV and its seizures as a table of onsets."""
    rat = simulate.rat_eeg(seed=seed)
    time = np.arange(len(rat.samples)) / rat.rate
    table = np.column_stack([time, rat.samples])
    np.savetxt(recording, table, "%.2f", ",", header="time (s),EEG (uV)", comments="")
    edges = [change / rat.rate for change in rat.changes]
    seizures = list(zip(edges[::2], edges[1::2], strict=True))
    rows = [f"{start:g}\t{end - start:g}\t{EPISODE}\n" for start, end in seizures]
    labels.write_text("onset\tduration\ttrial_type\n" + "".join(rows), encoding="utf-8")
    truth = [EPISODE if label else "other" for label in rat.labels]
    return Rat(recording, labels, seizures, len(time) / rat.rate, truth)
