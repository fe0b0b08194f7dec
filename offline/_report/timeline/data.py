"""What the time line draws, packed to a bounded size.

Each recording is stored at two resolutions: the minimum and maximum of coarse bins, and individual
samples in short runs called tiles. If not all tiles fit, those nearest to an event are kept.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._base.words import counted, printable, shown
from streamlls.offline import plot
from streamlls.offline._logs.entry import Entry
from streamlls.offline._report.findings import Findings
from streamlls.offline._report.stability import ranking, running_line
from streamlls.offline._report.timeline.events import Mark, marks_of
from streamlls.offline._time.state_sequence import StateSequence
from streamlls.offline.plot._time import MOST_CHANNELS

_MOST_RECORDINGS, _MOST_BINS, _MOST_MARKS, _MOST_SPANS = 100, 16_000, 12_000, 170_000
# The rows in a tile, the bytes for all tiles, and those for a channel's limits in each.
_TILE, _TILE_BYTES, _LIMIT_BYTES = 64, 7_000_000, 8
# Samples are quantised to two bytes if that leaves this many tiles an event, and otherwise to one.
_TILES_AN_EVENT = 10
_LANDMARKS, _PAGE = 20, 1 << 17


def columns_of(entry: Entry) -> list[int]:
    """Return the channels to draw: the first components, or evenly spread channels."""
    count = len(entry.channels)
    if entry.record.basis is not None or count <= MOST_CHANNELS:
        return list(range(min(count, MOST_CHANNELS)))
    return np.linspace(0, count - 1, MOST_CHANNELS).round().astype(int).tolist()


def timeline_data(
    findings: Findings, modes: Mapping[int, pd.DataFrame]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return each recording's data, and sentences on what is left out."""
    ranked, analysis = ranking(findings.entries), findings.analysis
    if not (chosen := ranked[:_MOST_RECORDINGS]):
        return [], []
    entries = [findings.entries[at] for at in chosen]
    every = [marks_of(entry) for entry in entries]
    step = max(1, -(-sum(map(len, every)) // _MOST_MARKS))
    marks = [_thinned(own, step) for own in every]
    tiles, depth, reach = _tiles(entries, marks)
    size = 2 ** int(np.ceil(np.log2(max(16, sum(one.n_rows for one in entries) / _MOST_BINS))))

    growth, hertz, found = analysis.spectra.growth_rates, analysis.spectra.frequencies, []
    for at, entry, own, kept in zip(chosen, entries, marks, tiles, strict=True):
        arrays = _samples(entry, size, kept, depth)
        rows, spans = _spans(analysis.sequence, at, entry, kept)
        arrays |= {f"windows_{name}": array for name, array in spans.items()}
        with np.errstate(over="ignore"):
            arrays |= {"growth": growth[rows].astype("<f4"), "hertz": hertz[rows].astype("<f4")}
        if findings.states is not None:
            spans = _spans(findings.states, at, entry, kept)[1]
            arrays |= {f"states_{name}": array for name, array in spans.items()}
        arrays["running"] = running_line(entry, modes.get(at)).astype("<f4")
        found.append(
            {
                "title": printable(entry.title, 2000),
                "rate": entry.record.rate,
                "stride": entry.stride,
                "rows": entry.n_rows,
                "channels": [printable(entry.channels[c], 40) for c in columns_of(entry)],
                "unit": _unit(entry),
                "bin": size,
                "tile": _TILE,
                "colors": [plot.state_color(label) for label in range(-1, 16)],
                "marks": own,
                "arrays": {name: _packed(array) for name, array in arrays.items()},
            }
        )

    notes = []
    if len(chosen) < len(ranked):
        notes.append(
            f"The time line shows {len(chosen)} of the {len(findings.entries):,} recordings, those "
            "with alarms first; --recordings chooses others."
        )
    if (width := max(len(entry.channels) for entry in entries)) > MOST_CHANNELS:
        notes.append(f"The time line shows {MOST_CHANNELS} of {width:,} channels.")
    if (count := sum(map(len, marks))) < (total := sum(map(len, every))):
        notes.append(
            f"The time line shows {count:,} of {counted(total, 'event')}, evenly spread in each "
            "kind."
        )
    if reach is not None:
        seconds = shown(reach * _TILE / entries[0].model_rate)
        notes.append(
            f"To keep the page small, it holds single samples only within about {seconds} s of "
            "each event. Elsewhere it holds the minimum and maximum of each "
            f"{shown(size / entries[0].model_rate)} s."
        )
    return found, [" ".join(notes)] * bool(notes)


def _unit(entry: Entry) -> str:
    units = set(entry.record.units)
    reshaped = entry.record.settings.get("circular") or entry.record.settings.get("counts")
    return printable(units.pop() or "", 12) if len(units) == 1 and not reshaped else ""


def _thinned(marks: list[Mark], step: int) -> list[Mark]:
    """Keep one in ``step`` of each common kind, and all of a rare one."""
    kinds: dict[str, list[Mark]] = {}
    for mark in marks:
        kinds.setdefault(mark.kind, []).append(mark)
    rare = len(marks) / (step * max(1, len(kinds)))
    return sorted(mark for own in kinds.values() for mark in own[:: step if len(own) > rare else 1])


def _tiles(
    entries: Sequence[Entry], marks: Sequence[Sequence[Mark]]
) -> tuple[list[Integers], int, float | None]:
    """Choose the tiles to keep within the size limit.

    Returns each recording's tile numbers, the bytes per sample, and how many tiles from an event
    they reach (None if all are kept).
    """
    distances, places = [], 0
    for entry, own in zip(entries, marks, strict=True):
        count = -(-entry.n_rows // _TILE)
        indices = [index for mark in own for index in (mark.index, mark.onset)]
        near = np.array(indices or np.linspace(0, entry.record.n_samples, _LANDMARKS))
        near = np.sort(near / (entry.stride * _TILE))
        middles, places = np.arange(count) + 0.5, places + len(np.unique(near.astype(int)))
        after = np.searchsorted(near, middles)
        sides = near[np.clip([after - 1, after], 0, len(near) - 1)]
        distances.append(np.abs(sides - middles).min(axis=0))
    width = max(len(columns_of(entry)) for entry in entries)
    fitting = {n: _TILE_BYTES // (width * (n * _TILE + _LIMIT_BYTES)) for n in (1, 2)}
    every = np.sort(np.concatenate(distances))
    depth = 2 if fitting[2] >= min(len(every), _TILES_AN_EVENT * places) else 1
    if len(every) <= fitting[depth]:
        return [np.arange(len(own)) for own in distances], depth, None
    reach = float(every[fitting[depth]])
    return [np.flatnonzero(own <= reach) for own in distances], depth, reach


def _samples(entry: Entry, size: int, tiles: Integers, depth: int) -> dict[str, np.ndarray]:
    """Return a recording's signal as arrays for the page.

    ``ranges`` and ``limits`` hold the minimum and maximum of each bin and of each tile, shape (n,
    2, channels). ``codes`` holds the tiles' samples, quantised between their limits.
    """
    columns, ranges, parts = columns_of(entry), [], []
    whole = max(size, _TILE)
    for first, page in entry.pages(max(whole, _PAGE), columns):
        page = np.where(np.abs(page) <= min(LARGEST, 1e38), page, np.nan)
        page = np.pad(page, ((0, -len(page) % whole), (0, 0)), constant_values=np.nan)
        ranges.append(_limits(page.reshape(-1, size, len(columns))))
        own = tiles[(tiles * _TILE >= first) & (tiles * _TILE < first + len(page))]
        parts.append(page.reshape(-1, _TILE, len(columns))[own - first // _TILE])
    values, missing = np.concatenate(parts), 256**depth - 1
    low, high = np.moveaxis(limits := _limits(values), 1, 0)[:, :, None]
    codes = np.round((values - low) / np.where(high > low, high - low, 1.0) * (missing - 1))
    return {
        "ranges": np.concatenate(ranges).astype("<f4"),
        "tiles": tiles.astype("<u4"),
        "limits": limits.astype("<f4"),
        "codes": np.nan_to_num(codes, nan=missing).astype(f"<u{depth}"),
    }


def _limits(bins: Floats) -> Floats:
    return np.stack([np.fmin.reduce(bins, axis=1), np.fmax.reduce(bins, axis=1)], axis=1)


def _spans(
    sequence: StateSequence, at: int, entry: Entry, tiles: Integers
) -> tuple[Integers, dict[str, np.ndarray]]:
    """Return the positions of a recording's segments, and their edges and colours.

    If there are too many, it keeps an evenly spread share, plus as many again from within tiles.
    """
    line = sequence._timeline
    rows = np.arange(len(line.starts))[line.of(at)]
    if len(line.starts) > _MOST_SPANS:
        ends = np.array([line.starts[rows], line.stops[rows] - 1]) // (entry.stride * _TILE)
        close = rows[np.isin(ends, tiles).any(axis=0)]
        step = -(-2 * len(line.starts) // _MOST_SPANS)
        rows = np.union1d(rows[::step], close[: -(-len(rows) // step)])
    labels, starts = sequence.labels[rows], line.starts[rows]
    return rows, {
        "steps": np.diff(starts, prepend=0).astype("<f8"),
        "lengths": (line.stops[rows] - starts).astype("<f8"),
        "colors": np.where(labels < 0, 0, 1 + labels % 16).astype("<u1"),
    }


def _packed(array: np.ndarray) -> tuple[str, str]:
    """Return (dtype, base64 of the compressed bytes), byte-shuffled to compress better."""
    planes = np.ascontiguousarray(array).reshape(-1).view(np.uint8).reshape(-1, array.itemsize).T
    return array.dtype.str[1:], base64.b64encode(zlib.compress(planes.tobytes())).decode()
