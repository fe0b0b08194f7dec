"""What a user asked the report to add, checked against the recordings before any long work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.errors import InputError, band, number, whole_number
from streamlls._base.words import listed
from streamlls._detectors.registry import WORDINGS
from streamlls.offline._inference.trials import SIDES
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import matching
from streamlls.offline._logs.labels import sample_labels
from streamlls.offline._segmenting.partition import MAX_CHANGES
from streamlls.offline._time.state_sequence import label_names

_KINDS = ("marker", *WORDINGS, "break", "gap")
MOST_GROUPS = 12


@dataclass(frozen=True, eq=False)
class ReportOptions:
    """The arguments of `Analysis.report`.

    Attributes:
        labels: For each recording, a label for each sample.
        conditions: The positions of each condition's recordings.
        align: For each target to align on, its sample indices in each recording. For ``state:N`` it
            is the cluster number N, which is resolved later.
    """

    labels: list[pd.Categorical] | None
    conditions: dict[str, list[int]]
    align: dict[str, list[list[int]] | int]
    before: float | None
    after: float | None
    epochs: bool | int
    frequency_band: tuple[float, float] | None
    artefact: float | None

    @classmethod
    def of(
        cls,
        entries: Sequence[Entry],
        labels: Any,
        conditions: Mapping[str, str | Sequence[str]] | None,
        align: str | Sequence[str],
        before: float | None,
        after: float | None,
        epochs: bool | int,
        frequency_band: Sequence[float] | None = None,
        artefact: float | None = None,
    ) -> "ReportOptions":
        """Validate the arguments and resolve their names. An error lists the valid choices."""
        targets = [align] if isinstance(align, str) else list(align)
        if max(len(targets), len(conditions or ())) > MOST_GROUPS:
            raise InputError(
                f"a report takes up to {MOST_GROUPS} conditions, and as many alignments"
            )
        shams = any(entry.trials("sham") for entry in entries)
        if artefact is not None and not (shams and number("artefact", artefact) >= 0):
            raise InputError("artefact is seconds, 0 or more, for logs that have sham trials")
        for name, seconds in (("before", before), ("after", after)):
            if seconds is not None and not (targets or (shams and name == "after")):
                raise InputError(f"{name} says how far to look around events; give align too")
            if seconds is not None and (number(name, seconds) < 0 or before == after == 0):
                raise InputError("before and after are seconds: 0 or more, and not both 0")
        if not isinstance(epochs, bool):
            whole_number("the number of changes", epochs, 0, MAX_CHANGES)
        groups = {
            str(name): matching(entries, [patterns] if isinstance(patterns, str) else patterns)
            for name, patterns in (conditions or {}).items()
        }
        own = None if labels is None else sample_labels(entries, labels)
        if own is not None:
            label_names(own)  # Refuses too many.
        found = {target: _events(entries, own, target) for target in targets}
        return cls(
            own, groups, found, before, after, epochs, _band(entries, frequency_band), artefact
        )


def _band(entries: Sequence[Entry], given: Sequence[float] | None) -> tuple[float, float] | None:
    """Return the given frequency band, or else the logs' own if they all have the same one."""
    if given is None:
        logged = [entry.record.settings.get("frequency_band") for entry in entries]
        given = logged[0] if logged.count(logged[0]) == len(logged) else None
    if given is None:
        return None
    low, high = band("frequency_band", given)
    if low >= (highest := entries[0].model_rate / 2):
        raise InputError(f"frequency_band must begin below {highest:g} Hz, half the analysed rate")
    return low, high


def _events(
    entries: Sequence[Entry], labels: list[pd.Categorical] | None, target: str
) -> list[list[int]] | int:
    kind, colon, name = target.partition(":")
    if kind == "state" and name.isascii() and name.isdigit():
        return int(name[:18])
    if kind == "label" and colon:
        if labels is None:
            raise InputError(f"aligning on {target!r} needs labels; give them too")
        found = [_onsets(one, name) for one in labels]
    elif target in _KINDS:
        found = [[e.index_of(x) for x in e.record.events if x.kind == target] for e in entries]
    else:
        pattern = name if kind == "marker" else target
        found = [
            [e.index_of(m) for m in e.record.markers if _fits(m.label, pattern)] for e in entries
        ]
        if target in SIDES and not any(found):  # A marker named "sent" or "sham" takes precedence.
            found = [entry.trials(target) for entry in entries]
    if not any(found):
        kinds = {event.kind for entry in entries for event in entry.record.events}
        offer = [kind for kind in _KINDS if kind in kinds] + ["state:N"]
        offer += [name for name in SIDES if any(entry.trials(name) for entry in entries)]
        offer += sorted({f"label:{name}" for one in labels or () for name in one.categories})
        offer += sorted({marker.label for entry in entries for marker in entry.record.markers})
        raise InputError(f"nothing to align on matches {target!r}; there are {listed(offer, 20)}")
    return found


def _fits(label: str, pattern: str) -> bool:
    return label == pattern or fnmatchcase(label, pattern)


def _onsets(labels: pd.Categorical, pattern: str) -> list[int]:
    wanted = [code for code, name in enumerate(labels.categories) if _fits(str(name), pattern)]
    inside = np.isin(labels.codes, wanted)
    return (np.flatnonzero(inside[1:] & ~inside[:-1]) + 1).tolist()
