"""Reads each maker's events as markers, from the raw file where neo misplaces or drops them."""

import math
import os
import struct
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamlls._signal.events import Marker
from streamlls.adapters._files.series import MAX_MARKERS, block_rows, too_many

_LEGACY_TTL = 3


def of_segment(reader: Any, block: int, segment: int, notes: list[str]) -> list[Marker]:
    """Return a segment's markers. An Open Ephys binary recording's TTL lines are read apart."""
    own = {
        "SpikeGLXRawIO": _spikeglx,
        "AxonRawIO": _axon,
        "OpenEphysRawIO": _open_ephys_legacy,
        "BlackrockRawIO": _blackrock,
    }
    return list(own.get(type(reader).__name__, _of_neo)(reader, block, segment, notes))


def _of_neo(reader: Any, block: int, segment: int, notes: list[str]) -> Iterator[Marker]:
    binary = type(reader).__name__ == "OpenEphysBinaryRawIO"
    for at, name in enumerate(reader.header["event_channels"]["name"].tolist()):
        if binary and {"states", "channel_states"} & reader._evt_streams[block][segment][at].keys():
            continue
        stamps, lengths, labels = reader.get_event_timestamps(block, segment, at)
        if not len(stamps) or too_many(name, len(stamps), notes):
            continue
        times = reader.rescale_event_timestamp(np.asarray(stamps), "float64", at)
        seconds = np.zeros(len(times))
        if lengths is not None:
            seconds = reader.rescale_epoch_duration(np.asarray(lengths), "float64", at)
        for label, time, length in zip(labels, times, seconds, strict=True):
            duration = float(length) if math.isfinite(length) else 0.0
            yield Marker(label=str(label).strip() or str(name), time=float(time), duration=duration)


def _spikeglx(reader: Any, block: int, segment: int, notes: list[str]) -> Iterator[Marker]:
    """Yield a marker at each edge of the 16 lines in each digital word.

    Times are counted from the file's own ``firstSample``.
    """
    streams, channels = reader.header["signal_streams"], reader.header["signal_channels"]
    for stream, identity in enumerate(streams["id"]):
        own = channels[channels["stream_id"] == identity]
        onset, rate = reader.get_signal_t_start(block, segment, stream), own["sampling_rate"][0]
        size, step = reader.get_signal_size(block, segment, stream), 64 * block_rows(1)
        words = [at for at, name in enumerate(own["name"]) if name.startswith("XD")]
        for word, column in enumerate(words):
            edges: list[list[tuple[int, int]]] = [[] for _ in range(16)]
            for start in range(1, size, step):
                span = block, segment, start - 1, min(start + step, size), stream
                values = reader.get_analogsignal_chunk(*span, [column])[:, 0].astype(np.uint16)
                rows = np.flatnonzero(flips := values[1:] ^ values[:-1])
                for line, found in enumerate(edges):
                    flipped = rows[flips[rows] >> line & 1 > 0][: MAX_MARKERS + 1 - len(found)]
                    found += zip(
                        (start + flipped).tolist(), values[flipped + 1] >> line & 1, strict=True
                    )
            for line, found in enumerate(edges, 16 * word):
                for row, high in () if too_many(f"XD{line}", len(found), notes) else found:
                    label = f"XD{line} {'ON' if high else 'OFF'}"
                    yield Marker(label=label, time=float(onset + row / rate))


def _axon(reader: Any, block: int, segment: int, notes: list[str]) -> Iterator[Marker]:
    """Yield an ABF file's tags, all with the first segment, since they belong to the whole file.

    If the header has no unit of time, a tag's time counts the samples of all channels together.
    """
    if segment:
        return
    info, channels = reader._axon_info, reader.header["signal_channels"]
    tags = [(tag["lTagTime"], tag["sComment"]) for tag in info["listTag"]]
    if "protocol" not in info:  # In ABF 1, the pointer counts blocks of 512 bytes.
        with open(reader.filename, "rb") as file:
            file.seek(512 * info["lTagSectionPtr"])
            stored = file.read(64 * info["lNumTagEntries"])
        tags = list(struct.iter_unpack("<i56s4x", stored[: len(stored) // 64 * 64]))
    unit = info.get("protocol", info)["fSynchTimeUnit"] / 1e6
    unit = unit or 1 / (channels["sampling_rate"][0] * len(channels))
    for ticks, comment in tags:
        label = comment.partition(b"\0")[0].decode("latin-1").strip()
        yield Marker(label=label or "Tag", time=float(ticks * unit))


def _blackrock(reader: Any, block: int, segment: int, notes: list[str]) -> Iterator[Marker]:
    """Yield a segment's events, from the NEV file opened without its signal files.

    Opened together, neo refuses a recording in which two kinds of event follow a pause. On its own,
    the NEV file starts a segment at each restart of the clock but not at a pause, so its segments
    are matched to the signal's restarts.
    """
    clocks, reached = list[int](), math.inf
    for at in range(reader.segment_count(block)):
        if reader.get_signal_size(block, at, 0) > 1:  # A restart may follow a lone sample.
            onset = reader.get_signal_t_start(block, at, 0)
            clocks += [at] * bool(onset <= reached)
            reached = onset
    if segment not in clocks or not os.path.isfile(f"{reader.filename}.nev"):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        events = type(reader)(reader.filename, nsx_override=os.path.join(reader.filename, "none"))
        events.parse_header()
    if events.segment_count(0) == len(clocks):
        yield from _of_neo(events, 0, clocks.index(segment), notes)
    elif segment == clocks[0]:
        notes.append("Took no markers from the .nev file, whose clock restarts at other times.")


def _open_ephys_legacy(reader: Any, block: int, segment: int, notes: list[str]) -> Iterator[Marker]:
    """Yield a marker for each rising TTL edge, with the same label as the live source gives."""
    events = getattr(reader, "_events_memmap", {}).get(segment)
    if events is None or not len(reader.header["event_channels"]):
        return
    rises = events[(events["event_type"] == _LEGACY_TTL) & (events["event_id"] == 1)]
    rate = reader.header["signal_channels"]["sampling_rate"][0]
    for event in () if too_many("the TTL lines", len(rises), notes) else rises:
        yield Marker(
            label=f"TTL {int(event['chan_id']) + 1}", time=float(event["timestamp"] / rate)
        )
