"""Joins series that were sampled together into the channels of one series."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamlls._base.errors import InputError, option
from streamlls.adapters._files.series import Block, Reader, Series, check_width


def joined(parts: dict[str, Series]) -> Series:
    """Return one series with the first one's clock. Its channels are named after the keys."""
    (first_name, first), places = next(iter(parts.items())), list[tuple[int, int]]()
    for name, part in parts.items():
        rates = [one.rate or one.stamped_rate or 0 for one in (first, part)]
        if part.n_samples != first.n_samples or not math.isclose(*rates, rel_tol=1e-4):
            raise InputError(
                f"{first_name} and {name} differ in length or rate, so they cannot be joined as "
                f"channels. Choose like series with {option('key')}, or leave out {option('join')}"
            )
    names, units, faults, keys = [], [], {}, _telling(list(parts))
    for number, part in enumerate(parts.values()):
        own = [at for at in range(len(part.columns)) if at not in part.left_out | part.aside]
        for at in own:
            if at in part.faults:
                faults[len(places)] = part.faults[at]
            places.append((number, at))
            names.append((keys[number], part.columns[at], len(own)))
            units.append(part.units[at] if part.units else "")
    check_width(len(places))
    distinct = len({name for _, name, _ in names} - {""}) == len(names)
    return replace(
        first,
        columns=[
            name if distinct else key if count == 1 else f"{key}_{name or at}"
            for (key, name, count), (_, at) in zip(names, places, strict=True)
        ],
        blocks=partial(_blocks, [part.blocks for part in parts.values()], places),
        units=units,
        types=(),
        left_out={},
        aside={},
        faults=faults,
        breaks=sorted({row for part in parts.values() for row in part.breaks}),
        notes=list(dict.fromkeys(note for part in parts.values() for note in part.notes)),
        notes_on=partial(_notes_on, list(parts.values()), places),
    )


def _telling(keys: list[str]) -> list[str]:
    """Shorten keys to what distinguishes them: the last part, or else the unshared parts."""
    if len(set(last := [key.rpartition("/")[2].rpartition("=")[2] for key in keys])) == len(keys):
        return last
    paths = [re.split("[/.]", key) for key in keys]
    shared = set(paths[0]).intersection(*paths)
    return ["_".join(part for part in path if part not in shared) or path[-1] for path in paths]


def _notes_on(parts: list[Series], places: list[tuple[int, int]], columns: list[int]) -> list[str]:
    chosen, notes = [places[column] for column in columns], []
    for number, part in enumerate(parts):
        notes += part.notes_on([at for owner, at in chosen if owner == number])
    return list(dict.fromkeys(notes))


def _blocks(
    readers: Sequence[Reader], places: list[tuple[int, int]], columns: list[int]
) -> Iterator[Block]:
    wanted: dict[int, list[int]] = {}
    for column in columns:
        wanted.setdefault(places[column][0], []).append(column)
    order = np.argsort([columns.index(column) for own in wanted.values() for column in own])
    sources = [readers[part]([places[column][1] for column in own]) for part, own in wanted.items()]
    rests = [np.empty((0, len(own))) for own in wanted.values()][1:]
    for samples, times in sources[0]:
        pieces = [samples]
        for at, source in enumerate(sources[1:]):  # Their blocks need not be equally long.
            while len(rests[at]) < len(samples):
                rests[at] = np.concatenate([rests[at], next(source)[0]])
            pieces.append(rests[at][: len(samples)])
            rests[at] = rests[at][len(samples) :]
        yield np.hstack(pieces)[:, order], times
