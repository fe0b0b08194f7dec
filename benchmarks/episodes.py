"""Episodes learnt from labels: scores on other people, what `evaluate` promises, and speed."""

import multiprocessing
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks import _episode_sets, _peer_spindles, _peers
from benchmarks._episode_sets import Marked, Split
from benchmarks._measure import data_folder, peak_bytes, seconds, table
from streamlls import State, StateModel, StateTracker, offline
from streamlls.offline._evaluation.learning import Analysed
from streamlls.offline._evaluation.result import Score, score_of
from streamlls.offline._evaluation.trivial import TrivialRule
from streamlls.offline._scoring.folds import SUBJECTS, Folds, Stretch
from streamlls.offline._scoring.matching import Match, f1_of
from streamlls.offline._scoring.uncertainty import intervals

Row = list[object]
SETS = ("spindles", "absence", "arrhythmia", "gait", "later_spindles", "postures")


def entries(model: StateModel, samples: np.ndarray) -> np.ndarray:
    """Return the samples at which a tracker announces state 1."""
    events = StateTracker(model).update(samples)
    return np.array(
        [e.detected_index for e in events if isinstance(e, State) and e.state == 1], int
    )


def ours(split: Split, budget: float | None = None) -> list[np.ndarray]:
    """Learn from one side, and return the firings in each recording of the other."""
    learnt, scored = split
    samples, labels = zip(*((one.samples, one.labels) for one in learnt), strict=True)
    rate = learnt[0].truth.rate
    model = offline.fit_states(samples, rate, labels=labels, false_alarms_per_hour=budget)
    return [entries(model, one.samples) for one in scored]


def trivial(split: Split) -> list[np.ndarray]:
    """Do the same with the best band's size against a threshold."""
    every, count = [*split[0], *split[1]], len(split[0])
    truths, first = [one.truth for one in every], every[0].truth
    length = np.median(np.vstack([np.diff(one.episodes) for one in truths[:count]])) / first.rate
    rule = TrivialRule(first.tolerances.time_scale(length), first.rate)
    sizes = [rule.sizes(Analysed(one.samples, 1, ()), first.rate) for one in every]
    whole = [Stretch(at, 0, one.stop) for at, one in enumerate(truths)]
    folds = Folds(SUBJECTS, [whole[:count], whole[count:]])
    return rule.held_out(sizes, truths, folds, None)[0][count:]


def score(recordings: Sequence[Marked], firings: Sequence[np.ndarray]) -> Score:
    """Score firings, with each recording as a subject."""
    truths = [one.truth for one in recordings]
    matches = [truth.match(own) for truth, own in zip(truths, firings, strict=True)]
    return score_of("", matches, truths, range(len(truths)))


def _cell(found: Score) -> str:
    return (
        f"{found.f1:.2f}{found._interval('f1')}; {found.found}; {found.median_delay:.2f} s; "
        f"{found.false_alarms_per_hour:.1f}"
    )


def _score_rows(data: Path) -> Iterator[Row]:
    for name in SETS:
        splits = getattr(_episode_sets, name)(data)
        scored = [one for _, own in splits for one in own]
        scores = [score(scored, [f for one in splits for f in way(one)]) for way in (ours, trivial)]
        series = {f"s{at}": one.samples[:, 0] for at, one in enumerate(scored)}
        if "spindles" in name and (peaks := _peers.ask("yasa", _peer_spindles.__file__, **series)):
            scores.append(
                score(scored, [np.round(200 * np.array(one)).astype(int) for one in peaks])
            )
        yield [name, scores[0].episodes, *map(_cell, scores)]


def _budget_rows(data: Path) -> Iterator[Row]:
    for name, budgets in (("spindles", (10, 60)), ("arrhythmia", (1, 10)), ("gait", (10, 60))):
        splits = getattr(_episode_sets, name)(data)
        scored = [one for _, own in splits for one in own]
        for budget in budgets:
            yield [name, budget, _cell(score(scored, [f for s in splits for f in ours(s, budget)]))]


def _promise_rows(data: Path) -> Iterator[Row]:
    for name in ("spindles", "arrhythmia", "gait", "postures"):
        for learnt, scored in getattr(_episode_sets, name)(data):
            samples, labels = zip(*((one.samples, one.labels) for one in learnt), strict=True)
            truth = learnt[0].truth
            promise = offline.evaluate(
                samples, labels, learn=True, rate=truth.rate, **truth.tolerances._asdict()
            )
            kept = score(scored, [entries(promise.model, one.samples) for one in scored])
            (low, high), (least, most) = promise.intervals["f1"], kept.intervals["f1"]
            cells = (f"{one.f1:.2f}{one._interval('f1')}" for one in (promise, kept))
            yield [name, *cells, low <= kept.f1 <= high, least <= promise.f1 <= most]


def coverage(subjects: int, tries: int) -> float:
    """Return how often the interval holds the F1 of a population whose subjects differ."""
    random = np.random.default_rng(subjects)

    def counts(n: int) -> np.ndarray:
        episodes = 1 + random.poisson(15, n)
        found = random.binomial(episodes, random.beta(4, 2, n))
        return np.column_stack([episodes, found, random.poisson(random.gamma(2, 3, n))])

    truth, held = f1_of(counts(100_000).sum(axis=0)), 0
    for _ in range(tries):
        matches = [
            Match(np.r_[np.ones(found), np.full(episodes - found, np.nan)], np.zeros(false, int))
            for episodes, found, false in counts(subjects)
        ]
        low, high = intervals(matches, [1.0] * subjects, range(subjects))["f1"]
        held += low <= truth <= high
    return held / tries


def bursts(duration: float, rate: float, channels: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return noise with a 13 Hz burst of a second in two channels about every 30 s, and labels."""
    random, time = np.random.default_rng(seed), np.arange(round(rate)) / rate
    samples = np.empty((round(duration * rate), channels))
    for start in range(0, len(samples), 1 << 20):
        piece = samples[start : start + (1 << 20)]
        piece[:] = lfilter([0.44], [1, -0.9], random.normal(size=piece.shape), axis=0)
    labels = np.zeros(len(samples), np.int8)
    for slot in range(10, int(duration) - 25, 30):
        first = round((slot + random.uniform(0, 20)) * rate)
        samples[first : first + len(time), :2] += 1.5 * np.sin(2 * np.pi * 13 * time)[:, None]
        labels[first : first + len(time)] = 1
    return samples, labels


def _learning(rate: float) -> Row:
    samples, labels = bursts(36_000, rate, 2, 0)
    started = time.perf_counter()
    offline.fit_states(samples, rate, labels=labels)
    peak = peak_bytes() / 1e9
    return [f"{rate:g}", f"{time.perf_counter() - started:.0f}", f"{peak:.2f}"]


def _tracking_rows() -> Iterator[Row]:
    samples, labels = bursts(600, 1000.0, 64, 0)
    model = offline.fit_states(samples, 1000.0, labels=labels)
    for size in (1, 32, 1000):

        def track(size: int = size) -> None:
            tracker = StateTracker(model)
            for start in range(0, 30_000, size):
                tracker.update(samples[start : start + size])

        yield [size, f"{30 / seconds(track, 3):.0f}", model.describe().splitlines()[0]]


def main() -> None:
    """Print the tables."""
    # Each is measured in a new process, and first, since a child starts at its parent's peak.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.imap(_learning, (250.0, 1000.0))
        table("Learning from ten hours of two channels", ["Hz", "seconds", "peak GB in all"], rows)
    header = ["samples a call", "times real time", "model"]
    table("Tracking 64 channels at 1 kHz", header, _tracking_rows())
    rows = ([count, f"{coverage(count, 400):.0%}"] for count in (2, 3, 5, 10))
    table("How often the 95% interval holds the true F1", ["subjects", "share"], rows)
    if data := data_folder():
        title = "F1; found; median delay; false alarms an hour"
        table(title, ["set", "episodes", "ours", "trivial rule", "YASA"], _score_rows(data))
        table("The same with a budget", ["set", "budget", "ours"], _budget_rows(data))
        header = [
            "set",
            "promised",
            "last third",
            "in the promise's interval",
            "promise in its own",
        ]
        table("F1 from two thirds of the people, and on the last", header, _promise_rows(data))


if __name__ == "__main__":
    main()
