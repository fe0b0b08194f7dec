"""State models of logged recordings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.jobs import Mapper
from streamlls._model.states import StateModel, contents_of
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.steps import erase_blanks
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import common_units
from streamlls.offline._logs.labels import sample_labels
from streamlls.offline._states.fit import states_of
from streamlls.offline._states.marked import Aims


def unblanked(entry: Entry) -> Floats:
    """Return a recording's analysed samples, with NaN in its blanks too."""
    samples = entry.samples(range(len(entry.channels)))
    erase_blanks(samples, entry.record.blanks, entry.stride)
    return samples


def logged_states(
    entries: Sequence[Entry], count: int | None, labels: Any, spread: Mapper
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
    recordings, rate = [unblanked(entries[at]) for at in filled], first.model_rate
    order = first.order if first.order > 1 else None
    model = states_of(recordings, rate, count, own, order, None, first.channels, spread, Aims())
    preprocessing = filters[0] | {"basis": first.record.basis, "units": list(common_units(entries))}
    return StateModel._of(replace(contents_of(model), preprocessing=preprocessing))
