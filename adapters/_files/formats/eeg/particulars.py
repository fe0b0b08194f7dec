"""Restores what MNE's readers drop from some formats: pauses, trials, units and sample sizes."""

import re
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._signal.events import Marker
from streamlls.adapters._files.arrays.datasets import open_file, texts
from streamlls.adapters._files.clock import survey
from streamlls.adapters._files.options import Options
from streamlls.adapters._files.series import Block, Reader, Series
from streamlls.adapters._files.timing import apply_clock, placed, restamp

# MNE converts each of these units to the one it maps to, and leaves any other unit of a BrainVision
# header unchanged.
_SCALED = {"µV": "V", "uV": "V", "mV": "V", "nV": "V", "µS": "S", "uS": "S"}


def snirf(path: str, raw: Any, series: Series, options: Options) -> None:
    """Give a SNIRF series the file's own timestamps, and place its stimuli on them.

    MNE assumes evenly spaced samples from time 0, but leaves the stimuli on the file's clock.
    """
    with open_file(path) as file:
        nirs = file["nirs"]
        stamps, unit = nirs["data1/time"][()].ravel().astype(float), nirs["metaDataTags/TimeUnit"]
        stamps /= 1000 if texts(unit)[0] == "ms" else 1
        stimuli = [
            (texts(group["name"])[0], np.atleast_2d(group["data"][()]))
            for name, group in nirs.items()
            if name.startswith("stim") and "data" in group
        ]
    if len(stamps) == 2 != series.n_samples:  # SNIRF's short form: the first time, and the step.
        stamps = stamps[0] + stamps[1] * np.arange(series.n_samples)
    markers = [
        Marker(label=label, time=float(row[0]), duration=float(row[1]))
        for label, rows in stimuli
        for row in rows
        if len(row) > 1 and np.isfinite(row[:2]).all()
    ]
    clock = survey([stamps])
    series.rate, series.blocks = None, partial(_stamped, series.blocks, stamps)
    series.markers = placed(markers, [stamps], clock.period) if clock else []
    apply_clock(series, clock, label="its time", unit="s", options=options)


def ctf(path: str, raw: Any, series: Series, options: Options) -> None:
    """Mark the discontinuities between the trials of a CTF recording.

    CTF stores even a continuous recording as trials. Its system clock channel shows which trials
    follow on from the previous one.
    """
    length, rate = int(raw._raw_extras[0]["res4_nsamp"]), raw.info["sfreq"]
    starts = np.arange(0, series.n_samples, length)
    clocks = [at for at, name in enumerate(raw.ch_names) if name.startswith("SCLK")]
    series.left_out = {**series.left_out, **dict.fromkeys(clocks, "the system clock")}
    if len(starts) < 2:
        return
    lead = [raw.get_data([at], 0, length, verbose="error")[0] for at in clocks[:1]]
    if not lead or not (tick := np.ptp(lead[0]) / (length - 1)):
        series.breaks = sorted({*series.breaks, *starts[1:].tolist()})
        series.notes.append(
            "It has no system clock, so its trials are treated as separate stretches."
        )
        return
    ticks = [raw.get_data(clocks[:1], at, at + 1, verbose="error")[0, 0] for at in starts]
    rows = (np.array(ticks) - ticks[0]) / tick
    fresh = np.r_[True, np.abs(np.diff(rows) - length) > 2]
    if fresh[1:].any():
        restamp(series, starts[fresh].tolist(), (rows[fresh] / rate).tolist(), options.rate or rate)


def brainvision(path: str, raw: Any, series: Series, options: Options) -> None:
    """Read the channels' units from the header, since MNE keeps them only for voltages."""
    header = Path(path).read_bytes().partition(b"[Channel Infos]")[2].partition(b"\n[")[0]
    text, units = decoded(header), list(series.units)
    for number, unit in re.findall(r"^Ch(\d+)=(?:[^,\n]*,){3}([^,\r\n]+)", text, re.MULTILINE):
        if 0 < int(number) <= len(units):
            units[int(number) - 1] = _SCALED.get(unit.strip(), unit.strip())
    series.units = units


def neuroscan_width(path: str) -> tuple[str, str]:
    """Return MNE's ``data_format`` for a Neuroscan file, and a note if it had to be guessed.

    The file does not state whether samples have 16 or 32 bits. MNE can work that out only if the
    header's count of samples fits the size of the data.
    """
    with open(path, "rb") as file:
        header = file.read(900)
        (channels,), (count,), (events,) = (
            struct.unpack_from(form, header, at)
            for form, at in (("<H", 370), ("<i", 864), ("<i", 886))
        )
        size = events - file.seek(900 + 75 * channels)
        values = np.frombuffer(file.read(max(0, min(size, 1 << 20)))[: size // 4 * 4], "<i4")
    if size <= 0 or size in (2 * channels * count, 4 * channels * count):
        return "auto", ""
    # These amplifiers have at most 24 bits. Pairs of 16-bit samples, misread as 32-bit values, soon
    # exceed that range.
    wide = size % (4 * channels) == 0 and bool((np.abs(values.astype(float)) <= 1 << 24).all())
    bits = 32 if wide else 16
    return (
        f"int{bits}",
        f"Its header does not count the samples; their sizes show {bits} bits each.",
    )


def decoded(text: bytes) -> str:
    """Return the text of a header, which older programs write in Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _stamped(blocks: Reader, stamps: Floats, columns: list[int]) -> Iterator[Block]:
    row = 0
    for samples, _ in blocks(columns):
        yield samples, stamps[row : row + len(samples)]
        row += len(samples)
