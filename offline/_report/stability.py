"""Instability against chance, and the least stable mode over time by both estimates."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from streamlls._base.arrays import Floats
from streamlls._base.words import counted, listed, shown
from streamlls._detectors.registry import FIRING
from streamlls.offline._logs.entry import Entry
from streamlls.offline._pages.blocks import (
    FULL,
    Block,
    Fold,
    Section,
    folded,
    percent,
    picture,
    table,
)
from streamlls.offline._report.findings import Findings
from streamlls.offline._spectra.unbiased import CONFIDENCE, running_modes
from streamlls.offline.plot._style import ALARM, FREQUENCY, GROWTH, INK, TIME, axis, legend

MOST_RECORDINGS, _MOST_POINTS = 4, 2000


def ranking(entries: Sequence[Entry]) -> list[int]:
    """Return the positions of the recordings that can be drawn, those with alarms first."""
    filled = (at for at, entry in enumerate(entries) if entry.record.n_samples and entry.channels)
    return sorted(
        filled, key=lambda at: not any(e.kind in FIRING for e in entries[at].record.events)
    )


def running(entries: Sequence[Entry]) -> dict[int, pd.DataFrame]:
    """Return `running_modes` for the first few recordings in `ranking`, keyed by position."""
    found = {}
    for at in ranking(entries)[:MOST_RECORDINGS]:
        entry, record = entries[at], entries[at].record
        how = record.n_samples // entry.stride, entry.model_rate, entry.order, record.settings
        found[at] = running_modes(entry.blocks(), *how)
    return found


def running_line(entry: Entry, found: pd.DataFrame | None) -> Floats:
    """Return rows of (time, growth rate, lower bound, upper bound, frequency).

    They are the instability alarm's logged estimates if it ran, and otherwise those in ``found``.
    """
    if logged := entry.record.stability:
        some, rate = logged[:: -(-len(logged) // _MOST_POINTS)], entry.record.rate
        return np.array(
            [
                (s.detected_index / rate, s.growth_rate, s.bound, s.upper_bound, s.frequency)
                for s in some
            ]
        )
    if found is None:
        return np.empty((0, 5))
    growth, margin = found.growth_rate, ndtri(CONFIDENCE) * found.error
    return np.column_stack([found.time, growth, growth - margin, growth + margin, found.frequency])


def stability_section(
    findings: Findings, modes: Mapping[int, pd.DataFrame]
) -> tuple[Section, list[str]]:
    """Return the section, and a note if the two estimates disagree."""
    blocks, biased = list[Block](), []
    for at, found in modes.items():
        entry, record = findings.entries[at], findings.entries[at].record
        if not len(found):
            continue
        apart = int(found.disagree.sum())
        biased += [entry.title] * (2 * apart > len(found))
        reading = (
            "The line is the growth rate of the least stable "
            f"mode{', as the instability alarm logged it' * bool(record.stability)}, with its "
            "confidence bounds. Sensor noise does not bias this estimate. The dots are the paper's "
            f"least-squares estimate, on long windows. The two estimates disagree in {apart} of "
            f"{counted(len(found), 'window')}. Their median growth rates are "
            f"{shown(found.growth_rate.median())} and {shown(found.paper_growth_rate.median())} "
            "per second. The unbiased mode's median frequency is "
            f"{shown(found.frequency.median())} Hz."
        )
        drawn: Block = picture(entry.title, reading, partial(_draw, entry, found), FULL, 2.8)
        blocks.append(Fold(entry.title, [drawn]) if blocks else drawn)
    note = (
        f"The paper's eigenvalues disagree with unbiased ones in {listed(biased, 4)}. Sensor "
        "noise, or too low an order, has probably shifted the growth rates that this report "
        "calls the paper's. See Stability."
    )
    return Section("Stability", [*_tables(findings), *blocks]), [note] * bool(biased)


def _tables(findings: Findings) -> Iterator[Block]:
    if excess := findings.excess:
        shares = excess.share, excess.expected, excess.strong_share, excess.strong_expected
        yield table(
            "Unstable windows against chance",
            "Any smooth signal has many short windows that seem to grow, so the share of unstable "
            "windows is compared with that in surrogates. These are steady noise with the "
            "recordings' spectra and cross-spectra, filtered and segmented in the same way. A "
            "window is strongly unstable if a mode grows by more than a factor of e within it. "
            "The p-value tests the sum of the two shares.",
            (
                "windows tested",
                "unstable",
                "in surrogates",
                "strongly",
                "in surrogates",
                "surrogates",
                "p",
            ),
            [
                (
                    excess.n_windows,
                    *map(percent, shares),
                    excess.n_surrogates,
                    f"{excess.p_value:.2g}",
                )
            ],
        )
    if findings.pooled.stretches:
        each = zip(findings.entries, findings.analysis._subjects, findings.overall, strict=True)
        yield folded(
            table(
                f"The {findings.choice.called} of each recording",
                "Medians over the stretches of each recording. Sensor noise does not bias them. "
                "The last two columns count the stretches that have such a mode, and all "
                "stretches.",
                ("recording", "subject", GROWTH, FREQUENCY, "stretches with one", "of"),
                ((entry.title, subject, *own) for entry, subject, own in each),
            )
        )


def _draw(entry: Entry, found: pd.DataFrame, ax: Axes) -> None:
    margin = ndtri(CONFIDENCE) * found.error
    times, growth, low, high, _ = running_line(entry, found).T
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
