"""Kernels that score each spectral peak against its own past and its flanks (the nearby bins).

Level k has frames of `SHORTEST` * 2^k samples. Long frames are cut from a signal that has been
repeatedly downsampled by two, so that no frame holds more than `POINTS` values.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import sample_kernel, subroutine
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
    """Return the tapered Fourier transform of each length, as (length, part, bin, time)."""
    found = np.zeros((_FULL_RATE, 2, _BINS, POINTS))
    for level in range(_FULL_RATE):
        times = (np.arange(SHORTEST << level) + 0.5) / (SHORTEST << level)
        waves = np.sin(np.pi * times) * np.exp(-2j * np.pi * np.outer(range(_BINS), times))
        found[level, :, :, : len(times)] = waves.real, waves.imag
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
            for c in range(samples.shape[1]):
                top = _take_frame(state, level, c, now, memory * HOPS / length)
                if now - length - length // 2 < settled:
                    continue
                for b in range(FEWEST_CYCLES, min(top, MOST_CYCLES + 1)):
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
def _take_frame(state: Spectra, level: int, c: int, now: int, memory: float) -> int:
    """Score a channel's newest frame and learn from it; return its last bin, or 0 if it is flat."""
    kind = min(level, _FULL_RATE - 1)
    points, halvings = SHORTEST << kind, level - kind
    top, first = min(points // 2, _BINS - 1), (now >> halvings) % POINTS + POINTS + 1 - points
    frame, total = state.steps[halvings, c, first : first + points], 0.0
    values, rises, scores = state.values[level, c], state.rises[level, c], state.scores[level, c]
    for b in range(top + 1):
        real = imaginary = 0.0
        for t in range(points):
            real += _TRANSFORMS[kind, 0, b, t] * frame[t]
            imaginary += _TRANSFORMS[kind, 1, b, t] * frame[t]
        values[0, b], values[1, b], rises[b] = real, imaginary, real**2 + imaginary**2
        total += rises[b]
    if not total:
        return 0

    state.frames[level, c] += 1
    frames, background = state.frames[level, c], state.backgrounds[level, c]
    for b in range(top + 1):
        # Logarithms keep an artefact, however large, from raising the background by much.
        change = math.log(max(rises[b] + 1e-20 * total, 1e-300)) - background[b]
        background[b] += change / min(frames, memory)
        rises[b] = min(change, 200.0)
    gain = _follow_gain(state.gains[level, c], rises, top)
    for b in range(top + 1):
        rises[b] = math.exp(rises[b] - gain - _LOG_BIAS)
    if frames <= WARM_UP * HOPS:
        return 0

    recent, ages = state.recent[level, c], state.ages[level, c]
    for b in range(FEWEST_CYCLES, min(top, MOST_CYCLES + 1)):
        recent[frames % _AVERAGED, b] = math.sqrt(rises[b] / _expected_rise(values, rises, b, top))
        scores[b] = 0.0
        for k in range(_AVERAGED):
            scores[b] += recent[k, b] / _AVERAGED
        ages[b] = ages[b] + 1 if scores[b] > 1 else 0
    return top


@subroutine
def _follow_gain(gains: Floats, changes: Floats, top: int) -> float:
    """Return how much of a frame's rise in log power is explained by a change of gain.

    A change of gain raises the bins below `FEWEST_CYCLES` as much as the whole spectrum. A spiky
    rhythm does not, so any difference between those two rises is deducted.
    """
    below = overall = 0.0
    for b in range(top + 1):
        below += changes[b] / FEWEST_CYCLES if b < FEWEST_CYCLES else 0.0
        overall += changes[b] / (top + 1)
    gains[0] += (below - gains[0]) / _GAIN_FRAMES
    gains[1] += (overall - gains[1]) / _GAIN_FRAMES
    return float(max(0.0, gains[0] - abs(gains[1] - gains[0])))


@subroutine
def _expected_rise(values: Floats, rises: Floats, b: int, top: int) -> float:
    """Return the rise in power, 1 or more, that bin ``b`` would show without a rhythm in it.

    A spike, a step, a blink or a burst of noise also raises the bin's flanks. It may multiply all
    bins by the same factor, or add the same power to each, which is a far greater factor inside a
    filter's notch. The larger of those two predictions is returned.
    """
    flanks, sides, gained = 0.0, 0, math.inf
    for apart in range(_NEAREST_FLANK, _FARTHEST_FLANK + 1):
        for at in (b - apart, b + apart):
            if at <= top:
                flanks, sides = flanks + rises[at], sides + 1
                if apart == _NEAREST_FLANK:
                    power = values[0, at] ** 2 + values[1, at] ** 2
                    gained = min(gained, power * (1 - 1 / max(rises[at], 1.0)))
    if not sides:
        return 1.0
    own = values[0, b] ** 2 + values[1, b] ** 2
    return float(max(1.0, flanks / sides, rises[b] * gained / max(own, 1e-300)))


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
