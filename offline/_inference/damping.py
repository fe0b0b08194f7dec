"""The least stable mode of chosen parts of recordings, without the bias of sensor noise."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, runs
from streamlls._base.jobs import Mapper
from streamlls._detectors.instability.warning import least_stable
from streamlls._model.subspace import Mode, subspace_modes
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.spans import Span, common, evenly
from streamlls.offline._spectra.unbiased import CONFIDENCE

# Each stretch has its own estimate, and their median is taken, so an artefact spoils only its own.
_STRETCH_SECONDS, _STRETCH_ROWS, _STRETCH_VALUES = 15.0, (2000, 20_000), 500_000
_FEWEST_ROWS, _SHORTEST_VISIT = 150, 8
MOST_STRETCHES, _MOST_VALUES = 60, 2_000_000

# For each stretch of signal, its modes, with exponents per second.
Stretches = list[list[Mode]]


class Choice(NamedTuple):
    """The frequency range in which the least stable mode is sought.

    Attributes:
        low, high: In Hz.
        called: What to call that mode.
    """

    low: float
    high: float
    called: str

    @classmethod
    def of(cls, band: tuple[float, float] | None, stretches: Stretches, rate: float) -> "Choice":
        """Use ``band`` if given; else only oscillating modes, if most stretches have one.

        Drift gives nearly every real recording a mode that neither oscillates nor decays. That mode
        would be the least stable everywhere, and hide what the rhythms do.
        """
        if band is not None:
            low, high = band
            upper = f"to {high:g} Hz" if math.isfinite(high) else "Hz up"
            return cls(low, high, f"least stable mode from {low:g} {upper}")
        rhythms = cls(1e-9 * rate, 0.499 * rate, "least stable rhythm")
        if 2 * sum(rhythms.among(modes) is not None for modes in stretches) > len(stretches):
            return rhythms
        return cls(0.0, math.inf, "least stable mode")

    def among(self, modes: Iterable[Mode]) -> Mode | None:
        """Return the mode in this range whose growth rate has the highest lower bound, or None."""
        return least_stable(modes, (math.tau * self.low, math.tau * self.high), CONFIDENCE)


class Damping(NamedTuple):
    """The chosen mode's median growth rate (1/s) and frequency (Hz) over stretches, or NaN."""

    growth_rate: float
    frequency: float
    stretches_with_mode: int
    stretches: int

    @classmethod
    def of(cls, stretches: Stretches, choice: Choice) -> "Damping":
        """Summarise the stretches that have a mode in the range of ``choice``."""
        found = np.array([mode.exponent for modes in stretches if (mode := choice.among(modes))])
        if not len(found):
            return cls(math.nan, math.nan, 0, len(stretches))
        growth, angle = float(np.median(found.real)), float(np.median(found.imag))
        return cls(growth, angle / math.tau, len(found), len(stretches))


def stretch_rows(entry: Entry) -> int:
    """Return the usual length of a recording's stretches."""
    usual = min(_STRETCH_SECONDS * entry.model_rate, _STRETCH_VALUES / len(entry.channels))
    return int(np.clip(usual, *_STRETCH_ROWS))


def modes_within(
    entry: Entry, groups: Sequence[Sequence[Span]], spread: Mapper, most: int = MOST_STRETCHES
) -> list[Stretches]:
    """For each list of spans of rows, fit up to ``most`` stretches of its clean samples.

    Short visits are gathered into one stretch, with a gap between them.
    """
    if not (width := len(entry.channels)):
        return [[] for _ in groups]
    length = stretch_rows(entry)
    plans = [_stretches(common(spans, entry.clean), length) for spans in groups]
    room = length * min(most, max(4, _MOST_VALUES // (length * width)))
    plans = [evenly(plan, [length] * len(plan), room) for plan in plans]
    pieces = iter(entry.pieces([span for plan in plans for spans in plan for span in spans]))
    jobs = (
        (apart(list(islice(pieces, len(spans)))), entry.model_rate)
        for plan in plans
        for spans in plan
    )
    fitted = iter(spread(modes_per_second, jobs))
    return [list(islice(fitted, len(plan))) for plan in plans]


def modes_per_second(job: tuple[Floats, float]) -> list[Mode]:
    """Return the modes of (samples, rate), with exponents per second.

    A mode whose cycle is longer than the typical gap-free run is given the frequency 0.
    """
    samples, rate = job
    lengths = [stop - start for start, stop, whole in runs(np.isfinite(samples[:, 0])) if whole]
    slowest = math.tau / np.average(lengths, weights=lengths) if lengths else math.inf
    found = []
    for mode in subspace_modes(samples):
        exponent = complex(mode.exponent.real, mode.exponent.imag * (mode.exponent.imag >= slowest))
        found.append(mode._replace(exponent=exponent * rate, error=mode.error * rate))
    return found


def apart(pieces: Sequence[Floats]) -> Floats:
    """Stack pieces, with a missing row after each."""
    gap = np.full((1, pieces[0].shape[1]), np.nan)
    return np.vstack([part for piece in pieces for part in (piece, gap)])


def _stretches(spans: Sequence[Span], length: int) -> list[list[Span]]:
    """Deal the spans' rows, in order, into equal stretches of about this length."""
    spans = [(start, stop) for start, stop in spans if stop - start >= _SHORTEST_VISIT]
    if (total := sum(stop - start for start, stop in spans)) < _FEWEST_ROWS:
        return []
    size = room = math.ceil(total / max(1, round(total / length)))
    found: list[list[Span]] = [[]]
    for start, stop in spans:
        while start < stop:
            if not room:
                found.append([])
                room = size
            taken = min(room, stop - start)
            found[-1].append((start, start + taken))
            start, room = start + taken, room - taken
    return found
