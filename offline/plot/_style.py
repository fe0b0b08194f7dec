"""What the figures share: colours, axes, legends and tables of shaded cells."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from streamlls._base.arrays import Floats, Integers
from streamlls.offline._escaping import caption

INK, FAINT, ALARM = "#22272e", "#8c959f", "#cf222e"
GROWTH, FREQUENCY, TIME = "growth rate (1/s)", "frequency (Hz)", "time (s)"
# Okabe and Ito's colours, which colour-blind readers can tell apart, then some of Paul Tol's.
_PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#332288", "#c9bb2b", "#882255", "#44aa99", "#6b4c2a", "#aa4499"),
    *("#117733", "#ee3377", "#eedd88", "#225555"),
)
_MOST_IN_LEGEND = 12


def state_color(label: int) -> str:
    """Return a cluster's colour in these figures; grey for -1. After 16 they repeat."""
    return "#d0d4d9" if label < 0 else _PALETTE[label % len(_PALETTE)]


def colors_of(labels: Integers) -> Floats:
    """Return red, green and blue along a new last axis; white for -2, which is no segment."""
    names = [*map(state_color, range(labels.max(initial=0) + 1)), "white", state_color(-1)]
    return np.array([to_rgb(name) for name in names])[labels]


def axis(ax: Axes | None, across: str = "", up: str = "") -> Axes:
    """Return the axis to draw on, labelled."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    ax.set(xlabel=across, ylabel=up)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, **placing: Any) -> None:
    """Add a legend if it would have 1 to 12 entries."""
    if 0 < len(ax.get_legend_handles_labels()[0]) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize="small", handlelength=1.2, **placing)


def color_bar(ax: Axes, image: Any, label: str) -> None:
    """Add a labelled colour bar beside the axis."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.0, 0.035, 1.0)), label=label)
    bar.outline.set_linewidth(0)
    bar.ax.tick_params(labelsize="small")


def cumulative(ax: Axes, values: Any, label: str | None, color: str | None) -> None:
    """Draw a cumulative distribution with at most 400 steps."""
    ranked = np.sort(values[~np.isnan(values)])
    if len(ranked):
        at = np.unique(np.linspace(0, len(ranked) - 1, 400).round().astype(int))
        across, up = ranked[np.append(0, at)], np.append(0, (at + 1) / len(ranked))
        ax.step(across, up, where="post", color=color, label=label and caption(label))
    ax.set_ylim(0, 1.02)


def log_if_wide(ax: Axes) -> None:
    """Put positive values that span more than a factor of 30 on a logarithmic axis."""
    low, high = ax.dataLim.intervalx
    if 0 < 30 * low < high:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 1000 * low else (1,)))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())


def name_ticks(
    ax: Axes, across: Sequence[Any] | None, up: Sequence[Any] | None, most: int = 24
) -> None:
    """Name the columns and rows of an image, or some of them where they are many."""
    for side, names in ((ax.xaxis, across), (ax.yaxis, up)):
        if names is not None:
            at = range(0, len(names), -(-len(names) // most) or 1)
            texts = [caption(names[i], 22) for i in at]
            upright = side is ax.xaxis and sum(map(len, texts)) > 26
            side.set_ticks(at, texts, fontsize="small", rotation=90 * upright)


def shares(
    ax: Axes, counts: Integers, names: Sequence[Any], label: str, counted: bool = False
) -> None:
    """Draw a table of counts, a row for each cluster, shaded by each cell's share of its row.

    In a small table, each cell also shows its share, or with ``counted`` its count.
    """
    values = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    image = ax.imshow(values, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
    for (row, column), value in np.ndenumerate(values if max(values.shape) <= 12 else []):
        if value >= 0.005 or (counted and value):
            text = f"{counts[row, column]:,}" if counted else f"{value:.0%}"
            color = "white" if value > 0.55 else INK
            ax.text(column, row, text, ha="center", va="center", color=color, size=8)
    name_ticks(ax, names, range(len(counts)))
    color_bar(ax, image, label)
