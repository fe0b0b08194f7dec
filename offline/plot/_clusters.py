"""Figures of a tree and of its models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._model.linear import LinearModel, moments_of
from streamlls.offline._clustering.linkage import left_to_right, tops
from streamlls.offline._clustering.tree import Tree
from streamlls.offline.plot._style import (
    FAINT,
    FREQUENCY,
    GROWTH,
    INK,
    axis,
    color_bar,
    colors_of,
    name_ticks,
    state_color,
)

_MOST_TIPS = 250
_MOST_ROWS = 400
_MOST_CHANNELS = 256


def dendrogram(tree: Tree, k: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the top of the tree, coloured at the cut into ``k`` clusters."""
    ax = axis(ax, "models, in the order of the tree", "Ward distance (nats)")
    merges, k = tree.linkage, tree._depth(k)
    count = len(merges) + 1
    tips = tops(merges, min(count, _MOST_TIPS))
    ordered = tree._branches(k)[left_to_right(merges)]
    points = {node: (first + size / 2, 0.0, ordered[first]) for first, size, node in tips}
    lines, colors = [], []
    for row in range(count - len(tips), count - 1):
        (a, low_a, label), (b, low_b, _) = (points[int(child)] for child in merges[row, :2])
        height = merges[row, 2]
        points[count + row] = ((a + b) / 2, height, label)
        lines.append([(a, low_a), (a, height), (b, height), (b, low_b)])
        colors.append(FAINT if row >= count - k else state_color(label))
    ax.add_collection(LineCollection(lines, colors=colors, linewidths=1.0))
    top = float(merges[:, 2].max(initial=0)) or 1.0
    if 1 < k < count:
        ax.axhline(merges[count - k - 1 : count - k + 1, 2].mean(), color=INK, lw=0.7, ls=":")
    edges = np.searchsorted(ordered, np.arange(k + 1))
    ax.bar(
        edges[:-1],
        0.05 * top,
        np.diff(edges),
        -0.06 * top,
        align="edge",
        color=colors_of(ordered[edges[:-1]]),
    )
    for label in np.flatnonzero(np.diff(edges) > 0.025 * count):
        middle = edges[label : label + 2].mean()
        ax.text(middle, -0.037 * top, str(label), color="white", ha="center", va="center", size=8)
    ax.set(xlim=(0, count), ylim=(-0.06 * top, 1.04 * top))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return ax


def dissimilarities(tree: Tree, k: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the matrix of dissimilarities between models, in the order of the tree.

    The margins are coloured by the cut into ``k`` clusters. A large tree is thinned to 400 models.
    """
    ax = axis(ax, "models, in the order of the tree")
    leaves, matrix = tree._ordered(_MOST_ROWS)
    count, colors = len(tree.leaves), colors_of(tree._branches(k)[leaves])
    apart = matrix[np.triu_indices(len(matrix), 1)]
    low, high = np.percentile(apart, [1, 98]) if len(apart) > 2 else (0, matrix.max() + 1e-9)
    how: dict[str, Any] = {"interpolation": "none"}
    image = ax.imshow(matrix, "magma", vmin=low, vmax=high, extent=(0, count, count, 0), **how)
    strip = 0.035 * count
    ax.imshow(colors[None], extent=(0, count, -0.2 * strip, -strip), **how)
    ax.imshow(colors[:, None], extent=(-strip, -0.2 * strip, count, 0), **how)
    ax.set(xlim=(-strip, count), ylim=(count, -strip), yticks=[])
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.spines[["left", "bottom"]].set_visible(False)
    color_bar(ax, image, "dissimilarity (nats)")
    return ax


def coupling(
    model: LinearModel,
    channels: Sequence[str] | None = None,
    *,
    scaled: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a model's `LinearModel.continuous_coupling`, for up to 256 evenly spread channels.

    Args:
        scaled: Divide each channel by its standard deviation. Use this if their units differ.
    """
    count, order = model.n_channels, model.order
    names = [str(name) for name in (range(count) if channels is None else channels)]
    if len(names) != count:
        raise InputError(f"the model has {count} channels, but there are {len(names)} names")
    ax = axis(ax, "from" if order == 1 else "from (channel, samples back)", "to")
    rows = np.arange(0, count, -(-count // _MOST_CHANNELS))
    columns = (count * np.arange(order)[:, None] + rows).ravel()
    matrix = model.continuous_coupling[np.ix_(rows, columns)]
    if scaled:
        sizes = deviations(model)[rows]
        matrix = matrix * np.tile(sizes, order) / np.where(sizes > 0, sizes, np.inf)[:, None]
    reach = np.percentile(np.abs(matrix), 100 if len(rows) <= 8 else 99.5) or 1.0
    image = ax.imshow(
        matrix, "RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="none"
    )
    sources = [names[at % count] + f", {at // count}" * (order > 1) for at in columns]
    name_ticks(ax, sources, [names[at] for at in rows], 12)
    color_bar(ax, image, "scaled coupling (1/s)" if scaled else "coupling (1/s)")
    return ax


def eigenvalues(
    model: LinearModel, *, convention: str = "log", color: str = INK, ax: Axes | None = None
) -> Axes:
    """Draw one model's eigenvalues beside the stability boundary."""
    ax = axis(ax, f"{GROWTH}, {convention} convention", FREQUENCY)
    ax.axvline(0, color=FAINT, lw=0.8, ls="--")
    growth, hertz = model.eigenvalues(convention).real, model.frequencies(convention)
    ax.scatter(growth, hertz, s=26, color=color, edgecolors="white", linewidths=0.5, zorder=3)
    ax.update_datalim([(0, 0)])
    ax.margins(0.08)
    return ax


def deviations(model: LinearModel) -> Floats:
    """Return each channel's standard deviation over the model's windows."""
    moments = moments_of(model)
    scatter = moments.scatter()[-moments.width :, -moments.width :]
    basis = np.eye(moments.width) if moments.basis is None else moments.basis
    return np.sqrt(np.maximum(np.sum(basis @ scatter * basis, axis=1), 0) / moments.rows)
