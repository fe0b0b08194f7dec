"""The states of the switching model: when they hold, and their dynamics."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamlls._base.words import counted, shown
from streamlls._model.lesson import Lesson
from streamlls._model.states import StateModel, contents_of
from streamlls.offline import plot
from streamlls.offline._pages.blocks import (
    FULL,
    THIRD,
    Block,
    Section,
    median,
    percent,
    picture,
    table,
)
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.states.cards import cards
from streamlls.offline._report.tables import BOTH_ESTIMATES
from streamlls.offline._time.state_sequence import Overlap, StateSequence
from streamlls.offline.plot._style import name_ticks

_TITLE = "Switching states"


def state_rows(findings: Findings) -> list[dict[str, Any]]:
    """Return each state's numbers, in the order of the table."""
    model, sequence, rows = findings.model, findings.states, []
    if model is None or sequence is None:
        return []
    seconds = np.pad(sequence.seconds.sum(axis=0), (0, model.n_states - sequence.n_states))
    dwells = [*sequence.dwell_times(), *[np.empty(0)] * model.n_states]
    for at, (linear, mode) in enumerate(zip(model.models, findings.of_states, strict=True)):
        values = linear.eigenvalues(findings.analysis.spectra.convention)
        leading = values[0] if len(values) else complex(np.nan, np.nan)
        rows.append(
            {
                "state": model.numbers[at],
                "name": model.names[at],
                "share": seconds[at] / seconds.sum(),
                "visits": len(dwells[at]),
                "dwell": median(dwells[at]),
                "growth_rate": mode.growth_rate,
                "frequency": mode.frequency,
                "paper_growth_rate": leading.real,
                "paper_frequency": abs(leading.imag) / (2 * np.pi),
            }
        )
    return rows


def switching_section(findings: Findings) -> Section:
    """Show the given model, or else the analysis's own."""
    analysis, model, sequence = findings.analysis, findings.model, findings.states
    if model is None or sequence is None:
        return Section(_TITLE, [] if analysis._apart else [shown(findings.no_states)])
    count, names = model.n_states, [entry.title for entry in analysis._entries]
    models = model.models

    def eigenvalues(ax: Axes) -> None:
        for at, one in enumerate(models):
            plot.eigenvalues(
                one, convention=analysis.spectra.convention, color=plot.state_color(at), ax=ax
            )

    contents = contents_of(model)
    reading = (
        f"{counted(count, 'state')} of a {contents.kind}, which labels every sample, at a time "
        f"scale of {shown(model.timescale)} s. States are not the same as clusters, and have their "
        "own colours. Grey samples are missing or blanked, or fit no state."
    )
    parts = contents.cohort.common if contents.cohort else contents.parts
    width = model.n_channels if contents.episodes or contents.movements else len(parts.whiten)
    reading += f" The model uses {width} principal components." * (width < model.n_channels)
    reading += " Each subject was normalised first." * bool(contents.cohort)
    if not np.isnan(share := findings.identity(sequence)):
        reading += (
            f" The match between states and subjects is {percent(share)}, where 100% means that "
            "one can be told from the other."
        )
    blocks: list[Block] = [
        picture(
            "States over time",
            reading,
            lambda ax: plot.states(sequence, names, ax=ax),
            FULL,
            min(1.0 + 0.22 * len(names), 6.0),
        ),
        table(
            "The states",
            "A visit, or bout, is one stay in a state, and dwell is its median length. The first "
            f"growth rate and frequency are those of the {findings.choice.called}, and sensor "
            "noise does not bias them. The paper's estimates are least-squares fits to all of a "
            "state's samples.",
            ("state", "name", "time", "visits", "dwell (s)", *BOTH_ESTIMATES),
            ((row | {"share": percent(row["share"])}).values() for row in state_rows(findings)),
            [plot.state_color(at) for at in range(count)],
        ),
        *([] if analysis._apart else cards(findings, sequence, model.names)),
        picture(
            "Their eigenvalues",
            ("The eigenvalues of each state's least-squares model, in that state's colour.")
            + (" The models describe smoothed measures of the body's movement.")
            * bool(contents.movements),
            eigenvalues,
            THIRD,
            2.9,
        ),
    ]
    if sequence.n_states > 1:
        reading = "Each row shows which states follow that row's state. The numbers are counts."
        blocks.append(
            picture(
                "Their transitions", reading, partial(_transitions, sequence, model), THIRD, 2.9
            )
        )
    lesson = contents.lesson
    blocks += [" ".join(model.describe().splitlines())] * bool(lesson or contents.movements)
    if findings.repeatability:
        blocks.append(f"How well they repeat: {findings.repeatability!r}")
    elif not lesson and count > 1:
        blocks.append(
            "The states' repeatability is untested, because you supplied the state model or there "
            "are too few samples."
        )
    if lesson and findings.learnt_here:
        blocks += _held_out(lesson)
    elif found := findings.agreements.get("states"):
        states, reading = model.names[: sequence.n_states], found.text()
        blocks.append(_overlap("States against your labels", found.overlap, states, reading))
    return Section(_TITLE, blocks)


def _transitions(sequence: StateSequence, model: StateModel, ax: Axes) -> None:
    names = model.names[: sequence.n_states]
    name_ticks(plot.transitions(sequence, ax=ax), names, names)
    ax.set(xlabel="to state", ylabel="from state")


def _held_out(lesson: Lesson) -> list[Block]:
    """Show the agreement on held-out labels, since that on the training labels proves nothing."""
    if lesson.held_out is None or not np.any(lesson.held_out.confusion):
        return [
            "The model learnt from these labels, so its agreement with them would show nothing."
        ]
    found = Overlap(counts=np.transpose(lesson.held_out.confusion), names=lesson.names)
    commonest = found.counts.sum(axis=0).max() / found.counts.sum()
    reading = (
        f"The model learnt from these recordings, so this shows the {lesson.held_out.parts} that "
        "were held out in turn, as they would have been tracked live. 'streamlls evaluate' gives "
        f"intervals and a chance level. Normalised mutual information is {found.nmi:.2f}, purity "
        f"{found.purity:.2f}; always guessing the commonest label gives a purity of "
        f"{commonest:.2f}."
    )
    return [_overlap("States against labels that were held out", found, lesson.names, reading)]


def _overlap(title: str, found: Overlap, states: Sequence[str], reading: str) -> Block:
    def draw(ax: Axes) -> None:
        name_ticks(plot.overlap(found, ax=ax), None, states)
        ax.set_ylabel("state")

    return picture(title, reading, draw, THIRD, 2.9)
