"""Checks the recordings that a user gives `evaluate`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from streamlls._base.errors import InputError, option
from streamlls._base.jobs import PORTABLE_VALUES
from streamlls._base.words import listed
from streamlls._signal.recording import Recording
from streamlls.adapters._files import door
from streamlls.offline._logs.labels import Tell


def recordings_of(given: Any, rate: float | None, channels: Any) -> list[Recording]:
    """Open whatever `read_recordings` takes, or a list of such, with a name of its own for each."""
    if not (found := door.recordings_of(given, rate, channels)):
        raise InputError("there is no recording to evaluate")
    return door.with_own_names(found)


def own_annotations_as_markers(labels: Any, given: Any) -> Any:
    """Replace labels that are a ``Raw``'s own annotations by ``"markers"``.

    Without a measurement date, only the ``Raw`` itself knows the origin of their onsets.
    """
    if isinstance(given, list | tuple) and isinstance(labels, list | tuple):
        return [*map(own_annotations_as_markers, labels, given), *labels[len(given) :]]
    return "markers" if labels is getattr(given, "annotations", False) else labels


def kept_in_memory(recordings: Sequence[Recording]) -> list[Recording]:
    """Load as many of the first recordings as fit in a memory limit; a sweep rereads them often."""
    room, kept = 4 * PORTABLE_VALUES, []
    for one in recordings:
        room -= one.n_samples * len(one.channels)
        kept.append(replace(one, chunks=partial(iter, list(one.chunks()))) if room >= 0 else one)
    return kept


def alike(recordings: Sequence[Recording], tell: Tell) -> list[Recording]:
    """Return recordings that one model can learn from, all with the first one's channel names."""
    first = recordings[0]
    for other in recordings[1:]:
        both = f"{first.name!r} and {other.name!r}"
        if abs(other.rate / first.rate - 1) > 0.01:
            raise InputError(
                f"{both} have rates of {first.rate:g} and {other.rate:g} Hz, but a model works at "
                "one rate only"
            )
        if other.channels == first.channels:
            continue
        names = f"{listed(first.channels, 8)} against {listed(other.channels, 8)}"
        if len(first.channels) > 1 or len(other.channels) > 1:
            raise InputError(
                f"{both} have different channels ({names}); choose the same, in the same order, "
                f"with {option('channels')}"
            )
        tell(f"{both} name their one channel differently ({names}); it is taken as the same.")
    return [replace(one, channels=first.channels) for one in recordings]
