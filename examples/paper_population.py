"""Frequency against damping in each state of a neural population: the paper's Figures 5 and 6."""

import argparse

import _picture
import numpy as np
from matplotlib.figure import Figure

from streamlls import InputError, offline
from streamlls.adapters import read_recordings

# The number of principal components that the paper uses for the worm's brain.
COMPONENTS = 8
FEWEST_WINDOWS = 5


def main() -> None:
    """Segment the leading components, and draw each state's eigenvalues."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="calcium traces")
    parser.add_argument("--key", help="the array, if the file holds several")
    parser.add_argument("--rate", type=float, required=True, help="frames a second")
    parser.add_argument("--labels", help="NPY with a state for each frame (default: fit 4 states)")
    arguments = _picture.parse(parser, "paper_population.png")
    try:
        traces, rate = (
            read_recordings(arguments.file, arguments.key, arguments.rate)[0],
            arguments.rate,
        )
        centred = traces.samples - traces.samples.mean(axis=0)
        scores = centred @ np.linalg.svd(centred, full_matrices=False)[2][:COMPONENTS].T
        if arguments.labels:
            labels = np.load(arguments.labels).ravel().astype(int)
        else:
            labels = offline.fit_states(scores, rate, 4).label(scores)
        if len(labels) != len(scores):
            raise InputError(f"there are {len(labels)} labels for {len(scores)} frames")
    except (InputError, OSError) as error:
        parser.error(str(error))

    excess = offline.excess_instability(scores, rate)
    print(
        f"{excess.share:.0%} of {excess.n_windows} windows are unstable, against "
        f"{excess.expected:.0%} in surrogates (p = {excess.p_value:.2g})"
    )
    segments = offline.segment(scores, rate)
    spectra = offline.Spectra(segments)
    owners = np.array([np.bincount(labels[s.start : s.stop] + 1).argmax() - 1 for s in segments])
    states = [at for at in np.unique(owners[owners >= 0]) if np.sum(owners == at) >= FEWEST_WINDOWS]
    figure = Figure(figsize=(2.8 * max(len(states), 2), 3.2), layout="constrained")
    axes = figure.subplots(1, max(len(states), 1), sharex=True, sharey=True, squeeze=False)[0]
    for ax, state in zip(axes, states, strict=False):
        own = spectra.where(owners == state)
        values = own.eigenvalues[own.eigenvalues.imag >= 0]
        color = offline.plot.state_color(state)
        ax.plot(values.real, values.imag / (2 * np.pi), ".", color=color, ms=4, label="the paper's")
        modes = offline.modes(np.where(labels[:, None] == state, scores, np.nan), rate)
        ax.plot(modes.growth_rate, modes.frequency, "kx", label="unbiased")
        ax.axvline(0, color="#cf222e", lw=0.9, ls="--")
        ax.set(title=f"state {state}", xlabel="growth rate (1/s)")
        print(
            f"  state {state}: {own.n_models} windows; least stable mode "
            f"{np.nanmedian(own.growth_rates):+.3f} a second by the paper's estimate, "
            f"{modes.growth_rate.max():+.3f} unbiased"
        )
    reach = np.percentile(spectra.eigenvalues.real, [10, 100]) * [1.0, 1.2]
    axes[0].set(ylabel="frequency (Hz)", xlim=reach, ylim=(-0.02 * rate, 0.25 * rate))
    axes[0].legend(frameon=False, fontsize="small")
    figure.savefig(arguments.picture, dpi=90)


if __name__ == "__main__":
    main()
