"""Finds the rate, the timestamps and the channel names that lie near an array in its file."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from streamlls._signal.roles import Role, role_of, words
from streamlls.adapters._files.names import names_channels, names_rate
from streamlls.adapters._files.stored import Array, as_text

_HEADERS = re.compile(r"info|meta(data)?|hdr|header|param(eter)?s|settings|config", re.IGNORECASE)
_Scope = tuple[str, ...]


class Folders:
    """The arrays of a file by the group or struct that they are in."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self._all = arrays
        self._scalars: dict[_Scope, list[Array]] = defaultdict(list)
        self._rates: dict[_Scope, list[Array]] = defaultdict(list)
        self._headers: dict[_Scope, list[Array]] = defaultdict(list)
        self._lists: dict[_Scope, list[Array]] = defaultdict(list)
        self._units: dict[_Scope, list[Array]] = defaultdict(list)
        self._stamps: dict[tuple[_Scope, str], list[Array]] = defaultdict(list)
        for array in arrays:
            folder = array.path[:-1]
            if array.size == 1 and (array.is_real or array.is_text):
                self._scalars[folder].append(array)
            if array.is_text and array.leaf.lower().endswith(("unit", "units")):
                self._units[folder].append(array)
            if array.size == 1 and names_rate(array.leaf):
                self._rates[folder].append(array)
                for depth, part in enumerate(folder):
                    if _HEADERS.fullmatch(part):
                        self._headers[folder[:depth]].append(array)
            elif array.is_text and names_channels(array.leaf):
                self._lists[folder].append(array)
            elif is_time(array):
                self._stamps[folder, array.cell].append(array)

    def rates(self, array: Array) -> dict[float, str]:
        """Return the rates stated nearest to an array, each with the name that states it."""
        own = [a for a in self._scalars[array.path[:-1]] if names_rate(a.leaf, of=array.leaf)]
        scopes = _outwards(array)
        for group in (own, *(self._rates[s] for s in scopes), *(self._headers[s] for s in scopes)):
            if rates := {rate: a.leaf for a in group if (rate := _positive(a))}:
                return rates
        return {}

    def channel_names(self, array: Array) -> Iterator[list[str]]:
        """Yield the lists of names whose length matches an axis of ``array``, nearest first."""
        for scope in _outwards(array):
            for found in self._lists[scope]:
                if found.size in array.shape and len(set(names := found.texts())) == len(names):
                    yield names

    def stamps(self, array: Array, name: str | int | None) -> list[Array]:
        """Return arrays of timestamps whose length matches an axis of ``array``.

        They are the arrays called ``name`` or, if that is None, those in the same group or struct.
        """
        folder = array.path[:-1]
        if name is None:
            beside = self._stamps[folder, array.cell] or self._stamps[folder, ""]
        else:
            named = (a for a in self._all if name == a.name or a.path == (*folder, name))
            beside = [found for found in named if found.is_real and found.is_vector]
        return [found for found in beside if found is not array and found.size in array.shape]

    def unit(self, array: Array) -> str:
        """Return the unit that an attribute gives an array, if one does."""
        stated = [a for a in self._units[array.path] if a.size == 1]
        return stated[0].texts()[0] if stated else ""

    def units(self, array: Array, width: int) -> list[str]:
        """Return each channel's unit, from an attribute of ``array`` or from text beside it."""
        folder, own = (
            array.path[:-1],
            rf"({re.escape(words(array.leaf))} |(data|signal|chan\w*) ?)?units?",
        )
        near = (*self._units[array.path], *self._units[folder], *self._units[(*folder, "hdr")])
        fitting = (a for a in near if a.size in (1, width) and re.fullmatch(own, words(a.leaf)))
        stated = next(fitting, None)
        return stated.texts() * (width // stated.size) if stated else [""] * width


def _outwards(array: Array) -> list[_Scope]:
    return [array.path[:depth] for depth in range(len(array.path), -1, -1)]


def _positive(array: Array) -> float | None:
    try:
        # Convert by way of text, so that a float32 29.97 becomes 29.97 and not 29.9699993.
        value = float(as_text(array.whole().flat[0]).lower().removesuffix("hz"))
    except ValueError:
        return None
    return value if 0 < value < math.inf else None


def is_time(array: Array) -> bool:
    """Whether an array is named and shaped like timestamps."""
    named = role_of(array.leaf) == Role.TIME or array.leaf in ("ta", "tt", "tvec", "taxis")
    return named and array.is_real and array.is_vector
