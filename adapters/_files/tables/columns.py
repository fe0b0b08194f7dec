"""Tells a table's signals from its time, counter, marker, label and likelihood columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls._base.words import listed
from streamlls.adapters._files.names import Role, role_of
from streamlls.adapters._files.options import Options

_FEWEST_STEPS = 7


class Kind(StrEnum):
    """What a column's cells hold."""

    NUMBER = "numbers"
    DATE = "dates"
    TEXT = "text"


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The part that each column plays, by position.

    Attributes:
        left_out: Why a column is not a channel.
        time: The timestamps.
        counter: A column that rises by ``counter_step`` from each row to the next.
        marked: The columns whose changes become markers.
    """

    left_out: dict[int, str]
    time: int | None
    counter: int | None
    counter_step: float
    marked: list[int]


def plan_columns(
    names: Sequence[str],
    kinds: Sequence[Kind],
    head: Mapping[int, NDArray[Any]],
    ruled_out: Mapping[int, str],
    options: Options,
) -> Plan:
    """Judge each column by its name and by its first rows, ``head``."""
    numbers = {i: head[i].astype(np.float64) for i, kind in enumerate(kinds) if kind == Kind.NUMBER}
    roles: dict[int, str] = dict(ruled_out)
    for column, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        role = role_of(name)
        if kind == Kind.DATE:
            roles[column] = Role.TIME
        elif kind == Kind.TEXT:
            roles[column] = role if role in (Role.MARKER, Role.LABEL) else kind
        elif role and _bears_out(role, name, numbers[column]):
            roles[column] = role
    roles |= _unnamed_clocks({i: v for i, v in numbers.items() if i not in roles}, roles, options)
    time = _time_column(names, kinds, head, roles, options)
    if time is not None:
        roles[time] = Role.TIME
        _check_not_stacked(names, head, roles, head[time])
    steps = {i: _count_step(numbers[i]) for i, role in roles.items() if role == Role.COUNTER}
    counter = next((column for column, step in steps.items() if step), None)
    return Plan(
        left_out=roles,
        time=time,
        counter=counter,
        counter_step=0 if counter is None else steps[counter],
        marked=[column for column, role in roles.items() if role in (Role.MARKER, Role.LABEL)],
    )


def rises_steadily(values: NDArray[Any]) -> bool:
    """Whether values climb in even steps, as no signal does."""
    steps = np.diff(values[np.isfinite(values)].astype(np.float64))
    if len(steps) < _FEWEST_STEPS or not (step := np.median(steps)) > 0:
        return False
    return bool((np.abs(steps - step) <= 0.3 * step).mean() > 0.97)


def _bears_out(role: Role, name: str, values: NDArray[Any]) -> bool:
    """Whether the values fit the name: ``T`` may be a temperature, and ``target`` a position."""
    values = values[np.isfinite(values)]
    if role == Role.TIME and len(name) <= 2:
        return len(values) > 1 and bool((np.diff(values) >= 0).mean() > 0.9)
    if role in (Role.LABEL, Role.COUNTER):
        return bool((values == np.round(values)).all())
    return True


def _unnamed_clocks(
    numbers: Mapping[int, NDArray[Any]], roles: Mapping[int, str], options: Options
) -> dict[int, str]:
    """Find counters and a leading time column that only their steady rise gives away."""
    found: dict[int, str] = {}
    for column, values in numbers.items():
        if len(values) <= _FEWEST_STEPS:
            continue
        if _count_step(values) == 1:
            found[column] = Role.COUNTER
        elif (
            options.time_column is None
            and Role.TIME not in (*roles.values(), *found.values())
            and all(Role.COUNTER in (roles.get(i), found.get(i)) for i in range(column))
            and rises_steadily(values)
        ):
            found[column] = Role.TIME
    return found if len(found) < len(numbers) else {}


def _check_not_stacked(
    names: Sequence[str],
    head: Mapping[int, NDArray[Any]],
    roles: Mapping[int, str],
    stamps: NDArray[Any],
) -> None:
    """Refuse a table with a row for each time and channel, which would read as one channel."""
    group = int(np.argmax(stamps != stamps[0]))
    for column, name in enumerate(names if 1 < group <= len(stamps) / 2 else ()):
        keys = head[column]
        keyed = roles.get(column) in (Kind.TEXT, Role.LABEL) or name.lower() == "channel"
        if keyed and len(set(keys[:group])) == group and (keys[group:] == keys[:-group]).all():
            raise InputError(
                f"each time has {group} rows, one for each {name or 'label'!r}. "
                "Pivot the table to a row for each time and a column for each channel"
            )


def _count_step(values: NDArray[Any]) -> float:
    """Return the whole step by which nearly all rows rise, or 0."""
    values = values[np.isfinite(values)]
    if len(values) < 2 or (values != np.round(values)).any():
        return 0
    steps = np.diff(values)
    step = float(np.quantile(steps, 0.5, method="lower"))
    return step if step > 0 and (steps == step).mean() > 0.8 else 0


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
        # A column of days stands still beside the one that has the time of day.
        moving = [i for i in clocks if len(np.unique(head[i][np.isfinite(head[i])])) > 1]
        return next(iter(moving + clocks), None)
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
