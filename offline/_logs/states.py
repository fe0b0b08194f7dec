"""Fits state models to logged recordings, and labels those with them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, flag, number, option, warn, whole_number
from streamlls._base.jobs import Mapper
from streamlls._base.words import listed
from streamlls._model.pose.points import points
from streamlls._model.states import (
    MAX_STATES,
    StateModel,
    contents_of,
    for_measures,
    for_preprocessed,
)
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.steps import erase_blanks
from streamlls.offline._clustering.labeller import same_components
from streamlls.offline._logs.bouts import bout_table, visits_of_rows, visits_of_samples
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import common_units, why_apart
from streamlls.offline._logs.labels import sample_labels
from streamlls.offline._logs.movement import measures, moving_axis
from streamlls.offline._logs.spans import common, cut_up, evenly
from streamlls.offline._parallel import workers
from streamlls.offline._scoring.repeat import Repeatability, repeatability
from streamlls.offline._states.fit import states_of, states_of_movement
from streamlls.offline._states.marked import Aims
from streamlls.offline._time.state_sequence import StateSequence

# Without labels, long logs are subsampled: stretches of this many rows, and this many values in
# all.
_STRETCH, _MOST_VALUES = 20_000, 12_000_000
# Testing repeatability takes three more fits, so each uses fewer values.
_REPEATED_VALUES = 2_000_000
# Logs are labelled this many values at a time, to bound the memory.
_PAGE_VALUES = 3_000_000


class Wanted(NamedTuple):
    """The user's requests for states that are found without labels; None lets the data decide."""

    n_states: int | None = None
    bout_length: float | None = None


@dataclass(eq=False)
class LoggedStates:
    """The states of some recordings. The arguments are as for `fit_states`."""

    entries: Sequence[Entry]
    subjects: Sequence[str]
    wanted: Wanted = field(default_factory=Wanted)
    normalize: bool = True
    movement: bool | None = None
    scheduler: str | None = None
    tell: Callable[[str], object] = warn

    def __post_init__(self) -> None:
        count, seconds = self.wanted
        whole_number("n_states", 1 if count is None else count, 1, MAX_STATES)
        number("bout_length", 1.0 if seconds is None else seconds, above=0, below=1e6)
        flag("normalize", self.normalize)
        flag("movement", self.movement or False)
        self._asked: dict[StateModel, Wanted] = {}
        self._last: tuple[StateModel, StateSequence] | None = None

    @cached_property
    def model(self) -> StateModel:
        """The model fitted with ``wanted``, on first use."""
        return self.fit(self.wanted)

    def fit(self, wanted: Wanted, labels: Any = None) -> StateModel:
        """Fit a state model, skipping recordings that ended before they had analysed channels."""
        used, own = self._used(), None
        if labels is not None:
            given = sample_labels(self.entries, labels)
            own = [given[at][:: 1 if self._axes else self.entries[at].stride] for at in used]
        with workers(self.scheduler) as spread:
            recordings = self._samples(np.inf if own else _MOST_VALUES)
            model = self._fitted(recordings, wanted, own, spread, self.tell)
        if not self._axes:
            first, units = self.entries[used[0]], list(common_units(self.entries))
            known = _filters(first) | {"basis": first.record.basis, "units": units}
            model = StateModel._of(replace(contents_of(model), preprocessing=known))
        self._asked |= {model: wanted} if labels is None else {}
        return model

    def repeatability(self, model: StateModel) -> Repeatability | None:
        """Refit parts of the recordings as ``model`` was fitted, and compare the results.

        Returns None unless ``model`` was fitted by this object, without labels.
        """
        if (wanted := self._asked.get(model)) is None:
            return None
        with workers(self.scheduler) as spread:

            def fit(parts: list[Floats]) -> StateModel:
                found = self._fitted(parts, wanted, None, spread, lambda _: None)
                return for_measures(found, found.rate) if self._axes else found

            return repeatability(self._samples(_REPEATED_VALUES), fit)

    def visits(self, model: StateModel) -> StateSequence:
        """Return the recordings' visits as segments, labelled by their states' positions."""
        if self._last is None or self._last[0] is not model:
            with workers(self.scheduler) as spread:
                visits = list(self._visits(model, spread))
            positions = {number: at for at, number in enumerate(model.numbers)}
            labels = [positions.get(visit.state or 0, -1) for own in visits for visit in own]
            rates = [one.record.rate for one in self.entries]
            sequence = StateSequence(visits, np.array(labels, int), rate=rates)
            sequence._timeline.totals = [one.record.n_samples for one in self.entries]
            self._last = model, sequence
        return self._last[1]

    def chosen(self, model: Any) -> StateModel:
        """Return the user's model after checking it, or the default `model` if there is none."""
        return self.model if model is None else self.check(model)

    def bouts(self, model: Any) -> pd.DataFrame:
        """Return `Analysis.bouts` for the `chosen` model."""
        model = self.chosen(model)
        return bout_table(self.entries, self.subjects, model, self.visits(model))

    def check(self, model: Any) -> StateModel:
        """Return a model if it suits the recordings as they were analysed."""
        if not isinstance(model, StateModel):
            raise InputError(f"states must be a StateModel, not {model!r:.60}")
        stored = contents_of(model).preprocessing or {}
        if contents_of(model).movements:
            if other := next(
                (one for one in self.entries if not points(one.record.channels)), None
            ):
                raise InputError(f"the state model is of a pose, and {other.title!r} has no points")
            return model
        for entry in filter(_has_rows, self.entries):
            fault = ""
            if model.channels not in (None, entry.channels) and model.n_channels > 1:
                fault = f"has the channels {listed(model.channels or (), 8)}"
            elif abs(entry.model_rate / model.rate - 1) > 0.01:
                fault = f"is for {model.rate:g} Hz"
            elif "basis" in stored and not same_components(stored["basis"], entry.record.basis):
                fault = "was fitted in other principal components"
            elif "basis" in stored and any(stored.get(k) != v for k, v in _filters(entry).items()):
                fault = "was fitted after other filters"
            if fault:
                raise InputError(
                    f"the state model {fault}, unlike {entry.title!r}; segment that recording "
                    f"again with {option('states')} and the model's preprocessing"
                )
        return model

    def for_subject(self, model: StateModel, subject: str) -> StateModel:
        """Do `StateModel.for_subject` with one subject's recordings."""
        if (contents := contents_of(model)).cohort is None:
            return model
        pairs, share = zip(self.entries, self.subjects, strict=True), self._share(_MOST_VALUES)
        own = [_some(one, share) for one, who in pairs if who == subject and one.channels]
        fitted = contents_of(for_preprocessed(model).for_subject(*own))
        return StateModel._of(replace(fitted, preprocessing=contents.preprocessing))

    def has_learnt_from_these(self, model: StateModel) -> bool:
        """Whether a model learnt from the labels of some of the recordings."""
        contents, filled = contents_of(model), filter(_has_rows, self.entries)
        if (lesson := contents.lesson) is None:
            return False
        if axis := contents.body_axis:
            return any(lesson.has_seen(_measures_for(one, axis)) for one in filled)
        return any(lesson.has_seen(unblanked(one)) for one in filled)

    @cached_property
    def _axes(self) -> list[str]:
        """Each recording's body axis if the states are of movement, and otherwise none."""
        found = [
            moving_axis(one.record, Settings.logged(one.record.settings), self.movement)
            for one in self.entries
            if one.record.n_samples
        ]
        return [axis for axis in found if axis] if all(found) else []

    def _used(self) -> list[int]:
        """Return the positions of the recordings to fit; raise if they cannot share a model."""
        if self._axes:
            return [at for at, entry in enumerate(self.entries) if entry.record.n_samples]
        if apart := why_apart(self.entries):
            raise InputError(apart)
        if not (used := [at for at, entry in enumerate(self.entries) if entry.channels]):
            raise InputError("the recordings ended before their components were learnt")
        if any(_filters(self.entries[at]) != _filters(self.entries[used[0]]) for at in used):
            raise InputError("the recordings went through different filters; segment them alike")
        return used

    def _samples(self, most: float) -> list[Floats]:
        """Return the samples to fit: whole recordings, or stretches of about ``most`` values."""
        used = [self.entries[at] for at in self._used()]
        if self._axes:
            return [measures(one.record, axis) for one, axis in zip(used, self._axes, strict=True)]
        return [unblanked(one) if most == np.inf else _some(one, self._share(most)) for one in used]

    def _share(self, most: float) -> float:
        return most / max(1, sum(one.n_rows * len(one.channels) for one in self.entries))

    def _fitted(
        self,
        recordings: list[Floats],
        wanted: Wanted,
        labels: Any,
        spread: Mapper,
        tell: Callable[[str], object],
    ) -> StateModel:
        used, (count, seconds) = self._used(), wanted
        first = self.entries[used[0]]
        aims = Aims(subjects=[self.subjects[at] for at in used], tell=tell)
        if self._axes:
            rates, body = [self.entries[at].record.rate for at in used], first.record.channels
            how = count, labels, aims, seconds, body, self._axes[0]
            return states_of_movement(recordings, rates, *how)
        shape = count, labels, first.order if first.order > 1 else None, None, first.channels
        return states_of(
            recordings, first.model_rate, *shape, spread, aims, self.normalize, seconds
        )

    def _visits(self, model: StateModel, spread: Mapper) -> Iterator[list[Any]]:
        if axis := contents_of(model).body_axis:
            for entry in self.entries:
                labels = for_measures(model, entry.record.rate).label(_measures_for(entry, axis))
                yield visits_of_samples(entry, labels)
            return
        model = for_preprocessed(model)
        models = dict.fromkeys(self.subjects, model)
        for subject in models:
            # If a subject has too little data to normalise, the cohort's model is used as it is.
            with suppress(InputError):
                models[subject] = self.for_subject(model, subject)
        for entry, subject in zip(self.entries, self.subjects, strict=True):
            labelled = spread(models[subject].label, _pages(entry) if entry.channels else ())
            yield visits_of_rows(entry, np.concatenate([np.empty(0, int), *labelled]))


def unblanked(entry: Entry) -> Floats:
    """Return a recording's analysed samples, with NaN in its blanks too."""
    samples = entry.samples(range(len(entry.channels)))
    erase_blanks(samples, entry.record.blanks, entry.stride)
    return samples


def _has_rows(entry: Entry) -> bool:
    return bool(entry.channels)


def _filters(entry: Entry) -> dict[str, Any]:
    return Settings.logged(entry.record.settings).filters()


def _measures_for(entry: Entry, axis: str) -> Floats:
    """Return the measures of movement, preferring the log's own body axis to ``axis``.

    ``axis`` comes from a model, whose points may have other names.
    """
    return measures(entry.record, entry.record.settings.get("body_axis") or axis)


def _some(entry: Entry, share: float) -> Floats:
    """Return the unspoilt samples, or this share in evenly spread stretches with gaps between."""
    if share >= 1 or entry.n_rows <= _STRETCH:
        return _unspoilt(entry, 0, entry.samples(range(len(entry.channels))))
    spans = cut_up([(0, entry.n_rows)], _STRETCH)
    spans = evenly(spans, [stop - start for start, stop in spans], int(share * entry.n_rows))
    pieces = entry.pieces(spans)
    for (start, _), piece in zip(spans, pieces, strict=True):
        _unspoilt(entry, start, piece)[-1] = np.nan
    return np.vstack(pieces)


def _pages(entry: Entry) -> Iterator[Floats]:
    columns = range(len(entry.channels))
    for first, page in entry.pages(max(_STRETCH, _PAGE_VALUES // len(columns)), columns):
        yield _unspoilt(entry, first, page)


def _unspoilt(entry: Entry, first: int, samples: Floats) -> Floats:
    """Set the rows in blanks or with failing channels to NaN, so that they form no state."""
    for start, stop in common([(first, first + len(samples))], entry.spoilt):
        samples[start - first : stop - first] = np.nan
    return samples
