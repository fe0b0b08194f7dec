"""Finds a body's points, and its front and back, among the names of channels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._base.errors import InputError, option
from streamlls._base.pickling import picklable
from streamlls._base.words import listed

# As a body axis, this stands for the front and the back that the points' names show.
AUTO = "auto"
_COORDINATE = re.compile(r"(.+)[_. -]([xyz])", re.IGNORECASE)
# Patterns for the names of each end, best first. Names are matched in lower case, unpunctuated.
_FRONTS = ("nose|snout", "head")
_BACKS = ("tail(base|root|start)|(base|root)(of)?tail|proximaltail|butt|tti", "abdomen", "thorax")
_SURVEYED = 5000


def points(channels: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions of x, y and perhaps z for each point, named like ``snout_x``."""
    found: dict[str, dict[str, int]] = {}
    for at, name in enumerate(channels):
        if match := _COORDINATE.fullmatch(name):
            found.setdefault(match[1], {})[match[2].lower()] = at
    return {
        name: [axes[axis] for axis in sorted(axes)]
        for name, axes in found.items()
        if {"x", "y"} <= axes.keys()
    }


def are_points(channels: Sequence[str]) -> bool:
    """Whether every channel is a coordinate of a point."""
    return sum(map(len, points(channels).values())) == len(channels)


@picklable
@dataclass(frozen=True, eq=False)
class Skeleton:
    """Where a body's points are among some channels.

    Attributes:
        columns: Shape (points, 2 or 3). It has z only if every point has.
        front, back: The positions among the points of the two ends of the body's axis.
    """

    names: tuple[str, ...]
    columns: Integers
    front: int
    back: int

    @classmethod
    def of(cls, channels: Sequence[str], axis: Any) -> "Skeleton":
        """Find the points among ``channels``. ``axis`` is like ``snout,tailbase``, or `AUTO`."""
        known, ends = points(channels), axis.split(",") if isinstance(axis, str) else axis
        ends = [str(end).strip() for end in ends] if isinstance(ends, list | tuple) else []
        if ends == [AUTO] and not (ends := list(named_ends(known) or ())) and known:
            raise InputError(
                f"no points are named like a front and a back, such as nose and tailbase; rename "
                f"two, or name them with {option('body_axis')}. The points are: {listed([*known])}"
            )
        if len(ends) != 2 or len(set(ends) & known.keys()) != 2:
            there = listed(list(known)) or "none, since no channels are named like snout_x, snout_y"
            raise InputError(
                f"{option('body_axis')} must name a front and a back point, such as "
                f"snout,tailbase, not {axis!r}. The points are: {there}"
            )
        names, axes = tuple(known), min(map(len, known.values()))
        columns = np.array([own[:axes] for own in known.values()])
        return cls(names, columns, names.index(ends[0]), names.index(ends[1]))

    @property
    def axis(self) -> tuple[str, str]:
        """The names of the front and the back."""
        return self.names[self.front], self.names[self.back]


def named_ends(names: Sequence[str] | dict[str, Any]) -> tuple[str, str] | None:
    """Return the points whose names suggest a front and a back, or None if either is lacking."""
    plain = {name: re.sub("[^a-z0-9]", "", name.lower()) for name in names}
    front, back = (
        next((name for form in forms for name in plain if re.search(form, plain[name])), None)
        for forms in (_FRONTS, _BACKS)
    )
    back = back or next((name for name in plain if plain[name] in ("tail", "tail1")), None)
    return (front, back) if front and back and front != back else None


def body_axis(rows: Floats, channels: Sequence[str], travels: bool = False) -> str | None:
    """Return ``"front,back"`` if these channels are the points of one body, or else None.

    The ends are recognised by name, or else taken as the two points furthest apart. In that case,
    and always with ``travels``, the body must also move about by over half its length.
    """
    known = points(channels)
    if len(known) < 2 or any("," in name for name in known):
        return None
    named = named_ends(known)
    rows = rows[:: 1 + len(rows) // _SURVEYED]
    rows = np.where(np.abs(rows) <= LARGEST, rows, np.nan)
    places = {name: rows[:, own[0]] + 1j * rows[:, own[1]] for name, own in known.items()}

    def lengths(pair: tuple[str, str]) -> Floats:
        apart = np.abs(places[pair[0]] - places[pair[1]])
        apart = apart[~np.isnan(apart)]
        return apart if len(apart) >= max(10, 0 if named else len(rows) / 4) else np.zeros(1)

    if (ends := named) is None:
        if len(known) < 3:
            return None
        pairs = [(one, other) for one in known for other in known if one < other]
        ends = max(pairs, key=lambda pair: np.quantile(lengths(pair), 0.05))
        ends = ends[::-1] if re.search("|".join(_FRONTS), ends[1].lower()) else ends
    low, middle = np.quantile(lengths(ends), [0.1, 0.5])
    # Two points of one body keep their distance, and those of two animals do not.
    if not low > middle / 2:
        return None
    travel = np.nanstd((places[ends[0]] + places[ends[1]]) / 2)
    return ",".join(ends) if travel > middle / 2 or (named and not travels) else None
