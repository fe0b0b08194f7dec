"""Checks the recordings and labels that a user gives `fit_states`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Given, Integers, is_recording
from streamlls._base.errors import InputError, flag
from streamlls._base.words import listed
from streamlls._model.pose.points import AUTO, Skeleton, are_points, body_axis
from streamlls._model.states import MAX_STATES, checked_names
from streamlls._signal.channels import difference
from streamlls.adapters._files.door import all_given

# pandas needs about 30 bytes a label to find the distinct ones, so it is given this many at a time.
_PIECE = 1 << 20


class Labels(NamedTuple):
    """Each sample's position among ``names``, or -1, and the number of each name's state."""

    codes: list[Integers]
    names: tuple[str, ...]
    numbers: tuple[int, ...]


def recordings_of(samples: Any, rate: float | None) -> list[Given]:
    """Return one or several recordings as a list, all in the first one's units.

    A list of rows of samples counts as one recording.
    """
    several = isinstance(samples, list | tuple) and any(map(is_recording, samples))
    if isinstance(samples, list | tuple) and len(samples) and not several and np.ndim(samples[0]):
        # Rows are alike in length, and have fewer values than there are rows.
        lengths = {np.size(one) for one in samples}
        several = np.ndim(samples[0]) > 1 or len(lengths) > 1 or min(lengths) > len(samples)
    found: list[Given] = []
    for one in samples if several else [samples]:
        found += all_given(one, rate, units=found[0].units if found else ())
    return found


def check_alike(recordings: Sequence[Given]) -> None:
    """Refuse recordings that cannot share a linear model."""
    if len(widths := {one.samples.shape[1] for one in recordings}) > 1:
        raise InputError(
            f"the recordings have {listed([*map(str, sorted(widths))])} channels, which must agree"
        )
    first, *others = [one.channels for one in recordings if one.channels] or [()]
    if other := next((one for one in others if one != first and len(first) > 1), None):
        raise InputError(f"the recordings must have the same channels: {difference(other, first)}")
    rates = [one.rate for one in recordings]
    if max(rates) > 1.01 * min(rates):
        raise InputError(f"the recordings have rates from {min(rates):g} to {max(rates):g} Hz")


def axis_of(given: Given, movement: bool | None, axis: Any = None) -> str | None:
    """Return the body's axis if the states should be those of its movement, or else None."""
    names = given.channels or ()
    if movement is not None and not flag("movement", movement):
        return None
    if axis is not None:
        return ",".join(Skeleton.of(names, axis).axis)
    if movement or are_points(names):
        axis = body_axis(given.samples, names)
    return ",".join(Skeleton.of(names, AUTO).axis) if movement and axis is None else axis


def labels_of(labels: Any, lengths: Sequence[int]) -> Labels:
    """Encode per-sample labels, given for one recording or as a list for each.

    None, NaN, "" and negative numbers mean no label.
    """
    import pandas as pd

    if isinstance(labels, Labels):
        return labels
    nested = isinstance(labels, list | tuple) and len(labels) > 0 and np.ndim(labels[0]) == 1
    given = labels if nested else [labels]
    if any(np.ndim(one) != 1 for one in given) or [len(one) for one in given] != list(lengths):
        raise InputError(
            f"give one label for each sample: the recordings have "
            f"{listed([f'{length:,}' for length in lengths], 6)} samples"
        )
    coded = [
        [
            pd.Categorical(one[first : first + _PIECE]).remove_unused_categories()
            for first in range(0, max(1, len(one)), _PIECE)
        ]
        for one in given
    ]
    found = {name for own in coded for one in own for name in one.categories.tolist()}
    values = sorted(filter(is_label, found), key=lambda v: (isinstance(v, str), v))
    if not 2 <= len(values) <= MAX_STATES:
        raise InputError(
            f"states are learnt from 2 to {MAX_STATES} different labels, not {len(values):,}; "
            "label the time between your events too, as 'other' for instance"
        )
    codes: list[Any] = [
        np.concatenate([one.set_categories(values).codes for one in own]) for own in coded
    ]
    whole = [_whole(value) for value in values]
    if None in whole or len(set(whole)) < len(whole):
        numbers = tuple(range(len(values)))
        return Labels(codes, checked_names([str(value) for value in values], numbers), numbers)
    numbers = tuple(number for number in whole if number is not None)
    return Labels(codes, tuple(map(str, numbers)), numbers)


def is_label(value: Any) -> bool:
    """Whether a value that is not missing names a state: "" and negative numbers do not."""
    return value != "" and not _number(value) < 0


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _whole(value: Any) -> int | None:
    """Return a label as the number that its state keeps, if it is one."""
    return int(number) if (number := _number(value)).is_integer() and number < 2**31 else None
