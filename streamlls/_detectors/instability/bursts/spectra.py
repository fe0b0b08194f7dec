"""Kernels that score each spectral peak against its own past and its flanks (the nearby bins).

Level k has frames of `SHORTEST` * 2^k samples. Long frames are cut from a signal that has been
repeatedly downsampled by two, so that no frame holds more than `POINTS` values.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import sample_kernel, subroutine
from streamlls._base.dense import multiply, padded
from streamlls._base.lanes import LANES, Pointer, address, exp, load, log, store
from streamlls._base.pickling import picklable

SHORTEST, POINTS = 16, 128
# The levels whose frames are cut from the signal at its full rate.
_FULL_RATE = 4
# A new frame ends every 1 / `HOPS` of a frame's length. Scores are averaged over `_AVERAGED`
# frames.
HOPS = 8
_AVERAGED = HOPS // 2 + 1
# The range of bins that are scored. A bin's number is its number of cycles in a frame.
FEWEST_CYCLES, MOST_CYCLES = 4, 20
# A bin's flanks are the bins at these distances on both sides, beyond a rhythm's own leakage.
_NEAREST_FLANK, _FARTHEST_FLANK = 2, 4
_BINS = MOST_CYCLES + _FARTHEST_FLANK + 1
# The kernels work on this many bins, in whole vectors. Those beyond `_BINS` are zero.
_WIDTH = 4 * LANES
# A step of gain is followed over this many frames.
_GAIN_FRAMES = HOPS
# A level scores once its background has been learnt from this many frame lengths.
WARM_UP = 8
_HALVING = np.array([1, 5, 10, 10, 5, 1]) / 32
# The mean logarithm of Gaussian noise's power lies this far below the logarithm of its mean.
_LOG_BIAS = float(np.euler_gamma)


@picklable
class Spectra(NamedTuple):
    """The state of the test for bursts. Frequency bins, where present, are the last axis.

    Attributes:
        last: Each channel's last sample, or NaN after a gap.
        steps: By halving and channel, the last `POINTS` differences of samples. The ring is
            stored twice in a row, so that any frame is one contiguous slice.
        frames: By level and channel, how many frames have been learnt.
        backgrounds: By level and channel, the mean log power.
        gains: Likewise, the recent rise of log power in the lowest bins, and in all bins.
        values: Likewise, the real and imaginary parts of the newest spectrum.
        rises: Likewise, its power over the background's, less any step of gain.
        recent: Likewise, a ring of the last frames' amplitudes over the background or the flanks,
            whichever is higher.
        scores: Likewise, their mean.
        ages: Likewise, the frames since the score was last 1 or less.
        best: Receives the level, channel and bin of the highest score.
    """

    last: Floats
    steps: Floats
    frames: Integers
    backgrounds: Floats
    gains: Floats
    values: Floats
    rises: Floats
    recent: Floats
    scores: Floats
    ages: Floats
    best: Integers


def new_spectra(levels: int, channels: int) -> Spectra:
    """Return the state of a stream that has not begun."""
    each = levels, channels
    return Spectra(
        np.full(channels, math.nan),
        np.zeros((max(1, levels - _FULL_RATE + 1), channels, 2 * POINTS)),
        np.zeros(each, np.int64),
        np.zeros((*each, _BINS)),
        np.zeros((*each, 2)),
        np.zeros((*each, 2, _BINS)),
        np.zeros((*each, _BINS)),
        np.zeros((*each, _AVERAGED, _BINS)),
        np.zeros((*each, _BINS)),
        np.zeros((*each, _BINS)),
        np.zeros(3, np.int64),
    )


def _transforms() -> Floats:
    """Return the tapered Fourier transforms, as (length, time, real and then imaginary parts)."""
    found = np.zeros((_FULL_RATE, POINTS, 2 * _WIDTH))
    for level in range(_FULL_RATE):
        length = SHORTEST << level
        times, bins = (np.arange(length) + 0.5) / length, np.arange(min(length // 2 + 1, _BINS))
        waves = np.sin(np.pi * times)[:, None] * np.exp(-2j * np.pi * np.outer(times, bins))
        found[level, :length, : 2 * len(bins)] = np.hstack([waves.real, waves.imag])
    return found


_TRANSFORMS = _transforms()


@sample_kernel
def follow_bursts(
    state: Spectra,
    samples: Floats,
    count: int,
    memory: float,
    bins: Floats,
    slowest: float,
    settled: int,
    threshold: float,
) -> tuple[int, float]:
    """Take samples until a score passes the threshold; return how many, and the highest score.

    Args:
        count: How many samples came before these.
        memory: The samples that a background is averaged over.
        bins: By level, the band to look in, in cycles a frame.
        slowest: The growth rate, per sample, that a rhythm must have had.
        settled: Only frames that begin after this many samples are scored.
    """
    highest = 0.0
    for t in range(len(samples)):
        now = count + t + 1
        _add_steps(state, samples[t], now)
        for level in range(len(bins)):
            length = SHORTEST << level
            if now & (length // HOPS - 1) or now < length:
                break
            if bins[level, 0] >= bins[level, 1]:
                continue
            tops = _take_frames(state, level, now, memory * HOPS / length)
            for c in range(samples.shape[1] if now - length - length // 2 >= settled else 0):
                for b in range(FEWEST_CYCLES, min(tops[c], MOST_CYCLES + 1)):
                    score = state.scores[level, c, b]
                    if score > highest and _counts(state, level, c, b, bins, slowest):
                        highest, state.best[0], state.best[1], state.best[2] = score, level, c, b
        if highest > threshold:
            return t + 1, highest
    return len(samples), highest


@subroutine
def _add_steps(state: Spectra, sample: Floats, now: int) -> None:
    """Store each channel's difference from its last sample, which removes offsets and drift."""
    steps = state.steps
    for halvings in range(len(steps)):
        if now & ((1 << halvings) - 1):
            break
        slot = (now >> halvings) % POINTS
        for c in range(len(sample)):
            step = 0.0
            if halvings:
                newest = (now >> halvings - 1) % POINTS + POINTS
                for back in range(len(_HALVING)):
                    step += _HALVING[back] * steps[halvings - 1, c, newest - back]
            else:
                step = 0.0 if math.isnan(state.last[c]) else sample[c] - state.last[c]
                state.last[c] = sample[c]
            steps[halvings, c, slot] = steps[halvings, c, slot + POINTS] = step


@subroutine
def _take_frames(state: Spectra, level: int, now: int, memory: float) -> Integers:
    """Score each channel's newest frame of a level, and learn from it.

    Each step is done for all channels before the next, so that the processor can overlap them.
    Returns each channel's last bin, or 0 if the channel is flat or has no background yet.
    """
    kind = min(level, _FULL_RATE - 1)
    points, halvings = SHORTEST << kind, level - kind
    top, first = min(points // 2, _BINS - 1), (now >> halvings) % POINTS + POINTS + 1 - points
    steps, values, counts = state.steps[halvings], state.values[level], state.frames[level]
    channels, tops = len(steps), np.zeros(len(steps), np.int64)
    frames, spectra = padded(channels, points), padded(channels, 2 * (top + 1))
    for c in range(channels):
        source, target = (
            address(steps, c * 2 * POINTS + first),
            address(frames, c * frames.shape[1]),
        )
        for t in range(0, points, LANES):
            store(target, t, load(source, t))
    multiply(frames, _TRANSFORMS[kind], points, 2 * (top + 1), spectra)

    powers, rises = np.zeros((channels, _WIDTH)), np.empty((channels, _WIDTH))
    for c in range(channels):
        total = 0.0
        for b in range(top + 1):
            real, imaginary = spectra[c, b], spectra[c, np.uint64(top + 1 + b)]
            values[c, 0, b], values[c, 1, b], powers[c, b] = real, imaginary, real**2 + imaginary**2
            total += powers[c, b]
        for b in range(_WIDTH):
            rises[c, b] = max(powers[c, b] + 1e-20 * total, 1e-300)
        tops[c], counts[c] = top * (total != 0), counts[c] + (total != 0)

    # Logarithms keep an artefact, however large, from raising the background by much.
    lanes = address(rises, 0)
    for b in range(0, top + 1, LANES):
        for at in range(b, channels * _WIDTH, _WIDTH):
            store(lanes, at, log(load(lanes, at)))
    _learn(state.backgrounds[level], state.gains[level], counts, memory, tops, rises)
    for b in range(0, top + 1, LANES):
        for at in range(b, channels * _WIDTH, _WIDTH):
            store(lanes, at, exp(load(lanes, at)))

    kept, recent = state.rises[level], state.recent[level]
    scores, ages, gained = state.scores[level], state.ages[level], np.empty((channels, _WIDTH))
    for c in range(channels):
        for b in range(_WIDTH):
            rises[c, b] = rises[c, b] if (b <= top) & (tops[c] > 0) else 0.0
            gained[c, b] = powers[c, b] * (1 - 1 / max(rises[c, b], 1.0)) if b <= top else math.inf
        for b in range(_BINS):
            kept[c, b] = rises[c, b]
        tops[c] *= counts[c] > WARM_UP * HOPS
    for c in range(channels):
        newest = np.uint64(counts[c] % _AVERAGED)
        for b in range(FEWEST_CYCLES, min(tops[c], MOST_CYCLES + 1)):
            at = c * _WIDTH + b
            near = address(rises, at), address(gained, at)
            expected = _expected_rise(*near, powers[c, b], top - b)
            recent[c, newest, b], score = math.sqrt(rises[c, b] / expected), 0.0
            for k in range(_AVERAGED):
                score += recent[c, k, b] / _AVERAGED
            scores[c, b], ages[c, b] = score, (ages[c, b] + 1) * (score > 1)
    return tops


@subroutine
def _learn(
    backgrounds: Floats,
    gains: Floats,
    counts: Integers,
    memory: float,
    tops: Integers,
    logs: Floats,
) -> None:
    """Update the backgrounds, and turn the log powers into log rises, less any change of gain.

    A change of gain raises the bins below `FEWEST_CYCLES` as much as the whole spectrum. A spiky
    rhythm does not, so any difference between those two rises is deducted from the gain.
    """
    for c in range(len(tops)):
        if not tops[c]:
            continue
        below, overall, share = 0.0, 0.0, 1 / min(counts[c], memory)
        for b in range(tops[c] + 1):
            change = logs[c, b] - backgrounds[c, b]
            backgrounds[c, b] += change * share
            logs[c, b] = min(change, 200.0)
            overall += logs[c, b]
        for b in range(FEWEST_CYCLES):
            below += logs[c, b] / FEWEST_CYCLES
        gains[c, 0] += (below - gains[c, 0]) / _GAIN_FRAMES
        gains[c, 1] += (overall / (tops[c] + 1) - gains[c, 1]) / _GAIN_FRAMES
        gain = max(0.0, gains[c, 0] - abs(gains[c, 1] - gains[c, 0]))
        for b in range(_WIDTH):
            logs[c, b] -= gain + _LOG_BIAS


@subroutine
def _expected_rise(rises: Pointer, gained: Pointer, power: float, above: int) -> float:
    """Return the rise in power, 1 or more, that a bin would show without a rhythm in it.

    A spike, a step, a blink or a burst of noise also raises the bin's flanks. It may multiply all
    bins by the same factor, or add the same power to each, which is a far greater factor inside a
    filter's notch. The larger of those two predictions is returned.

    Args:
        rises, gained: Point at the bin's rise, and at the power that it has above its background.
            Beyond the last bin those are 0 and infinite.
        above: How many bins lie above this one.
    """
    flanks, sides = 0.0, 0
    for apart in range(_NEAREST_FLANK, _FARTHEST_FLANK + 1):
        flanks, sides = flanks + rises[-apart] + rises[apart], sides + 1 + (apart <= above)
    if not sides:
        return 1.0
    least = min(gained[-_NEAREST_FLANK], gained[_NEAREST_FLANK])
    return float(max(1.0, flanks / sides, rises[0] * least / max(power, 1e-300)))


@subroutine
def _counts(state: Spectra, level: int, c: int, b: int, bins: Floats, slowest: float) -> bool:
    """Whether a bin holds a peak that lies in the band and has risen fast enough."""
    rises = state.rises[level, c]
    if rises[b] < max(rises[b - 1], rises[b + 1]):
        return False
    centre = b + (rises[b + 1] - rises[b - 1]) / (rises[b - 1] + rises[b] + rises[b + 1])
    age = state.ages[level, c, b] * (SHORTEST << level) / HOPS
    fast = not age or math.log(state.scores[level, c, b]) > slowest * age
    return fast and bins[level, 0] <= centre <= bins[level, 1]
