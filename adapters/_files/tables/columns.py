"""Finds a table's time column, and applies the rules for other columns that are no signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls._base.words import listed
from streamlls._signal.roles import (
    FEWEST_ROWS,
    Role,
    count_step,
    is_clock,
    judge,
    rises_steadily,
    role_of,
)
from streamlls.adapters._files.options import Options

# Columns with these roles are skipped when a table's channels are numbered.
_UNNUMBERED = (Role.TIME, Role.COUNTER, Role.MARKER, Role.LABEL, Role.LIKELIHOOD)


class Kind(StrEnum):
    """What a column's cells hold."""

    NUMBER = "numbers"
    DATE = "dates"
    TEXT = "text"


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The part that each column plays, by position.

    Attributes:
        left_out, aside: As in a `Series`.
        time: The timestamps.
    """

    left_out: dict[int, str]
    aside: dict[int, str]
    time: int | None


def plan_columns(
    names: Sequence[str],
    kinds: Sequence[Kind],
    head: Mapping[int, NDArray[Any]],
    ruled_out: Mapping[int, str],
    options: Options,
) -> Plan:
    """Judge each column by its name and by its first rows, ``head``."""
    numbers = {i: head[i].astype(np.float64) for i, kind in enumerate(kinds) if kind == Kind.NUMBER}
    rows = np.column_stack([*numbers.values()]) if numbers else np.empty((0, 0))
    judged = judge([names[i] for i in numbers], (), rows, all_may=True)
    roles: dict[int, str] = dict(ruled_out)
    roles |= {column: judged[at] for at, column in enumerate(numbers) if at in judged}
    for column, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if kind == Kind.DATE:
            roles[column] = Role.TIME
        elif kind == Kind.TEXT:
            role = role_of(name)
            roles[column] = role if role in (Role.MARKER, Role.LABEL) else kind
    roles |= _unnamed_clocks({i: v for i, v in numbers.items() if i not in roles}, roles, options)
    time = _time_column(names, kinds, head, roles, options)
    if time is not None:
        roles[time] = Role.TIME
    aside = {
        column: roles.pop(column)
        for column in numbers
        if roles.get(column) not in (None, *_UNNUMBERED) and column not in ruled_out
    }
    return Plan(left_out=roles, aside=aside, time=time)


def _unnamed_clocks(
    numbers: Mapping[int, NDArray[Any]], roles: Mapping[int, str], options: Options
) -> dict[int, str]:
    """Find counters, and a leading time column, from their steady rise instead of their names."""
    found: dict[int, str] = {}
    for column, values in numbers.items():
        if len(values) < FEWEST_ROWS:
            continue
        if count_step(values) == 1:
            found[column] = Role.COUNTER
        elif (
            options.time_column is None
            and Role.TIME not in (*roles.values(), *found.values())
            and all(Role.COUNTER in (roles.get(i), found.get(i)) for i in range(column))
            and rises_steadily(values)
        ):
            found[column] = Role.TIME
    return found if len(found) < len(numbers) else {}


def _time_column(
    names: Sequence[str],
    kinds: Sequence[Kind],
    head: Mapping[int, NDArray[Any]],
    roles: Mapping[int, str],
    options: Options,
) -> int | None:
    wanted = options.time_column
    if wanted is None:
        clocks = sorted(column for column, role in roles.items() if role == Role.TIME)
        # Prefer a time column that changes, since a column of dates may be constant.
        moving = [i for i in clocks if len(np.unique(head[i][np.isfinite(head[i])])) > 1]
        others = [i for i, why in roles.items() if why == Role.FLAG and is_clock(names[i], head[i])]
        return next(iter(moving + [i for i in others if rises_steadily(head[i])] + clocks), None)
    if wanted in names:
        column = list(names).index(str(wanted))
    elif wanted == "none":
        return None
    elif str(wanted).isdecimal() and int(wanted) < len(names):
        column = int(wanted)
    else:
        shown = [name or str(position) for position, name in enumerate(names)]
        raise InputError(f"there is no time column {wanted!r}. The columns are: {listed(shown)}")
    if kinds[column] == Kind.TEXT:
        raise InputError(
            f"the time column {wanted!r} holds text such as {head[column][0]!r}. "
            "Write numbers, or dates such as 2024-01-31 12:00:00.000"
        )
    return column
