"""Figure S9 of the paper: a toy system with two changes, across significance levels."""

import argparse

import _picture
import numpy as np
from matplotlib.figure import Figure

from streamlls import Break, Segmenter, offline, simulate

# The paper's levels are two-sided, so each is twice our alpha.
LEVELS = (0.6, 0.4, 0.2, 0.1, 0.05, 0.025, 0.01)
SERIES = [simulate.toy(seed=seed) for seed in range(100)]
CHANGES = SERIES[0].changes


def breaks(level: float) -> list[list[Break]]:
    """Return each series' breaks."""
    runs = (Segmenter(alpha=level / 2).update(toy.samples) for toy in SERIES)
    return [[event for event in events if isinstance(event, Break)] for events in runs]


def explains(found: Break, change: int) -> bool:
    """Whether a change lies among the samples that the test rejected, give or take two."""
    return found.index - 2 <= change <= found.detected_index


def rebuilt(toy: simulate.Simulation) -> np.ndarray:
    """Return the series as its local models predict it from the first sample of each window."""
    parts = []
    for part in offline.segment(toy.samples, alpha=LEVELS[-1] / 2):
        assert part.model is not None
        first = toy.samples[part.start]
        parts += [first, part.model.predict(first, part.stop - part.start - 1)]
    return np.vstack(parts)


def main() -> None:
    """Draw the three panels and print the rates."""
    arguments = _picture.parse(argparse.ArgumentParser(description=__doc__), "paper_toy.png")
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    series, places, rates = figure.subplots(1, 3, width_ratios=(3, 3, 2))

    series.plot(rebuilt(SERIES[0]), lw=2.5, alpha=0.7)
    series.plot(SERIES[0].samples, "k--", lw=0.8)
    series.set(title="One series (dashed) and its models", xlabel="sample", ylabel="x")

    for level, shade in zip(LEVELS, np.linspace(0.35, 1, len(LEVELS)), strict=True):
        runs = breaks(level)
        found = [np.mean([any(explains(b, c) for b in run) for run in runs]) for c in CHANGES]
        false = np.mean([not any(explains(b, c) for c in CHANGES) for run in runs for b in run])
        print(f"level {level:5.1%}: found {found[0]:.0%} and {found[1]:.0%}", end="; ")
        print(f"{false:.0%} of breaks false")
        rates.plot(false, np.mean(found), "o", color=(shade, 0.15, 0.15), label=f"{level:.1%}")
    rates.set(xlim=(0, 1), ylim=(0, 1.05), xlabel="share of breaks that are false")
    rates.set(title="By significance level", ylabel="share of changes found")
    rates.legend(frameon=False, ncols=2, loc="lower left")

    places.hist([found.index for run in runs for found in run], np.arange(0, 181, 2))
    places.set(title="Breaks in 100 series at 1%", xlabel="sample", ylabel="count")
    for axis in (series, places):
        for change in CHANGES:
            axis.axvline(change, color="grey", lw=0.8)
    figure.savefig(arguments.picture, dpi=90)


if __name__ == "__main__":
    main()
