"""All that the report concludes, worked out once for its page and its file of results."""

import re
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from streamlls._base.arrays import Integers, runs
from streamlls._base.errors import InputError
from streamlls._base.jobs import Mapper
from streamlls._detectors.registry import WORDINGS
from streamlls._model.states import StateModel
from streamlls.offline._analysis import Analysis
from streamlls.offline._inference.agreement import Agreement, agreement
from streamlls.offline._inference.comparison import Comparison, Measure, corrected
from streamlls.offline._inference.damping import MOST_STRETCHES, Choice, Damping, modes_within
from streamlls.offline._inference.excess import logged_excess
from streamlls.offline._inference.groups import ALL_PAIRS, Group, Measurer, Parts, compared
from streamlls.offline._inference.trials import SIDES, effect_of
from streamlls.offline._logs.spans import joined
from streamlls.offline._pages.blocks import median
from streamlls.offline._parallel import workers
from streamlls.offline._report.options import MOST_GROUPS, ReportOptions
from streamlls.offline._scoring.repeat import Repeatability
from streamlls.offline._time.state_sequence import StateSequence, identity_match

_MOST_EVENTS = 5000
_PROGRESS_SECONDS = 3.0


class Findings:
    """Every result in the report. The constructor does all the slow computing.

    Attributes:
        excess: The test of the share of unstable windows, if any window has a model.
        choice: The frequency range in which the unbiased estimates seek the least stable mode.
        overall, pooled: That mode's `Damping` in each recording, and in all together.
        model, states: The state model and its visits. If there are none, ``no_states`` says why.
        repeatability: How well the states repeat, if they were fitted to these recordings.
        of_states, of_clusters: The `Damping` in each state, and in each cluster.
        labels, conditions: The groups to compare. ``n_labels`` counts all labels, compared or not.
        events: For each ``align`` target, its sample indices in each recording, and its total count
            before thinning.
        around: For each ``align`` target, the groups after it and before it.
        agreements: How well the ``clusters`` agree with the labels, and the ``states`` too unless
            they were learnt from those labels.
        effect: The comparison of sent with sham trials, if there were sham trials.
        comparisons: Every test, with p-values corrected for multiple comparisons.
    """

    def __init__(
        self, analysis: Analysis, options: ReportOptions, model: StateModel | None
    ) -> None:
        self.analysis, self.options, self.entries = analysis, options, analysis._entries
        self._say = analysis._say or (lambda _: None)
        reach = 5 * median(analysis.spectra.durations)
        self.before, self.after = (
            reach if s is None else s for s in (options.before, options.after)
        )
        self.events = {target: self._events(target) for target in options.align if reach > 0}
        with workers(analysis._scheduler) as spread, threadpool_limits(1, "blas"):
            self._find_states(model)
            self._say("testing the unstable windows against surrogates")
            how = analysis.spectra.convention, analysis._seed
            self.excess = logged_excess(self.entries, *how, spread, self._progress())
            self._say("estimating stability without the bias of sensor noise")
            self._measure(spread)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # A lag that no trial has is NaN.
                given = options.frequency_band, options.artefact, options.after
                self.effect = effect_of(self.entries, *given, *how)
        self.agreements = self._agreements()
        families = [
            *compared(self.conditions, "conditions", analysis._seed),
            *compared(self.labels, "labels", analysis._seed),
            *(
                family
                for target, pair in self.around.items()
                for family in compared(pair, "events", analysis._seed, _circular(target))
            ),
            self.effect.comparisons if self.effect else [],
        ]
        self.comparisons = corrected(families)

    def among(self, kind: str) -> list[Comparison]:
        """Return the comparisons of conditions, labels, events or trials."""
        return [one for one in self.comparisons if one.among == kind]

    @property
    def n_tests(self) -> int:
        """How many comparisons have a p-value."""
        return sum(one.tested for one in self.comparisons)

    @property
    def n_subjects(self) -> int:
        """How many subjects there are."""
        return len(set(self.analysis._subjects))

    def identity(self, sequence: StateSequence | None) -> float:
        """Return how far these states follow the subject (`identity_match`); NaN if undefined."""
        if sequence is None or self.n_subjects < 2 or not sequence.n_states:
            return np.nan
        subjects = np.array(self.analysis._subjects)
        return identity_match(pd.DataFrame(sequence.seconds).groupby(subjects).sum().to_numpy())

    def _progress(self) -> Callable[[int, int], None]:
        last = time.monotonic()

        def tell(done: int, most: int) -> None:
            nonlocal last
            if time.monotonic() - last > _PROGRESS_SECONDS:
                self._say(f"  {done} of at most {most} surrogates")
                last = time.monotonic()

        return tell

    def _find_states(self, model: StateModel | None) -> None:
        self.model, self.no_states = model, ""
        self.states: StateSequence | None = None
        self.repeatability: Repeatability | None = None
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the states mostly follow")  # The page says so.
                self.model = model or self.analysis.states
        except InputError as error:
            self.no_states = f"No state model was fitted: {error}."
            return
        visits = self.analysis._states.visits(self.model)
        if np.any(visits.labels >= 0):
            self.states = visits
            # Four-fifths of the data may be too few to fit. The page then says "untested".
            with suppress(InputError):
                if self.model.n_states > 1:
                    self.repeatability = self.analysis._states.repeatability(self.model)
        else:
            self.no_states = "The recordings fit none of the model's states."

    @cached_property
    def learnt_here(self) -> bool:
        """Whether the state model learnt from the labels of some of these recordings."""
        return bool(self.model and self.analysis._states.has_learnt_from_these(self.model))

    def _agreements(self) -> dict[str, Agreement]:
        if (labels := self.options.labels) is None:
            return {}
        sequences = {"clusters": self.analysis.sequence}
        sequences |= {"states": self.states} if self.states and not self.learnt_here else {}
        found = {
            name: agreement(one, labels, self.analysis._seed) for name, one in sequences.items()
        }
        return {name: one for name, one in found.items() if one}

    def _measure(self, spread: Mapper) -> None:
        analysis, entries = self.analysis, self.entries
        whole = [modes_within(entry, [entry.clean], spread)[0] for entry in entries]
        pooled = [stretch for own in whole for stretch in own]
        self.choice = Choice.of(self.options.frequency_band, pooled, entries[0].model_rate)
        self.overall = [Damping.of(own, self.choice) for own in whole]
        self.pooled = Damping.of(pooled, self.choice)
        measurer = Measurer(
            entries, analysis._subjects, analysis.spectra, whole, self.choice, spread
        )
        count = self.model.n_states if self.model and self.states else 0
        self.of_states = self._of_each(measurer, self.states, count)
        self.of_clusters = self._of_each(measurer, analysis.sequence, analysis.sequence.n_states)
        self.conditions = measurer.groups(self._conditions(), self._seconds_in_states())
        self.labels = measurer.groups(self._labels())
        self.around: dict[str, list[Group]] = {
            target: measurer.groups(self._around(target, indices))
            for target, (indices, _) in self.events.items()
            if target not in SIDES and self.before and self.after
        }

    def _of_each(
        self, measurer: Measurer, sequence: StateSequence | None, count: int
    ) -> list[Damping]:
        if sequence is None:
            return []
        line, labels = sequence._timeline, sequence.labels
        largest = np.argsort(-np.bincount(labels[labels >= 0], minlength=count))[: 2 * MOST_GROUPS]
        parts: list[dict[int, list[tuple[int, int]]]] = [{} for _ in range(count)]
        for first, end in zip(*line.runs(labels), strict=True):
            if labels[first] in largest:
                at = int(line.recording[first])
                span = self.entries[at].rows(int(line.starts[first]), int(line.stops[end - 1]))
                parts[labels[first]].setdefault(at, []).append(span)
        fitted = measurer.modes(parts, most=max(1, MOST_STRETCHES // (2 * len(self.entries))))
        return [Damping.of([s for own in one.values() for s in own], self.choice) for one in fitted]

    def _seconds_in_states(self) -> dict[Measure, np.ndarray]:
        if not (self.model and self.states and self.states.n_states > 1):
            return {}
        return {
            Measure(f"share_of_state_{name}", f"share of time in state {name}", ""): seconds
            for name, seconds in zip(self.model.names, self.states.seconds.T, strict=False)
        }

    def _conditions(self) -> dict[str, Parts]:
        members = dict(self.options.conditions)
        if len(members) == 1:
            rest = sorted(set(range(len(self.entries))).difference(*members.values()))
            members |= {"the other recordings": rest} if rest else {}
        return {name: {at: self.entries[at].clean for at in own} for name, own in members.items()}

    def _labels(self) -> dict[str, Parts]:
        """Return the spans of the commonest labels, sorted by name, or by size if they are many."""
        parts: dict[object, dict[int, list[tuple[int, int]]]] = {}
        for at, labels in enumerate(self.options.labels or ()):
            codes: Integers = labels.codes[:: self.entries[at].stride]
            names = labels.categories.tolist()
            for start, stop, _ in runs(codes):
                if codes[start] >= 0 and (name := names[codes[start]]) != "":
                    parts.setdefault(name, {}).setdefault(at, []).append((start, stop))
        rows = {
            name: sum(b - a for own in one.values() for a, b in own) for name, one in parts.items()
        }
        self.n_labels = len(rows)
        commonest = sorted(rows, key=lambda name: -rows[name])[:MOST_GROUPS]
        if len(commonest) <= ALL_PAIRS:
            commonest.sort(key=lambda name: (isinstance(name, str), name))
        return {str(name): parts[name] for name in commonest}

    def _events(self, target: str) -> tuple[list[list[int]], int]:
        wanted = self.options.align[target]
        indices = _entries_into(self.analysis, wanted) if isinstance(wanted, int) else wanted
        total = sum(map(len, indices))
        return [each[:: -(-total // _MOST_EVENTS)] for each in indices], total

    def _around(self, target: str, indices: list[list[int]]) -> dict[str, Parts]:
        def parts(first: float, last: float) -> Parts:
            found = {}
            for at, (entry, own) in enumerate(zip(self.entries, indices, strict=True)):
                low, high = (round(seconds * entry.model_rate) for seconds in (first, last))
                rows = [index // entry.stride for index in own]
                found[at] = joined((row + low, row + high) for row in rows)
            return found

        return {f"after {target}": parts(0, self.after), f"before {target}": parts(-self.before, 0)}


def _circular(target: str) -> str:
    """Return why a test of after against before these events would be circular, or ""."""
    found = target in (*WORDINGS, "break") or re.fullmatch(r"state:[0-9]+", target)
    return (
        ("these events were detected because the signal changed there, so a test would be circular")
        if found
        else ""
    )


def _entries_into(analysis: Analysis, state: int) -> list[list[int]]:
    line, labels = analysis.sequence._timeline, analysis.sequence.labels
    entered = line.follows & (labels == state) & (np.roll(labels, 1) != state)
    if not entered.any():
        raise InputError(
            analysis._apart
            or f"no recording enters state {state}, so there is nothing to align on; the clusters "
            f"are 0 to {analysis.sequence.n_states - 1}"
        )
    return [line.starts[entered & (line.recording == at)].tolist() for at in range(len(line.rates))]
