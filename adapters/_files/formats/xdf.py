"""XDF files, as LabRecorder writes them, through pyxdf."""

import io
import logging
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, require
from streamlls._signal.events import Marker
from streamlls._signal.roles import Role, role_of_type
from streamlls.adapters._files.clock import survey
from streamlls.adapters._files.errors import check_size
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
    unnamed,
)
from streamlls.adapters._files.stored import slices
from streamlls.adapters._files.timing import apply_clock, placed

MAX_BYTES = 1 << 30
_REMEDY = "Load the stream that you need with pyxdf's select_streams, and save it as NPZ"

# In Hz. A marker stream with a higher rate is taken to hold its code over many samples.
_FASTEST_CUES = 20
_Stream = dict[str, Any]


def candidates(path: str, options: Options) -> list[Candidate]:
    """List the streams. Streams of text, markers or irregular codes become the others' markers."""
    streams, notes = _load_file(path)
    markers = [marker for stream in streams if _is_markers(stream) for marker in _markers(stream)]
    uses = Counter(_field(stream["info"], "name") for stream in streams)
    if notes and not any(len(stream["time_stamps"]) for stream in streams):
        raise InputError("it is cut short before any chunk of samples is whole")
    held = []
    for stream in streams:
        info, count = stream["info"], len(stream["time_stamps"])
        name, rate = _field(info, "name"), _rate(stream)
        shape = dimensions((count, int(_field(info, "channel_count"))))
        pace = f"{rate:g} Hz" if rate else "irregular"
        usable = count > 0 and _field(info, "channel_format") != "string"
        held.append(
            Candidate(
                name=name
                if name and uses[name] == 1
                else f"{name or 'stream'}/{info['stream_id']}",
                summary=f"{shape}, markers" if _is_markers(stream) else f"{shape}, {pace}",
                load=partial(_series, stream, markers, notes, options) if usable else None,
                rank=0 if _is_markers(stream) else 2 if rate else 1,
            )
        )
    return held


class _Complaints(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


def _load_file(path: str) -> tuple[list[_Stream], list[str]]:
    pyxdf = require("pyxdf", "formats")
    check_size(path, MAX_BYTES, _REMEDY)
    whole, rest = _whole_chunks(path)
    note = f"The file is cut short: its last {rest:,} bytes are part of a chunk, and were left out."
    # pyxdf only logs damage and reads on, which would lose samples silently, so catch its errors.
    logger, complaints = logging.getLogger("pyxdf"), _Complaints()
    logger.addHandler(complaints)
    try:
        # Its smoothing of timestamps would hide every gap of less than a second.
        streams, _ = pyxdf.load_xdf(io.BytesIO(whole), dejitter_timestamps=False)
    finally:
        logger.removeHandler(complaints)
    if complaints.messages:
        raise ValueError(complaints.messages[0])
    return streams, [note] * bool(rest)


def _whole_chunks(path: str) -> tuple[bytes, int]:
    """Return a file up to the end of its last whole chunk, and how many bytes follow."""
    data = Path(path).read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = zlib.decompressobj(wbits=31).decompress(data, MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"unpacked, it exceeds the limit of {MAX_BYTES >> 30} GiB. {_REMEDY}")
    end = 4
    while end < len(data) and (width := data[end]):  # A crash can leave zeros at the end.
        if width not in (1, 4, 8):
            raise ValueError(f"no XDF chunk begins at byte {end:,}")
        after = end + 1 + width + int.from_bytes(data[end + 1 : end + 1 + width], "little")
        if after > len(data):
            break
        end = after
    return data[:end], len(data) - end


def _field(node: Any, *path: str) -> str:
    found = _nodes(node, *path)
    return found[0].strip() if found and isinstance(found[0], str) else ""


def _nodes(node: Any, *path: str) -> list[Any]:
    """Follow a path through pyxdf's XML, where every element is a list and may be None."""
    nodes = [node]
    for name in path:
        nodes = nodes[0].get(name, []) if nodes and isinstance(nodes[0], dict) else []
    return nodes


def _rate(stream: _Stream) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _is_markers(stream: _Stream) -> bool:
    info = stream["info"]
    if _field(info, "channel_format") == "string":
        return True
    typed = role_of_type(_field(info, "type")) == Role.MARKER
    return typed or (_field(info, "channel_count") == "1" and not _rate(stream))


def _markers(stream: _Stream) -> list[Marker]:
    """Return a marker stream's events.

    A regularly sampled stream gives no event for 0 or "". If it has such idle samples, or is fast,
    it is taken to hold each code for a while, and only a change of code is an event.
    """
    rows, times = stream["time_series"], stream["time_stamps"]
    if len(times) > 2 and 0 < _rate(stream) * np.median(np.diff(times)) < 2:
        values = np.array(rows)
        fresh = (values != ("" if values.dtype.kind == "U" else 0)).any(axis=1)
        if _rate(stream) > _FASTEST_CUES or not fresh.all():
            fresh[1:] &= (values[1:] != values[:-1]).any(axis=1)
        rows, times = values[fresh].tolist(), times[fresh]
    return [
        Marker(
            label=", ".join(v if isinstance(v, str) else f"{v:.15g}" for v in row), time=float(time)
        )
        for row, time in zip(rows, times, strict=True)
    ]


def _series(stream: _Stream, markers: list[Marker], notes: list[str], options: Options) -> Series:
    samples, times = stream["time_series"], stream["time_stamps"]
    described = _nodes(stream["info"], "desc", "channels", "channel")
    if len(described) != samples.shape[1]:
        described = []
    series = Series(
        columns=[_field(channel, "label") for channel in described] or unnamed(samples.shape[1]),
        n_samples=len(samples),
        blocks=partial(_blocks, samples, times),
        rate=_rate(stream) or None,
        rate_origin="the stream's header",
        units=[_field(channel, "unit") for channel in described],
        types=[_field(channel, "type") for channel in described],
        unnumbered=(Role.MARKER, Role.COUNTER, Role.TIME),
        notes=list(notes),
    )
    clock = survey(slices(times, 0, block_rows(1)))
    series.markers = placed(markers, [times], clock.period) if clock else []
    apply_clock(series, clock, label="the stream", unit="s", options=options)
    return series


def _blocks(samples: NDArray[Any], times: Floats, columns: list[int]) -> Iterator[Block]:
    rows = block_rows(samples.shape[1])
    for piece, stamps in zip(slices(samples, 0, rows), slices(times, 0, rows), strict=True):
        yield piece[:, columns], stamps
