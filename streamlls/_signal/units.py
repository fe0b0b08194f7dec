"""The units of channels: one spelling for each, and the factors between them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._base.words import listed

# The unit of spike counts. Such channels have their variance stabilised before analysis.
SPIKES = "spikes"

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELT = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f"}
_BASES = {"V": "volts?", "A": "amp(ere)?s?", "T": "teslas?", "m": "met(er|re)s?", "S": "siemens"}
# For each unit: its base unit, and its size in that base unit.
_SIZES = {p + base: (base, size) for base in _BASES for p, size in _PREFIXES.items()}
_SIZES |= {"rad": ("rad", 1.0), "deg": ("rad", math.pi / 180)}
_VOLTS = {"0": "V", "-3": "mV", "-6": "uV"}
_IN_VOLTS = ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs")
_UNKNOWN = re.compile(r"|-|\?|n/?a|none|unknown|a\.?u\.?|arbitrary.*", re.IGNORECASE)
_OTHER = re.compile(r"([cmu]?m|deg|rad|px|L)/s(\^?2)?|°C|degC|Hz|k?Pa|mmHg|bpm|px|%")
_IN_NAME = re.compile(r"[(\[]([^()\[\]]+)[)\]]$|[_ ]((?:[mun]|μ)V|deg|degrees|rad|radians)$")


class Conversion(NamedTuple):
    """The units in which channels are analysed, and the factors that convert them, if any."""

    units: tuple[str, ...]
    factors: Floats | None = None
    note: str | None = None


def spelt(unit: str) -> str:
    """Return a unit's standard spelling, such as ``uV``, or "" if the text means "no unit".

    >>> [spelt(unit) for unit in ("microvolts", "µV", "Volt", "degrees", "a.u.", "L/s")]
    ['uV', 'uV', 'V', 'deg', '', 'L/s']
    """
    text = unicodedata.normalize("NFKC", unit[:40]).strip().replace("μ", "u")
    if found := re.fullmatch(r"(?:[\w ]+ )?[(\[](.*)[)\]]", text):  # As in "Voltage (V)".
        text = found[1].strip()
    lower = text.lower()
    for base, form in _BASES.items():
        if found := re.fullmatch(rf"({'|'.join(_SPELT)})?[ -]?{form}", lower):
            return _SPELT.get(found[1], "") + base
    for short, form in (("uV", "uv"), ("deg", "°|deg(ree)?s?"), ("rad", "rad(ian)?s?")):
        if re.fullmatch(form, lower):
            return short
    return "" if _UNKNOWN.fullmatch(text) else text


def units_of(
    names: Sequence[str], stated: Sequence[str], types: Sequence[str] = ()
) -> tuple[str, ...]:
    """Return each channel's unit, as stated or else from a name like ``Cz (uV)``.

    An unknown unit is "". If every unit is unknown, the result is ().
    """
    units, none = [], [""] * len(names)
    for name, unit, kind in zip(names, stated or none, types or none, strict=True):
        # MNE-LSL states a unit as a power of ten, such as -6 for microvolts.
        if re.fullmatch(r"-?\d+", unit):
            unit = _VOLTS.get(unit, "") if kind.lower() in _IN_VOLTS else ""
        found = _IN_NAME.search(unicodedata.normalize("NFKC", name))
        named = spelt(found[1] or found[2]) if found else ""
        units.append(spelt(unit) or (named if named in _SIZES or _OTHER.fullmatch(named) else ""))
    return tuple(units) if any(units) else ()


def factor(unit: str, wanted: str) -> float | None:
    """Return the factor from ``unit`` to ``wanted``, or None if they measure different things."""
    (kind, size), (other, its) = (_SIZES.get(one, (one, 1.0)) for one in (unit, wanted))
    return float(f"{size / its:.15g}") if kind == other else None


def conversion(
    count: int, own: Sequence[str], given: object = None, learnt: Sequence[str] = ()
) -> Conversion:
    """Decide the units in which ``count`` channels are analysed, and how to convert to them.

    Args:
        own: The units that the source states.
        given: The option ``units``. It supplies the unit of a channel that states none. A channel
            that states another unit of the same quantity is converted to it.
        learnt: The units of the baseline, components or state model in use. As the target of a
            conversion, they take precedence over ``given``.
    """
    asked = _given(count, given)
    own = [unit or wanted for unit, wanted in zip(own or [""] * count, asked, strict=True)]
    units, factors, changes = [], [], dict[str, None]()
    for unit, *targets in zip(own, learnt if len(learnt) == count else asked, asked, strict=True):
        target = next((one for one in targets if unit and factor(unit, one)), unit)
        units.append(target)
        factors.append(factor(unit, target))
        if target != unit:
            changes[f"{unit} to {target}"] = None
    if not changes:
        return Conversion(tuple(units) if any(units) else ())
    return Conversion(tuple(units), np.array(factors), f"converted {listed(list(changes))}")


def _given(count: int, given: object) -> list[str]:
    parts = given.split(",") if isinstance(given, str) else [""] if given is None else given
    if not isinstance(parts, list | tuple) or not all(isinstance(part, str) for part in parts):
        raise InputError(f"units must be text such as 'uV', or a list of such, not {given!r}")
    if len(parts) not in (1, count):
        raise InputError(
            f"give one unit, or one for each of the {count} channels, not {len(parts)}"
        )
    return [spelt(part) for part in parts] * (count // len(parts))
