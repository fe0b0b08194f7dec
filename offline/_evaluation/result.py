"""The results of `evaluate`: `Score` and `Evaluation`."""

import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.disk.safe_write import check_target, writing
from streamlls._base.display import Shown, Table
from streamlls._base.strict_json import plain
from streamlls._base.words import counted, printable, shown
from streamlls._model.states import StateModel
from streamlls.offline._scoring.matching import Match, Truth, f1_of
from streamlls.offline._scoring.uncertainty import intervals


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Score(Shown):
    """How well a detector's firings match the marked episodes.

    A value that the recordings are too few or too short to give is NaN.

    Attributes:
        name: What it is the score of: a recording, a setting or a rule.
        episodes, found, false_alarms: The numbers of marked episodes, of those that were found, and
            of false alarms.
        hours: The hours of background, in which a firing would have been a false alarm.
        median_delay: Seconds from an episode's start to the sample that decided its firing.
        intervals: 95% intervals, as (low, high), of ``share_found``, ``false_alarms_per_hour``,
            ``median_delay`` and ``f1``.
    """

    name: str
    episodes: int
    found: int
    false_alarms: int
    hours: float
    median_delay: float
    intervals: dict[str, tuple[float, float]] = field(repr=False)

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall, from 0 (worst) to 1 (best).

        It equals ``2 * found / (episodes + found + false_alarms)``.
        """
        return float(f1_of([self.episodes, self.found, self.false_alarms]))

    @property
    def false_alarms_per_hour(self) -> float:
        """The number of false alarms per hour of background."""
        return self.false_alarms / self.hours if self.hours else math.nan

    def to_dict(self) -> dict[str, Any]:
        """Return the score as a dict that can be written as JSON, with None for NaN."""
        values = {name: value for name, value in vars(self).items() if name[0] != "_"}
        more = {"missed": self.episodes - self.found, "f1": self.f1}
        return dict(_plain(values | more | {"false_alarms_per_hour": self.false_alarms_per_hour}))

    def __repr__(self) -> str:
        return printable(f"{self.name}: {self._sentence()}.")

    def _table(self) -> Table:
        header = "name", "episodes", "found", "false_alarms", "hours", "median_delay", "f1"
        scores = [self, *getattr(self, "recordings", ()), getattr(self, "trivial", None)]
        return header, ([getattr(one, name) for name in header] for one in scores if one)

    def _interval(self, name: str) -> str:
        """Return an interval in brackets, after a space, or nothing if there is none."""
        form = {"share_found": ".0%", "f1": ".2f"}.get(name)
        low, high = (format(one, form) if form else shown(one) for one in self.intervals[name])
        return "" if math.isnan(self.intervals[name][0]) else f" ({low} to {high})"

    def _sentence(self) -> str:
        within = self._interval
        delay = f" after a median of {shown(self.median_delay)} s{within('median_delay')}"
        return (
            f"{self.found:,} of {counted(self.episodes, 'episode')} found"
            f"{within('share_found')}{delay * bool(self.found)}; "
            f"{counted(self.false_alarms, 'false alarm')} in {shown(self.hours)} h, "
            f"{shown(self.false_alarms_per_hour)} an hour{within('false_alarms_per_hour')}; "
            f"F1 {self.f1:.2f}{within('f1')}"
        )


class Trace(NamedTuple):
    """What a page draws of a recording: a few analysed channels, its marks, firings and gaps."""

    samples: np.ndarray
    stride: int
    channels: list[str]
    truth: Truth
    match: Match
    firings: np.ndarray
    gaps: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evaluation(Score):
    """The `Score` of all recordings together, with all else that `evaluate` found.

    Printing it gives a summary.

    Attributes:
        verdict: Sentences that say how far the score can be trusted.
        recordings: Each recording's own score.
        events: For each recording, its ``subject``, and in seconds from its first sample the
            ``onsets`` of its episodes, their ``delays`` (NaN if missed) and its ``false_alarms``.
        curve: The score at each value of the option that sets the threshold, as a dict that has
            ``option`` and ``value`` too. It is empty for a detector without a threshold.
        trivial: The score of the trivial rule, a threshold on the RMS amplitude of one frequency
            band. The band and the threshold are chosen by cross-validation. None if no part can be
            held out.
        chance_f1, p_value: The mean F1 of the same firings at random times, and the share of such
            tries that reached the real F1.
        too_few: True if there are too few episodes to predict how the detector will do.
        held_out: With ``learn``, what was held out in turn: ``subjects`` or ``blocks of time``.
        tolerances: The ``early``, ``within`` and ``late`` that were used.
        options: Options for `Pipeline`, as they were scored. With a budget, the threshold among
            them is the best one tried that keeps within it, if any does.
        kinds: The kinds of event that were scored.
        notes: What was assumed or left out, and what the detectors warned of.
        model: With ``learn``, the state model from all the recordings.
    """

    verdict: list[str]
    recordings: list[Score]
    events: list[dict[str, Any]]
    curve: list[dict[str, Any]]
    trivial: Score | None
    chance_f1: float
    p_value: float
    too_few: bool
    held_out: str | None
    tolerances: dict[str, float]
    options: dict[str, Any]
    kinds: tuple[str, ...]
    notes: list[str]
    model: StateModel | None
    _budget: float | None
    _traces: list[Trace]

    def to_dict(self) -> dict[str, Any]:
        """Return the evaluation as a dict that can be written as JSON; the model becomes text."""
        return super().to_dict() | {"model": self.model and self.model.describe()}

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page, with each miss and false alarm on the signal."""
        self._write(Path(path), overwrite, "")

    def _write(self, path: Path, overwrite: bool, command: str) -> None:
        from streamlls.offline._evaluation.page import render

        check_target(path, overwrite)
        page = render(self, command)
        with writing(path, overwrite) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        several = self.recordings if len(self.recordings) > 1 else []
        lines = [
            f"{self.name}: {self._sentence()}. Brackets are 95% intervals.",
            *(f"  {one.name}: {one._sentence()}" for one in several),
            *(
                [f"Trivial rule, {self.trivial.name}: {self.trivial._sentence()}."]
                if self.trivial
                else []
            ),
            *self.verdict,
            *(self.model.describe().splitlines()[:-1] if self.model else ()),
        ]
        return "\n".join(map(printable, lines))


def score_of(
    name: str, matches: Sequence[Match], truths: Sequence[Truth], subjects: Sequence[Hashable]
) -> Score:
    """Pool some recordings' matches."""
    episodes, found, false = np.sum([one.counts for one in matches], axis=0).tolist()
    delays: Floats = np.concatenate([one.delays for one in matches])
    hours = [truth.hours for truth in truths]
    return Score(
        name=name,
        episodes=episodes,
        found=found,
        false_alarms=false,
        hours=sum(hours),
        median_delay=float(np.nanmedian(delays)) if found else math.nan,
        intervals=intervals(matches, hours, subjects),
    )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return [*map(_plain, value)] if isinstance(value, list | tuple) else plain(value)
