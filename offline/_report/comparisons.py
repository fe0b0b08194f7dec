"""What the user asked to compare: their own labels, conditions, and times around events."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamlls._base.words import counted
from streamlls.offline import plot
from streamlls.offline._escaping import caption
from streamlls.offline._inference import comparison
from streamlls.offline._inference.comparison import Comparison, Measure
from streamlls.offline._inference.groups import Group
from streamlls.offline._pages.blocks import (
    FULL,
    HALF,
    Block,
    Fold,
    Section,
    canvas,
    finished,
    picture,
    table,
)
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.options import MOST_GROUPS
from streamlls.offline._report.tables import COLORS, MAIN_MEASURES, comparison_tables, points
from streamlls.offline._time.aligned import align
from streamlls.offline.plot._style import ALARM, FREQUENCY, GROWTH


def label_section(findings: Findings) -> Section:
    """The dynamics under each of the user's labels, and the clusters' overlap with them."""
    blocks = _compared(findings, "label", findings.labels, findings.among("labels"))
    if findings.n_labels > len(findings.labels):
        blocks.append(
            f"The {len(findings.labels)} commonest of {findings.n_labels:,} labels are compared."
        )
    if agreement := findings.agreements.get("clusters"):
        blocks.append(
            picture(
                "Clusters against your labels",
                "A row with a single dark cell is a cluster that matches one label. "
                f"{agreement.text()}",
                lambda ax: plot.overlap(agreement.overlap, ax=ax),
                FULL,
                min(2.0 + 0.25 * len(agreement.overlap.counts), 6.0),
            )
        )
    return Section("Your labels", blocks)


def condition_section(findings: Findings) -> Section:
    """The dynamics in each group of recordings."""
    tests = findings.among("conditions")
    return Section("Conditions", _compared(findings, "condition", findings.conditions, tests))


def aligned_section(findings: Findings) -> Section:
    """Stability and clusters around each kind of event that was asked for."""
    analysis, blocks = findings.analysis, list[Block]()
    spectra, labels = analysis.spectra, analysis.sequence.labels
    how: dict[str, Any] = {"before": findings.before, "after": findings.after}
    how |= {"rate": analysis._rates, "seed": analysis._seed}
    for target, (indices, total) in findings.events.items():
        figure = canvas(FULL, 2.9)
        growth, hertz, shares = figure.subplots(1, 3)
        for ax, values, name in (
            (growth, spectra.growth_rates, GROWTH),
            (hertz, spectra.frequencies, FREQUENCY),
        ):
            found = align(analysis._grouped, values, indices, statistic="median", **how)
            plot.aligned(found, label=f"the paper's {name}", ax=ax)
        growth.axhline(0, color=ALARM, lw=0.9, ls="--")
        shares.set_visible(analysis.sequence.n_states > 0)
        for state in range(min(analysis.sequence.n_states, MOST_GROUPS)):
            inside = np.where(labels < 0, np.nan, labels == state)
            found = align(analysis._grouped, inside, indices, **how)
            plot.aligned(found, label="share in cluster", color=plot.state_color(state), ax=shares)
        used = len(found.traces)
        reading = (
            "The segments' median growth rate and frequency, and each cluster's share, over "
            f"{counted(used, 'event')}{f' of {total:,}' * (used < total)}. The segments include "
            "any blank and artefact. The 95% bands come from resampling the events, so they say "
            "nothing about other subjects."
        )
        blocks.append(finished(f"Around {target}", reading, figure))
        if groups := findings.around.get(target):
            tests = [one for one in findings.among("events") if one.sides[0] == groups[0].name]
            blocks += [_table(findings, "time", groups), *_points(groups)]
            blocks += comparison_tables(tests)
    return Section("Around events", blocks)


def _compared(
    findings: Findings, noun: str, groups: Sequence[Group], tests: Sequence[Comparison]
) -> list[Block]:
    if not groups:
        return []
    spectra = {group.name: findings.analysis.spectra.where(group.windows) for group in groups}
    filled = [name for name, own in spectra.items() if own.n_models]

    def stability(ax: Axes) -> None:
        ax.set_prop_cycle(color=COLORS * 2, linestyle=["-"] * 6 + [":"] * 6)
        for name, own in spectra.items():
            plot.growth_rates(own, label=name, ax=ax)

    reading = "A curve further right is less stable, or has less sensor noise."
    pooled: list[Block] = [picture(f"Stability by {noun}", reading, stability)] if filled else []
    for name in filled[1:] if noun == "condition" or len(filled) == 2 else ():
        figure = canvas(HALF, 3.5)
        plot.spectrum_difference(spectra[filled[0]], spectra[name], ax=figure.subplots())
        reading = "Red where the first has more eigenvalues, blue where the second has."
        pooled.append(finished(f"Spectra: {filled[0]} \N{MINUS SIGN} {name}", reading, figure))
    folds = [Fold("The segments' models, pooled over subjects and not tested", pooled)] * bool(
        pooled
    )
    return [_table(findings, noun, groups), *_points(groups), *comparison_tables(tests), *folds]


def _table(findings: Findings, noun: str, groups: Sequence[Group]) -> Block:
    measures = (*MAIN_MEASURES, comparison.WINDOW)
    return table(
        f"Dynamics by {noun}",
        "Each value is the mean of the subjects' medians. The first growth rate and frequency are "
        f"those of the {findings.choice.called}, and sensor noise does not bias them; a dash "
        "means that no such mode stood out of the noise. The paper's estimates are least-squares "
        "fits to the segments, which sensor noise makes look more damped.",
        (noun, "subjects", "windows", *(measure.heading for measure in measures)),
        (
            (one.name, len(one.subjects), int(one.windows.sum()), *map(one.typical, measures))
            for one in groups
        ),
    )


def _points(groups: Sequence[Group]) -> list[Block]:
    """Return figures of each subject's main measures, and of its time in each state."""
    known = next((own for group in groups for own in group.subjects.values()), {})
    states = [measure for measure in known if measure.key.startswith("share_of_state")]
    figures: list[Block] = []
    for title, measures in (
        ("Each subject", MAIN_MEASURES),
        ("Each subject's time in states", states),
    ):
        if measures and known:
            rows = -(-len(measures) // 4)
            figure = canvas(FULL, 2.9 * rows)
            for at, measure in enumerate(measures, 1):
                _subjects(figure.add_subplot(rows, 4, at), groups, measure)
            reading = (
                "A dot is a subject, a line joins the same subject in two groups, and a bar is the "
                "mean."
            )
            figures.append(finished(title, reading, figure))
    return figures


def _subjects(ax: Axes, groups: Sequence[Group], measure: Measure) -> None:
    sides = [{name: own[measure] for name, own in group.subjects.items()} for group in groups]
    points(ax, [group.name for group in groups], sides, caption(measure.heading, 44))
