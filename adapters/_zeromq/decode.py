"""Reads ZeroMQ messages: arrays with a JSON header, and rows as text or JSON."""

import functools
import json
import math
import re
from datetime import datetime
from typing import Any

import numpy as np

from streamlls._base.arrays import MAX_CHANNELS, Floats
from streamlls.adapters._live import marks
from streamlls.adapters._live.message import MalformedError, Message

MAX_MESSAGE_BYTES = 16 << 20
# Parsing text holds the GIL, which stalls the detectors, so text has a lower limit.
MAX_TEXT_BYTES = 1 << 20

_TIME_KEYS = ("time", "timestamp", "seconds")
_INDEX_KEYS = ("index", "frame", "counter")
_BRACKETS = str.maketrans("", "", "()[]")


def decode(frames: list[bytes], transposed: bool = False) -> tuple[bytes | None, Message]:
    """Return a message's topic, if it has one, and its content. Raises `MalformedError`.

    Args:
        transposed: Blocks hold a channel on each row.
    """
    if (size := sum(map(len, frames))) > MAX_MESSAGE_BYTES:
        raise MalformedError(f"its {size:,} bytes exceed the limit of {MAX_MESSAGE_BYTES >> 20} MB")
    if len(frames) > 3:
        raise MalformedError(f"it has {len(frames)} frames, and a message has at most 3")
    try:
        if len(frames) == 3 or (len(frames) == 2 and frames[0].lstrip()[:1] == b"{"):
            topic, message = (
                frames[:-2],
                _array(json.loads(_text(frames[-2])), frames[-1], transposed),
            )
        else:
            topic, message = frames[:-1], _rows(_text(frames[-1]), transposed)
    except MalformedError:
        raise
    except json.JSONDecodeError as error:
        raise MalformedError(f"its JSON is not valid ({error})") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise MalformedError(f"it does not hold rows of numbers ({str(error)[:80]})") from None
    return (topic[0] if topic else None), message


def _text(frame: bytes) -> str:
    if len(frame) > MAX_TEXT_BYTES:
        raise MalformedError(f"its text exceeds the limit of {MAX_TEXT_BYTES >> 20} MB")
    try:
        return frame.decode().strip("\ufeff\0 \t\r\n")
    except UnicodeDecodeError:
        raise MalformedError("it is neither UTF-8 text nor an array after a JSON header") from None


def _array(header: Any, buffer: bytes, transposed: bool) -> Message:
    if not isinstance(header, dict) or not isinstance(header.get("dtype"), str):
        raise MalformedError("its header is not a JSON object with dtype and shape")
    dtype, shape = _dtype(header["dtype"]), header.get("shape")
    if not (
        isinstance(shape, list)
        and len(shape) <= 2
        and all(type(size) is int and size >= 0 for size in shape)
    ):
        raise MalformedError(f"its shape must be [samples, channels], not {str(shape)[:40]}")
    if math.prod(shape) * dtype.itemsize != len(buffer):
        raise MalformedError(f"its {len(buffer):,} bytes do not make {dtype} of shape {shape}")
    return _described(np.frombuffer(buffer, dtype).reshape(shape), header, transposed)


@functools.lru_cache(maxsize=32)
def _dtype(name: str) -> np.dtype[Any]:
    if re.fullmatch(r"[<>=|]?(f[248]|[iu][1248])|float(16|32|64)?|double|u?int(8|16|32|64)", name):
        return np.dtype(name)
    raise MalformedError(f"its dtype {name[:40]!r} is not an integer or a float of up to 64 bits")


def _described(samples: Any, header: dict[str, Any], transposed: bool = False) -> Message:
    get = header.get
    names, index, times = get("channels"), get("index"), get("times")
    if samples.ndim < 2:  # One sample, unless the stream has only one channel.
        single = isinstance(names, list) and len(names) == 1
        samples = samples.reshape((-1, 1) if single else (1, -1))
    elif transposed:
        samples = np.ascontiguousarray(samples.T)
    if samples.ndim > 2 or not 0 < samples.shape[1] <= MAX_CHANNELS:
        raise MalformedError(
            f"its shape {list(samples.shape)} is not [samples, 1 to {MAX_CHANNELS:,} channels]"
        )
    count, width = samples.shape
    if names == width:  # Some senders give the count, which adds nothing.
        names = None
    if names is not None and not (isinstance(names, list) and len(names) == width):
        by_row = isinstance(names, list) and len(names) == count and not transposed
        hint = "; if its rows are channels, add ?layout=channels-by-samples" * by_row
        raise MalformedError(f"channels must list {width} names, one for each column{hint}")
    if isinstance(index, float) and index.is_integer():
        index = int(index)
    if index is not None and (type(index) is not int or abs(index) >> 64):
        raise MalformedError(f"index must be a whole number of 64 bits, not {str(index)[:40]!r}")
    if (rate := _finite(header, "rate")) is not None and not (rate == 0 or 1e-9 < rate < 1e9):
        raise MalformedError(f"{rate:g} is not a rate in Hz")
    if times is not None:
        times = _numbers(times)
        if times.shape != (count,) or not (np.abs(times) < 1e30).all():
            raise MalformedError(f"times must list {count} finite numbers, one for each sample")
    name, cause = get("name"), get("cause")
    return Message(
        samples,
        index,
        _finite(header, "time"),
        times,
        rate or None,
        None if names is None else tuple(map(str, names)),
        None if name is None else str(name)[:200],
        None if cause is None else str(cause)[:40].encode(errors="replace").decode(),
        end=get("end") is True,
        more=get("more") is True,
        replayed=get("replayed") is True,
        patient=get("patient") is True,
        units=_each(header, "units", width),
        types=_each(header, "types", width),
        markers=marks.decoded(header["markers"]) if _has_markers(header) else (),
    )


def _each(header: dict[str, Any], key: str, width: int) -> tuple[str, ...]:
    """Return a header field as one text for each channel. A single text applies to them all.

    Any other value gives (), since the sender may use the key for something else.
    """
    given = header.get(key)
    if isinstance(given, str):
        return (given[:40],) * width
    fits = isinstance(given, list) and len(given) == width
    return tuple(str(one or "")[:40] for one in given or ()) if fits else ()


def _has_markers(header: dict[str, Any]) -> bool:
    """Whether ``markers`` lists objects with a label. A sender may use the key otherwise."""
    given = header.get("markers")
    return isinstance(given, list) and any(isinstance(m, dict) and "label" in m for m in given[:1])


def _finite(header: dict[str, Any], key: str) -> float | None:
    value = header.get(key)
    if value is None:
        return None
    if type(value) not in (int, float) or not abs(value) < 1e30:
        raise MalformedError(f"{key} must be a finite number, not {str(value)[:40]!r}")
    return float(value)


def _rows(text: str, transposed: bool) -> Message:
    if text[:1] == "{":
        if "\n{" not in text or text.startswith("{\n"):
            return _objects([json.loads(text)], transposed)
        return _objects([json.loads(line) for line in text.splitlines() if line.strip()])
    if text[:1] == "[":
        try:
            rows = json.loads(text)
        except json.JSONDecodeError:
            if text.count("[") != text.count("]") or "{" in text:
                raise
        else:
            if rows and all(isinstance(row, dict) for row in rows):
                return _objects(rows)
            return _described(_numbers(rows), {}, transposed)
    rows = [_cells(line) for line in text.translate(_BRACKETS).splitlines() if line.strip()]
    return _described(_numbers(rows), {}, transposed)


def _cells(line: str) -> list[float]:
    line = line.replace("∞", "inf").replace("\N{MINUS SIGN}", "-").strip(" ")
    separator = next((mark for mark in ";\t," if mark in line), None)
    if separator == "," and re.search(r"\d,\d", line):
        # Some locales write 1.5 as 1,5, and then separate the values by a space or ", ".
        if re.search(r"\d, +[-\d]", line) and "." not in line:
            separator = ", "
        elif re.search(r"\d +[-\d]", line):
            separator = None
    cells = [cell.strip().replace(",", ".") for cell in line.split(separator)]
    return [float(cell) if cell else math.nan for cell in (cells if cells[-1] else cells[:-1])]


def _numbers(values: Any) -> Floats:
    try:
        return np.array(values, dtype=np.float64)
    except ValueError as error:
        if "inhomogeneous" in str(error):
            raise MalformedError("its rows differ in length") from None
        raise


def _objects(objects: list[Any], transposed: bool = False) -> Message:
    """Read objects that have a key for each channel, or one that holds ``samples``."""
    if "dtype" in objects[0] and "shape" in objects[0]:
        raise MalformedError("it is an array's header without the array")
    if len(objects) == 1 and isinstance(objects[0].get("samples"), list):
        return _described(_numbers(objects[0]["samples"]), objects[0], transposed)
    rows = [dict(_flatten(item, "")) for item in objects]
    if any(row.keys() != rows[0].keys() for row in rows):
        raise MalformedError("its objects differ in their keys")
    header: dict[str, Any] = {}
    names, left_out = [], []
    for key, value in rows[0].items():
        if key.lower() in _TIME_KEYS and "times" not in header:
            header["times"] = [_seconds(row[key]) for row in rows]
        elif key.lower() in _INDEX_KEYS and "index" not in header:
            header["index"] = value
        elif key == "rate":
            header["rate"] = value
        elif value is None or type(value) in (int, float) or value in ("NaN", "Infinity"):
            names.append(key)
        else:
            left_out.append(key)
    if not names:
        raise MalformedError("its JSON holds no number")
    samples = _numbers([[row[name] for name in names] for row in rows])
    message = _described(samples, header | {"channels": names})
    message.left_out = tuple(left_out)
    return message


def _flatten(value: Any, path: str) -> Any:
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flatten(inner, f"{path}.{key}" if path else str(key))
    else:
        yield path, value


def _seconds(value: Any) -> Any:
    return datetime.fromisoformat(value).timestamp() if isinstance(value, str) else value
