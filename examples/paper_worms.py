"""Figures 3 and 4 of the paper, from a file of eigenworm amplitudes that you name."""

import argparse

import _picture
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamlls import InputError, Recording, Segment, offline
from streamlls.adapters import read_recordings

CLUSTERS = 4


def phase_velocity(worm: Recording) -> np.ndarray:
    """Return the speed of the body wave in cycles a second, positive when crawling forward."""
    wave = worm.samples[:, 0] + 1j * worm.samples[:, 1]
    steps = -np.angle(wave[1:] * wave[:-1].conj()) * worm.rate / (2 * np.pi)
    return np.append(steps, np.nan)


def reversals(velocity: np.ndarray, span: int) -> list[int]:
    """Return where the wave turns back, having gone mostly forward and then going mostly back."""
    found: list[int] = []
    for at in np.flatnonzero((velocity[:-1] > 0) & (velocity[1:] <= 0)) + 1:
        before, after = velocity[max(0, at - span) : at], velocity[at : at + span]
        clear = np.mean(before > 0) >= 0.8 and np.mean(after < 0) >= 0.8
        if clear and len(before) == len(after) == span and not (found and at - found[-1] < span):
            found.append(int(at))
    return found


def behaviours(worms: list[Recording], segments: list[list[Segment]], axes: list[Axes]) -> None:
    """Figure 3: window lengths, the tree, and what the worm does in each cluster."""
    spectra, tree = (
        offline.Spectra(segments),
        offline.cluster([s for each in segments for s in each]),
    )
    offline.plot.window_lengths(spectra, ax=axes[0]).set_title("3B. Window lengths")
    offline.plot.dendrogram(tree, CLUSTERS, ax=axes[1]).set_title("3C. Clustering")
    low, median, high = np.nanpercentile(spectra.durations, [10, 50, 90])
    print(
        f"{spectra.n_models} models; windows of {median:.1f} s, 80% from {low:.1f} to {high:.1f} s"
    )

    labels = tree.cut(CLUSTERS)
    sequence = offline.StateSequence(segments, labels)
    states = [sequence.per_sample(at) for at in range(len(worms))]
    measures = [
        np.column_stack([phase_velocity(worm), np.abs(worm.samples[:, 2])]) for worm in worms
    ]
    for state in range(CLUSTERS):
        own = np.vstack([x[: len(s)][s == state] for x, s in zip(measures, states, strict=True)])
        own = own[np.isfinite(own).all(axis=1)]
        for axis, values in zip(axes[2:], own.T, strict=True):
            axis.hist(
                values, 25, density=True, histtype="step", color=offline.plot.state_color(state)
            )
        speed, bend = np.median(own, axis=0)
        count = np.sum(labels == state)
        print(f"  cluster {state}: {count} models, {speed:+.2f} cycles/s, |a3| {bend:.1f}")
    axes[2].set(
        title="3D. Body wave", xlabel="phase velocity (cycles/s)", ylabel="density", xlim=(-2, 2)
    )
    axes[3].set(title="3D. Turning", xlabel="size of the third mode, |a3|", ylabel="density")


def stability(worms: list[Recording], segments: list[list[Segment]], axes: list[Axes]) -> None:
    """Figure 4: the spectrum, the least stable eigenvalue around reversals, and runs."""
    spectra = offline.Spectra(segments)
    offline.plot.spectrum(spectra, ax=axes[0]).set_title("4A. Eigenvalues")
    offline.plot.stability_runs(spectra, ax=axes[3]).set_title("4C. Runs of models")
    hertz = spectra.eigenvalues.imag[spectra.eigenvalues.imag > 0] / (2 * np.pi)
    print(f"median frequency {np.median(hertz):.2f} Hz")
    print(f"{spectra.unstable_share:.0%} of models unstable")
    gap = np.full((1, worms[0].samples.shape[1]), np.nan)
    together = np.vstack([part for worm in worms for part in (worm.samples, gap)])
    excess = offline.excess_instability(together, worms[0].rate)
    print(f"  steady noise of the same spectra: {excess.expected:.0%} (p = {excess.p_value:.2g})")
    print("  median run: {:.0f} stable, {:.0f} unstable".format(*map(np.median, spectra.runs())))

    # An escape response begins with its reversal, so there only the end of one can be shown.
    for sign, edge in ((1, "starts"), (-1, "ends")):
        events = [reversals(sign * phase_velocity(worm), round(2 * worm.rate)) for worm in worms]
        title = f"{sum(map(len, events))} {edge} of reversals"
        print(title)
        if sum(map(len, events)) >= 3:
            break
    panels = {"growth rate (1/s)": spectra.growth_rates, "frequency (Hz)": spectra.frequencies}
    for axis, (label, values) in zip(axes[1:3], panels.items(), strict=True):
        if any(events):
            found = offline.align(segments, values, events, before=2, after=2, statistic="median")
            offline.plot.aligned(found, label=label, ax=axis)
            around = np.interp([-1, 0, 1], found.lags, found.average).round(2)
            print(f"  {label} at -1, 0 and 1 s: {around}")
        axis.set_title(f"4B. Around {title}")


def main() -> None:
    """Read the worms and draw both figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="such as worm_tseries.h5 of the authors' program")
    parser.add_argument("--key", default="*/tseries", help="default: */tseries")
    parser.add_argument("--rate", type=float, help="frames a second, if the file does not say")
    arguments = _picture.parse(parser, "paper_worms.png")
    try:
        worms = read_recordings(arguments.file, arguments.key, arguments.rate, channels="0-3")
    except InputError as error:
        parser.error(str(error))
    segments = [offline.segment(worm.samples, worm.rate) for worm in worms]
    figure = Figure(figsize=(15, 7), layout="constrained")
    top, bottom = figure.subplots(2, 4)
    behaviours(worms, segments, top)
    stability(worms, segments, bottom)
    figure.savefig(arguments.picture, dpi=90)


if __name__ == "__main__":
    main()
