"""Normalises subjects, so that their states do not depend on gain, offset or electrodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamlls._base.arrays import LARGEST, Floats
from streamlls._base.pickling import picklable
from streamlls._model.switching import Switching

_FEWEST_ROWS, _ROWS_A_CHANNEL, _SURVEYED_VALUES = 500, 10, 2_000_000
# The share of steps (the largest) that is ignored as outliers, and the most by which whitening may
# amplify one direction relative to the strongest.
_WILD, _MOST_GAIN = 0.02, 1e3
# To check whether a recording holds only one state, about _PROBES stretches of _PROBE_ROWS rows are
# labelled. It does if one state has over _ALONE of those rows, while no state has _MIXED of the
# cohort's.
_PROBES, _PROBE_ROWS, _ALONE, _MIXED = 32, 1000, 0.99, 0.8


@picklable
@dataclass(frozen=True, eq=False)
class Footing:
    """One subject's normalisation: the normalised samples are ``(x - centre) @ unmixing``.

    This whitens the steps (first differences) symmetrically, which keeps each output as close to
    its own channel as possible. Steps are used because their size depends far less on drift and
    posture than that of the samples.
    """

    centre: Floats
    unmixing: Floats

    @classmethod
    def of(cls, recordings: Sequence[Floats]) -> "Footing | None":
        """Measure one subject's recordings; None if they are too short, or flat."""
        width = recordings[0].shape[1]
        fewest = max(_FEWEST_ROWS, _ROWS_A_CHANNEL * width)
        every = 1 + sum(map(len, recordings)) // max(_SURVEYED_VALUES // width, 4 * fewest)
        before = np.vstack([one[:-1:every] for one in recordings])
        after = np.vstack([one[1::every] for one in recordings])
        whole = ((np.abs(before) <= LARGEST) & (np.abs(after) <= LARGEST)).all(axis=1)
        steps = after[whole] - before[whole]
        if len(steps) < fewest or not steps.any():
            return None
        sizes = np.abs(steps).mean(axis=0)
        scales = np.divide(1.0, sizes, out=np.zeros(width), where=sizes > 0)
        lengths = np.linalg.norm(steps := steps * scales, axis=1)
        steps = steps[lengths <= np.quantile(lengths[lengths > 0], 1 - _WILD)]
        powers, axes = np.linalg.eigh(steps.T @ steps / len(steps))
        gains = np.maximum(powers, powers[-1] / _MOST_GAIN**2) ** -0.5
        return cls(np.median(before[whole], axis=0), scales[:, None] * (axes * gains @ axes.T))

    def normalised(self, samples: Floats) -> Floats:
        """Return the normalised samples, shape (n, channels)."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray((samples - self.centre) @ self.unmixing)

    def seen_through(self, common: Switching) -> Switching:
        """Convert a model of normalised samples into a model of this subject's raw samples."""
        mixing = np.linalg.pinv(self.unmixing)
        return replace(
            common,
            origin=self.centre + common.origin @ mixing,
            whiten=np.ascontiguousarray(common.whiten @ self.unmixing.T),
            colour=mixing.T @ common.colour,
        )


@picklable
@dataclass(frozen=True, eq=False)
class Cohort:
    """A model of several subjects' normalised samples, and a typical subject's normalisation."""

    common: Switching
    typical: Footing

    def for_samples(self, samples: Floats) -> Switching | None:
        """Return the model adapted to the subject who gave these samples.

        Returns None if the samples cannot be normalised reliably: they are too few, or they hold
        only one state, whereas the cohort's subjects were normalised on a mix.
        """
        if not (footing := Footing.of([samples])):
            return None
        model, usual = footing.seen_through(self.common), self.common.grams[:, 0, 0]
        starts = range(0, len(samples), max(_PROBE_ROWS, len(samples) // _PROBES))
        parts = np.concatenate([model.likeliest(samples[at : at + _PROBE_ROWS]) for at in starts])
        counts = np.bincount(parts[parts >= 0], minlength=1)
        alone = counts.max() > _ALONE * counts.sum() and usual.max() < _MIXED * usual.sum()
        return None if alone else model
