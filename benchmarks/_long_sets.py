"""Long real recordings on which an alarm gets a baseline and a budget, but no labels."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import _episode_sets
from benchmarks._episode_sets import Marked
from benchmarks._labelled import labelled
from streamlls import ChangeDetector, InstabilityTrigger, Pipeline, RegimeDetector
from streamlls.adapters import CallbackSink, read_recordings
from streamlls.offline._scoring.matching import Tolerances

KINDS = {"unstable": InstabilityTrigger, "change": ChangeDetector, "regime": RegimeDetector}
_SWITCHES = {"unstable": {"growth_rate": 0}, "change": {}, "regime": {"regimes": True}}


class LongSet(NamedTuple):
    """Recordings, their baseline in seconds, and the instability alarm's frequency band."""

    recordings: list[Marked]
    baseline: float
    band: tuple[float, float] | None = None


class Tally(NamedTuple):
    """The score of an alarm's firings after the baselines. Delays are in seconds."""

    episodes: int
    delays: list[float]
    false: int
    hours: float

    @property
    def f1(self) -> float:
        """The F1 over episodes."""
        return 2 * len(self.delays) / max(1, self.episodes + len(self.delays) + self.false)

    def found(self) -> str:
        """Say how many episodes were found, and how late."""
        late = f" after {np.median(self.delays):.2f} s" if self.delays else ""
        return f"{len(self.delays)} of {self.episodes}{late}"


def pooled(tallies: Sequence[Tally]) -> Tally:
    """Add tallies up."""
    episodes, delays, false, hours = zip(*tallies, strict=True)
    return Tally(sum(episodes), [one for own in delays for one in own], sum(false), sum(hours))


def _scored(splits: list[_episode_sets.Split]) -> list[Marked]:
    return [one for _, scored in splits for one in scored]


def _tripled_rests(data: Path) -> list[Marked]:
    """Triple four channels of each rest for its last 10 s. That must be found within 2 s."""
    people = []
    for person in labelled(data, "eegmat"):
        rest = person.samples[: person.changes[0]].copy()
        rest[-5000:, 12:16] *= 3
        labels = np.arange(len(rest)) >= len(rest) - 5000
        people.append(Marked.of(rest, 500.0, labels, Tolerances(0, 2, 2)))
    return people


def _unmarked(data: Path, name: str) -> list[Marked]:
    """Take the first half hour of each recording, in which every firing counts as false."""
    parts = [(one.samples[: round(1800 * one.rate)], one.rate) for one in labelled(data, name)]
    return [Marked.of(x, rate, np.zeros(len(x)), Tolerances(1, 10, 2)) for x, rate in parts]


@functools.cache
def long_set(data: Path, name: str) -> LongSet:
    """Return a set by the name of its folder."""
    if name == "eegmat":
        return LongSet(_tripled_rests(data), 90.0)
    if name == "spindles":
        return LongSet(_scored(_episode_sets.spindles(data)), 200.0, (11.0, 16.0))
    if name == "absence_rat":
        return LongSet([_episode_sets.rat(data).part(740, 2240)], 200.0)
    if name == "vfdb":
        return LongSet(_scored(_episode_sets.arrhythmia(data)), 200.0)
    if name == "daphnet":
        return LongSet(_scored(_episode_sets.gait(data)), 90.0)
    return LongSet(_unmarked(data, name), 90.0 if name == "hapt" else 200.0)


def tally(chosen: LongSet, firings: Callable[[np.ndarray, float], Sequence[int]]) -> Tally:
    """Score a method, which gets samples and their rate and returns where it fires."""
    tallies = []
    for one in chosen.recordings:
        truth = one.truth.part(round(chosen.baseline * one.truth.rate), len(one.samples))
        delays, false = truth.match(np.array(firings(one.samples, truth.rate), np.int64))
        found = delays[~np.isnan(delays)].tolist()
        tallies.append(Tally(len(delays), found, len(false), truth.hours))
    return pooled(tallies)


def ours(data: Path, name: str, kind: str, budget: float) -> Tally:
    """Score the alarm that gives this kind of event on a set."""
    chosen = long_set(data, name)
    options: dict[str, Any] = {"baseline": chosen.baseline, "false_alarms_per_hour": budget}
    if kind == "unstable":
        options["frequency_band"] = chosen.band

    def firings(samples: np.ndarray, rate: float) -> list[int]:
        events: list[Any] = []
        if name == "eegmat":
            sinks, reduced = [CallbackSink(events.append, kinds=[kind])], {"decimate": 4, "pca": 6}
            with Pipeline(
                None, sinks, test="analytic", **reduced | _SWITCHES[kind] | options
            ) as run:
                run.process(read_recordings(samples, rate=rate))
        else:
            events = KINDS[kind](rate, **options).update(samples)
        return [event.detected_index for event in events if event.kind == kind]

    return tally(chosen, firings)
