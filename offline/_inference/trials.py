"""What a stimulus did, from the trials that were sent and those that were sham.

Both kinds are measured in the same window after their trigger, which begins when the blank and
the artefact are over. Chance alone decided which was which, so the trials can be permuted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.words import counted, shown
from streamlls._model.linear import LinearModel
from streamlls._model.subspace import Mode
from streamlls.offline._inference import comparison
from streamlls.offline._inference.artefact import artefact_end, without_mean
from streamlls.offline._inference.comparison import Comparison
from streamlls.offline._inference.damping import Choice, apart, modes_per_second
from streamlls.offline._inference.permutation import Sides, differences
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.spans import covered, evenly, joined
from streamlls.offline._spectra.eigenvalues import eigenvalues_of

SIDES = ("sent", "sham")
_MEASURES = comparison.GROWTH_RATE, comparison.AMPLITUDE, comparison.PAPER_GROWTH_RATE
# The default window is at least _SECONDS and _ROWS long. No window may have under _FEWEST_ROWS.
_SECONDS, _ROWS, _FEWEST_ROWS = 1.0, 100, 24
# An artefact is sought for this many windows after the blank.
_SEARCHED = 3
_FEWEST_TRIALS, _MOST_VALUES = 3, 20_000_000
# If a rhythm has this many cycles in the window, removing a quadratic trend does not affect it.
_CYCLES = 3


@dataclass(frozen=True, eq=False)
class Effect:
    """The comparison of sent with sham trials. Times are in seconds after the trigger.

    Attributes:
        counts: The sent and the sham trials in the logs.
        blank, artefact: When the blank and the stimulation artefact end.
        window: (start, stop) of the time in which trials were measured.
        called: A description of the mode whose growth rate was measured.
        sizes: Shape (2, lags): the root mean square of sent and of sham trials, in units of the
            sham trials' standard deviation.
        notes: What was left out, and why.
    """

    counts: tuple[int, int]
    comparisons: list[Comparison] = field(default_factory=list)
    blank: float = math.nan
    artefact: float = math.nan
    window: tuple[float, float] = (math.nan, math.nan)
    called: str = ""
    lags: Floats = field(default_factory=lambda: np.empty(0))
    sizes: Floats = field(default_factory=lambda: np.empty((2, 0)))
    notes: list[str] = field(default_factory=list)


class _Trials(NamedTuple):
    """One recording's trials: each one's first row, whether it was sent, and rows to the next."""

    entry: Entry
    starts: np.ndarray
    sent: Sides
    room: np.ndarray


class _Windows(NamedTuple):
    """One recording's trials, cut to the measured window, less the mean of their side."""

    entry: Entry
    samples: Floats
    sent: Sides
    names: list[str]
    modes: list[Mode]


def effect_of(
    entries: Sequence[Entry],
    band: tuple[float, float] | None,
    artefact: float | None,
    after: float | None,
    convention: str,
    seed: int,
) -> Effect | None:
    """Compare the logs' trials, if they have any sham ones."""
    each = [_trials(entry) for entry in entries if entry.channels and entry.trials("sham")]
    if not each:
        return None
    sent = np.concatenate([own.sent for own in each])
    counts, rate = (int(sent.sum()), int((~sent).sum())), each[0].entry.model_rate
    few = f"the test needs {_FEWEST_TRIALS} sent and {_FEWEST_TRIALS} sham trials in one recording"
    if not (each := [own for own in each if _enough(own.sent)]):
        return Effect(counts, notes=[f"No inference is possible: {few}."])

    blank, usual = _blank_end(each), max(_ROWS, round(_SECONDS * rate))
    known = max(blank, round((artefact or 0.0) * rate))
    room = int(np.quantile(np.concatenate([own.room for own in each]), 0.25))
    last = min(room, known + (_SEARCHED + 1) * usual if after is None else round(after * rate))
    width = sum(len(own.sent) * len(own.entry.channels) for own in each)
    each = [_thinned(own, _MOST_VALUES / max(1, width * last)) for own in each]
    pieces = [_pieces(own, last) for own in each]
    ends = (artefact_end(cut, own.sent, blank) for cut, own in zip(pieces, each, strict=True))
    end = max(ends) if artefact is None else round(artefact * rate)
    first = max(blank, end)
    last = min(last, first + usual) if after is None else last
    sizes = np.nanmedian([_sizes(cut, own.sent) for cut, own in zip(pieces, each, strict=True)], 0)
    lags, window = np.arange(1, sizes.shape[1] + 1) / rate, (first / rate, last / rate)
    if last - first < _FEWEST_ROWS:
        note = (
            f"No inference is possible: the blank and the artefact last {shown(first / rate)} s, "
            f"which leaves under {_FEWEST_ROWS} samples before --after or the next trigger. A "
            "stimulus that makes the signal much larger for a long time is mistaken for an "
            "artefact. Give the artefact's true length, in seconds, with --artefact."
        )
        return Effect(counts, [], blank / rate, end / rate, lags=lags, sizes=sizes, notes=[note])

    comparisons, called = _compared(each, pieces, slice(first, last), band, convention, seed)
    notes, used = [], sum(comparisons[1].found.units) if comparisons else 0
    if left := sum(counts) - used:
        notes.append(
            f"Left out: {counted(left, 'trial')}. A trial's window must hold no gap, blank or next "
            f"trigger, and {few}. If there are very many trials, an evenly spread subset is used."
        )
    return Effect(counts, comparisons, blank / rate, end / rate, window, called, lags, sizes, notes)


def _trials(entry: Entry) -> _Trials:
    sent, sham = (set(entry.trials(side)) for side in SIDES)
    indices = np.array(sorted(sent | sham))
    starts = indices // entry.stride + 1
    room = np.diff(starts, append=entry.record.n_samples // entry.stride)
    # Drop triggers that were sent to one sink and were sham for another.
    clear = ~np.isin(indices, list(sent & sham))
    return _Trials(entry, starts[clear], np.isin(indices, list(sent))[clear], room[clear])


def _enough(sent: Sides) -> bool:
    return min(int(sent.sum()), int((~sent).sum())) >= _FEWEST_TRIALS


def _thinned(trials: _Trials, share: float) -> _Trials:
    kept = []
    for side in (trials.sent, ~trials.sent):
        own = np.flatnonzero(side).tolist()
        kept += evenly(own, [1] * len(own), max(10, int(share * len(own))))
    return _Trials(trials.entry, *(part[sorted(kept)] for part in trials[1:]))


def _blank_end(each: Sequence[_Trials]) -> int:
    """Return the rows after a trigger by which nearly all trials' blanks are over."""
    ends = []
    for entry, starts, _, room in each:
        blanks = np.array(
            joined(entry.rows(b.start, b.stop) for b in entry.record.blanks) or [(0, 0)]
        )
        own = blanks[np.minimum(np.searchsorted(blanks[:, 1], starts, "right"), len(blanks) - 1)]
        ends += np.clip(own[:, 1] - starts, 0, room)[own[:, 0] < starts + room].tolist()
    return int(np.quantile(ends, 0.9, method="higher")) if ends else 0


def _pieces(trials: _Trials, length: int) -> Floats:
    """Return shape (trials, length, channels), with NaN from the next trigger on."""
    spans = [(start, start + length) for start in trials.starts.tolist()]
    pieces = np.array(trials.entry.pieces(spans))
    pieces[np.arange(length) >= trials.room[:, None]] = np.nan
    return pieces


def _sizes(pieces: Floats, sent: Sides) -> Floats:
    sham = pieces[~sent].reshape(-1, pieces.shape[2])
    spread = np.nanstd(sham, axis=0)
    scaled = (pieces - np.nanmean(sham, axis=0))[..., spread > 0] / spread[spread > 0]
    return np.sqrt([np.nanmean(scaled[side] ** 2, axis=(0, 2)) for side in (sent, ~sent)])


def _compared(
    each: Sequence[_Trials],
    pieces: Sequence[Floats],
    window: slice,
    band: tuple[float, float] | None,
    convention: str,
    seed: int,
) -> tuple[list[Comparison], str]:
    prepared = []
    for (entry, starts, sent, _), cut in zip(each, pieces, strict=True):
        clean = covered(entry.clean, starts + window.start, starts + window.stop)
        whole = (clean == window.stop - window.start) & np.isfinite(cut[:, window]).all(axis=(1, 2))
        if _enough(sent[whole]):
            sides = [whole & sent, whole & ~sent]
            trials = np.concatenate([without_mean(cut[side, window]) for side in sides])
            names = [
                f"{entry.title} at {at}" for s in sides for at in starts[s][:-1] * entry.stride
            ]
            modes = modes_per_second((apart(list(trials)), entry.model_rate))
            were_sent = np.arange(len(trials)) < sides[0].sum() - 1
            prepared.append(_Windows(entry, trials, were_sent, names, modes))
    if not prepared:
        return [], ""
    choice = Choice.of(band, [one.modes for one in prepared], each[0].entry.model_rate)
    values = np.vstack([_measured(one, choice, band, convention) for one in prepared])
    first = np.concatenate([one.sent for one in prepared])
    units = np.concatenate([one.names for one in prepared])
    strata = np.repeat(range(len(prepared)), [len(one.sent) for one in prepared])
    found = []
    tests = differences(values, first, strata, seed)
    for measure, column, test in zip(_MEASURES, values.T, tests, strict=True):
        known = np.isfinite(column)
        ours, theirs = (
            dict(zip(units[known & side].tolist(), column[known & side].tolist(), strict=True))
            for side in (first, ~first)
        )
        # Removing the means used up one trial on each side of each recording; count those too.
        spent = len(set(strata[known].tolist()))
        test = test._replace(units=(test.units[0] + spent, test.units[1] + spent))
        obstacle = "" if known.any() else "no such mode stands out of the noise"
        found.append(
            Comparison("trials", measure, SIDES, "trial", 0, test, (ours, theirs), obstacle)
        )
    return found, choice.called


def _measured(
    windows: _Windows, choice: Choice, band: tuple[float, float] | None, convention: str
) -> Floats:
    """Return each trial's value of each of `_MEASURES`."""
    entry, trials, sent = windows.entry, windows.samples, windows.sent
    mode = choice.among(windows.modes)
    rate, length = entry.model_rate, trials.shape[1]
    turns = mode is not None and mode.exponent.imag / math.tau * length / rate >= _CYCLES
    # The remains of an artefact's tail are slow, and differ between trials, so detrend before
    # measuring amplitude. The growth rate is insensitive to them, and detrending would bias it.
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, length), 3 if turns else 1))[0]
    level = trials - trend @ (trend.T @ trials)
    growth = np.full(len(trials), np.nan)
    if mode is not None:
        for side in (sent, ~sent):
            growth[side] = _growth(mode, trials[side]) * rate

    hertz, (low, high) = np.fft.rfftfreq(length, 1 / rate), band or (0.0, math.inf)
    inside = (hertz >= low) & (hertz <= high)
    power = np.sum(np.abs(np.fft.rfft(level, axis=1)[:, inside]) ** 2, axis=1)
    varies = (usual := power.mean(axis=0)) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        amplitude = 10 * np.log10(np.sum(power[:, varies] / usual[varies], axis=1) / varies.sum())
    amplitude -= amplitude[~sent].mean()

    fits = length >= (entry.order + 1) * (trials.shape[2] + 1) + 2
    models = [LinearModel.fit(trial, rate, entry.order) if fits else None for trial in trials]
    paper = [own.real.max() if len(own) else np.nan for own in eigenvalues_of(models, convention)]
    return np.column_stack([growth, amplitude, paper])


def _growth(mode: Mode, trials: Floats) -> Floats:
    """Return each trial's growth rate per sample, such that their mean is the pooled estimate.

    A single short trial's own estimate is biased. So each trial gets the pooled estimate plus its
    first-order influence on that estimate, like a jackknife pseudo-value.
    """
    stepped, present = np.array([mode.products(trial) for trial in trials]).T
    if not (stepped.sum() and present.sum()):
        return np.full(len(trials), np.nan)
    pulls = (stepped / stepped.mean() - present / present.mean()).real
    return np.asarray((np.log(abs(stepped.sum() / present.sum())) + pulls) / mode.scale)
