"""Does anaesthesia make the dynamics more stable? The paper's Figure S6, on scalp EEG.

The folder has a MAT file for each operation. Each file holds one channel, ``EEG``, at 125 Hz, and
the anaesthesia monitor's bispectral index, ``bis``. The optional ``--induction`` file holds
``timedomain`` at 1,024 Hz, from a patient who loses consciousness at 300 s.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import _picture
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamlls import InputError, Pipeline, Recording, offline
from streamlls.adapters import read_recordings

# One channel needs a higher order to show any rhythm.
ORDER = 8
SIDES = "anaesthetised", "awake"
# Each panel's title, band and measure.
PANELS = (
    ("Unbiased: least stable rhythm", None, "growth_rate"),
    ("Unbiased: from 6 to 30 Hz", (6, 30), "growth_rate"),
    ("The paper's least squares", None, "paper_growth_rate"),
)


def operation(path: Path) -> tuple[Recording, np.ndarray]:
    """Return an operation's EEG and labels: awake at a `bis` from 80, anaesthetised at 25 to 55."""
    (eeg,), (index,) = (read_recordings(path, key, 125.0) for key in ("EEG", "bis"))
    bis = index.samples[np.arange(eeg.n_samples) * index.n_samples // eeg.n_samples, 0]
    return eeg, np.select([(bis >= 25) & (bis <= 55), bis >= 80], SIDES, "")


def induction(path: Path) -> tuple[Recording, np.ndarray]:
    """Return an induction's EEG, labelled before and after the loss of consciousness."""
    (eeg,) = read_recordings(path, "timedomain", 1024.0)
    return eeg, np.where(np.arange(eeg.n_samples) / eeg.rate >= 300, *SIDES)


def compare(cases: list[tuple[Recording, np.ndarray]], **options: Any) -> list[dict[str, Any]]:
    """Segment the patients, and return each panel's comparison of their two states."""
    recordings, labels = zip(*cases, strict=True)
    with tempfile.TemporaryDirectory() as folder:
        with Pipeline(f"{folder}/eeg.db", order=ORDER, **options) as pipeline:
            pipeline.process(recordings)
        analysis = offline.analyze(f"{folder}/eeg.db")
        bands = {band for _, band, _ in PANELS}
        results = {band: analysis.results(labels=labels, frequency_band=band) for band in bands}
    return [
        next(one for one in results[band]["comparisons"] if one["measure"] == measure)
        for _, band, measure in PANELS
    ]


def show(ax: Axes, found: dict[str, Any], style: dict[str, Any]) -> str:
    """Draw a line for each patient, and describe the comparison."""
    deep, awake = (found["points"][side] for side in SIDES)
    pairs = np.array([(awake[name], deep[name]) for name in awake if name in deep]).reshape(-1, 2)
    ax.plot(pairs.T, "o-", lw=1, ms=5, **style)
    ax.set(xticks=[0, 1], xticklabels=SIDES[::-1], xlim=(-0.3, 1.3), ylabel="growth rate (1/s)")
    text = f"more damped in {np.sum(pairs[:, 1] < pairs[:, 0])} of {len(pairs)}"
    if len(pairs):
        text += ", from {:.1f} to {:.1f} a second".format(*pairs.mean(axis=0))
    if found["low"] is None:
        return f"{text}; {found['note']}"
    numbers = "; {difference:+.1f} ({low:.1f} to {high:.1f}), p = {p_value:.2g}, corrected "
    return text + (numbers + "{p_corrected:.2g}").format(**found)


def main() -> None:
    """Compare each patient awake and under anaesthesia, by both estimates."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of MAT files, one for each operation")
    parser.add_argument("--induction", type=Path, metavar="FILE", help="a further patient")
    arguments = _picture.parse(parser, "paper_anaesthesia.png")
    if not (paths := sorted(arguments.folder.glob("*.mat"))):
        parser.error(f"{arguments.folder} holds no MAT file")
    try:
        sets = {"operations": (compare([*map(operation, paths)]), {"color": "#22272e"})}
        if arguments.induction:
            found = compare([induction(arguments.induction)], decimate=8, notch=60)
            sets["induction"] = found, {"color": "#bf3989"}
    except InputError as error:
        parser.error(str(error))
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for at, ax in enumerate(figure.subplots(1, len(PANELS))):
        print(ax.set_title(PANELS[at][0]).get_text())
        for name, (found, style) in sets.items():
            print(f"  {name}: {show(ax, found[at], style)}")
    figure.savefig(arguments.picture, dpi=90)


if __name__ == "__main__":
    main()
