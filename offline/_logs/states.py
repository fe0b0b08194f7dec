"""Fits state models to logged recordings, and labels those with them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, Integers, runs
from streamlls._base.errors import InputError
from streamlls._base.jobs import Mapper
from streamlls._model.states import StateModel, contents_of, for_preprocessed
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.steps import erase_blanks
from streamlls._signal.events import Segment
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import common_units
from streamlls.offline._logs.labels import sample_labels
from streamlls.offline._logs.spans import common, cut_up, evenly
from streamlls.offline._states.fit import states_of
from streamlls.offline._states.marked import Aims
from streamlls.offline._time.state_sequence import StateSequence

# Without labels, longer logs are fitted on stretches of this many rows, with so many values in all.
_STRETCH, _MOST_VALUES = 20_000, 12_000_000
# Logs are labelled so many values at a time.
_PAGE_VALUES = 3_000_000


def unblanked(entry: Entry) -> Floats:
    """Return a recording's analysed samples, with NaN in its blanks too."""
    samples = entry.samples(range(len(entry.channels)))
    erase_blanks(samples, entry.record.blanks, entry.stride)
    return samples


def logged_states(
    entries: Sequence[Entry],
    subjects: Sequence[str],
    normalize: bool,
    count: int | None,
    labels: Any,
    spread: Mapper,
    tell: Callable[[str], object],
) -> StateModel:
    """Fit the recordings that have channels."""
    if not (filled := [at for at, entry in enumerate(entries) if entry.channels]):
        raise InputError("the recordings ended before their components were learnt")
    first, own = entries[filled[0]], None
    if labels is not None:
        given = sample_labels(entries, labels)
        own = [given[at][:: entries[at].stride] for at in filled]
    filters = [Settings.logged(entries[at].record.settings).filters() for at in filled]
    if any(one != filters[0] for one in filters):
        raise InputError("the recordings went through different filters; segment them alike")
    share = _share(entries)
    recordings = [unblanked(entries[at]) if own else _some(entries[at], share) for at in filled]
    order = first.order if first.order > 1 else None
    aims = Aims(subjects=[subjects[at] for at in filled])
    model = states_of(
        recordings,
        first.model_rate,
        count,
        own,
        order,
        None,
        first.channels,
        spread,
        aims,
        normalize,
        tell,
    )
    preprocessing = filters[0] | {"basis": first.record.basis, "units": list(common_units(entries))}
    return StateModel._of(replace(contents_of(model), preprocessing=preprocessing))


def state_sequence(
    entries: Sequence[Entry], subjects: Sequence[str], model: StateModel, spread: Mapper
) -> StateSequence:
    """Return the recordings' visits as segments, labelled by their states' positions."""
    model, visits = for_preprocessed(model), []
    models = dict.fromkeys(subjects, model)
    for subject in models:
        with suppress(InputError):  # One that is too short is compared with the cohort's subjects.
            models[subject] = for_subject(model, entries, subjects, subject)
    for entry, subject in zip(entries, subjects, strict=True):
        labelled = spread(models[subject].label, _pages(entry) if entry.channels else ())
        visits.append(_visits(entry, np.concatenate([np.empty(0, int), *labelled])))
    positions = {number: at for at, number in enumerate(model.numbers)}
    labels = [positions.get(visit.state or 0, -1) for own in visits for visit in own]
    return StateSequence(visits, np.array(labels, int), rate=[one.record.rate for one in entries])


def for_subject(
    model: StateModel, entries: Sequence[Entry], subjects: Sequence[str], subject: str
) -> StateModel:
    """Do `StateModel.for_subject` with one subject's recordings."""
    if (contents := contents_of(model)).cohort is None:
        return model
    own = [
        one for one, who in zip(entries, subjects, strict=True) if who == subject and one.channels
    ]
    fitted = for_preprocessed(model).for_subject(*(_some(one, _share(entries)) for one in own))
    return StateModel._of(replace(contents_of(fitted), preprocessing=contents.preprocessing))


def _share(entries: Sequence[Entry]) -> float:
    return _MOST_VALUES / max(1, sum(entry.n_rows * len(entry.channels) for entry in entries))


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
    """Put NaN in the spoilt rows, of which no state should be made."""
    for start, stop in common([(first, first + len(samples))], entry.spoilt):
        samples[start - first : stop - first] = np.nan
    return samples


def _visits(entry: Entry, labels: Integers) -> list[Segment]:
    found, rate = [], entry.record.rate
    for first, last, _ in runs(labels):
        start, stop = first * entry.stride, min(last * entry.stride, entry.record.n_samples)
        times: dict[str, Any] = {"start_time": start / rate, "stop_time": stop / rate}
        state = int(labels[first])
        found.append(
            Segment(start=start, stop=stop, reason="break", model=None, state=state, **times)
        )
    return found
