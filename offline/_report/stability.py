"""The least stable mode over time, free of the bias of sensor noise, beside the paper's."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from streamlls._base.words import counted, listed, shown
from streamlls.offline._logs.entry import Entry
from streamlls.offline._pages.blocks import FULL, Block, Fold, Section, picture
from streamlls.offline._spectra.unbiased import CONFIDENCE, running_modes
from streamlls.offline.plot._style import ALARM, GROWTH, INK, TIME, axis, legend

_MOST_POINTS = 2000


def stability_section(entries: list[Entry]) -> tuple[Section, list[str]]:
    """Return the section for these recordings, and a note if the two estimates disagree."""
    section, biased = Section("Stability"), []
    for entry in entries:
        record = entry.record
        found = running_modes(
            entry.blocks(),
            record.n_samples // entry.stride,
            entry.model_rate,
            entry.order,
            record.settings,
        )
        if not len(found):
            continue
        apart = int(found.disagree.sum())
        biased += [entry.title] * (2 * apart > len(found))
        reading = (
            f"The least stable mode{' as the trigger gave it' * bool(record.stability)}, with its "
            "confidence bounds, by an estimate that sensor noise does not bias. Dots are least "
            "squares, as in the paper, on the same long windows. The two disagree in "
            f"{apart} of {counted(len(found), 'window')}. Their median growth rates are "
            f"{shown(found.growth_rate.median())} and {shown(found.paper_growth_rate.median())} "
            f"a second; the first is usually at {shown(found.frequency.median())} Hz."
        )
        drawn: Block = picture(entry.title, reading, partial(_draw, entry, found), FULL, 2.8)
        section.blocks.append(Fold(entry.title, [drawn]) if section.blocks else drawn)
    note = (
        f"The paper's eigenvalues disagree with unbiased ones in {listed(biased, 4)}. Sensor "
        "noise, or too low an order, has probably shifted the growth rates of the models in this "
        "report. See Stability."
    )
    return section, [note] * bool(biased)


def _draw(entry: Entry, found: pd.DataFrame, ax: Axes) -> None:
    margin = ndtri(CONFIDENCE) * found.error
    times, growth = found.time, found.growth_rate
    low, high = growth - margin, growth + margin
    if logged := entry.record.stability:
        rows = [
            (one.detected_index / entry.record.rate, one.growth_rate, one.bound, one.upper_bound)
            for one in logged[:: -(-len(logged) // _MOST_POINTS)]
        ]
        times, growth, low, high = np.array(rows).T
    axis(ax, TIME, GROWTH)
    ax.fill_between(times, low, high, color=INK, alpha=0.15, lw=0)
    ax.plot(times, growth, ".-" if len(times) < 30 else "-", color=INK, lw=1.1, label="unbiased")
    ax.plot(found.time, found.paper_growth_rate, ".", color="#8250df", ms=4, label="least squares")
    ax.axhline(0, color=ALARM, lw=0.9, ls="--")
    knee = 10 ** np.ceil(np.log10((found.growth_rate.abs() + margin).median()))
    # Within the knee the scale is linear anyway, but symlog would put its ticks at the two limits.
    if np.abs(ax.get_ylim()).max() > knee:
        ax.set_yscale("symlog", linthresh=knee)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_xlim(0, entry.record.n_samples / entry.record.rate)
    legend(ax, loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)
