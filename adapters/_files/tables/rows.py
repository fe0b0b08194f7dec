"""Tables in which a row is not always the next sample: some are events, or of another animal."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.errors import InputError
from streamlls._base.words import counted
from streamlls._signal.events import Marker
from streamlls._signal.roles import Role, role_of, words
from streamlls.adapters._files.tables.columns import Kind, Plan
from streamlls.adapters._files.tables.table import Columns, Findings, Read, Table, without_rows

_IDENTITY = re.compile(
    r"(track|animal|individual|identity|fish|fly|mouse|worm|particle|object|instance|body ?part|"
    r"node|keypoint|channel|eye|face|person|tracklet|led state)s?( (id|idx|index|name|number))?"
)
_MOST_IDENTITIES, _MOST_TURNS = 200, 8
_PHOTOMETER = re.compile(r"framecounter|region\d+[gr]")
_LIGHTS = {1: 415, 2: 470, 4: 560}
_EVENTFUL = (Role.MARKER, Role.LABEL)


def without_events(table: Table, plan: Plan) -> Read:
    """Return a reader that turns event rows (a time and text, but no numbers) into markers."""
    kinds = [(i, kind) for i, kind in enumerate(table.kinds) if plan.left_out.get(i) != Role.TIME]
    texts = [i for i, kind in kinds if kind == Kind.TEXT and plan.left_out[i] in _EVENTFUL]
    if plan.time is None or not texts:
        return table.read
    numeric = [i for i, kind in kinds if kind == Kind.NUMBER]
    unwanted = partial(_events, plan.time, texts, numeric)
    return partial(without_rows, table.read, [plan.time, *texts, *numeric], unwanted)


def by_identity(table: Table) -> dict[str, Table]:
    """Split a table that has a row for each animal or point in each frame; {} if it has not."""
    if lights := _by_light(table):
        return lights
    roles = [role_of(name) for name in table.names]
    clocks = [i for i, role in enumerate(roles) if role in (Role.TIME, Role.COUNTER)]
    named = [i for i, name in enumerate(table.names) if name and _IDENTITY.fullmatch(words(name))]
    texts = [i for i, kind in enumerate(table.kinds) if kind == Kind.TEXT]
    keys = named + [i for i, role in enumerate(roles) if role == Role.LABEL] + texts
    if not clocks or not keys:
        return {}
    head = table.head()
    key = next((i for i in keys if _tells_apart(head[i], head[clocks[0]])), None)
    shared = key is not None
    if key is None:
        # SLEAP may write one track after another.
        sleap = {"track", "frame_idx"} <= set(table.names)
        own = (i for i in named if (sleap and table.names[i] == "track") or _take_turns(head[i]))
        if (key := next(own, None)) is None:
            return {}
    rest = [i for i in range(len(roles)) if i != key]
    if shared and len(set(rest) - {*clocks, *keys}) < 2:
        raise InputError(
            f"each time has a row for each {table.names[key] or 'label'!r}. Pivot a copy of the "
            "table to a row for each time and a column for each channel"
        )
    found: dict[str, None] = {}
    for block in table.read([key], Findings()):
        found |= dict.fromkeys(_as_texts(block[key]).tolist())
        if len(found) > _MOST_IDENTITIES:
            raise InputError(
                f"each time has a row for each {table.names[key]!r}, and those exceed the limit of "
                f"{_MOST_IDENTITIES}. Export the ones that you need"
            )
    parts: dict[str, Table] = {}
    for value in found:
        read = partial(without_rows, table.read, [key], partial(_others, key, value))
        name, part = f"{table.names[key]}={value}", replace(table, read=read).only(rest)
        # A second column may split each part again, such as the eye within each tracking method.
        within = by_identity(part) if set(named) - {key} else {}
        parts |= {f"{name}/{own}": one for own, one in within.items()} or {name: part}
    return parts


def _by_light(table: Table) -> dict[str, Table]:
    """Split a Neurophotometrics table by LED. The flags' lowest three bits say which was on."""
    spelt = [words(name).replace(" ", "") for name in table.names]
    key = next((spelt.index(name) for name in ("ledstate", "flags") if name in spelt), None)
    if key is None or not any(map(_PHOTOMETER.fullmatch, spelt)) or table.kinds[key] != Kind.NUMBER:
        return {}
    counts = np.zeros(8, int)
    for block in table.read([key], Findings()):
        counts += np.bincount(_light(block[key]), minlength=8)
    # Ignore rare combinations, since the first frames have all LEDs on, or none.
    lit = [at for at in range(1, 8) if counts[at] > (1 if at in _LIGHTS else counts.sum() / 20)]
    notes = list(table.notes)
    if unlit := int(counts.sum() - counts[lit].sum()):
        notes.append(f"Left out {counted(unlit, 'row')} outside the LEDs' cycle.")
    return {
        f"{table.names[key]}={light}": replace(
            table,
            read=partial(without_rows, table.read, [key], partial(_other_lights, key, light)),
            notes=[*notes, f"These are the rows that were lit at {_colours(light)} nm."],
        ).only([i for i in range(len(spelt)) if i != key])
        for light in lit
    }


def _colours(light: int) -> str:
    return " and ".join(str(colour) for bit, colour in _LIGHTS.items() if light & bit)


def _light(flags: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.nan_to_num(flags).astype(np.int64) & 7)


def _other_lights(key: int, light: int, block: Columns, *_: object) -> NDArray[np.bool_]:
    return np.asarray(_light(block[key]) != light)


def _events(
    time: int, texts: list[int], numeric: list[int], block: Columns, kept: int, findings: Findings
) -> NDArray[np.bool_]:
    events = np.any([block[i] != "" for i in texts], axis=0)
    for column in numeric:
        events &= np.isnan(block[column])
    for earlier, row in enumerate(np.flatnonzero(events).tolist()):
        label = ", ".join(filter(None, (block[i][row] for i in texts)))
        moment = float(block[time][row])
        findings.events.append(Marker(label=label, time=moment, index=kept + row - earlier))
    return events


def _tells_apart(keys: NDArray[Any], frames: NDArray[Any]) -> bool:
    """Whether ``keys`` distinguishes the rows that share a frame, using only a few values."""
    if len(frames) < 4 or (frames[1:] == frames[:-1]).mean() < 0.3:
        return False
    texts = _as_texts(keys).tolist()
    pairs = set(zip(frames.tolist(), texts, strict=True))
    return len(pairs) == len(frames) and len(set(texts)) <= len(frames) / 2


def _take_turns(keys: NDArray[Any]) -> bool:
    """Whether a few keys alternate, as two eyes or a photometer's lights do."""
    texts = _as_texts(keys)
    few = len(set(texts.tolist())) <= min(_MOST_TURNS, len(texts) / 4)
    return few and bool((texts[1:] != texts[:-1]).mean() > 0.5)


def _others(key: int, value: str, block: Columns, *_: object) -> NDArray[np.bool_]:
    return np.asarray(_as_texts(block[key]) != value)


def _as_texts(values: NDArray[Any]) -> NDArray[Any]:
    return values if values.dtype.hasobject else np.char.mod("%.15g", values)
