"""Figures of states in time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from streamlls._base.errors import InputError
from streamlls.offline._time.state_sequence import Overlap, StateSequence
from streamlls.offline.plot._style import (
    TIME,
    axis,
    colors_of,
    cumulative,
    legend,
    log_if_wide,
    name_ticks,
    shares,
    state_color,
)

_COLUMNS = 2000
_MOST_ROWS = 600


def states(
    sequence: StateSequence, names: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each recording's states over time as a coloured row, for at most 600 recordings."""
    line, labels = sequence._timeline, sequence.labels
    if names is not None and len(names) != len(line.rates):
        raise InputError(f"give one name for each of the {len(line.rates)} recordings")
    ax = axis(ax, TIME, "recording")
    rows = range(0, len(line.rates), -(-len(line.rates) // _MOST_ROWS))
    end = max(line.length(row) / line.rates[row] for row in rows) or 1.0
    times = (np.arange(_COLUMNS) + 0.5) * end / _COLUMNS
    image = np.array([line.look_up(labels, row, times * line.rates[row], -2) for row in rows])
    extent = (0, end, len(rows) - 0.5, -0.5)
    ax.imshow(colors_of(image), aspect="auto", extent=extent, interpolation="none")
    if len(rows) <= 40:
        ax.hlines(np.arange(1, len(rows)) - 0.5, 0, end, color="white", lw=1.2)
    name_ticks(ax, None, [row if names is None else names[row] for row in rows])
    return ax


def occupancy(
    sequence: StateSequence, bins: int = 50, recording: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each state's share of the time, stacked, over all recordings or one."""
    ax = axis(ax, TIME, "share of time")
    edges, spent = sequence.occupancy(bins, recording)
    below = np.zeros(bins)
    for state, share in enumerate(np.nan_to_num(spent).T):
        ax.stairs(below + share, edges, baseline=below, fill=True, color=state_color(state), lw=0)
        below = below + share
    ax.set(xlim=(0, edges[-1] or 1.0), ylim=(0, 1))
    return ax


def dwell_times(sequence: StateSequence, *, ax: Axes | None = None) -> Axes:
    """Draw for each state the cumulative distribution of the durations of its visits."""
    ax = axis(ax, "dwell time (s)", "share of visits at or below")
    for state, seconds in enumerate(sequence.dwell_times()):
        cumulative(ax, seconds, f"cluster {state}", state_color(state))
    log_if_wide(ax)
    legend(ax, loc="lower right")
    return ax


def transitions(sequence: StateSequence, *, ax: Axes | None = None) -> Axes:
    """Draw the matrix of transitions between states, shaded by each row's shares."""
    ax = axis(ax, "to cluster", "from cluster")
    if sequence.n_states:
        shares(ax, sequence.transitions(), range(sequence.n_states), "share of exits", True)
    return ax


def overlap(found: Overlap, *, ax: Axes | None = None) -> Axes:
    """Draw how each state's samples divide among the user's labels."""
    ax = axis(ax, "your label", "cluster")
    shares(ax, found.counts, found.names, "share of the cluster's samples")
    return ax
