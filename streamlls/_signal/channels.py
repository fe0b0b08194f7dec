"""The choice of channels by name, index, range or glob."""

import re
from collections.abc import Collection, Iterable, Sequence
from fnmatch import fnmatchcase
from numbers import Integral

from streamlls._base.errors import InputError
from streamlls._base.words import listed

_RANGE = re.compile(r"([0-9]{1,18})(?:\s*-\s*([0-9]{1,18}))?")


def select_channels(
    names: Sequence[str],
    wanted: str | Sequence[str | int] | None,
    *,
    spare: Sequence[str] = (),
    aside: Collection[int] = (),
) -> list[int]:
    """Return the positions of the wanted channels, in the order asked for and each once.

    Args:
        names: The names of the available channels.
        wanted: Names, indices from 0, ranges such as ``0-9`` (both ends included) or globs,
            separated by commas if in one string. A leading ``!`` excludes. An exact name wins
            over any other reading. None stands for all.
        spare: The names of further columns that are selected only on request: by name, or by a glob
            that matches none of ``names``. Their positions follow those of ``names``.
        aside: Positions in ``names`` that are likewise selected only on request. Unlike ``spare``
            columns, they can also be selected by index.

    >>> select_channels(["Fp1", "Fp2", "Cz", "EOG"], "Cz,0-1")
    [2, 0, 1]
    >>> select_channels(["Fp1", "Fp2", "Cz", "EOG"], "!Fp*")
    [2, 3]
    """
    usual = [at for at in range(len(names)) if at not in aside]
    if wanted is None:
        return usual
    known = {*names, *spare}
    included: list[int] = []
    excluded: set[int] = set()
    for item in _items(wanted, known):
        if isinstance(item, str) and item.startswith("!") and item not in known:
            excluded.update(_positions(item[1:].strip(), names, spare, usual))
        else:
            included += _positions(item, names, spare, usual)
    if excluded and not included:
        included = usual
    chosen = [position for position in dict.fromkeys(included) if position not in excluded]
    if not chosen:
        raise InputError(f"the choice {wanted!r} leaves no channel. {_on_offer(names, spare)}")
    return chosen


def difference(had: Sequence[str], found: Sequence[str]) -> str:
    """Describe, for a message, the first difference between two unequal lists of names."""
    odd = next((pair for pair in zip(had, found, strict=False) if pair[0] != pair[1]), None)
    return f"{odd[0]!r} in place of {odd[1]!r}" if odd else f"{len(had)} channels, not {len(found)}"


def _items(wanted: object, known: set[str]) -> list[object]:
    if isinstance(wanted, str):
        if wanted in known or wanted.removeprefix("!") in known:
            return [wanted]
        parts = [part if part in known else part.strip() for part in wanted.split(",")]
        return [part for part in parts if part]
    return list(wanted) if isinstance(wanted, Iterable) else [wanted]


def _positions(
    item: object, names: Sequence[str], spare: Sequence[str], usual: list[int]
) -> list[int]:
    if isinstance(item, Integral) and not isinstance(item, bool):
        return _span(int(item), int(item), names, spare)
    if not isinstance(item, str):
        raise InputError(f"a channel is chosen by name, index or glob, not by {item!r}")
    every = [*names, *spare]
    if found := [i for i, name in enumerate(every) if name == item]:
        return found
    if span := _RANGE.fullmatch(item):
        return _span(int(span[1]), int(span[2] or span[1]), names, spare)
    for group in (usual, range(len(every))):
        if found := [i for i in group if fnmatchcase(every[i], item)]:
            return found
    raise InputError(f"no channel matches {item!r}. {_on_offer(names, spare)}")


def _span(first: int, last: int, names: Sequence[str], spare: Sequence[str]) -> list[int]:
    if first > last:
        raise InputError(f"the channel range {first}-{last} runs backwards; write {last}-{first}")
    if first < 0 or last >= len(names):
        raise InputError(
            f"there is no channel {first if first < 0 else last}: indices count from 0. "
            + _on_offer(names, spare)
        )
    return list(range(first, last + 1))


def _on_offer(names: Sequence[str], spare: Sequence[str]) -> str:
    offer = f"The {len(names):,} channels are: {listed(names)}"
    return f"{offer}; and by name only: {listed(spare)}" if spare else offer
