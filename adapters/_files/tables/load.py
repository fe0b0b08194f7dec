"""Makes a series of a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamlls._advice.channels import full_turn
from streamlls._base.errors import InputError, option
from streamlls.adapters._files import pose
from streamlls.adapters._files.clock import StampScan
from streamlls.adapters._files.meaning import SideColumns
from streamlls.adapters._files.names import unit_in
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Block, Candidate, Series, check_width, no_rate
from streamlls.adapters._files.tables.columns import Kind, Plan, plan_columns
from streamlls.adapters._files.tables.frames import FrameNumbers, with_every_frame
from streamlls.adapters._files.tables.missing import Guard, guards_of, lost
from streamlls.adapters._files.tables.rows import by_identity, without_events
from streamlls.adapters._files.tables.table import Columns, Findings, Read, Table
from streamlls.adapters._files.timing import apply_clock

_TURNS = (360.0, 180.0, 2 * np.pi)


def table_candidates(table: Table, options: Options, name: str = "") -> list[Candidate]:
    """Return the table as one series, or as one for each animal or point that it tracks."""
    owners = table.animals or ()
    parts = {
        animal: table.only([i for i, owner in enumerate(owners) if owner in ("", animal)])
        for animal in dict.fromkeys(filter(None, owners))
    }
    if len(parts := parts or by_identity(table)) < 2:
        # Drop the column of identities, which has only one value.
        table = next(iter(parts.values())) if parts and not owners else table
        summary = f"a table of {len(table.names):,} columns"
        return [
            Candidate(name=name, summary=summary, load=partial(load_table, table, options), rank=2)
        ]
    return [
        Candidate(
            name=f"{name}/{animal}".lstrip("/"),
            summary="tracked points" if owners else "its rows",
            load=partial(load_table, part, options),
            # DeepLabCut files the landmarks that belong to no animal under this name.
            rank=1 if animal == "single" else 2,
            family=name or "animals",
        )
        for animal, part in parts.items()
    ]


def load_table(table: Table, options: Options) -> Series:
    """Go through a table once, to count its rows and find its clock, jumps and markers."""
    head = (table := with_every_frame(table)).head()
    plan = plan_columns(table.names, table.kinds, head, table.left_out, options)
    # Scanning a long table is slow, so first raise the errors that are already certain.
    if plan.time is None and not (options.rate or table.rate):
        raise InputError(no_rate())
    if options.all_channels:
        check_width(len(table.names) - len(plan.left_out))
    cut_off = pose.cut_off(options, deeplabcut=table.animals is not None)
    numbers = {i for i, kind in enumerate(table.kinds) if kind == Kind.NUMBER}
    signals = numbers - {*plan.left_out, *plan.aside}
    guards = (
        guards_of(table.names, head, numbers, signals, cut_off)
        if options.min_likelihood != 0
        else {}
    )
    series = Series(
        columns=table.names,
        n_samples=0,
        blocks=partial(_blocks, table.read, plan.time, guards),
        left_out=plan.left_out,
        aside=plan.aside,
        judged=True,
        units=table.units,
        rate=table.rate,
        rate_origin=table.rate_origin,
        notes=list(table.notes),
    )
    samples = replace(table, read=without_events(table, plan))
    side, findings = SideColumns(table.names, plan.aside | plan.left_out, head), Findings()
    numbered = FrameNumbers(plan, head)
    stamps = _scan(samples, plan, series, side, findings, guards, cut_off, numbered)
    if options.min_likelihood and not any(
        g.under == cut_off for own in guards.values() for g in own
    ):
        series.notes.append("Ignored --min-likelihood: the table has no likelihoods.")
    if events := findings.events:
        series.blocks = partial(_blocks, samples.read, plan.time, guards)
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
    elif options.time_column is None:
        numbered.time(series, options.rate or table.rate or 1.0)
    return series


def _scan(
    table: Table,
    plan: Plan,
    series: Series,
    side: SideColumns,
    findings: Findings,
    guards: dict[int, list[Guard]],
    cut_off: float,
    numbered: FrameNumbers,
) -> StampScan:
    numeric = [i for i, kind in enumerate(table.kinds) if kind == Kind.NUMBER]
    wanted = sorted({0, *numeric, *side.columns, *[i for i in [plan.time] if i is not None]})
    stamps, empty, account = StampScan(), set(numeric), pose.LostPoints.under(cut_off)
    angles: dict[int, float] = {}
    for block in table.read(wanted, findings):
        times = None if plan.time is None else block[plan.time].astype(np.float64)
        if times is not None:
            stamps.add(times)
        side.add(block, series.n_samples, times)
        numbered.add(block, series.n_samples)
        series.n_samples += len(block[0])
        empty = {column for column in empty if np.isnan(block[column]).all()}
        account.add(len(block[0]), {at: lost(own, block) for at, own in guards.items()})
        angles |= _wrapping(block, [at for at in numeric if at not in guards and at not in angles])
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
    series.notes_on = partial(_notes, account, angles, table.names)
    return stamps


def _wrapping(block: Columns, columns: list[int]) -> dict[int, float]:
    """Return the period of each column that wraps round as an angle does."""
    found = {}
    for at in columns:
        span = np.fmax.reduce(values := block[at].astype(float)) - np.fmin.reduce(values)
        if any(0.95 < span / turn < 1.001 for turn in _TURNS) and (turn := full_turn(values)):
            found[at] = turn
    return found


def _notes(
    account: pose.LostPoints, angles: dict[int, float], names: Sequence[str], columns: list[int]
) -> list[str]:
    return account.notes(columns) + [
        f"{names[at] or f'Column {at}'} wraps round every {turn:.5g}, as an angle does. Each wrap "
        "looks like a change, unless --auto, --unwrap or --circular takes it out."
        for at, turn in angles.items()
        if at in columns
    ]


def _blocks(
    read: Read, time: int | None, guards: dict[int, list[Guard]], columns: list[int]
) -> Iterator[Block]:
    guards = {column: guards[column] for column in columns if column in guards}
    needed = {at for own in guards.values() for guard in own for at in guard.columns}
    for block in read(
        sorted({*columns, *needed, *[i for i in [time] if i is not None]}), Findings()
    ):
        block |= {at: np.where(lost(own, block), np.nan, block[at]) for at, own in guards.items()}
        samples = np.column_stack([block[column] for column in columns])
        yield samples, None if time is None else block[time]
