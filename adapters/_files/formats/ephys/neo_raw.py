"""Electrophysiology through neo's raw readers, which map their files and read them in pieces."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.errors import InputError, require
from streamlls._base.words import listed
from streamlls._signal.counter import CounterScan
from streamlls._signal.events import Marker
from streamlls._signal.roles import Role
from streamlls.adapters._files.errors import cut_note, explained
from streamlls.adapters._files.formats.ephys import markers, open_ephys
from streamlls.adapters._files.formats.ephys.neo_staging import continued, is_neuralynx, staged
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import (
    Block,
    Candidate,
    Series,
    block_rows,
    dimensions,
)
from streamlls.adapters._files.stored import slices
from streamlls.adapters._files.timing import in_runs

# (maker, neo's reader class), by the suffix of the file that identifies the format.
_MAKERS = {
    ".oebin": ("Open Ephys", "OpenEphysBinaryRawIO"),
    ".continuous": ("Open Ephys", "OpenEphysRawIO"),
    ".meta": ("SpikeGLX", "SpikeGLXRawIO"),
    ".ncs": ("Neuralynx", "NeuralynxRawIO"),
    ".rhd": ("Intan", "IntanRawIO"),
    ".rhs": ("Intan", "IntanRawIO"),
    ".smr": ("Spike2", "Spike2RawIO"),
    ".abf": ("Axon", "AxonRawIO"),
}
_LEGACY = _MAKERS[".continuous"][1]
_BLACKROCK = ("Blackrock", "BlackrockRawIO")
# Records' timestamps jitter by less than this many milliseconds. A larger step is a pause.
_GAP_MS = 0.1


@dataclass(frozen=True)
class _Opener:
    """A picklable recipe for opening a neo reader, since a reader itself cannot be pickled."""

    maker: str
    kind: str
    arguments: dict[str, Any]
    notes: list[str]

    @contextmanager
    def __call__(self) -> Iterator[Any]:
        reader_class = getattr(require("neo.rawio", "ephys"), self.kind)
        with _blaming(self.maker):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                reader = reader_class(**self.arguments)
                reader.logger.setLevel(logging.ERROR)
                reader.parse_header()
            if self.kind == _LEGACY:
                open_ephys.keep_to_records(reader)
            yield reader


def candidates(path: str, options: Options) -> list[Candidate]:
    """Return a candidate for each stream of each block, with its segments concatenated.

    The default is the stream of the file that was named, or else the one with most values a second.
    """
    opener, held = _opener(Path(path)), []
    with opener() as reader:
        streams, channels = reader.header["signal_streams"], reader.header["signal_channels"]
        for block in range(reader.block_count()):
            for at, stream in enumerate(streams):
                own = channels[channels["stream_id"] == stream["id"]]
                rows, rate = sum(_sizes(reader, block, at)), own["sampling_rate"][0]
                name = own["name"][0] if opener.maker == "Spike2" else stream["name"]
                side = "SYNC" in name or "digital" in name.lower()
                asked = any(_is_of(path, reader, block, at))
                held.append(
                    Candidate(
                        name=f"block{block}/{name}" if reader.block_count() > 1 else str(name),
                        summary=f"{dimensions((rows, len(own)))} at {rate:g} Hz: "
                        + listed(own["name"].tolist(), 3),
                        load=partial(_load, opener, block, at),
                        rank=0 if side else (asked << 60) + int(len(own) * rate) + 1,
                        family=str(name),
                    )
                )
    if not held:
        raise InputError(f"this {opener.maker} recording holds no continuous signal")
    return [replace(held[0], name="", rank=1)] if len(held) == 1 else held


def _opener(path: Path) -> _Opener:
    shown = path
    if path.is_dir():
        found = (file for suffix in _MAKERS for file in sorted(path.rglob(f"*{suffix}")))
        shown = next(found)
    suffix = ".ncs" if is_neuralynx(shown) else shown.suffix.lower()
    maker, kind = _MAKERS.get(suffix, _BLACKROCK)
    folder, joins = path if path.is_dir() else path.parent, list[str]()
    if maker == "Neuralynx":
        wanted = [path] if path.suffix.lower() == ".ncs" else folder.glob("*.ncs")
        folder, files, joins = continued(folder, sorted([*wanted, *folder.glob("*.nev")]))
        shown = folder / shown.name
    elif maker in ("Open Ephys", "SpikeGLX") or shown.stem == "info":
        files = [file for file in folder.rglob("*") if file.is_file()]
    else:
        folder = shown.parent
        files = [file for file in folder.iterdir() if file.stem == shown.stem and file.is_file()]
    with _blaming(maker):
        place, notes = staged(folder, files)
    notes += joins
    by_file = {"filename": str(place / shown.relative_to(folder))}
    arguments: dict[str, Any] = {"dirname": str(place)}
    if maker == "Neuralynx":
        if empty := [f.name for f in files if f.suffix == ".ncs" and f.stat().st_size <= 16384]:
            notes.append(f"There are no samples in {listed(empty, 6)}.")
        arguments |= {"include_filenames": [f.name for f in files], "gap_tolerance_ms": _GAP_MS}
    elif maker == "Blackrock":
        nsx = {"nsx_to_load": int(path.suffix[-1])} if path.suffix[-1].isdecimal() else {}
        arguments = {**by_file, "gap_tolerance_ms": _GAP_MS, "load_nev": False, **nsx}
    elif maker == "Intan":  # neo's integrity check would refuse a file with lost samples.
        arguments = {**by_file, "ignore_integrity_checks": True}
    elif maker in ("Spike2", "Axon"):
        arguments = by_file
    return _Opener(maker, kind, arguments, notes)


@contextmanager
def _blaming(maker: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"neo cannot read this {maker} recording {explained(error)}") from error


def _sizes(reader: Any, block: int, stream: int) -> list[int]:
    segments = range(reader.segment_count(block))
    return [int(reader.get_signal_size(block, segment, stream)) for segment in segments]


def _file(reader: Any, block: int, segment: int, stream: int) -> Path | None:
    """Return the plain binary file that holds a segment's samples, if one does."""
    buffer = reader.header["signal_streams"][stream]["buffer_id"]
    if not buffer or not reader.has_buffer_description_api():
        return None
    return Path(reader.get_analogsignal_buffer_description(block, segment, buffer)["file_path"])


def _is_of(path: str, reader: Any, block: int, stream: int) -> Iterator[bool]:
    """For each segment, whether it is the SpikeGLX file that was named."""
    for segment in range(reader.segment_count(block)):
        file = _file(reader, block, segment, stream)
        yield file is not None and file.with_suffix(".meta").name == os.path.basename(path)


def _load(opener: _Opener, block: int, stream: int) -> Series:
    with opener() as reader:
        streams, channels = reader.header["signal_streams"], reader.header["signal_channels"]
        sizes = _sizes(reader, block, stream)
        # Intan keeps its digital inputs as a stream of their own.
        digital = [at for at, name in enumerate(streams["name"]) if "digital input" in name]
        parts = [
            stream,
            *(at for at in digital if at != stream and _sizes(reader, block, at) == sizes),
        ]
        own = [channels[channels["stream_id"] == streams["id"][at]] for at in parts]
        columns = np.concatenate(own)
        places = [
            (at, row) for at, rows in zip(parts, own, strict=True) for row in range(len(rows))
        ]
        rate = float(f"{columns['sampling_rate'][0]:.14g}")
        # A single digital line is read as trigger codes. With several, each marker's label must
        # include the line's name.
        line = "trigger" if len(places) == len(own[0]) + 1 else "digital line"
        series = Series(
            columns=columns["name"].tolist(),
            n_samples=sum(sizes),
            blocks=partial(_blocks, opener, block, places),
            units=columns["units"].tolist(),
            types=[line * (at != stream) for at, _ in places],
            rate=rate,
            notes=list(opener.notes),
        )
        if opener.maker == "SpikeGLX":
            words = (at for at, name in enumerate(series.columns) if re.fullmatch(r"XD\d+", name))
            series.aside = dict.fromkeys(words, Role.DIGITAL)
            series.judged = True
        runs, row, marked = dict[int, float](), 0, list[Marker]()
        for segment, size in enumerate(sizes):
            onset = float(reader.get_signal_t_start(block, segment, stream))
            runs |= {row: onset} if size else {}
            found = markers.of_segment(reader, block, segment, series.notes)
            if opener.kind == _LEGACY:
                lost_records = open_ephys.lost_records(reader, segment)
                runs |= {row + at: onset + lost / rate for at, lost in lost_records}
            if file := _file(reader, block, segment, stream):
                numbers = open_ephys.sample_numbers(file)
                runs |= {row + at: onset + lost / rate for at, lost in _skips(numbers[:size])}
                series.notes += _cut_notes(file, size, len(numbers))
                found = open_ephys.with_ttl(found, file, rate, series.notes)
            marked += [replace(marker, index=row) for marker in found]
            row += size
        if opener.maker == "Intan":
            numbers = reader.get_intan_timestamps()[: series.n_samples]
            runs |= {at: runs[0] + lost / rate for at, lost in _skips(numbers)}
    in_runs(series, list(runs) or [0], list(runs.values()) or [0.0], marked)
    return series


def _skips(numbers: Any) -> Iterator[tuple[int, int]]:
    """Yield (row, samples since the first) for each row at which the sample ``numbers`` skip."""
    if len(numbers) and numbers[-1] - numbers[0] != len(numbers) - 1:
        scan, step = CounterScan(1), block_rows(1)
        for piece, counts in enumerate(slices(numbers, 0, step)):
            for at in scan.add(counts.astype(np.float64)):
                yield piece * step + at, int(counts[at] - numbers[0])


def _cut_notes(file: Path, size: int, numbered: int) -> list[str]:
    """Return a note if Open Ephys's sample numbers or SpikeGLX's .meta show a truncated file."""
    if numbered > size:
        return [cut_note(size, numbered)]
    meta = file.with_suffix(".meta")
    lines = meta.read_text("latin-1").splitlines() if meta.is_file() else []
    stated = next((int(line[14:]) for line in lines if line.startswith("fileSizeBytes=")), 0)
    found = os.path.getsize(file)
    return [cut_note(size, round(size * stated / found))] if 0 < found < stated else []


def _stored(reader: Any, block: int, segment: int, start: int, stop: int, stream: int) -> Any:
    """Return the raw samples ``start:stop`` of a stream.

    Intan's digital lines are unpacked here, because neo would copy those of the whole file for each
    piece.
    """
    name, identity = reader.header["signal_streams"][["name", "id"]][stream].tolist()
    if "digital" not in name or getattr(reader, "file_format", "") != "header-attached":
        return reader.get_analogsignal_chunk(block, segment, start, stop, stream)
    records, channels = reader._raw_data[name], reader.header["signal_channels"]
    first, skipped = divmod(start, records.shape[1])
    words = records[first : 1 + stop // records.shape[1]].ravel()[skipped:][: stop - start]
    bits = [
        reader.native_channel_order[one]
        for one in channels["id"][channels["stream_id"] == identity]
    ]
    return words[:, None] >> np.array(bits) & 1


def _blocks(
    opener: _Opener, block: int, places: list[tuple[int, int]], columns: list[int]
) -> Iterator[Block]:
    wanted = [places[column] for column in columns]
    rows = block_rows(len(places))
    with opener() as reader:
        for segment, size in enumerate(_sizes(reader, block, places[0][0])):
            for start in range(0, size, rows):
                span, values = (block, segment, start, min(start + rows, size)), {}
                for stream in {stream for stream, _ in wanted}:
                    raw = _stored(reader, *span, stream)
                    values[stream] = reader.rescale_signal_raw_to_float(raw, "float64", stream)
                yield np.column_stack([values[stream][:, at] for stream, at in wanted]), None
