"""How comparisons look: a table of the tests, and a dot for each unit."""

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from streamlls._base.words import printable, shown
from streamlls.offline._inference import comparison
from streamlls.offline._inference.comparison import Comparison
from streamlls.offline._pages.blocks import Block, Fold, table
from streamlls.offline.plot._style import FAINT, axis, name_ticks

# Unlike the clusters' colours, so that a condition is not taken for a cluster.
COLORS = ("#22272e", "#8250df", "#bf3989", "#1b7c83", "#9a6700", "#8c959f")
MAIN_MEASURES = (
    comparison.GROWTH_RATE,
    comparison.FREQUENCY,
    comparison.PAPER_GROWTH_RATE,
    comparison.PAPER_FREQUENCY,
)
BOTH_ESTIMATES = tuple(measure.heading for measure in MAIN_MEASURES)


def comparison_tables(tests: Sequence[Comparison]) -> list[Block]:
    """Return a table for each pair of sides, with all but the first folded away."""
    blocks: list[Block] = []
    for (first, second), each in groupby(tests, lambda one: one.sides):
        pair, title = list(each), printable(f"{first} \N{MINUS SIGN} {second}", 200)
        limits = dict.fromkeys(
            f"{one.limit[0].upper()}{one.limit[1:]}." for one in pair if one.limit
        )
        reading = (
            f"A permutation test shuffled the {pair[0].unit}s. A star marks a difference that is "
            "significant after correction for every comparison in this report. The intervals are "
            "not corrected."
        )
        header = "measure", f"{pair[0].unit}s", "difference", "95% interval", "p", "corrected p"
        said = [reading] * any(one.tested for one in pair) + list(limits)
        listing = table(title, printable(" ".join(said)), header, map(_row, pair))
        blocks.append(Fold(title, [listing]) if blocks else listing)
    return blocks


def _row(one: Comparison) -> tuple[object, ...]:
    found = one.found
    units = "{} and {}".format(*found.units) + f", {one.paired} paired" * bool(one.paired)
    interval = f"{shown(found.low)} to {shown(found.high)}" if np.isfinite(found.low) else None
    star = f"{found.p_corrected:.2g}{' *' * one.significant}" if one.tested else None
    plain = f"{found.p_value:.2g}" if one.tested else None
    return one.measure.heading, units, found.difference, interval, plain, star


def points(ax: Axes, names: Sequence[str], sides: Sequence[Mapping[str, float]], up: str) -> None:
    """Draw each side's values by unit, joining a unit that neighbouring sides share."""
    axis(ax, "", up)
    units = list(dict.fromkeys(unit for side in sides for unit in side))
    # The golden ratio spreads any run of units evenly.
    shift = {unit: 0.3 * ((at * 0.618 + 0.5) % 1 - 0.5) for at, unit in enumerate(units)}
    lines = [
        [(at + shift[unit], one[unit]), (at + 1 + shift[unit], other[unit])]
        for at, (one, other) in enumerate(pairwise(sides))
        for unit in one
        if np.isfinite(one[unit] + other.get(unit, np.nan))
    ]
    ax.add_collection(LineCollection(lines, colors=FAINT, linewidths=0.6))
    for at, side in enumerate(sides):
        if known := {unit: value for unit, value in side.items() if np.isfinite(value)}:
            across, values = [at + shift[unit] for unit in known], list(known.values())
            color, size = COLORS[at % len(COLORS)], 4.5 if len(known) < 40 else 2.5
            ax.plot(across, values, "o", color=color, ms=size, mew=0, rasterized=len(known) > 300)
            ax.hlines(np.mean(values), at - 0.3, at + 0.3, color=color, lw=2)
    name_ticks(ax, names, None)
    ax.set_xlim(-0.5, len(names) - 0.5)
