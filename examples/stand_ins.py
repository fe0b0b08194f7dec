"""Write simulated files for the tutorials, under the file names that the tutorials use.

python examples/stand_ins.py
"""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
from pose_states import simulated
from scipy.signal import lfilter

RATE, SECONDS = 100.0, 60
CHANNELS = ["EEG P3", "EEG P4", "EEG O1", "EEG O2"]


def eeg(random: np.random.Generator, hertz: float, damping: float) -> mne.io.RawArray:
    """Return noisy EEG with an alpha rhythm at `hertz`, whose growth rate is -`damping` per s."""
    count, pole = round(SECONDS * RATE), np.exp((2j * np.pi * hertz - damping) / RATE)
    alpha = lfilter([1], [1, -pole], random.normal(size=(count, 2)) @ [1, 1j])
    waves = (alpha[:, None] * np.exp(1j * random.uniform(0, 2, len(CHANNELS)))).real
    background = lfilter([1], [1, -0.7], random.normal(size=waves.shape), axis=0)
    samples = 3e-6 * (waves + background + 0.5 * random.normal(size=waves.shape))
    return mne.io.RawArray(samples.T, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")


def deeplabcut(random: np.random.Generator) -> pd.DataFrame:
    """Return a mouse in DeepLabCut's format, with each point mistracked in about 3% of frames."""
    pose, columns = simulated()[0].to_frame(), {}
    for point in (name.removesuffix("_x") for name in pose.columns[::2]):
        doubted = np.repeat(random.random(len(pose) // 10) < 0.03, 10)
        for axis in "xy":
            columns["stand-in", point, axis] = pose[f"{point}_{axis}"].to_numpy() + 80 * doubted
        columns["stand-in", point, "likelihood"] = np.where(doubted, 0.2, 0.99)
    return pd.DataFrame(columns).rename_axis(columns=["scorer", "bodyparts", "coords"])


def is_free(name: str) -> bool:
    """Return whether no file has this name yet, and print whether it will be written."""
    free = not Path(name).exists()
    print(f"writing {name}" if free else f"{name} exists already, so it is left unchanged")
    return free


def main() -> None:
    """Write eight people at rest (1) and at a task (2), and one mouse."""
    random = np.random.default_rng(0)
    for person in range(8):
        hertz, damping = random.uniform(9, 11), random.uniform(3, 7)
        for session, more in ((1, 0.0), (2, random.uniform(2, 6))):
            raw = eeg(random, hertz, damping + more)
            if is_free(name := f"Subject{person:02}_{session}_raw.fif"):
                raw.save(name, verbose="error")
    if is_free("mouse.csv"):
        deeplabcut(random).to_csv("mouse.csv")


if __name__ == "__main__":
    main()
