"""Makes a series of a table, be it text, a pandas frame or an array of records."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls.adapters._files import pose
from streamlls.adapters._files.clock import StampScan
from streamlls.adapters._files.markers import MarkerScan
from streamlls.adapters._files.names import Role, unit_in
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import NO_RATE, Block, Candidate, Series, check_width
from streamlls.adapters._files.tables.columns import Kind, Plan, plan_columns
from streamlls.adapters._files.tables.counter import CounterScan
from streamlls.adapters._files.timing import apply_clock

Columns = dict[int, NDArray[Any]]

_HEAD_ROWS = 512


@dataclass
class Findings:
    """What a table's reader met on its way through, besides values.

    Attributes:
        faults: Why a column cannot be a channel, by position.
        breaks: The rows that begin afresh.
    """

    faults: dict[int, str] = field(default_factory=dict)
    breaks: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Table:
    """Named columns.

    Attributes:
        names: Empty for a column without one.
        read: Yields the columns asked for, a block of rows at a time: text as str objects and
            dates as seconds. It can be pickled.
        left_out: Why the format itself rules a column out.
        animals: Whose each column is, in a DeepLabCut table.
    """

    names: Sequence[str]
    kinds: Sequence[Kind]
    read: Callable[[list[int], Findings], Iterator[Columns]]
    left_out: dict[int, str] = field(default_factory=dict)
    animals: Sequence[str] | None = None
    rate: float | None = None
    rate_origin: str = "the file's header"
    notes: list[str] = field(default_factory=list)


def table_candidates(table: Table, options: Options, name: str = "") -> list[Candidate]:
    """Return the table as one series, or as one for each animal that it tracks."""
    animals = [animal for animal in dict.fromkeys(table.animals or ()) if animal]
    if len(animals) < 2:
        summary = f"a table of {len(table.names):,} columns"
        return [
            Candidate(name=name, summary=summary, load=partial(load_table, table, options), rank=2)
        ]
    return [
        Candidate(
            name=f"{name}/{animal}".lstrip("/"),
            summary="tracked points",
            load=partial(load_table, table, options, animal),
            # DeepLabCut files the landmarks that belong to no animal under this name.
            rank=1 if animal == "single" else 2,
            family=name or "animals",
        )
        for animal in animals
    ]


def load_table(table: Table, options: Options, animal: str | None = None) -> Series:
    """Go through a table once, to count its rows and find its clock, jumps and markers."""
    owners = table.animals or [""] * len(table.names)
    own = [i for i, owner in enumerate(owners) if animal is None or owner in ("", animal)]
    table = replace(
        table,
        names=[table.names[i] for i in own],
        kinds=[table.kinds[i] for i in own],
        read=partial(_subset, table.read, own),
    )
    plan = plan_columns(table.names, table.kinds, _head(table), table.left_out, options)
    # Going through a long table takes a while, so first refuse what is bound to be refused.
    if plan.time is None and not (options.rate or table.rate):
        raise InputError(NO_RATE)
    if options.all_channels:
        check_width(len(table.names) - len(plan.left_out))
    cut_off = pose.cut_off(options, deeplabcut=table.animals is not None)
    guards = pose.guards(table.names) if cut_off else {}
    series = Series(
        columns=table.names,
        n_samples=0,
        blocks=partial(_blocks, table.read, plan.time, guards, cut_off),
        left_out=plan.left_out,
        rate=table.rate,
        rate_origin=table.rate_origin,
        notes=list(table.notes),
    )
    stamps = _scan(table, plan, series, guards, cut_off)
    if plan.time is not None:
        if plan.time in series.faults:
            raise InputError(f"{series.faults[plan.time]}, or pass --time-column none")
        name = table.names[plan.time]
        dated = table.kinds[plan.time] == Kind.DATE
        apply_clock(
            series,
            stamps.finish(),
            label=f"column {name!r}" if name else f"column {plan.time}",
            unit=unit_in(name),
            options=replace(options, time_unit="s") if dated else options,
        )
    return series


def _head(table: Table) -> Columns:
    blocks: list[Columns] = []
    for block in table.read(list(range(len(table.names))), Findings()):
        blocks.append(block)
        if sum(len(block[0]) for block in blocks) >= _HEAD_ROWS:
            break
    if not blocks:
        raise InputError("the table has no rows of samples")
    return {i: np.concatenate([block[i] for block in blocks])[:_HEAD_ROWS] for i in blocks[0]}


def _scan(
    table: Table, plan: Plan, series: Series, guards: dict[int, int], cut_off: float
) -> StampScan:
    numeric = [i for i, kind in enumerate(table.kinds) if kind == Kind.NUMBER]
    stamps, counter = StampScan(), CounterScan(plan.counter_step)
    marks = {i: MarkerScan(table.names[i], plan.left_out[i] == Role.MARKER) for i in plan.marked}
    wanted = sorted({0, *numeric, *marks, *[i for i in [plan.time] if i is not None]})
    findings, empty, doubtful = Findings(), set(numeric), 0
    for block in table.read(wanted, findings):
        series.n_samples += len(block[0])
        times = None if plan.time is None else block[plan.time].astype(np.float64)
        if times is not None:
            stamps.add(times)
        if plan.counter is not None:
            counter.add(block[plan.counter].astype(np.float64))
        for column, scan in marks.items():
            scan.add(block[column], times)
        empty = {column for column in empty if np.isnan(block[column]).all()}
        doubts = [block[guard] < cut_off for guard in set(guards.values())]
        doubtful += int(np.any(doubts, axis=0).sum())
    for scan in marks.values():
        scan.finish(series)
    texts = {
        i: f"column {table.names[i] or i!r} holds {kind}, not numbers. Leave it out of --channels"
        for i, kind in enumerate(table.kinds)
        if kind != Kind.NUMBER and i != plan.time
    }
    series.faults = texts | findings.faults
    blank = {column: Kind.TEXT if column in findings.faults else "empty" for column in empty}
    series.left_out = blank | series.left_out
    series.breaks = sorted({*findings.breaks, *counter.finish()})
    series.notes += findings.notes + pose.doubt_notes(doubtful, series.n_samples, cut_off)
    return stamps


def _subset(
    read: Callable[[list[int], Findings], Iterator[Columns]],
    own: list[int],
    columns: list[int],
    findings: Findings,
) -> Iterator[Columns]:
    inner = replace(findings, faults={})
    for block in read([own[column] for column in columns], inner):
        findings.faults |= {own.index(column): fault for column, fault in inner.faults.items()}
        yield {column: block[own[column]] for column in columns}


def _blocks(
    read: Callable[[list[int], Findings], Iterator[Columns]],
    time: int | None,
    guards: dict[int, int],
    cut_off: float,
    columns: list[int],
) -> Iterator[Block]:
    guards = {column: guards[column] for column in columns if column in guards}
    wanted = sorted({*columns, *guards.values(), *[i for i in [time] if i is not None]})
    for block in read(wanted, Findings()):
        for column, guard in guards.items():
            block[column] = np.where(block[guard] < cut_off, np.nan, block[column])
        samples = np.column_stack([block[column] for column in columns])
        yield samples, None if time is None else block[time]
