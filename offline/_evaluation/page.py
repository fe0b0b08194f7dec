"""The page of an evaluation: the scores, the curve, and each miss and false alarm on the signal."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from streamlls._base.words import counted, listed, shown
from streamlls.offline._escaping import caption
from streamlls.offline._evaluation.result import Evaluation, Score, Trace
from streamlls.offline._pages.blocks import (
    FULL,
    Block,
    Fold,
    Picture,
    Section,
    Table,
    canvas,
    finished,
    folded,
    picture,
    table,
)
from streamlls.offline._pages.html import drawing, html
from streamlls.offline.plot._style import ALARM, FAINT, INK, TIME, axis, legend

_FOUND, _MISSED, _OURS = "#009e73", "#e69f00", "#0072b2"
_ACROSS, _A_FIGURE, _MOST_CLOSE_UPS, _MOST_OVERVIEWS = 3, 12, 240, 60
_KEY = (
    "Green episodes were found and orange ones missed; grey is not scored. Red lines are false "
    "alarms, and blue lines the other triggers."
)


class _Moment(NamedTuple):
    """A miss or a false alarm: its recording, its sample, and its time by the recording's clock."""

    recording: int
    sample: int
    seconds: float


def render(result: Evaluation, command: str) -> str:
    """Return the page. ``command`` runs what was scored on a live stream, if it is known."""
    with drawing():
        sections = [
            Section("Verdict", _verdict(result, command)),
            Section("Threshold", _threshold(result)),
            Section("Recordings", _recordings(result)),
            Section("Misses", _close_ups(result, list(_misses(result)), "missed episode")),
            Section("False alarms", _close_ups(result, list(_false(result)), "false alarm")),
        ]
    trivial = [(f"F1 {result.trivial.f1:.2f}", "by the trivial rule")] if result.trivial else []
    facts = [
        (f"{result.found:,} of {result.episodes:,}", "episodes found"),
        (
            f"{shown(result.false_alarms_per_hour)} an hour",
            counted(result.false_alarms, "false alarm"),
        ),
        (f"{shown(result.median_delay)} s", "median delay"),
        (f"F1 {result.f1:.2f}", f"{result.chance_f1:.2f} by chance"),
        *trivial,
    ]
    title = f"{result.name} in {listed([one.name for one in result.recordings], 4)}"
    return html("Triggers against your labels", title, facts, result.notes, sections)


def _verdict(result: Evaluation, command: str) -> list[Block]:
    reading = (
        "Brackets are 95% intervals. An episode is found if a trigger comes between {early:.3g} s "
        "before its start and its end, and at most {within:.3g} s after its start. A trigger up to "
        "{late:.3g} s after an episode's end is not a false alarm. The trivial rule is a threshold "
        "on the amplitude in one frequency band. Its band and threshold were not chosen on the "
        "data that it is scored on."
    ).format(**result.tolerances)
    return [
        " ".join(result.verdict),
        _scores("", reading, [result, *([result.trivial] if result.trivial else [])]),
        *([" ".join(result.model.describe().splitlines()[:-1])] if result.model else []),
        *([f"To run it live: {command}"] if command else []),
    ]


def _scores(title: str, reading: str, scores: Sequence[Score]) -> Table:
    def row(one: Score) -> list[str]:
        return [
            one.name,
            f"{one.found:,} of {one.episodes:,}{one._interval('share_found')}",
            f"{one.false_alarms:,} in {shown(one.hours)} h",
            f"{shown(one.false_alarms_per_hour)}{one._interval('false_alarms_per_hour')}",
            f"{shown(one.median_delay)}{one._interval('median_delay')}",
            f"{one.f1:.2f}{one._interval('f1')}",
        ]

    header = "", "found", "false alarms", "false alarms an hour", "median delay (s)", "F1"
    return table(title, reading, header, map(row, scores))


def _threshold(result: Evaluation) -> list[Block]:
    if not result.curve:
        return ["This detector has no threshold to vary."]
    names = "value", "found", "false_alarms", "false_alarms_per_hour", "median_delay", "f1"
    dial = result.curve[0]["option"]
    header = dial, "found", "false alarms", "an hour", "median delay (s)", "F1"
    rows = [[f"{one['value']:.7g}", *(one[name] for name in names[1:])] for one in result.curve]
    reading = (
        f"Each small point is another value of {dial}. A very low threshold can find fewer "
        "episodes, since an alarm that stays on does not fire again. A setting that you pick here "
        "will do a little worse on other recordings."
    )
    return [
        picture("Found against false alarms", reading, partial(_curve, result), FULL),
        Fold("The settings that were tried", [table("", "", header, rows)]),
    ]


def _curve(result: Evaluation, ax: Axes) -> None:
    axis(ax, "false alarms an hour", f"episodes found, of {result.episodes:,}")
    rates = np.array([one["false_alarms_per_hour"] for one in result.curve], float)
    ax.plot(rates, [one["found"] for one in result.curve], ".-", color=_OURS, lw=1, clip_on=False)
    for score, form, color, label in (
        (result, "o", _OURS, "as scored"),
        (result.trivial, "s", FAINT, "trivial rule"),
    ):
        if score is not None:
            ax.plot(
                score.false_alarms_per_hour,
                score.found,
                form,
                color=color,
                label=label,
                ms=8,
                clip_on=False,
            )
    if result._budget is not None:
        ax.axvline(result._budget, color=ALARM, ls="--", lw=0.9, label="budget")
    ax.set_xscale(
        "symlog", linthresh=10 ** np.floor(np.log10(1 / max(result.hours, 1e-3))), linscale=0.4
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(0, None), ylim=(0, max(1, result.episodes) * 1.03))
    legend(ax, loc="lower right")


def _recordings(result: Evaluation) -> list[Block]:
    scores, overviews = _scores("Each recording", "", result.recordings), list[Block]()
    for score, trace in list(zip(result.recordings, result._traces, strict=True))[:_MOST_OVERVIEWS]:
        draw = partial(_signal, trace, 0, trace.truth.stop, 0, 1000)
        overviews.append(picture(score.name, "" if overviews else _KEY, draw, FULL, 1.7))
    if (more := len(result.recordings) - len(overviews)) > 0:
        overviews.append(f"{counted(more, 'further recording')} not drawn.")
    rest = [Fold("The other recordings", overviews[6:])] if overviews[6:] else []
    return [folded(scores), *overviews[:6], *rest]


def _misses(result: Evaluation) -> Iterator[_Moment]:
    for at, (trace, events) in enumerate(zip(result._traces, result.events, strict=True)):
        for k in np.flatnonzero(np.isnan(trace.match.delays)):
            yield _Moment(at, int(trace.truth.episodes[k, 0]), events["onsets"][k])


def _false(result: Evaluation) -> Iterator[_Moment]:
    for at, (trace, events) in enumerate(zip(result._traces, result.events, strict=True)):
        for sample, seconds in zip(trace.match.false.tolist(), events["false_alarms"], strict=True):
            yield _Moment(at, sample, seconds)


def _close_ups(result: Evaluation, moments: list[_Moment], noun: str) -> list[Block]:
    if not moments:
        return [f"There was no {noun}."]
    intro = f"{counted(len(moments), noun)}, each at time 0. {_KEY}"
    if len(moments) > _MOST_CLOSE_UPS:
        intro += f" {_MOST_CLOSE_UPS} evenly spread ones are drawn; the results list them all."
        moments = [moments[at * len(moments) // _MOST_CLOSE_UPS] for at in range(_MOST_CLOSE_UPS)]
    lengths = [np.diff(one.truth.episodes).ravel() / one.truth.rate for one in result._traces]
    usual = np.median(np.concatenate(lengths)) if result.episodes else np.inf
    reach = min(3 * float(usual), result.tolerances["within"])
    firsts = range(0, len(moments), _A_FIGURE)
    shown_now, *rest = (_grid(result, moments[at : at + _A_FIGURE], reach) for at in firsts)
    more = [Fold(f"The other {len(moments) - _A_FIGURE:,}", [*rest])] if rest else []
    return [intro, shown_now, *more]


def _grid(result: Evaluation, moments: Sequence[_Moment], reach: float) -> Picture:
    rows = -(-len(moments) // _ACROSS)
    figure = canvas(FULL, 1.55 * rows)
    for place, (at, sample, seconds) in enumerate(moments, 1):
        trace, ax = result._traces[at], figure.add_subplot(rows, _ACROSS, place)
        around = max(8 * trace.stride, round(reach * trace.truth.rate))
        _signal(trace, sample - around, sample + around, sample, 350, ax)
        name = caption(result.recordings[at].name)
        ax.set_title(f"{name} at {seconds:,.2f} s", loc="left", size="small", pad=2)
        ax.set_xlabel("")
    return finished("", "", figure)


def _signal(trace: Trace, start: int, stop: int, zero: int, columns: int, ax: Axes) -> None:
    """Draw the samples from ``start`` to ``stop``, with time counted from sample ``zero``."""
    truth, first = trace.truth, max(0, start // trace.stride)
    values = trace.samples[first : -(-stop // trace.stride)]
    rows = first + np.arange(len(values))
    # Drawing only each pixel column's minimum and maximum looks the same.
    if (step := len(values) // columns) > 2:
        edges = np.arange(0, len(values), step)
        extremes = [each.reduceat(values, edges) for each in (np.fmin, np.fmax)]
        values, rows = np.stack(extremes, 1).reshape(-1, values.shape[1]), first + edges.repeat(2)
    axis(ax, TIME)
    for place, channel in enumerate(values.T):
        if len(known := channel[np.isfinite(channel)]):
            low, high = np.quantile(known, [0.002, 0.998])
            scaled = np.clip((channel - (low + high) / 2) / ((high - low) or 1.0), -0.7, 0.7)
            ax.plot(
                (rows * trace.stride - zero) / truth.rate, 0.9 * scaled - place, color=INK, lw=0.45
            )
    missed, bottom = np.isnan(trace.match.delays), 0.3 - len(trace.channels)
    unscored = np.vstack([[[0, truth.start]], truth.unscored])
    for spans, color in (
        (unscored, FAINT),
        (truth.episodes[~missed], _FOUND),
        (truth.episodes[missed], _MISSED),
    ):
        near = spans[(spans[:, 1] > max(start, 0)) & (spans[:, 0] < stop)]
        bars = np.column_stack([near[:, 0] - zero, near[:, 1] - near[:, 0]]) / truth.rate
        ax.broken_barh(bars.tolist(), (bottom, 0.7 - bottom), color=color, alpha=0.35, lw=0.6)
    for samples, color in (
        (np.setdiff1d(trace.firings, trace.match.false), _OURS),
        (trace.match.false, ALARM),
    ):
        near = samples[(samples >= start) & (samples < stop)]
        ax.vlines((near - zero) / truth.rate, 0.45, 0.95, color=color, lw=1.2)
    ax.set(xlim=((start - zero) / truth.rate, (stop - zero) / truth.rate), ylim=(bottom, 0.95))
    ax.set_yticks(-np.arange(len(trace.channels)), [caption(name, 12) for name in trace.channels])
    ax.tick_params(labelsize="small", length=2)
