"""Figures 2 and S1 of the paper: the Lorenz system, spiralling in and in chaos."""

import argparse

import _picture
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamlls import offline, simulate


def regime(name: str, signals: list[simulate.Simulation], axes: list[Axes]) -> None:
    """Segment and cluster one regime, draw its row of panels and print its numbers."""
    segments = [offline.segment(signal.samples, signal.rate) for signal in signals]
    tree = offline.cluster([one for each in segments for one in each])
    lobes, spectra = offline.StateSequence(segments, tree.cut(2)), offline.Spectra(segments)
    samples = np.vstack([signal.samples for signal in signals])
    states = np.concatenate([lobes.per_sample(at) for at in range(len(signals))])
    growth = np.concatenate([spectra.per_sample(at)[0] for at in range(len(signals))])

    for state in (0, 1):
        x, _, z = samples[states == state].T
        axes[0].plot(x, z, ",", color=offline.plot.state_color(state))
    axes[0].set(title=f"2A. {name}, by first split", xlabel="x", ylabel="z")
    offline.plot.dendrogram(tree, 2, ax=axes[1]).set_title("2B. Clustering")
    limits = (-25.0, 12.0) if len(signals) == 1 else (-4.0, 2.0), (0.0, 3.5)
    offline.plot.spectrum(spectra, limits=limits, ax=axes[2]).set_title("2C. Eigenvalues")
    dots = axes[3].scatter(*samples[:, :2].T, 0.5, growth, cmap="coolwarm", vmin=-8, vmax=8, lw=0)
    axes[3].set(title="S1. Least stable eigenvalue", xlabel="x", ylabel="y")
    axes[3].figure.colorbar(dots, label="growth rate (1/s)")

    purity = lobes.overlap([signal.labels for signal in signals]).purity
    print(f"{name}: {spectra.n_models} models, {spectra.unstable_share:.0%} unstable")
    print(f"  purity of the first split: {purity:.3f}")
    for convention in ("log", "euler"):
        values = offline.Spectra(segments, convention=convention).eigenvalues
        turning = values[values.imag > 0]
        rate, hertz = np.median(turning.real), np.median(turning.imag) / (2 * np.pi)
        print(f"  median oscillation ({convention}): {rate:+.2f}/s at {hertz:.2f} Hz")
    x, y, z = samples.T
    if (leaving := (z < 15) & (x * (y - x) > 0)).any():  # Low down, with |x| rising.
        along, elsewhere = np.nanmedian(growth[leaving]), np.nanmedian(growth[~leaving])
        print(f"  median growth leaving the origin: {along:+.1f}/s; elsewhere: {elsewhere:+.1f}/s")


def main() -> None:
    """Draw both regimes."""
    arguments = _picture.parse(argparse.ArgumentParser(description=__doc__), "paper_lorenz.png")
    figure = Figure(figsize=(15, 7), layout="constrained")
    top, bottom = figure.subplots(2, 4)
    regime("Spirals", simulate.lorenz_spirals(), top)
    regime("Chaos", [simulate.lorenz_chaos()], bottom)
    figure.savefig(arguments.picture, dpi=90)


if __name__ == "__main__":
    main()
