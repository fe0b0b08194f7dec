"""The log's tables, and how samples and events are encoded in them. See docs/messages.md."""

import json
import math
import re
from dataclasses import fields
from typing import Any

import numpy as np

from streamlls._base.errors import InputError
from streamlls._base.strict_json import plain
from streamlls._model.linear import LinearModel, model_of, moments_of
from streamlls._model.moments import Moments
from streamlls._signal.events import KINDS, Event, Segment
from streamlls._signal.stream import Chunk

APPLICATION_ID = 0x534C4C53  # "SLLS"
# Any change to the format needs a new version number, code that still reads the old version, and an
# example log in tests/released.
VERSION = 1

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE recordings (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, source TEXT NOT NULL, rate REAL NOT NULL,
    channels TEXT NOT NULL, settings TEXT NOT NULL, notes TEXT NOT NULL,
    package_version TEXT NOT NULL, created TEXT NOT NULL,
    basis TEXT, complete INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE chunks (
    id INTEGER PRIMARY KEY, recording INTEGER NOT NULL, start INTEGER NOT NULL,
    count INTEGER NOT NULL, gap INTEGER, cause TEXT, dtype TEXT NOT NULL,
    times BLOB, samples BLOB NOT NULL
);
CREATE INDEX chunks_in_order ON chunks (recording, start);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, recording INTEGER NOT NULL, kind TEXT NOT NULL,
    fields TEXT NOT NULL, model BLOB
);
CREATE INDEX events_by_recording ON events (recording);
CREATE INDEX switches ON events (recording) WHERE kind IN ('unstable', 'stable');
CREATE TABLE health (
    id INTEGER PRIMARY KEY, recording INTEGER NOT NULL, clock REAL NOT NULL,
    n_samples INTEGER NOT NULL, lag REAL NOT NULL, lost INTEGER NOT NULL, rejected INTEGER NOT NULL
);
"""

_OPTIONAL = {"time", "index", "state", "previous", "recording", "name", "probability"}


def encode_chunks(chunks: list[Chunk]) -> tuple[Any, ...]:
    """Join consecutive chunks into one row: (count, gap, cause, dtype, times, samples)."""
    first = chunks[0]
    dtype = first.samples.dtype.newbyteorder("<")
    samples = np.concatenate([chunk.samples for chunk in chunks], dtype=dtype)
    times = None
    if first.times is not None:
        times = b"".join(np.asarray(chunk.times, "<f8").tobytes() for chunk in chunks)
    cause = None if first.gap is None else first.cause
    return len(samples), first.gap, cause, dtype.str, times, samples.tobytes()


def decode_chunk(row: tuple[Any, ...], channels: int) -> Chunk:
    """Return the chunk in a row that `encode_chunks` made."""
    count, gap, cause, dtype, times, samples = row
    values = np.frombuffer(samples, np.dtype(dtype)).reshape(count, channels)
    stamps = None if times is None else np.frombuffer(times, "<f8").reshape(count)
    return Chunk(values, stamps, gap, cause or "lost")


def encode_event(event: Event) -> tuple[str, str, bytes | None]:
    """Return (kind, fields as JSON, model). A model is stored as its sufficient statistics."""
    values = {item.name: getattr(event, item.name) for item in fields(event)}
    del values["recording"]
    blob = None
    if isinstance(event, Segment) and event.model is not None:
        moments = moments_of(event.model)
        parts = [moments.origin, moments.gram[np.tri(len(moments.gram), dtype=bool)]]
        if moments.basis is not None:
            parts.append(moments.basis.ravel())
        blob = np.concatenate(parts, dtype="<f8").tobytes()
        values["model"] = None
    values = {name: plain(value) for name, value in values.items()}
    if blob is not None:
        sizes = {"order": moments.order, "channels": len(moments.origin), "width": moments.width}
        values["model"] = {"rate": event.model.rate, **sizes}  # type: ignore[attr-defined]
    return event.kind, json.dumps(values, allow_nan=False), blob


def decode_event(kind: str, text: str, blob: bytes | None, recording: str) -> Event:
    """Return the event in a row that `encode_event` made."""
    if kind not in KINDS:
        raise InputError(f"the log has events of an unknown kind, {kind[:40]!r}; upgrade streamlls")
    values = loads(text)
    for name, value in values.items():
        if name == "model":
            values[name] = None if blob is None else _decode_model(blob, **value)
        elif isinstance(value, list):
            values[name] = tuple(value)
        elif value is None and name not in _OPTIONAL:
            values[name] = math.nan
    return KINDS[kind](**values, recording=recording)


def loads(text: str) -> Any:
    """Parse JSON, and turn lone surrogates in its strings into printable escapes.

    Python keeps a byte that is not valid UTF-8, in a name or label, as a lone surrogate. Printing
    such a string would raise an error.
    """
    value = json.loads(text)
    if "\\ud" not in text:
        return value
    whole = json.dumps(value, ensure_ascii=False)
    return json.loads(re.sub("[\ud800-\udfff]", lambda one: f"\\\\u{ord(one[0]):04x}", whole))


def _decode_model(blob: bytes, rate: float, order: int, channels: int, width: int) -> LinearModel:
    side = 1 + (order + 1) * width
    values = np.frombuffer(blob, "<f8").astype(np.float64)
    end = channels + side * (side + 1) // 2
    if len(values) not in (end, end + channels * width):
        raise ValueError("a model has the wrong size")
    gram, lower = np.empty((side, side)), np.tri(side, dtype=bool)
    gram[lower] = gram.T[lower] = values[channels:end]
    basis = values[end:].reshape(channels, width).copy() if len(values) > end else None
    return model_of(Moments(gram, values[:channels].copy(), order, basis), rate)
