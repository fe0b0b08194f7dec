"""The time series of an NWB file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._signal.events import Marker
from streamlls._signal.layouts import CHANNELS_FIRST
from streamlls.adapters._files import pose
from streamlls.adapters._files.arrays.cells import of_iscell
from streamlls.adapters._files.arrays.datasets import as_array, open_file, texts, walk
from streamlls.adapters._files.clock import survey
from streamlls.adapters._files.formats.nwb import spikes
from streamlls.adapters._files.formats.nwb.events import INVALID, holds_events, read_markers
from streamlls.adapters._files.options import TRANSPOSED_NOTE, Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Reader,
    Series,
    block_rows,
    dimensions,
    unnamed,
)
from streamlls.adapters._files.stored import Array, as_text
from streamlls.adapters._files.timing import apply_clock, in_runs, placed

_EVENT_TYPES = ("SpikeEventSeries", "IntervalSeries", "IndexSeries", "AnnotationSeries")


@dataclass(frozen=True)
class _Part:
    """One TimeSeries: its values are ``data * scale + offset``, with time along ``axis``."""

    data: Array
    axis: int
    scale: Floats
    offset: float
    confidence: Array | None


def candidates(file: h5py.File, options: Options) -> list[Candidate]:
    """List the time series, with the nodes of a pose estimate together as one."""
    held: list[Candidate] = []
    marked: list[str] = []
    for name, node in walk(file):
        kind = _kind(node)
        if not isinstance(node, h5py.Group):
            continue
        if holds_events(node, kind):
            marked.append(name)
        elif kind == "Units" and "spike_times_index" in node:
            summary = f"spike times of {len(node['spike_times_index']):,} units"
            load = partial(_load_spikes, file.filename, name, marked, options)
            held.append(Candidate(name=name, summary=summary, load=load, rank=1, globbed=False))
        elif kind == "PoseEstimation" and (parts := _nodes(node)):
            shapes = [node[part]["data"].shape for part in parts]
            summary = f"{dimensions((shapes[0][0], sum(shape[1] for shape in shapes)))}, a pose"
            load = partial(_load, file.filename, [f"{name}/{p}" for p in parts], marked, options)
            held.append(Candidate(name=name, summary=summary, load=load, rank=3))
        elif _is_series(node):
            data = as_array(node["data"])
            load = partial(_load, file.filename, [name], marked, options)
            usable = data.is_real and data.size > 1 and len(data.shape) <= 2
            minor = kind == "PoseEstimationSeries" or kind in _EVENT_TYPES
            held.append(
                Candidate(
                    name=name,
                    summary=f"{dimensions(data.shape)}, {kind or 'TimeSeries'}",
                    load=load if usable else None,
                    rank=0 if minor else 2 if name.startswith("stimulus/") else 3,
                    moment=_moment(node, data),
                )
            )
    return held + [Candidate(name=name, summary="events") for name in marked]


def _kind(node: Any) -> str:
    return as_text(node.attrs.get("neurodata_type", ""))


def _is_series(node: Any) -> bool:
    return (
        isinstance(node, h5py.Group)
        and isinstance(node.get("data"), h5py.Dataset)
        and ("timestamps" in node or "starting_time" in node)
    )


def _moment(group: h5py.Group, data: Array) -> object:
    """Return a value that is equal for one-channel series that were sampled together, or None.

    Sweeps get None: they may all claim to start at 0, though they were recorded one after another.
    """
    if len(data.shape) > 1 or "sweep_number" in group.attrs:
        return None
    if "timestamps" in group:
        return data.size, *group["timestamps"][:2].tolist()
    return data.size, float(group["starting_time"][()]), float(group["starting_time"].attrs["rate"])


def _nodes(group: h5py.Group) -> list[str]:
    """Return the names of a pose's series, in the skeleton's order."""
    parts = [
        name for name in group if _is_series(group.get(name)) and group[name]["data"].ndim == 2
    ]
    order = texts(group["nodes"]) if "nodes" in group else []
    return sorted(parts, key=lambda name: order.index(name) if name in order else len(order))


def _load(path: str, names: list[str], marked: list[str], options: Options) -> Series:
    with open_file(path) as file:
        groups = [file[name] for name in names]
        first = groups[0]
        stamps = as_array(first["timestamps"]) if "timestamps" in first else None
        parts = [_part(group, stamps, options) for group in groups]
        length = parts[0].data.shape[parts[0].axis]
        if {part.data.shape[part.axis] for part in parts} != {stamps.size if stamps else length}:
            raise InputError(
                f"{names[0]} does not have one timestamp for each sample. Export it again"
            )
        software = first.parent.get("source_software")
        least = pose.cut_off(
            options, software is not None and "deeplabcut" in texts(software)[0].lower()
        )
        series = Series(
            columns=[c for g, p in zip(groups, parts, strict=True) for c in _columns(g, p, length)],
            n_samples=length,
            blocks=partial(_blocks, parts, least, stamps or (0.0, 1.0)),
            units=[
                as_text(group["data"].attrs.get("unit", ""))
                for group, part in zip(groups, parts, strict=True)
                for _ in part.scale
            ],
        )
        series.aside = dict.fromkeys(_rejected(first, len(series.columns)), "rejected")
        if stamps is None:
            start = first["starting_time"]
            series.rate = float(
                f"{start.attrs['rate']:.7g}"
                if start.attrs["rate"].dtype == "f4"
                else start.attrs["rate"]
            )
            line = float(start[()]), options.rate or series.rate
            series.blocks = partial(_blocks, parts, least, line)
        markers = [marker for name in marked for marker in read_markers(file[name], series)]
    if parts[0].axis and options.layout is None:
        series.notes.append(TRANSPOSED_NOTE)
    if least:
        series.notes_on = _lost_points(parts, least).notes
    if stamps is None:
        series.markers = placed(markers, _times(line, length, block_rows(1)), 1 / (line[1] or 1))
    else:
        _follow_stamps(series, stamps, markers, options)
    return _valid(series, markers)


def _lost_points(parts: list[_Part], least: float) -> pose.LostPoints:
    lost = pose.LostPoints.under(least)
    owners = [part for part in parts for _ in part.scale]
    scores = {
        column: part.confidence.pieces(0, block_rows(1))
        for column, part in enumerate(owners)
        if part.confidence
    }
    for pieces in zip(*scores.values(), strict=True):
        lost.add(len(pieces[0]), dict(zip(scores, np.less(pieces, least), strict=True)))
    return lost


def _load_spikes(path: str, name: str, marked: list[str], options: Options) -> Series:
    with open_file(path) as file:
        series, start = spikes.binned(file[name], options.rate)
        markers = [marker for table in marked for marker in read_markers(file[table], series)]
    in_runs(series, [0], [start], markers)
    return _valid(series, markers)


def _valid(series: Series, markers: list[Marker]) -> Series:
    """Make the samples in the file's invalid times missing."""
    if spans := [(m.time, m.time + m.duration) for m in markers if m.label == INVALID]:
        series.blocks = partial(_without, series.blocks, spans)
        seconds = sum(stop - start for start, stop in spans)
        series.notes.append(f"The {seconds:,.4g} s in {INVALID} count as missing.")
    return series


def _without(
    blocks: Reader, spans: list[tuple[float, float]], columns: list[int]
) -> Iterator[Block]:
    for samples, times in blocks(columns):
        if times is not None:
            invalid = np.any([(times >= start) & (times < stop) for start, stop in spans], axis=0)
            samples = np.where(invalid[:, None], np.nan, samples)
        yield samples, times


def _follow_stamps(series: Series, stamps: Array, markers: list[Marker], options: Options) -> None:
    times = partial(_times, stamps, series.n_samples, block_rows(1))
    clock = survey(times())
    # Converters that do not know a video's rate write frame numbers in place of seconds.
    frames = clock is not None and clock.period == 1
    series.markers = placed(markers, times(), clock.period) if clock else []
    unit = None if frames and options.rate else "s"
    apply_clock(series, clock, label="the timestamps", unit=unit, options=options)
    if frames and not options.rate:
        series.notes.append("The timestamps rise by exactly 1. If they count frames, pass --rate.")


def _part(group: h5py.Group, stamps: Array | None, options: Options) -> _Part:
    data = group["data"]
    axis = 0
    if data.ndim == 2 and options.layout:
        axis = int(options.layout == CHANNELS_FIRST)
    elif data.ndim == 2:
        # The standard puts time first, but files exist that do not.
        listing = _listing(group)
        by_listing = listing is not None and len(listing) == data.shape[0] != data.shape[1]
        by_stamps = stamps is not None and stamps.size == data.shape[1] != data.shape[0]
        axis = int(by_listing or by_stamps)
    scale = np.full(data.size // data.shape[axis], float(data.attrs.get("conversion", 1.0)))
    if "channel_conversion" in group:
        scale *= group["channel_conversion"][()]
    confidence = as_array(group["confidence"]) if "confidence" in group else None
    return _Part(as_array(data), axis, scale, float(data.attrs.get("offset", 0.0)), confidence)


def _listing(group: h5py.Group) -> Any:
    """Return the dataset that maps each channel to a row of the electrodes or ROIs table.

    Returns None if there is no such dataset, as in files from before NWB 2.0.
    """
    listing = group.get("electrodes", group.get("rois"))
    return listing if getattr(listing, "ndim", 0) == 1 and "table" in listing.attrs else None


def _rejected(group: h5py.Group, width: int) -> list[int]:
    """Return the channels whose regions suite2p or NeuroConv has marked as not being cells."""
    if "rois" not in group or (listing := _listing(group)) is None or len(listing) != width:
        return []
    table = group.file[listing.attrs["table"]]
    marks = [name for name in table if name.lower() in ("iscell", "accepted")]
    if not marks or table[marks[0]].dtype.kind not in "biuf":
        return []
    accepted = of_iscell(table[marks[0]][()])[listing[()]]
    return list(np.flatnonzero(~accepted).tolist()) if accepted.any() else []


def _columns(group: h5py.Group, part: _Part, length: int) -> list[str]:
    width, name = part.data.size // length, group.name.rpartition("/")[2]
    if _kind(group) in ("SpatialSeries", "PoseEstimationSeries") and 1 < width <= 3:
        return [
            f"{name}_{axis}" if _kind(group) != "SpatialSeries" else axis for axis in "xyz"[:width]
        ]
    if (listing := _listing(group)) is not None and len(rows := listing[()]) == width:
        table = group.file[listing.attrs["table"]]
        for column in ("label", "channel_name"):
            if column in table:
                return np.array(texts(table[column]))[rows].tolist()
        kind = "electrode" if "electrodes" in group else "roi"
        return [f"{kind}{identity}" for identity in table["id"][()][rows]]
    return [name] if width == 1 else unnamed(width)


def _times(clock: Array | tuple[float, float], length: int, rows: int) -> Iterator[Floats]:
    """Yield stored timestamps, or those of a (starting time, rate) pair."""
    if isinstance(clock, Array):
        yield from (piece.astype(np.float64) for piece in clock.pieces(0, rows))
    else:
        for start in range(0, length, rows):
            yield clock[0] + np.arange(start, min(start + rows, length)) / clock[1]


def _blocks(
    parts: list[_Part], least: float, clock: Array | tuple[float, float], columns: list[int]
) -> Iterator[Block]:
    rows = block_rows(sum(len(part.scale) for part in parts))
    times = _times(clock, parts[0].data.shape[parts[0].axis], rows)
    for stamps, *values in zip(times, *(_values(p, least, rows) for p in parts), strict=True):
        yield np.hstack(values)[:, columns], stamps


def _values(part: _Part, least: float, rows: int) -> Iterator[np.ndarray]:
    scores = part.confidence.pieces(0, rows) if part.confidence and least else None
    for piece in part.data.pieces(part.axis, rows):
        values = np.moveaxis(piece, part.axis, 0).reshape(-1, len(part.scale))
        if part.offset or (part.scale != 1).any():
            values = values * part.scale + part.offset
        yield np.where(next(scores)[:, None] < least, np.nan, values) if scores else values
