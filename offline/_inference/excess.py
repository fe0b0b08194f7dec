"""Tests whether more windows are unstable than in stationary noise of the same spectra."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamlls._base.arrays import UNSTATED_RATE, Floats
from streamlls._base.display import Shown, Table
from streamlls._base.errors import InputError, whole_number
from streamlls._base.jobs import Mapper
from streamlls._base.words import counted
from streamlls._detectors.registry import SEGMENTER
from streamlls._pipeline.settings import Settings
from streamlls._preprocess import filters
from streamlls.adapters._files.door import given_of
from streamlls.offline._inference.surrogates import FEWEST_SAMPLES, Surrogates
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.spans import cut_up, evenly
from streamlls.offline._parallel import workers
from streamlls.offline._segmenting.segment import segment, window_sizes
from streamlls.offline._spectra.eigenvalues import eigenvalues_of

SURROGATES = 99
# Stop once _SETTLED surrogates are as unstable as the data, since the result can then not be
# significant (Besag and Clifford 1991). Draw _FEWEST in any case, to estimate the expected share.
_SETTLED, _FEWEST = 10, 19
# A longer stretch is cut up, so that a slow change of the spectrum is not taken for instability.
_LONGEST = 10_000
# From logs, stretches of about this length are tested, up to this many samples and values in all.
_STRETCH, _MOST_SAMPLES, _MOST_VALUES = 2500, 20_000, 160_000

Progress = Callable[[int, int], object]


@dataclass(frozen=True, kw_only=True, repr=False)
class ExcessInstability(Shown):
    """The result of `excess_instability`.

    Attributes:
        share: The share of the tested windows whose model has a growing mode.
        expected: The mean of that share over the surrogates.
        strong_share, strong_expected: The same two shares, counting only windows within which the
            mode grows by more than a factor of e.
        p_value: The probability that stationary noise of these spectra gives as large a sum of
            ``share`` and ``strong_share``. ``share`` alone often misses real growth, since barely
            stable noise also looks unstable in about half of its windows.
        n_windows: How many windows were tested.
        n_surrogates: How many surrogates were drawn.
    """

    share: float
    expected: float
    strong_share: float
    strong_expected: float
    p_value: float
    n_windows: int
    n_surrogates: int

    def __repr__(self) -> str:
        return (
            f"<ExcessInstability: {self.share:.0%} of {counted(self.n_windows, 'window')} are "
            f"unstable, and {self.expected:.0%} in steady noise like this; p = {self.p_value:.2g}>"
        )

    def _table(self) -> Table:
        return ("measure", "value"), vars(self).items()


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Gap-free samples, and what is done to them and to each of their surrogates."""

    samples: Floats
    rate: float
    options: Mapping[str, Any]
    notch: Any = None
    bandpass: Any = None

    def growing(self, samples: Floats, convention: str) -> list[float]:
        """Return by how many factors of e each window's least stable mode grows within it."""
        shaping = filters.shaping(self.rate, self.notch, self.bandpass)
        found = segment(shaping(samples) if shaping else samples, self.rate, **self.options)
        values = eigenvalues_of([one.model for one in found], convention)
        pairs = zip(values, found, strict=True)
        return [own.real.max() * (s.stop - s.start) / self.rate for own, s in pairs if len(own)]


def excess_instability(
    samples: Any,
    rate: float = UNSTATED_RATE,
    *,
    surrogates: int = SURROGATES,
    convention: str = "log",
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> ExcessInstability:
    """Test whether more windows are unstable than in stationary noise of the same spectra.

    Any smooth signal has many short windows that seem to grow. To get a chance level, this
    simulates stationary signals (surrogates) with the samples' own spectra and cross-spectra, and
    segments them in the same way. A small p-value says that the signal is not such noise. Modes
    that really grow are one cause; bursts that something else drives, and other nonlinear dynamics,
    can be too.

    Args:
        samples: As for `segment`. Each stretch between gaps, of up to 10,000 samples, is segmented
            by itself and has its own surrogates.
        rate: Samples per second; by default the recording's own, or else 1.
        surrogates: The most surrogates to draw. The test stops early once it is clear that the
            result is not significant.
        convention: ``"log"`` or ``"euler"``; see `LinearModel.eigenvalues`.
        scheduler: The address of a Dask scheduler; by default this machine's cores do the work.
        progress: Called as ``progress(done, most)`` after each surrogate.
        **options: Those of `segment`. Its ``seed`` also draws the surrogates.

    Example:
        >>> import numpy as np
        >>> from scipy.ndimage import gaussian_filter1d
        >>> from streamlls import offline
        >>> noise = gaussian_filter1d(np.random.default_rng(0).normal(size=(1000, 4)), 3, axis=0)
        >>> result = offline.excess_instability(noise)
        >>> result.share > 0.7, result.expected > 0.7, result.p_value > 0.05
        (True, True, True)
    """
    given, count = given_of(samples, rate), whole_number("surrogates", surrogates, 1)
    eigenvalues_of([], convention)
    values, rate, spans = given.samples, given.rate, given.whole_runs
    longest = max(_LONGEST, 20 * window_sizes(values.shape[1], options)[0])
    stretches = [_Stretch(values[a:b], rate, options) for a, b in cut_up(spans, longest)]
    with workers(scheduler) as spread:
        found = _tested(stretches, count, convention, options.get("seed", 0), spread, progress)
    if found is None:
        raise InputError(
            f"no window has a model in a stretch of {FEWEST_SAMPLES} samples or more; the samples "
            "are too few, flat, or broken up by gaps"
        )
    return found


def logged_excess(
    entries: Sequence[Entry], convention: str, seed: int, spread: Mapper, progress: Progress
) -> ExcessInstability | None:
    """Test evenly spread stretches of logs, without their blanks; None if none has a model.

    The stretches are taken before the notch and the band-pass, and then they and their surrogates
    are filtered alike. The other preprocessing has shaped the spectra that the surrogates keep.
    """
    if not (entries := [entry for entry in entries if entry.channels]):
        return None
    options = [
        Settings.logged(entry.record.settings).arguments(SEGMENTER)
        | {"recheck": entry.rechecked is not None}
        for entry in entries
    ]
    width = max(len(entry.channels) for entry in entries)
    shortest = window_sizes(len(entries[0].channels), options[0])[0]
    most = max(min(_MOST_SAMPLES, _MOST_VALUES // width), 8 * shortest)
    length = min(most, max(_STRETCH, 20 * shortest))
    spans = [(at, span) for at, entry in enumerate(entries) for span in cut_up(entry.clean, length)]
    spans = evenly(spans, [stop - start for _, (start, stop) in spans], most)
    stretches = []
    for at, entry in enumerate(entries):
        shaping = {name: entry.record.settings.get(name) for name in ("notch", "bandpass")}
        for samples in entry.pieces([span for own, span in spans if own == at], filtered=False):
            if np.isfinite(samples).all():
                stretches.append(_Stretch(samples, entry.model_rate, options[at], **shaping))
    return _tested(stretches, SURROGATES, convention, seed, spread, progress)


def _tested(
    stretches: list[_Stretch],
    most: int,
    convention: str,
    seed: int,
    spread: Mapper,
    progress: Progress | None,
) -> ExcessInstability | None:
    stretches = [one for one in stretches if len(one.samples) > 1]  # One row has no model.
    with threadpool_limits(1, "blas"):
        each = [one.growing(one.samples, convention) for one in stretches]
        pairs = zip(stretches, each, strict=True)
        if not any(own and len(one.samples) >= FEWEST_SAMPLES for one, own in pairs):
            return None
        growing = [window for own in each for window in own]
        observed, shares, larger = _shares(growing), [], 0
        sources = [(one, Surrogates(one.samples)) for one in stretches]
        for other in spread(partial(_of_surrogate, sources, convention, seed), range(most)):
            shares.append(other)
            larger += not sum(other) < sum(observed) - 1e-12
            if progress:
                progress(len(shares), most)
            if larger >= _SETTLED and len(shares) >= _FEWEST:
                break
    expected = np.nanmean(shares, axis=0).tolist()
    return ExcessInstability(
        share=observed[0],
        expected=expected[0],
        strong_share=observed[1],
        strong_expected=expected[1],
        p_value=larger / len(shares) if len(shares) < most else (larger + 1) / (most + 1),
        n_windows=len(growing),
        n_surrogates=len(shares),
    )


def _of_surrogate(
    sources: list[tuple[_Stretch, Surrogates]], convention: str, seed: int, number: int
) -> tuple[float, float]:
    random = np.random.default_rng([seed, number])
    return _shares([w for one, own in sources for w in one.growing(own.draw(random), convention)])


def _shares(growing: Sequence[float]) -> tuple[float, float]:
    folds = np.array(growing)
    return (float(np.mean(folds > 0)), float(np.mean(folds > 1))) if growing else (np.nan, np.nan)
