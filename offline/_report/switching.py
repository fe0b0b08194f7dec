"""The states of the switching model: when they hold, and their dynamics."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from streamlls._base.arrays import Integers, runs
from streamlls._base.errors import InputError
from streamlls._base.words import counted, shown
from streamlls._model.lesson import Lesson
from streamlls._model.states import StateModel, contents_of, for_preprocessed
from streamlls._signal.events import Segment
from streamlls.offline import plot
from streamlls.offline._analysis import Analysis
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.states import unblanked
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
from streamlls.offline._parallel import workers
from streamlls.offline._report.options import ReportOptions
from streamlls.offline._time.state_sequence import Overlap, StateSequence
from streamlls.offline.plot._style import name_ticks

_TITLE = "Switching states"


def switching_section(
    analysis: Analysis, options: ReportOptions, model: StateModel | None
) -> Section:
    """Show the given model, or else the analysis's own."""
    try:
        model = model or analysis.states
    except InputError as error:
        return Section(_TITLE, [shown(f"No switching model was fitted: {error}.")])
    sequence = _sequence(analysis, model)
    if not np.any(sequence.labels >= 0):
        return Section(_TITLE, ["The recordings fit none of the model's states."])
    count, names = model.n_states, [entry.title for entry in analysis._entries]
    seconds = np.pad(sequence.seconds.sum(axis=0), (0, count - sequence.n_states))
    dwells, models = sequence.dwell_times(), model.models

    def row(at: int) -> tuple[object, ...]:
        values = models[at].eigenvalues(analysis.spectra.convention)
        leading = values[0] if len(values) else complex(np.nan, np.nan)
        visits = dwells[at] if at < len(dwells) else np.empty(0)
        usual = percent(seconds[at] / seconds.sum()), len(visits), median(visits)
        return (
            model.numbers[at],
            model.names[at],
            *usual,
            leading.real,
            abs(leading.imag) / (2 * np.pi),
        )

    def eigenvalues(ax: Axes) -> None:
        for at, one in enumerate(models):
            plot.eigenvalues(
                one, convention=analysis.spectra.convention, color=plot.state_color(at), ax=ax
            )

    contents = contents_of(model)
    kind = "a classifier of band powers" if contents.episodes else "a switching linear model"
    reading = (
        f"{counted(count, 'state')} of {kind}, which labels every sample, at a "
        f"time scale of {shown(model.timescale)} s. They are not the tree's clusters, and their "
        "colours are their own. Grey is missing or blanked, or fits no state."
    )
    width = model.n_channels if contents.episodes else len(contents.parts.whiten)
    reading += f" It sees {width} principal components." * (width < model.n_channels)
    header = ("state", "name", "time", "visits", "dwell (s)", "growth rate (1/s)", "frequency (Hz)")
    blocks: list[Block] = [
        picture(
            "When each holds",
            reading,
            lambda ax: plot.states(sequence, names, ax=ax),
            FULL,
            min(1.0 + 0.22 * len(names), 6.0),
        ),
        table(
            "The states",
            "The median visit, and the least stable mode of each state's model.",
            header,
            map(row, range(count)),
            [plot.state_color(at) for at in range(count)],
        ),
        picture("Their eigenvalues", "Each state's, in its colour.", eigenvalues, THIRD, 2.9),
    ]
    if sequence.n_states > 1:
        reading = "Each row shows where a state leads when it ends; numbers are counts."
        blocks.append(
            picture(
                "Their transitions", reading, partial(_transitions, sequence, model), THIRD, 2.9
            )
        )
    lesson = contents.lesson
    blocks += [" ".join(model.describe().splitlines())] if lesson else []
    filled = (entry for entry in analysis._entries if entry.channels)
    if lesson and any(lesson.has_seen(unblanked(one)) for one in filled):
        blocks += _held_out(lesson)
    elif options.labels is not None:
        blocks += _against_labels(sequence, model, options.labels)
    return Section(_TITLE, blocks)


def _transitions(sequence: StateSequence, model: StateModel, ax: Axes) -> None:
    names = model.names[: sequence.n_states]
    name_ticks(plot.transitions(sequence, ax=ax), names, names)
    ax.set(xlabel="to state", ylabel="from state")


def _against_labels(sequence: StateSequence, model: StateModel, labels: Any) -> list[Block]:
    try:
        found = sequence.overlap(labels)
    except InputError:  # No sample has both.
        return []
    return [_overlap("States against your labels", found, model.names[: sequence.n_states])]


def _held_out(lesson: Lesson) -> list[Block]:
    """A model agrees with the labels that it learnt from, so show those that it had not seen."""
    if lesson.held_out is None or not np.any(lesson.held_out.confusion):
        return ["It learnt from these labels, so its agreement with them would show nothing."]
    found = Overlap(counts=np.transpose(lesson.held_out.confusion), names=lesson.names)
    reading = (
        f"The model learnt from these recordings, so this shows the {lesson.held_out.parts} that "
        "were held out in turn, as they would have been tracked live. 'streamlls evaluate' gives "
        "intervals and a chance level."
    )
    return [_overlap("States against labels that were held out", found, lesson.names, reading)]


def _overlap(title: str, found: Overlap, states: Sequence[str], more: str = "") -> Block:
    def draw(ax: Axes) -> None:
        name_ticks(plot.overlap(found, ax=ax), None, states)
        ax.set_ylabel("state")

    reading = f"Normalised mutual information is {found.nmi:.2f}, purity {found.purity:.2f}. {more}"
    return picture(title, reading.strip(), draw, THIRD, 2.9)


def _sequence(analysis: Analysis, model: StateModel) -> StateSequence:
    """Return the visits as segments, labelled by their states' positions."""
    entries = analysis._entries
    empty = np.empty((0, model.n_channels))
    with workers(analysis._scheduler) as spread:
        labelled = spread(
            for_preprocessed(model).label,
            (unblanked(one) if one.channels else empty for one in entries),
        )
        visits = [_visits(entry, labels) for entry, labels in zip(entries, labelled, strict=True)]
    positions = {number: at for at, number in enumerate(model.numbers)}
    labels = [positions.get(visit.state or 0, -1) for own in visits for visit in own]
    return StateSequence(visits, np.array(labels, int), rate=analysis._rates)


def _visits(entry: Entry, labels: Integers) -> list[Segment]:
    found, rate = [], entry.record.rate
    for first, last, _ in runs(labels):
        start, stop = first * entry.stride, min(last * entry.stride, entry.record.n_samples)
        times: dict[str, Any] = {"start_time": start / rate, "stop_time": stop / rate}
        found.append(
            Segment(
                start=start,
                stop=stop,
                reason="break",
                model=None,
                state=int(labels[first]),
                **times,
            )
        )
    return found
