"""NWB 2 files. They are read as the HDF5 that they are, so an extension needs no package."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._signal.events import Marker
from streamlls.adapters._files import pose
from streamlls.adapters._files.arrays.datasets import as_array, open_file, texts, walk
from streamlls.adapters._files.clock import survey
from streamlls.adapters._files.formats.nwb_events import holds_events, read_markers
from streamlls.adapters._files.options import CHANNELS_FIRST, TRANSPOSED_NOTE, Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
    unnamed,
)
from streamlls.adapters._files.stored import Array, as_text
from streamlls.adapters._files.timing import apply_clock, placed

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
        elif kind == "Units":
            held.append(Candidate(name=name, summary="spike times, which need binning into rates"))
        elif kind == "PoseEstimation" and (parts := _nodes(node)):
            shapes = [node[part]["data"].shape for part in parts]
            summary = f"{dimensions((shapes[0][0], sum(shape[1] for shape in shapes)))}, a pose"
            load = partial(_load, file.filename, [f"{name}/{p}" for p in parts], marked, options)
            held.append(Candidate(name=name, summary=summary, load=load, rank=2))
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
                    rank=0 if minor else 1 if name.startswith("stimulus/") else 2,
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
        )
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
    if scores := [part.confidence.pieces(0, block_rows(1)) for part in parts if part.confidence]:
        low = (np.any(np.less(piece, least), axis=0).sum() for piece in zip(*scores, strict=True))
        series.notes += pose.doubt_notes(int(sum(low)), length, least) if least else []
    if stamps is None:
        series.markers = placed(markers, _times(line, length, block_rows(1)), 1 / (line[1] or 1))
    else:
        _follow_stamps(series, stamps, markers, options)
    return series


def _follow_stamps(series: Series, stamps: Array, markers: list[Marker], options: Options) -> None:
    times = partial(_times, stamps, series.n_samples, block_rows(1))
    clock = survey(times())
    # Converters that do not know a film's rate write frame numbers where seconds belong.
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
        listing = group.get("electrodes", group.get("rois"))
        by_listing = listing is not None and len(listing) == data.shape[0] != data.shape[1]
        by_stamps = stamps is not None and stamps.size == data.shape[1] != data.shape[0]
        axis = int(by_listing or by_stamps)
    scale = np.full(data.size // data.shape[axis], float(data.attrs.get("conversion", 1.0)))
    if "channel_conversion" in group:
        scale *= group["channel_conversion"][()]
    confidence = as_array(group["confidence"]) if "confidence" in group else None
    return _Part(as_array(data), axis, scale, float(data.attrs.get("offset", 0.0)), confidence)


def _columns(group: h5py.Group, part: _Part, length: int) -> list[str]:
    width, name = part.data.size // length, group.name.rpartition("/")[2]
    if _kind(group) in ("SpatialSeries", "PoseEstimationSeries") and 1 < width <= 3:
        return [
            f"{name}_{axis}" if _kind(group) != "SpatialSeries" else axis for axis in "xyz"[:width]
        ]
    for listing in ("electrodes", "rois"):
        if listing in group and len(rows := group[listing][()]) == width:
            table = group.file[group[listing].attrs["table"]]
            for column in ("label", "channel_name"):
                if column in table:
                    return np.array(texts(table[column]))[rows].tolist()
            return [f"{listing[:-1]}{identity}" for identity in table["id"][()][rows]]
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
