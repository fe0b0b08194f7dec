"""Causal band powers, in forms that do not depend on a channel's gain.

Each channel passes through a bank of half-octave filters, after lone spikes and jumps are removed.
Every ``hop`` samples there is a *frame*. A frame has six features for each band: these three
logarithms, after a short and after a long smoothing:

- the band's share of the channel's power;
- its *rise*, which is its power over its own background of the last 15 time scales;
- that rise, less the mean rise of the channel's bands.

A saved model depends on exactly these features, so any change here needs a new file format.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._base.compiler import kernel, subroutine
from streamlls._base.pickling import picklable

Features = NDArray[np.float32]

# The lengths of the two smoothings and of the background, in time scales.
SHORT, _LONG, _BACKGROUND = 0.25, 1.0, 15.0
_FRAMES_A_SCALE, _LOWEST_CYCLES = 16, 3.0
SHORTEST_SCALE = 24.0
# The number of features for each band, and the index of the briefly smoothed rise among them.
KINDS, RISE = 6, 1
# Power is limited to these multiples of its background, so that an artefact is soon forgotten.
_FLOOR, _CEILING = 1e-4, 1e3
# A step between samples of this many times the usual size is a spike or a jump, and is ignored.
_WILD_STEP = 30.0
_MOST_VALUES, _MOST_SAMPLES = 1 << 20, 1 << 16
# The rows of a bank's memory. Each has a value for each channel and band.
_OUTPUT, _OUTPUT_BEFORE, _SUM, _SHORT_POWER, _LONG_POWER, _AMPLITUDE = range(6)
# The rows of a bank's counts, for each channel: the frames in which it was not flat, the samples
# since it last changed, and its non-zero steps so far. Then the rows of its inputs: the last value,
# the last step and the usual size of a step.
_ALIVE, _STILL, _STEPS = range(3)
_VALUE, _STEP, _USUAL_STEP = range(3)


@picklable
@dataclass(frozen=True, eq=False)
class Bands:
    """A bank of filters: its time scale in samples, and its edges in cycles a sample."""

    scale: float
    edges: Floats

    @classmethod
    def for_episodes(cls, length: float, rate: float) -> "Bands":
        """Return the bank for episodes of ``length`` samples. Its edges are powers of √2 Hz."""
        scale = max(length, SHORTEST_SCALE)
        lowest = min(_LOWEST_CYCLES / scale, 1 / 16)
        first, last = (math.floor(2 * math.log2(edge * rate)) for edge in (lowest, 0.49))
        return cls(scale, 2 ** (np.arange(first, last + 1) / 2) / rate)

    @property
    def count(self) -> int:
        """How many bands there are."""
        return len(self.edges) - 1

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return round(self.scale / _FRAMES_A_SCALE)

    def filters(self) -> Floats:
        """Return rows (g, a1, a2) of y[t] = g (x[t] - x[t-2]) - a1 y[t-1] - a2 y[t-2].

        These are Butterworth's band-pass filters with two poles, by the bilinear transform.
        """
        warped = np.tan(np.pi * self.edges)
        width, square = np.diff(warped), warped[:-1] * warped[1:]
        return np.array([width, 2 * (square - 1), 1 - width + square]) / (1 + width + square)


@picklable
class Bank:
    """Turns a stream into frames. The frames do not depend on how the stream is cut up."""

    def __init__(self, bands: Bands, channels: int) -> None:
        self._scale, self._hop, self._filters = float(bands.scale), bands.hop, bands.filters()
        self._shape = 1 + channels, KINDS, bands.count
        self._memory = np.zeros((6, channels, bands.count))
        self._inputs, self._counts = np.zeros((3, channels)), np.zeros((3, channels), np.int64)
        self._counts[_STILL] = math.ceil(bands.scale)
        self._clock = np.zeros(2, np.int64)  # The samples in this frame, and since the last gap.

    def interrupt(self) -> None:
        """Mark a gap, so that no difference is taken between the last sample and the next."""
        self._clock[1] = 0

    def learn_again(self, channels: NDArray[np.bool_]) -> None:
        """Reset the filters and backgrounds of the channels that are True in this mask."""
        for kept in (self._memory, self._inputs, self._counts):
            kept[:, channels] = 0
        self._counts[_STILL, channels] = math.ceil(self._scale)

    def frames(self, samples: Floats) -> Iterator[tuple[Integers, Features]]:
        """Yield the frames in batches, as (the row of ``samples`` that ends each, their features).

        Rows of NaN are gaps. The features have shape (frames, 1 + channels, `KINDS`, bands). Entry
        0 of the second axis is the mean of the live channels, which also replaces each dead
        channel. A channel is live once it has varied for one time scale, and dead once it has been
        flat for as long. If no channel is live, the frame is NaN.
        """
        step = min(_MOST_SAMPLES, self._hop * max(1, _MOST_VALUES // math.prod(self._shape)))
        for start in range(0, len(samples), step):
            piece = samples[start : start + step]
            most = (int(self._clock[0]) + len(piece)) // self._hop
            rows, features = np.empty(most, np.int64), np.empty((most, *self._shape), np.float32)
            state = self._memory, self._inputs, self._counts, self._clock
            if count := _run(piece, self._filters, self._scale, self._hop, *state, rows, features):
                yield start + rows[:count], features[:count]


@kernel
def _run(
    samples: Floats,
    filters: Floats,
    scale: float,
    hop: int,
    memory: Floats,
    inputs: Floats,
    counts: Integers,
    clock: Integers,
    rows: Integers,
    features: Features,
) -> int:
    """Filter the samples, fill in a frame at each ``hop``, and return how many there are."""
    channels, bands, count = samples.shape[1], filters.shape[1], 0
    for t in range(len(samples)):
        present = True
        for c in range(channels):
            present &= abs(samples[t, c]) <= LARGEST
        if not present:
            clock[1] = 0
            continue
        for c in range(channels):
            step = samples[t, c] - inputs[_VALUE, c] if clock[1] else 0.0
            counts[_STILL, c] = 0 if step else counts[_STILL, c] + 1
            if step:
                counts[_STEPS, c] += 1
                usual = inputs[_USUAL_STEP, c]
                size = min(abs(step), _WILD_STEP * usual) if usual else abs(step)
                inputs[_USUAL_STEP, c] += (size - usual) / min(counts[_STEPS, c], scale)
                step = step if abs(step) == size else 0.0
            change = step + inputs[_STEP, c]
            inputs[_VALUE, c], inputs[_STEP, c] = samples[t, c], step
            if counts[_STILL, c] < scale:
                for b in range(bands):
                    last = memory[_OUTPUT, c, b]
                    output = filters[0, b] * change - filters[1, b] * last
                    output -= filters[2, b] * memory[_OUTPUT_BEFORE, c, b]
                    memory[_OUTPUT_BEFORE, c, b], memory[_OUTPUT, c, b] = last, output
                    memory[_SUM, c, b] += output * output
        clock[0], clock[1] = clock[0] + 1, clock[1] + 1
        if clock[0] == hop:
            _frame(scale, hop, memory, counts, features[count])
            clock[0], rows[count], count = 0, t, count + 1
    return count


@subroutine
def _frame(scale: float, hop: int, memory: Floats, counts: Integers, out: Features) -> None:
    """Write one frame's features to ``out``, and clear the power summed since the last frame."""
    channels, per_scale, alive = memory.shape[1], scale / hop, 0
    for c in range(channels):
        out[1 + c, 0, 0] = math.nan
        if counts[_STILL, c] < scale:
            counts[_ALIVE, c] += 1
            _smooth(memory, c, counts[_ALIVE, c], per_scale)
            if counts[_ALIVE, c] >= per_scale:
                _describe(memory, c, out[1 + c])
                alive += 1
        for b in range(memory.shape[2]):
            memory[_SUM, c, b] = 0.0
    for kind in range(KINDS):
        for b in range(memory.shape[2]):
            total = 0.0
            for c in range(channels):
                total += 0.0 if math.isnan(out[1 + c, 0, 0]) else out[1 + c, kind, b]
            out[0, kind, b] = total / alive if alive else math.nan
    for c in range(channels):
        if math.isnan(out[1 + c, 0, 0]):
            for kind in range(KINDS):
                for b in range(memory.shape[2]):
                    out[1 + c, kind, b] = out[0, kind, b]


@subroutine
def _smooth(memory: Floats, c: int, frames: int, per_scale: float) -> None:
    """Add a frame's power to channel ``c``'s running means.

    Each is a plain mean until it has seen its length of frames, and exponential from then on.
    """
    excess = 1.0
    if frames > per_scale:
        for b in range(memory.shape[2]):
            excess = max(excess, memory[_SUM, c, b] / (_CEILING * _background(memory, c, b)))
    for b in range(memory.shape[2]):
        power = memory[_SUM, c, b] / excess
        for row, length in ((_SHORT_POWER, SHORT), (_LONG_POWER, _LONG)):
            memory[row, c, b] += (power - memory[row, c, b]) / min(frames, length * per_scale)
        change = math.sqrt(memory[_SHORT_POWER, c, b]) - memory[_AMPLITUDE, c, b]
        memory[_AMPLITUDE, c, b] += change / min(frames, _BACKGROUND * per_scale)


@subroutine
def _describe(memory: Floats, c: int, out: Features) -> None:
    """Write channel ``c``'s features to ``out``, shape (`KINDS`, bands)."""
    bands = memory.shape[2]
    for first, row in ((0, _SHORT_POWER), (3, _LONG_POWER)):
        total, mean_rise = 0.0, 0.0
        for b in range(bands):
            total += memory[row, c, b] + _FLOOR * _background(memory, c, b)
        for b in range(bands):
            background = _background(memory, c, b)
            power = memory[row, c, b] + _FLOOR * background
            out[first, b] = math.log(power / total)
            out[first + RISE, b] = math.log(power / background)
            mean_rise += out[first + RISE, b] / bands
        for b in range(bands):
            out[first + 2, b] = out[first + RISE, b] - mean_rise


@subroutine
def _background(memory: Floats, c: int, b: int) -> float:
    """Return a band's background power: the square of its mean amplitude.

    Episodes raise that far less than they raise the mean power.
    """
    return max(memory[_AMPLITUDE, c, b] ** 2, 1e-250)
