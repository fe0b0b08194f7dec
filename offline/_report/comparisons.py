"""What the user asked to compare: their own labels, conditions, and times around events."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.words import counted, shown
from streamlls.offline import plot
from streamlls.offline._analysis import Analysis
from streamlls.offline._escaping import caption
from streamlls.offline._pages.blocks import (
    FULL,
    HALF,
    Block,
    Section,
    canvas,
    finished,
    median,
    percent,
    picture,
    table,
)
from streamlls.offline._report.models import CHANCE, chance_among
from streamlls.offline._report.options import MOST_GROUPS, TRIALS, ReportOptions
from streamlls.offline._time.aligned import align, band_of_median
from streamlls.offline._time.state_sequence import label_counts
from streamlls.offline.plot._style import ALARM, FREQUENCY, GROWTH, legend

_MOST_EVENTS = 5000
# Unlike the clusters' colours, so that a condition is not taken for a cluster.
_COLORS = ("#22272e", "#8250df", "#bf3989", "#1b7c83", "#9a6700", "#8c959f")


def label_section(analysis: Analysis, options: ReportOptions, chance: Floats) -> Section:
    """Overlap with the user's labels, and the dynamics under each."""
    if options.labels is None:
        return Section("Your labels")
    found = analysis.sequence.overlap(options.labels)
    counts, names = label_counts(analysis.sequence._timeline, options.labels)
    commonest = np.where(counts.any(axis=1), counts.argmax(axis=1), -1)
    ranked = sorted(np.argsort(-counts.sum(axis=0), kind="stable")[:MOST_GROUPS])
    blocks: list[Block] = [
        picture(
            "Clusters against your labels",
            f"One dark cell in a row means that the cluster is that label. Normalised mutual "
            f"information is {found.nmi:.2f} (0 unrelated, 1 the same), purity {found.purity:.2f}. "
            "Below, each window counts for the label that most of its samples have.",
            lambda ax: plot.overlap(found, ax=ax),
            FULL,
            min(2.0 + 0.25 * len(found.counts), 6.0),
        ),
        *_compared(analysis, chance, "label", {str(names[at]): commonest == at for at in ranked}),
    ]
    if len(names) > len(ranked):
        blocks.append(f"The {len(ranked)} commonest of {len(names):,} labels are compared.")
    return Section("Your labels", blocks)


def condition_section(analysis: Analysis, options: ReportOptions, chance: Floats) -> Section:
    """The dynamics in each group of recordings."""
    recording = analysis.sequence._timeline.recording
    groups = {name: np.isin(recording, chosen) for name, chosen in options.conditions.items()}
    if len(groups) == 1 and not (only := next(iter(groups.values()))).all():
        groups["the other recordings"] = ~only
    return Section("Conditions", _compared(analysis, chance, "condition", groups) if groups else [])


def aligned_section(analysis: Analysis, options: ReportOptions) -> Section:
    """Stability and states around each kind of event that was asked for."""
    sequence, spectra, blocks = analysis.sequence, analysis.spectra, list[Block]()
    reach, labels = 5 * median(spectra.durations), sequence.labels
    how: dict[str, Any] = {
        "before": reach if options.before is None else options.before,
        "after": reach if options.after is None else options.after,
        "rate": analysis._rates,
        "seed": analysis._seed,
    }
    trials: dict[str, list[list[int]]] = {}
    for target, wanted in options.align.items():
        indices = _entries_into(analysis, wanted) if isinstance(wanted, int) else wanted
        total = sum(map(len, indices))
        indices = [each[:: -(-total // _MOST_EVENTS)] for each in indices]
        trials |= {target: indices} if target in TRIALS else {}
        figure = canvas(FULL, 2.9)
        growth, hertz, shares = figure.subplots(1, 3)
        for ax, values, name in (
            (growth, spectra.growth_rates, GROWTH),
            (hertz, spectra.frequencies, FREQUENCY),
        ):
            found = align(analysis._grouped, values, indices, statistic="median", **how)
            plot.aligned(found, label=name, ax=ax)
        growth.axhline(0, color=ALARM, lw=0.9, ls="--")
        for state in range(min(sequence.n_states, MOST_GROUPS)):
            inside = np.where(labels < 0, np.nan, labels == state)
            found = align(analysis._grouped, inside, indices, **how)
            plot.aligned(found, label="share in cluster", color=plot.state_color(state), ax=shares)
        used = len(found.traces)
        reading = (
            f"The median of the least stable mode, and each cluster's share, over "
            f"{counted(used, 'event')}{f' of {total:,}' * (used < total)}. Bands are 95% bootstrap "
            "intervals from resampling the events, and need more than a few."
        )
        blocks.append(finished(f"Around {target}", reading, figure))
    if len(trials) == len(TRIALS):
        blocks.insert(0, _sent_and_sham(analysis, trials, how))
    return Section("Around events", blocks)


def _sent_and_sham(
    analysis: Analysis, trials: dict[str, list[list[int]]], how: dict[str, Any]
) -> Block:
    figure, spectra = canvas(FULL, 2.9), analysis.spectra
    measures = (spectra.growth_rates, GROWTH), (spectra.frequencies, FREQUENCY)
    for ax, (values, name) in zip(figure.subplots(1, 2), measures, strict=True):
        for target, color in zip(TRIALS, _COLORS, strict=False):
            found = align(analysis._grouped, values, trials[target], statistic="median", **how)
            plot.aligned(found, label=name, color=color, ax=ax)
            ax.lines[-1].set_label(f"{target} ({len(found.traces):,})")
        legend(ax)
    reading = (
        "The median of the least stable mode around each trigger. Before it the two should agree. "
        "After it they differ by the stimulus's effect, and by its artefact, which models include."
    )
    return finished("Sent against sham", reading, figure)


def _entries_into(analysis: Analysis, state: int) -> list[list[int]]:
    line, labels = analysis.sequence._timeline, analysis.sequence.labels
    entered = line.follows & (labels == state) & (np.roll(labels, 1) != state)
    if not entered.any():
        raise InputError(
            f"no recording enters state {state}, so there is nothing to align on; the clusters "
            f"are 0 to {analysis.sequence.n_states - 1}"
        )
    return [line.starts[entered & (line.recording == at)].tolist() for at in range(len(line.rates))]


def _compared(
    analysis: Analysis, chance: Floats, noun: str, groups: dict[str, NDArray[np.bool_]]
) -> list[Block]:
    labels, durations = analysis.sequence.labels, analysis.sequence._timeline.durations
    spectra = {name: analysis.spectra.where(chosen) for name, chosen in groups.items()}
    names = list(groups)

    def row(name: str) -> tuple[object, ...]:
        own = spectra[name]
        band = (
            " to ".join(map(shown, band_of_median(own.growth_rates))) if own.n_models > 4 else None
        )
        usual = median(own.durations), median(own.growth_rates), band, median(own.frequencies)
        expected = chance_among(labels[groups[name]], chance)
        return name, own.n_models, *usual, percent(own.unstable_share), percent(expected)

    def stability(ax: Axes) -> None:
        ax.set_prop_cycle(color=_COLORS * 2, linestyle=["-"] * 6 + [":"] * 6)
        for name, own in spectra.items():
            plot.growth_rates(own, label=name, ax=ax)

    def occupancy(ax: Axes) -> None:
        count = analysis.sequence.n_states
        spent = [np.bincount(labels[g] + 1, durations[g], count + 1)[1:] for g in groups.values()]
        shares = np.array([seconds / (seconds.sum() or 1.0) for seconds in spent])
        for state, left in enumerate((shares.cumsum(axis=1) - shares).T):
            ax.barh(range(len(names)), shares[:, state], left=left, color=plot.state_color(state))
        ax.set_yticks(range(len(names)), [caption(name) for name in names])
        ax.set(xlabel="share of time", xlim=(0, 1), ylim=(len(names) - 0.4, -0.6))
        ax.spines[["top", "right"]].set_visible(False)

    header = (noun, "models", "window (s)", "growth rate (1/s)", "95% interval", "frequency (Hz)")
    blocks: list[Block] = [
        table(
            f"Dynamics by {noun}",
            "Medians, of the least stable mode. The interval resamples windows as if they were "
            f"independent, so it is too narrow for comparing animals. {CHANCE}",
            (*header, "unstable", "by chance"),
            map(row, names),
        ),
        picture(f"Stability by {noun}", "A curve further right is less stable.", stability),
        picture(f"States by {noun}", "How the time divides among the clusters.", occupancy),
    ]
    filled = [name for name in names if spectra[name].n_models]
    for name in filled[1:] if noun == "condition" or len(filled) == 2 else ():
        figure = canvas(HALF, 3.3)
        plot.spectrum_difference(spectra[name], spectra[filled[0]], ax=figure.subplots())
        reading = "Red where the first has more eigenvalues, blue where the second has."
        blocks.append(finished(f"Spectra: {name} \N{MINUS SIGN} {filled[0]}", reading, figure))
    return blocks
