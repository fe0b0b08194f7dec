"""Alarms without labels on real recordings: the episodes found, and whether the budget holds."""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from river import drift
from scipy import signal, stats
from threadpoolctl import threadpool_limits

from benchmarks._long_sets import KINDS, LongSet, Tally, long_set, ours, pooled, tally
from benchmarks._measure import data_folder, table
from streamlls import InstabilityTrigger

Row = list[object]

BUDGETS = (1, 10, 60)
MARKED = ("eegmat", "vfdb", "absence_rat", "daphnet")
UNMARKED = ("anaesthesia", "hapt", "dreams")
# The budget that each set's episodes are looked for with.
EPISODES = {"spindles": 300, "absence_rat": 5, "vfdb": 10}


def hourly(found: Tally) -> str:
    """Give the false alarms an hour, with the exact 95% interval of their count."""
    low = stats.gamma.ppf(0.025, found.false) if found.false else 0.0
    high = stats.gamma.ppf(0.975, found.false + 1)
    return "{:.1f} ({:.1f} to {:.1f})".format(*np.array([found.false, low, high]) / found.hours)


def _sizes(chosen: LongSet, samples: np.ndarray, rate: float) -> np.ndarray:
    """Return the loudest channel's log power in the band over 0.25 s, in the baseline's spreads."""
    band = signal.butter(2, chosen.band or (2, 0.4 * rate), "bandpass", fs=rate, output="sos")
    count = round(rate / 4)
    powers = signal.sosfilt(band, samples - samples[0], axis=0) ** 2
    logs = np.log(signal.lfilter(np.ones(count), count, powers, axis=0) + 1e-30)
    calm = logs[count : round(chosen.baseline * rate)]
    return np.max((logs - calm.mean(axis=0)) / calm.std(axis=0), axis=1)


def _band_power(chosen: LongSet, samples: np.ndarray, rate: float) -> list[int]:
    """Fire at three spreads, and again only after the size has been back at one."""
    found, armed = [], True
    for at, size in enumerate(_sizes(chosen, samples, rate).tolist()):
        found += [at] * (armed and size > 3)
        armed = size < 1 or (armed and size <= 3)
    return found


def _page_hinkley(chosen: LongSet, samples: np.ndarray, rate: float) -> list[int]:
    """Give river's detector the same sizes, and let it look for a rise."""
    detector, found = drift.PageHinkley(mode="up"), []
    for at, size in enumerate(_sizes(chosen, samples, rate).tolist()):
        detector.update(size)
        found += [at] * detector.drift_detected
    return found


def _episode_rows(data: Path) -> Iterator[Row]:
    for name, budget in EPISODES.items():
        chosen = long_set(data, name)
        methods = {
            f"InstabilityTrigger, {budget} an hour": partial(ours, data, name, "unstable", budget),
            "band power": partial(tally, chosen, partial(_band_power, chosen)),
            "Page-Hinkley": partial(tally, chosen, partial(_page_hinkley, chosen)),
        }
        for method, run in methods.items():
            found = run()
            yield [name, method, f"{found.f1:.2f}", found.found(), hourly(found)]


def _budget_rows(data: Path, kind: str) -> Iterator[Row]:
    for budget in BUDGETS:
        marked = [ours(data, name, kind, budget) for name in MARKED]
        others = pooled([ours(data, name, kind, budget) for name in UNMARKED])
        each = (f"{one.false} in {one.hours:.2f} h; {one.found()}" for one in marked)
        yield [budget, hourly(pooled(marked)), *each, f"{hourly(others)} in {others.hours:.1f} h"]


def _rodent_rows(data: Path) -> Iterator[Row]:
    """Each clip has a seizure's onset at 10 s. A firing from 9 s on finds it."""
    clips = list(np.load(data / "rodent_onsets" / "onsets.npz").values())
    for options in ({}, {"baseline": 5}, {"baseline": 5, "false_alarms_per_hour": 60}):
        early, delays = 0, []
        for clip in clips:
            events = InstabilityTrigger(5000.0, **options).update(clip[:, None])
            times = [vars(one)["detected_time"] - 10 for one in events if one.kind == "unstable"]
            early += sum(time < -1 for time in times)
            delays += [time for time in times if -1 <= time <= 10][:1]
        yield [options, early, Tally(len(clips), delays, 0, 0.0).found()]


def main() -> None:
    """Print the tables, or only those of the kinds of event that are named."""
    if (data := data_folder()) is None:
        return
    warnings.simplefilter("ignore", UserWarning)
    kinds = sys.argv[1:] or KINDS
    if "unstable" in kinds:
        header = ["set", "method", "F1", "found", "false alarms an hour"]
        table("Episodes without labels", header, _episode_rows(data))
        table("rodent_onsets", ["options", "early firings", "found"], _rodent_rows(data))
    for kind in kinds:
        header = ["budget", "false an hour", *MARKED, ", ".join(UNMARKED)]
        table(f"The budget of {KINDS[kind].__name__}", header, _budget_rows(data, kind))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
