"""Checks a sample of a live stream: its rate, timestamps, losses and channels."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamlls._advice.spectrum import hum
from streamlls._base.arrays import Floats, runs
from streamlls._base.words import counted, listed
from streamlls._detectors.registry import ROUTINE
from streamlls._rehearsal.finding import Finding
from streamlls._signal.events import Status
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk, Item

# A measured rate may differ from the stated rate by this share.
_RATE_TOLERANCE = 0.02
# A channel is faulty if more than this share of its samples is missing, or at its extreme values.
_SHARE = 0.05


def check(recording: Recording, items: Sequence[Item], max_lag: float) -> Iterator[Finding]:
    """Yield the findings on the samples, and on the source's own statuses among ``items``."""
    names, chunks = recording.channels, [c for c in recording.chunks() if len(c.samples)]
    described = f"{counted(len(names), 'channel')} at {recording.rate:g} Hz ({listed(names, 8)})"
    yield Finding("source", described)
    yield from statuses([item for item in items if isinstance(item, Status)])
    ends = np.cumsum([(chunk.gap or 0) + len(chunk.samples) for chunk in recording.chunks()])
    ends = ends[[len(chunk.samples) > 0 for chunk in recording.chunks()]]
    yield _pace(recording.rate, chunks, ends)
    yield from _stamps(recording.rate, chunks, ends)
    gaps = [chunk.gap for chunk in recording.chunks() if chunk.gap is not None]
    lost = f"{counted(len(gaps), 'gap')}, of {sum(gaps):,} among {recording.n_samples:,} samples"
    yield Finding(
        "losses", lost if gaps else f"none in {recording.n_samples:,} samples", bool(gaps)
    )
    seconds = float(np.median([len(chunk.samples) for chunk in chunks])) / recording.rate
    text = f"samples come {1000 * seconds:.3g} ms at a time, so a trigger can be that much later"
    yield Finding("blocks", text, seconds > max_lag)
    yield from _channels(recording)


def statuses(said: Sequence[Status]) -> Iterator[Finding]:
    """Yield a finding for each status, except routine ones about waiting and connecting.

    ``no markers`` is left out too if the markers were found later.
    """
    for at, status in enumerate(said):
        found = status.state == "no markers" and "markers" in [one.state for one in said[at:]]
        if not found and status.state not in ("waiting", "connected", "markers"):
            yield Finding(status.state, status.message, status.state not in ROUTINE)


def _slope(seconds: Floats, counts: Floats) -> tuple[float, float]:
    """Fit a line, and return the rate in Hz and the relative error that jitter could cause."""
    if len(seconds) < 3 or not np.ptp(seconds) > 0:
        return math.nan, math.inf
    period, start = np.polyfit(counts, seconds - seconds[0], 1)
    scatter = np.std(seconds - seconds[0] - start - period * counts)
    return float(1 / period), float(4 * scatter / np.ptp(seconds))


def _pace(rate: float, chunks: list[Chunk], ends: Floats) -> Finding:
    measured, error = _slope(np.array([chunk.acquired for chunk in chunks], float), ends)
    if error > 0.5:
        return Finding("rate", "too few blocks of samples came to measure it; raise --listen", True)
    wrong = abs(measured / rate - 1) > _RATE_TOLERANCE + error
    text = f"{measured:.4g} samples arrive a second"
    return Finding(
        "rate",
        text + f", not {rate:g}; if the measured rate is right, give it as --rate" * wrong,
        wrong,
    )


def _stamps(rate: float, chunks: list[Chunk], ends: Floats) -> Iterator[Finding]:
    stamped = [chunk.times for chunk in chunks if chunk.times is not None]
    if len(stamped) < len(chunks):
        yield Finding("stamps", "no timestamps, so samples are timed by their count and arrival")
        return
    measured, error = _slope(np.array([times[-1] for times in stamped]), ends)
    steps = np.diff(np.concatenate(stamped))
    if not steps.any():
        yield Finding("stamps", "the timestamps do not advance", True)
        return
    wrong = abs(measured / rate - 1) > _RATE_TOLERANCE + error
    text = f"the timestamps run at {measured:.4g} Hz" + f", not {rate:g}" * wrong
    back = f", and step back {counted(int((steps < 0).sum()), 'time')}" * bool((steps < 0).any())
    yield Finding("stamps", f"{text}, with {1000 * steps.std():.2g} ms of jitter{back}", wrong)


def _channels(recording: Recording) -> Iterator[Finding]:
    rows = np.vstack([chunk.samples for chunk in recording.chunks()]).astype(np.float64)
    present = np.isfinite(rows)
    low, high = (np.where(present, rows, fill) for fill in (np.inf, -np.inf))
    flat = low.min(axis=0) == high.max(axis=0)
    # A channel of counts is often at its minimum too. It differs in having few distinct values.
    levels = np.array([len(np.unique(column)) for column in rows.T])
    extreme = ((rows == low.min(axis=0)) | (rows == high.max(axis=0))).mean(axis=0)
    faults = {
        "flat": flat,
        "often missing": (~present).mean(axis=0) > _SHARE,
        "often at a rail": (extreme > _SHARE + 2 / len(rows)) & (levels > 20),
    }
    for fault, found in faults.items():
        if found.any():
            names = listed([recording.channels[at] for at in np.flatnonzero(found)], 12)
            yield Finding("channels", f"{fault}: {names}", True)
    if not any(found.any() for found in faults.values()):
        yield Finding("channels", "none is flat, missing or at a rail")
    pieces = [rows[start:stop] for start, stop, whole in runs(present.all(axis=1)) if whole]
    if mains := hum(pieces, recording.rate):
        notch = ",".join(f"{hertz:g}" for hertz in mains)
        yield Finding("hum", f"mains hum is present; --notch {notch} would remove it")
