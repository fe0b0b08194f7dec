"""The eigenvalues of local models, and the stability that they show."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamlls._base.arrays import Floats, Integers
from streamlls._base.display import Shown
from streamlls._base.errors import InputError, whole_number
from streamlls._base.words import counted, shown
from streamlls._model.linear import Complex, LinearModel
from streamlls.offline._spectra.eigenvalues import eigenvalues_of
from streamlls.offline._spectra.unstable_by_chance import unstable_by_chance
from streamlls.offline._time.timeline import Rates, Segments, Timeline

Limits = tuple[tuple[float, float], tuple[float, float]]


class Spectra(Shown):
    """The eigenvalues of segments' models, as growth rates and frequencies.

    Arrays with one value per segment hold NaN for a segment that has no model.

    Args:
        segments: One list, or a list for each recording.
        convention: ``"log"``, or the paper's ``"euler"``; see `LinearModel.eigenvalues`.
        rate: The source's samples per second, for all recordings or for each. By default it is
            read from the segments.

    Example:
        >>> from streamlls import offline, simulate
        >>> spiral = simulate.lorenz_spirals()[0]
        >>> spectra = offline.Spectra(offline.segment(spiral.samples, spiral.rate))
        >>> round(float(np.median(spectra.frequencies)), 1)
        1.4
    """

    _drawn_by = "spectrum"

    def __init__(self, segments: Segments, *, convention: str = "log", rate: Rates = None) -> None:
        self._timeline, self._convention = Timeline(segments, rate), convention
        each = eigenvalues_of([segment.model for segment in self._timeline.segments], convention)
        self._values = np.concatenate([np.empty(0, complex), *each])
        self._owners = np.repeat(np.arange(len(each)), [len(values) for values in each])
        self._leading = np.array(
            [v[v.real.argmax()] if len(v) else complex(np.nan, np.nan) for v in each], complex
        )

    def __repr__(self) -> str:
        known = self._leading[~np.isnan(self._leading)]
        if not len(known):
            return "<Spectra: no models>"
        growth, hertz = (float(np.median(one)) for one in (known.real, abs(known.imag) / 2 / np.pi))
        return (
            f"<Spectra: {counted(len(known), 'model')}; the least stable mode has a median growth "
            f"rate of {shown(growth)} a second, at {shown(hertz)} Hz>"
        )

    @property
    def convention(self) -> str:
        """``"log"`` or ``"euler"``."""
        return self._convention

    @property
    def eigenvalues(self) -> Complex:
        """The complex eigenvalues of all the models, per second, in one flat array."""
        return self._values.copy()

    @property
    def owners(self) -> Integers:
        """For each of `eigenvalues`, the position of its segment."""
        return self._owners.copy()

    @property
    def growth_rates(self) -> Floats:
        """For each segment, the largest real part of an eigenvalue, per second."""
        return self._leading.real.copy()

    @property
    def frequencies(self) -> Floats:
        """For each segment, the frequency of that least stable eigenvalue, in Hz."""
        return np.abs(self._leading.imag) / (2 * np.pi)

    @property
    def durations(self) -> Floats:
        """For each segment, the length of its window in seconds."""
        return np.where(np.isnan(self._leading), np.nan, self._timeline.durations)

    @property
    def n_models(self) -> int:
        """How many segments have eigenvalues."""
        return int(np.sum(~np.isnan(self._leading)))

    @property
    def unstable_share(self) -> float:
        """The share of models with a growing mode.

        Short windows look unstable by chance, so test this share with `excess_instability`.
        """
        return float(np.sum(self._leading.real > 0) / self.n_models) if self.n_models else np.nan

    def expected_unstable_share(self, model: LinearModel | None = None, *, seed: int = 0) -> float:
        """Return the `unstable_share` of a simulated stable model, in windows of these lengths.

        Do not use this as the chance level for a recording. The simulation has white noise, so any
        smooth or filtered signal exceeds it, even if stationary. Use `excess_instability` instead.

        Args:
            model: What to simulate; by default the one model that fits all these windows best.
                If any mode keeps more than 0.999 of its amplitude per sample, all modes are damped
                until none does.
        """
        segments = [self._timeline.segments[at] for at in np.flatnonzero(~np.isnan(self._leading))]
        models = [segment.model for segment in segments if segment.model is not None]
        return unstable_by_chance(models, model, self._convention, whole_number("seed", seed, 0))

    def where(self, chosen: ArrayLike) -> "Spectra":
        """Return these spectra with only the segments for which ``chosen`` is true."""
        mask = self._timeline.checked("chosen", chosen)
        if mask.size and mask.dtype != bool:
            raise InputError("chosen must be true or false for each segment, as labels == 0 is")
        other, kept = copy.copy(self), mask.astype(bool)[self._owners]
        other._values, other._owners = self._values[kept], self._owners[kept]
        other._leading = np.where(mask, self._leading, complex(np.nan, np.nan))
        return other

    def per_sample(self, recording: int = 0) -> tuple[Floats, Floats]:
        """Return the growth rate and the frequency at each sample of one recording."""
        line = self._timeline
        return (
            line.per_sample(self.growth_rates, recording, np.nan),
            line.per_sample(self.frequencies, recording, np.nan),
        )

    def runs(self) -> tuple[Integers, Integers]:
        """Return the lengths of the runs of consecutive stable models, and of unstable ones."""
        kinds = np.where(np.isnan(self._leading), -1, self._leading.real > 0)
        firsts, ends = self._timeline.runs(kinds)
        return (ends - firsts)[kinds[firsts] == 0], (ends - firsts)[kinds[firsts] == 1]

    def density(
        self, bins: int = 60, limits: Limits | None = None, *, smooth: float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """Return (density, growth edges per second, frequency edges in Hz) of all eigenvalues.

        The density is a normalised histogram of shape (bins, bins), with growth rate on the first
        axis.

        Args:
            limits: (lowest, highest) growth rate and frequency; by default all but the extremes.
                If the lowest frequency is negative, frequencies keep their sign; otherwise their
                absolute value is used.
            smooth: The standard deviation of a Gaussian blur, in bins.
        """
        from scipy.ndimage import gaussian_filter

        limits = limits or _limits(self._values)
        hertz = self._values.imag / (2 * np.pi)
        counts, growth, frequency = np.histogram2d(
            self._values.real,
            hertz if limits[1][0] < 0 else np.abs(hertz),
            whole_number("bins", bins, 1, 2000),
            limits,
        )
        area = (growth[1] - growth[0]) * (frequency[1] - frequency[0])
        return gaussian_filter(counts, smooth) / (max(len(hertz), 1) * area), growth, frequency

    def difference(
        self, other: "Spectra", bins: int = 60, limits: Limits | None = None, *, smooth: float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """Return this `density` minus that of ``other``, on a common grid and in the same form."""
        if other.convention != self.convention:
            raise InputError("spectra of two conventions cannot be compared; make both with one")
        limits = limits or _limits(np.concatenate([self._values, other._values]))
        mine, growth, frequency = self.density(bins, limits, smooth=smooth)
        return mine - other.density(bins, limits, smooth=smooth)[0], growth, frequency


def usual_range(values: Any) -> tuple[float, float]:
    """Return axis limits that include 0 and all but the most extreme finite values."""
    finite = np.asarray(values)[np.isfinite(values)]
    if not len(finite):
        return -1.0, 1.0
    least, low, high, most = np.percentile(finite, [0.5, 10, 90, 99.5])
    reach = 1.5 * (max(high, 0) - min(low, 0))
    low, high = min(max(least, low - reach), 0), max(min(most, high + reach), 0)
    margin = 0.06 * (high - low) or 1.0
    return float(low - margin), float(high + margin)


def _limits(values: Complex) -> Limits:
    hertz = np.abs(values.imag) / (2 * np.pi)
    return usual_range(values.real), (0.0, usual_range(hertz[hertz > 0])[1])
