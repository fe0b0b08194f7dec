"""The regime alarm's constants, chosen by leaving out one data set at a time; what each rule earns.

The windows' distances do not depend on how splits are judged. So one pass over a series serves
every setting, and settings whose regimes began together share the splits' scores too.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from scipy.signal import resample_poly
from threadpoolctl import threadpool_limits

from benchmarks._labelled import Labelled, labelled
from benchmarks._measure import data_folder, table
from benchmarks._scores import Found, covering, delays
from benchmarks._systems import slow_noise, steady
from benchmarks._variants import Changes, measured_with
from streamlls import RegimeDetector
from streamlls._detectors.regime.bar import THRESHOLD
from streamlls._detectors.regime.follow import add_sample, look
from streamlls._detectors.regime.local_models import HISTORY, LEVELS, LocalModels
from streamlls._detectors.regime.votes import (
    Rules,
    Votes,
    begin_regime,
    oldest_window,
    score_splits,
)

SETS = "tssb utsa mocap eegmat hapt eegmmidb anaesthesia dreams daphnet".split()  # noqa: SIM905
# These sets take most of the time. They get no copies, and the second table has only so many.
LONG = {"eegmat": 2, "anaesthesia": 1}


class Setting(NamedTuple):
    """All that decides whether a split ends a regime."""

    rules: Rules
    threshold: float


class Score(NamedTuple):
    """How a setting did on one series."""

    covering: float
    delays: list[int]
    false: int


# By set, series and setting.
Scores = dict[str, list[list[Score]]]

SHIPPED = Setting(Rules(), THRESHOLD)
RULES_OFF = {
    "all levels share in the score": Rules(dissent=0.0),
    "they move it only so far": Rules(dissent=2.0),
    "few windows need more evidence": Rules(chance=0.0),
    "a young regime needs less": Rules(youth=0.0),
    "a run of events needs more": Rules(fatigue=0.0),
}
CONSTANTS_OFF: dict[str, Changes] = {
    "a close vote counts less": {"regime.votes._DOUBT": 1e-6},
    "steps of gain count": {"regime.distance.FREE_GAIN": 1e6},
    "steps of level count": {"regime.distance.FREE_LEVEL": 1e6},
    "a wandering level counts less": {"regime.local_models._MOVES": 0},
}


def around(rules: Rules, steps: Sequence[float]) -> list[Setting]:
    """Return settings at these steps from a threshold about as strict as the shipped one."""
    usual = SHIPPED.rules
    shift = 0.25 * (usual.chance - rules.chance) + 6 * (rules.youth - usual.youth)
    shift += usual.fatigue - rules.fatigue
    return [Setting(rules, round(THRESHOLD + shift + step, 2)) for step in steps]


def grid() -> list[Setting]:
    """Return the settings to choose from."""
    values = product((0.3, 0.6, 0.9), (0.02, 0.03, 0.04), (0.03, 0.06))
    rules = [Rules(chance=c, youth=y, fatigue=f) for c, y, f in values]
    return [one for each in rules for one in around(each, (-0.04, -0.02, 0, 0.02, 0.04))]


@numba.njit
def _replay(
    models: LocalModels, shared: Votes, samples: np.ndarray, shortest: int, settings: list[Setting]
) -> list[tuple[int, int, int]]:
    """Do what `follow` does for every setting, and return (setting, onset, index) of each event."""
    size, first, found = len(settings), models.shape[0], []
    spans, remembered = np.zeros((size, LEVELS, 2), np.int64), np.zeros((size, LEVELS))
    scores, began = np.full((size, LEVELS, HISTORY), np.nan, np.float32), np.zeros(size, np.int64)
    every = [
        Votes(spans[k], shared.distances, scores[k], remembered[k], shared.indices, shared.times)
        for k in range(size)
    ]
    work = np.empty(models.grams.shape[2])
    for t in range(len(samples)):
        due = add_sample(models, shared, samples[t], t + 1, work)
        if not due:
            continue
        for k in range(size):
            for level in range(LEVELS):
                spans[k, level, 1] = shared.spans[level, 1]
        for level in range(due):
            stop, scored_by = shared.spans[level, 1], {-1: 0}
            for k in range(size):
                oldest = oldest_window(every[k], level)
                source = scored_by.setdefault(oldest, k)
                if source == k:
                    score_splits(shared.distances[level], oldest, stop, scores[k, level])
                for slot in range(HISTORY):
                    scores[k, level, slot] = scores[source, level, slot]
        for k in range(size):
            _, onset, _, evidence = look(
                every[k], settings[k].rules, due, first, shortest, began[k]
            )
            if evidence > settings[k].threshold:
                begin_regime(every[k], first, began[k], onset)
                began[k] = onset
                found.append((k, onset, t))
    return found


def events(series: Labelled, settings: Sequence[Setting]) -> list[list[Found]]:
    """Return what the alarm, given no timescale, finds with each setting."""
    detector, samples = RegimeDetector(series.rate), np.ascontiguousarray(series.samples, float)
    detector.update(samples[:0])
    state = detector._models, detector._votes
    found: list[list[Found]] = [[] for _ in settings]
    for k, onset, index in _replay(*state, samples, detector._side, numba.typed.List(settings)):
        found[k].append((onset, index))
    return found


def _reversed(one: Labelled) -> Labelled:
    changes = [len(one.samples) - at for at in one.changes[::-1]]
    return one._replace(samples=one.samples[::-1], changes=changes)


def _resampled(one: Labelled, up: int, down: int) -> Labelled:
    samples = resample_poly(one.samples, up, down, padtype="line")
    return Labelled(
        one.name, samples, one.rate * up / down, [at * up // down for at in one.changes]
    )


def _simulations() -> Iterator[Labelled]:
    """Yield series without a change: rotations, slow noise, heavy tails, a walk and a drift."""
    n, random = 20_000, np.random.default_rng(0)
    for d in (1, 4, 16):
        for samples in (
            steady(n, d),
            steady(n, d, modulus=0.99),
            slow_noise(n, d, 0.99),
            random.standard_t(2, (n, d)),
            random.normal(size=(n, d)).cumsum(axis=0),
            np.c_[steady(n, d, seed=1), np.arange(n)],
        ):
            yield Labelled("", samples, 250.0, [])


def _series(data: Path, name: str, brief: bool) -> list[Labelled]:
    """Return a set's recordings, and then their copies."""
    if name == "steady":
        return list(_simulations())
    own = labelled(data, name)
    if name in LONG:
        return own[: LONG[name]] if brief else own
    copies = [_reversed(one) for one in own]
    if not brief:
        copies += [_resampled(one, 3, 4) for one in own] + [_resampled(one, 3, 2) for one in copies]
    return own + copies


def _score(series: Labelled, found: Sequence[Found]) -> Score:
    late = delays(series.changes, found, len(series.samples))
    onsets = [onset for onset, _ in found]
    return Score(
        covering(series.changes, onsets, len(series.samples)), late, len(found) - len(late)
    )


def scored(data: Path, settings: Sequence[Setting], brief: bool) -> Scores:
    """Score each setting on every series."""
    return {
        name: [
            [_score(one, found) for found in events(one, settings)]
            for one in _series(data, name, brief)
        ]
        for name in [*SETS, "steady"]
    }


def _coverings(series: list[list[Score]]) -> np.ndarray:
    return np.mean([[score.covering for score in one] for one in series], axis=0)


def _merits(scores: Scores, sizes: dict[str, int], without: str = "") -> np.ndarray:
    """Return each setting's mean covering. A set weighs as the root of its count of recordings."""
    names = [name for name in scores if name != without]
    weights = [sizes[name] ** 0.5 for name in names]
    return np.average([_coverings(scores[name]) for name in names], axis=0, weights=weights)


def _cell(scores: Sequence[Score]) -> str:
    late = [delay for score in scores for delay in score.delays]
    text = f"{np.mean([score.covering for score in scores]):.3f}; {len(late)}, "
    text += f"{sum(score.false for score in scores)}"
    return text + (f"; {np.median(late):,.0f}" if late else "")


def _described(setting: Setting) -> str:
    rules = setting.rules
    return f"{setting.threshold:g}, {rules.chance:g}, {rules.youth:g}, {rules.fatigue:g}"


def _left_out_rows(data: Path, sizes: dict[str, int]) -> Iterator[list[object]]:
    settings = grid()
    scores, shipped = scored(data, settings, brief=False), settings.index(SHIPPED)
    for name, series in scores.items():
        best, own = int(_merits(scores, sizes, without=name).argmax()), series[: sizes[name]]
        left_out, fitted = (_cell([one[k] for one in own]) for k in (best, shipped))
        yield [
            name,
            _described(settings[best]),
            left_out,
            f"{_coverings(series)[best]:.3f}",
            fitted,
        ]
    yield ["none", _described(settings[_merits(scores, sizes).argmax()]), "", "", ""]


def _worth_rows(data: Path, sizes: dict[str, int]) -> Iterator[list[object]]:
    steps = (-0.04, -0.02, 0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12)

    def row(name: str, scores: Scores, first: int) -> list[object]:
        merits = _merits(scores, sizes)
        best = first + int(merits[first : first + len(steps)].argmax())
        cells = [f"{_coverings(scores[name])[best]:.3f}" for name in SETS]
        return [name, f"{merits[best]:.3f}", *cells, sum(s[best].false for s in scores["steady"])]

    variants = {"none": Rules()} | RULES_OFF
    settings = [one for rules in variants.values() for one in around(rules, steps)]
    scores = scored(data, settings, brief=True)
    for at, name in enumerate(variants):
        yield row(name, scores, at * len(steps))
    measure = partial(scored, data, around(Rules(), steps), brief=True)
    for name, changes in CONSTANTS_OFF.items():
        yield row(name, measured_with(changes, measure, compiled=True), 0)


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", UserWarning)
    if (data := data_folder()) is None:
        return
    sizes = {name: len(labelled(data, name)) for name in SETS}
    sizes["steady"] = len(list(_simulations()))
    table(
        "Each set with the constants that the others chose: covering; found, false; median delay",
        [
            "set left out",
            "threshold, chance, youth, fatigue",
            "left out",
            "covering with its copies",
            f"as shipped ({_described(SHIPPED)})",
        ],
        _left_out_rows(data, sizes),
    )
    table(
        "Covering with one rule off, and the threshold chosen again",
        ["rule switched off", "weighted mean", *SETS, "events in steady data"],
        _worth_rows(data, sizes),
    )


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
