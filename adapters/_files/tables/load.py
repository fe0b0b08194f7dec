"""Makes a series of a table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from streamlls._base.errors import InputError, option
from streamlls.adapters._files import pose
from streamlls.adapters._files.clock import StampScan
from streamlls.adapters._files.meaning import SideColumns
from streamlls.adapters._files.names import unit_in
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Block, Candidate, Series, check_width, no_rate
from streamlls.adapters._files.tables.columns import Kind, Plan, plan_columns
from streamlls.adapters._files.tables.rows import by_identity, without_events
from streamlls.adapters._files.tables.table import Findings, Read, Table
from streamlls.adapters._files.timing import apply_clock


def table_candidates(table: Table, options: Options, name: str = "") -> list[Candidate]:
    """Return the table as one series, or as one for each animal or point that it tracks."""
    owners = table.animals or ()
    parts = {
        animal: table.only([i for i, owner in enumerate(owners) if owner in ("", animal)])
        for animal in dict.fromkeys(filter(None, owners))
    }
    if len(parts := parts or by_identity(table)) < 2:
        summary = f"a table of {len(table.names):,} columns"
        return [
            Candidate(name=name, summary=summary, load=partial(load_table, table, options), rank=2)
        ]
    return [
        Candidate(
            name=f"{name}/{animal}".lstrip("/"),
            summary="tracked points",
            load=partial(load_table, part, options),
            # DeepLabCut files the landmarks that belong to no animal under this name.
            rank=1 if animal == "single" else 2,
            family=name or "animals",
        )
        for animal, part in parts.items()
    ]


def load_table(table: Table, options: Options) -> Series:
    """Go through a table once, to count its rows and find its clock, jumps and markers."""
    head = table.head()
    plan = plan_columns(table.names, table.kinds, head, table.left_out, options)
    # Going through a long table takes a while, so first refuse what is bound to be refused.
    if plan.time is None and not (options.rate or table.rate):
        raise InputError(no_rate())
    if options.all_channels:
        check_width(len(table.names) - len(plan.left_out))
    cut_off = pose.cut_off(options, deeplabcut=table.animals is not None)
    guards = pose.guards(table.names) if cut_off else {}
    series = Series(
        columns=table.names,
        n_samples=0,
        blocks=partial(_blocks, table.read, plan.time, guards, cut_off),
        left_out=plan.left_out,
        aside=plan.aside,
        judged=True,
        units=table.units,
        rate=table.rate,
        rate_origin=table.rate_origin,
        notes=list(table.notes),
    )
    samples = replace(table, read=without_events(table, plan))
    side, findings = SideColumns(table.names, plan.left_out, head), Findings()
    stamps = _scan(samples, plan, series, side, findings, guards, cut_off)
    if events := findings.events:
        series.blocks = partial(_blocks, samples.read, plan.time, guards, cut_off)
        series.markers = [*series.markers, *events]
        series.notes.append(f"{len(events):,} rows hold an event and no sample; they are markers.")
    if plan.time is not None:
        if plan.time in series.faults:
            raise InputError(f"{series.faults[plan.time]}, or pass {option('time_column', 'none')}")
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


def _scan(
    table: Table,
    plan: Plan,
    series: Series,
    side: SideColumns,
    findings: Findings,
    guards: dict[int, int],
    cut_off: float,
) -> StampScan:
    numeric = [i for i, kind in enumerate(table.kinds) if kind == Kind.NUMBER]
    wanted = sorted({0, *numeric, *side.columns, *[i for i in [plan.time] if i is not None]})
    stamps, empty, lost = StampScan(), set(numeric), pose.LostPoints.under(cut_off)
    for block in table.read(wanted, findings):
        times = None if plan.time is None else block[plan.time].astype(np.float64)
        if times is not None:
            stamps.add(times)
        side.add(block, series.n_samples, times)
        series.n_samples += len(block[0])
        empty = {column for column in empty if np.isnan(block[column]).all()}
        lost.add(len(block[0]), {at: block[guard] < cut_off for at, guard in guards.items()})
    series.breaks = findings.breaks
    side.finish(series)
    texts = {
        i: f"column {table.names[i] or i!r} holds {kind}, not numbers. Leave it out of "
        f"{option('channels')}"
        for i, kind in enumerate(table.kinds)
        if kind != Kind.NUMBER and i != plan.time
    }
    series.faults = texts | findings.faults
    blank = {column: Kind.TEXT if column in findings.faults else "empty" for column in empty}
    series.left_out = blank | series.left_out
    series.notes += findings.notes
    series.notes_on = lost.notes
    return stamps


def _blocks(
    read: Read,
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
