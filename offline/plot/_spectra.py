"""Figures of eigenvalues and stability. Calls with a ``label`` can share an axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from streamlls.offline._spectra.spectra import Limits, Spectra, usual_range
from streamlls.offline.plot._style import (
    ALARM,
    FREQUENCY,
    GROWTH,
    INK,
    axis,
    color_bar,
    cumulative,
    legend,
    log_if_wide,
    state_color,
)

_DOTS = 300


def spectrum(spectra: Spectra, *, limits: Limits | None = None, ax: Axes | None = None) -> Axes:
    """Draw the density of all eigenvalues, and each of them if they are few.

    ``limits`` are those of `Spectra.density`.
    """
    ax = axis(ax, f"{GROWTH}, {spectra.convention} convention", FREQUENCY)
    values = spectra.eigenvalues
    density, growth, hertz = spectra.density(80, limits, smooth=_blur(len(values)))
    extent = (growth[0], growth[-1], hertz[0], hertz[-1])
    # Real eigenvalues pile up on the axis, and would leave no colours for the oscillations.
    off_axis = density[:, np.abs(hertz[:-1]) > 4 * (hertz[1] - hertz[0])]
    norm = PowerNorm(0.6, 0, max(off_axis.max(), 0.1 * density.max()) or 1.0)
    image = ax.imshow(density.T, "YlGnBu", norm, aspect="auto", origin="lower", extent=extent)
    if len(values) <= _DOTS:
        up = (values.imag if hertz[0] < 0 else np.abs(values.imag)) / (2 * np.pi)
        ax.scatter(values.real, up, s=7, color=INK, edgecolors="white", linewidths=0.3)
    ax.axvline(0, color=ALARM, lw=0.9, ls="--")
    ax.set(xlim=extent[:2], ylim=extent[2:])
    color_bar(ax, image, "density (s/Hz)")
    return ax


def spectrum_difference(
    spectra: Spectra, other: Spectra, *, limits: Limits | None = None, ax: Axes | None = None
) -> Axes:
    """Draw in red where the first has more eigenvalues, and in blue where the other has."""
    ax = axis(ax, f"{GROWTH}, {spectra.convention} convention", FREQUENCY)
    blur = 1.3 * _blur(min(len(spectra.eigenvalues), len(other.eigenvalues)))
    change, growth, hertz = spectra.difference(other, 80, limits, smooth=blur)
    reach = np.percentile(np.abs(change), 99.7) or 1.0
    extent = (growth[0], growth[-1], hertz[0], hertz[-1])
    image = ax.imshow(
        change.T, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", origin="lower", extent=extent
    )
    ax.axvline(0, color=INK, lw=0.8, ls="--")
    color_bar(ax, image, "density difference (s/Hz)")
    return ax


def growth_rates(
    spectra: Spectra, *, label: str | None = None, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the cumulative distribution of each model's least stable growth rate."""
    ax = axis(ax, f"least stable {GROWTH}", "share of models at or below")
    low, high = usual_range(spectra.growth_rates)
    if ax.lines:
        low, high = min(low, ax.get_xlim()[0]), max(high, ax.get_xlim()[1])
    else:
        ax.axvline(0, color=ALARM, lw=0.9, ls="--")
    cumulative(ax, spectra.growth_rates, label, color)
    ax.set_xlim(low, high)
    legend(ax, loc="upper left")
    return ax


def window_lengths(
    spectra: Spectra, *, label: str | None = None, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the cumulative distribution of the lengths of the models' windows."""
    ax = axis(ax, "window length (s)", "share of models at or below")
    cumulative(ax, spectra.durations, label, color)
    log_if_wide(ax)
    legend(ax, loc="lower right")
    return ax


def stability_runs(spectra: Spectra, *, ax: Axes | None = None) -> Axes:
    """Draw the cumulative distributions of runs of stable and of unstable models."""
    ax = axis(ax, "consecutive models in a run", "share of runs at or below")
    stable, unstable = spectra.runs()
    cumulative(ax, stable, "stable", state_color(0))
    cumulative(ax, unstable, "unstable", ALARM)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    log_if_wide(ax)
    legend(ax, loc="lower right")
    return ax


def _blur(count: int) -> float:
    """Return the smoothing, in bins, for a density of ``count`` eigenvalues: more for fewer."""
    return float(np.clip(7 * max(count, 1) ** -0.2, 0.8, 2.5))
