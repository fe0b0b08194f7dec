"""Checks the recordings and labels that a user gives `fit_states`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers, as_samples
from streamlls._base.errors import InputError
from streamlls._base.words import listed
from streamlls._model.states import MAX_STATES, checked_names

# pandas needs about 30 bytes a label to find the different ones, so it gets so many at a time.
_PIECE = 1 << 20


class Labels(NamedTuple):
    """Each sample's position among ``names``, or -1, and the number of each name's state."""

    codes: list[Integers]
    names: tuple[str, ...]
    numbers: tuple[int, ...]


def recordings_of(samples: Any) -> list[Floats]:
    """Take one array, or a list of them. A list of rows is one recording."""
    several = False
    if isinstance(samples, list | tuple) and len(samples) and np.ndim(samples[0]):
        # Rows are alike in length, and have fewer values than there are rows.
        lengths = {np.size(one) for one in samples}
        several = np.ndim(samples[0]) > 1 or len(lengths) > 1 or min(lengths) > len(samples)
    found = [as_samples(one, series=True) for one in (samples if several else [samples])]
    if len(widths := {one.shape[1] for one in found}) > 1:
        raise InputError(
            f"the recordings have {listed([*map(str, sorted(widths))])} channels, which must agree"
        )
    return found


def labels_of(labels: Any, lengths: Sequence[int]) -> Labels:
    """Take a label a sample, or a list of such. None, NaN, "" and negative numbers are none."""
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
