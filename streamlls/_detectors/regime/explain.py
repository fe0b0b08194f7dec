"""Says in which channels and at which frequencies the two sides of a split differ."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, Integers, runs
from streamlls._detectors.regime import distance
from streamlls._detectors.regime.local_models import (
    HARMONICS,
    HISTORY,
    HOPS,
    LEVELS,
    WINDOW,
    LocalModels,
)
from streamlls._detectors.regime.votes import APART

# A change of power is named if it reaches this factor, and this many standard errors.
_NOTABLE, _ERRORS = math.log(2), 3.0

Sides = tuple[Integers, Integers]


class Difference(NamedTuple):
    """How two regimes differ.

    Attributes:
        shares: Each channel's share of the change, shape (channels,).
        frequency, band: Where the spectrum changed most, in cycles a sample.
        power_ratio: The power at ``frequency``, new over old.
    """

    shares: Floats
    frequency: float
    band: tuple[float, float]
    power_ratio: float


def explain(models: LocalModels, level: int, began: int, onset: int, count: int) -> Difference:
    """Compare the regime from sample ``began`` to ``onset`` with that from there to ``count``.

    These positions count analysed samples only, without gaps. ``level`` found the change.
    """
    sides = _sides(models, level, began, onset, count)
    views = np.flatnonzero(models.weights[level])
    weights = models.weights[level, views]

    def step(values: NDArray[Any]) -> Floats:
        old, new = (np.median(values[..., side], axis=-1) for side in sides)
        return np.abs(new - old)

    gain = (step(models.gains[level, views]) - distance.FREE_GAIN).clip(0)
    shape = _shape_by_channel(models, level, views, sides)
    shaped = weights @ (shape + 2 * models.shape[2] * gain**2)
    spread = np.mean([np.median(models.spreads[level][:, side], axis=1) for side in sides], axis=0)
    spread += np.median(models.wanders[level][:, sides[1]], axis=1) * len(sides[1])
    moved = step(models.means[level]) / np.sqrt(spread) - distance.FREE_LEVEL
    moved = weights.sum() * moved.clip(0, distance.MOST_LEVEL) ** 2
    shares = shaped + moved + 1e-300
    shares /= shares.sum()
    if moved.sum() > shaped.sum():
        return Difference(shares, 0.0, (0.0, 0.0), math.nan)
    # Longer windows reach lower frequencies, and shorter ones higher. The bands of every second
    # stage adjoin, and only the even ones go up to half the rate.
    first, by_stage = int(models.shape[0]), {}
    usable = {
        first + at: both
        for at in range(LEVELS)
        if min(map(len, both := _sides(models, at, began, onset, count))) >= HOPS
    }
    for stage in [stage for stage in usable if stage % 2 == 0] or usable:
        for view in range(models.views[stage - first]):
            powers = models.powers[stage - first, :, view] - view * math.log(4)  # For one hop.
            by_stage[stage - 2 * view] = _compared(*(powers[side] for side in usable[stage]))
    if (longest := max(usable)) not in by_stage:  # It is odd, and adds one octave below the rest.
        powers = models.powers[longest - first, :, 0]
        by_stage[longest] = _compared(*(powers[side] for side in usable[longest]))
    return _spectrum(dict(sorted(by_stage.items(), reverse=True)), shares)


def _sides(models: LocalModels, level: int, began: int, onset: int, count: int) -> Sides:
    """Return the slots of the windows that lie within each regime."""
    hop = HOPS << int(models.shape[0]) + level
    stop = count // hop - HOPS + 1
    old = np.arange(max(began // hop, stop - HISTORY), onset // hop - HOPS + 1)
    return old % HISTORY, np.arange(-(-onset // hop), stop) % HISTORY


def _compared(old: NDArray[Any], new: NDArray[Any]) -> Floats:
    """Return each side's median log power and their error, by channel and harmonic."""
    error = old.std(axis=0) * math.sqrt(sum(min(1.0, APART / len(side)) for side in (old, new)))
    return np.array([np.median(old, axis=0), np.median(new, axis=0), error], float)


def _spectrum(by_stage: dict[int, Floats], shares: Floats) -> Difference:
    """Find the band in which the power of the changed channels differs most."""
    units = np.repeat([1 / (WINDOW << stage) for stage in by_stage], len(HARMONICS))
    # Where two stages have a frequency, the one with the longer windows gives it.
    centres, kept = np.unique(units * np.tile(HARMONICS, len(by_stage)), return_index=True)
    old, new, error = np.concatenate([*by_stage.values()], axis=2)[..., kept]
    units = units[kept]
    steps = (new - old).clip(-30, 30)
    sizes, louder = shares @ np.abs(steps), shares @ np.maximum(old, new)
    sizes[sizes < _ERRORS * shares @ error] = 0.0
    # If only the coupling has changed, any frequency will do.
    notable = sizes >= (max(_NOTABLE, sizes.max() / 2) if sizes.max() >= _NOTABLE else 0)
    # Choose the notable bin with the most power, not the largest ratio. A rhythm leaks into bins
    # that were nearly empty, where the ratio is then huge.
    peak = int(np.where(notable, louder, -np.inf).argmax())
    first, last = next((a, b - 1) for a, b, _ in runs(notable) if a <= peak < b)
    near = slice(max(first, peak - 1), min(last, peak + 1) + 1)
    frequency = np.average(centres[near], weights=np.exp(louder[near] - louder[peak]))
    band = centres[first] - units[first] / 2, centres[last] + units[last] / 2
    return Difference(shares, float(frequency), band, math.exp(shares @ steps[:, peak]))


def _shape_by_channel(models: LocalModels, level: int, views: Integers, sides: Sides) -> Floats:
    """Return each channel's part of the squared change in model shape, shape (views, channels).

    The part that sampling noise would explain is subtracted.
    """
    old, new = (models.points[level, views][..., side] for side in sides)
    squares = (np.median(new, axis=-1) - np.median(old, axis=-1)) ** 2
    squares -= sum(side.var(axis=-1) * APART / side.shape[-1] for side in (old, new))
    width, side = int(models.shape[1]), models.grams.shape[2]
    # Each entry belongs to its two variables' channels. The constant, variable 0, has none.
    rows, columns = np.tril_indices(side)
    owners = np.zeros((len(rows), width))
    for variables in (rows, np.where(columns, columns, rows)):
        owners[np.arange(1, len(rows)), (variables[1:] - 1) % width] += 0.5
    found = squares.reshape(len(views), -1, len(rows)) @ owners
    return np.asarray(found.reshape(len(views), -1)[:, : models.means.shape[1]].clip(0))
