"""The instability alarm on real recordings, beside other detectors and a trivial one."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from river import drift
from scipy.ndimage import gaussian_filter1d
from scipy.stats import kendalltau, mannwhitneyu
from threadpoolctl import threadpool_limits

from benchmarks._labelled import labelled
from benchmarks._measure import data_folder, table
from streamlls import InstabilityTrigger, LinearModel, Pipeline, Unstable, simulate
from streamlls.adapters import CallbackSink, read_recordings

Row = list[object]
Method = Callable[[np.ndarray, float], list[int]]

QUIET, ADDED_AT = 1500, 150.0
EEG = {"decimate": 4, "pca": 6}


def fired(samples: np.ndarray, rate: float, **options: Any) -> list[Unstable]:
    """Return the instability alarm's firings in a pipeline."""
    events: list[Any] = []
    sink = CallbackSink(events.append, kinds=["unstable"])
    with Pipeline(sinks=[sink], test="analytic", growth_rate=0, **options) as pipeline:
        pipeline.process(read_recordings(samples, rate=rate))
    return events


def ours(samples: np.ndarray, rate: float, **options: Any) -> list[int]:
    """Return the samples at which the instability alarm fires."""
    return [event.detected_index for event in fired(samples, rate, **options)]


def _sizes(samples: np.ndarray, window: int, quiet: int) -> np.ndarray:
    """Return the largest channel's standard deviation before each sample, over its first."""
    frame = pd.DataFrame(samples)
    return (frame.rolling(window).std().shift() / frame[:quiet].std()).max(axis=1).to_numpy()


def _louder(samples: np.ndarray, rate: float, factor: float, **options: Any) -> list[int]:
    """Fire when a size passes the factor, and again only after it has been back at 1."""
    quiet, found, armed = round(options.get("baseline", 0) * rate) or QUIET, [], True
    for at, size in enumerate(_sizes(samples, 100, quiet)[quiet:].tolist(), quiet):
        found += [at] * (armed and size > factor)
        armed = size <= 1 or (armed and not size > factor)
    return found


def _river(make: Callable[[], Any], samples: np.ndarray, rate: float, **options: Any) -> list[int]:
    """They look for a change of mean, so they get the rectified signal, a mean over channels."""
    quiet = round(options.get("baseline", 0) * rate) or QUIET
    scaled = (samples - np.nanmean(samples[:quiet], axis=0)) / np.nanstd(samples[:quiet], axis=0)
    detector, found, stride = make(), [], options.get("decimate", 1)
    for at, value in list(enumerate(np.abs(scaled).mean(axis=1).tolist()))[::stride]:
        if np.isfinite(value):
            detector.update(value)
            found += [at] * (detector.drift_detected and at >= quiet)
    return found


METHODS: dict[str, Callable[..., list[int]]] = {
    "InstabilityTrigger": ours,
    "1.5 times the first size": partial(_louder, factor=1.5),
    "ADWIN": partial(_river, drift.ADWIN),
    "Page-Hinkley": partial(_river, drift.PageHinkley),
}


def tube(data: Path, method: Method) -> tuple[list[float], int, int]:
    """Return the size at each onset's first firing, all quiet firings, and the most saturated."""
    onsets, steady = (dict(np.load(data / "rijke_tube" / f"{n}.npz")) for n in ("onsets", "steady"))
    fast, slow = float(steady.pop("fs")), float(onsets.pop("fs"))
    sizes = []
    for run in onsets.values():
        size = _sizes(run[:, None], 100, QUIET)
        if size[-1] >= 2.5:
            sizes.append(next((size[at] for at in method(run[:, None], slow)), np.inf))
    counts = {int(name[3:]): len(method(run[:, None], fast)) for name, run in steady.items()}
    quiet = sum(count for run, count in counts.items() if run <= 10)
    return sizes, quiet, max(count for run, count in counts.items() if run > 10)


def rests(data: Path) -> list[np.ndarray]:
    """Return the resting EEG of each person, at 500 Hz."""
    return [person.samples[: person.changes[0]] for person in labelled(data, "eegmat")]


def with_rhythm(rest: np.ndarray, seed: int) -> np.ndarray:
    """From 150 s on, add a rhythm that starts at a tenth of the EEG's size and grows by 1.2/s."""
    times, pattern = np.arange(4000) / 500, np.random.default_rng(seed).normal(size=rest.shape[1])
    rhythm = np.exp(1.2 * times) * np.sin(2 * np.pi * (6, 10, 14, 20)[seed % 4] * times)
    samples = rest[: round(500 * ADDED_AT) + len(times)].copy()
    size = 0.1 * np.sqrt(2) * rest.std(axis=0).mean() / np.sqrt(np.mean(pattern**2))
    samples[-len(times) :] += size * np.outer(rhythm, pattern)
    return samples


def ordinary(data: Path) -> Iterator[tuple[np.ndarray, float, dict[str, int]]]:
    """Yield the samples, rate and options of muse, eeg_eye_state and a DeepLabCut table."""
    for name, rate, options in (
        ("muse", None, {}),
        ("eeg_eye_state", 128.0, {"pca": 6}),
        ("deeplabcut", 30.0, {}),
    ):
        (found,) = read_recordings(next((data / name).glob("*.csv")), rate=rate)
        yield found.samples, found.rate, options


def _tube_rows(data: Path) -> Iterator[Row]:
    for name, method in METHODS.items():
        sizes, quiet, saturated = tube(data, method)
        yield [
            name,
            f"{np.isfinite(sizes).sum()} of {len(sizes)}",
            f"{np.median(sizes):.2f}",
            quiet,
            saturated,
        ]


def _ordinary_rows(data: Path) -> Iterator[Row]:
    people, others = rests(data), list(ordinary(data))
    runs = [("InstabilityTrigger, no baseline", ours, False)]
    for name, method, calibrated in runs + [(*pair, True) for pair in METHODS.items()]:
        long, short = ({"baseline": 90}, {"baseline": 30}) if calibrated else ({}, {})
        count = sum(len(method(rest, 500.0, **EEG, **long)) for rest in people)
        hours = sum(len(rest) / 500 - long.get("baseline", 0) for rest in people) / 3600
        added = (
            method(with_rhythm(rest, k), 500.0, **EEG, **long) for k, rest in enumerate(people)
        )
        late = [
            min(t) for ats in added if (t := [s for at in ats if (s := at / 500 - ADDED_AT) >= 0])
        ]
        counts = [len(method(x, rate, **options, **short)) for x, rate, options in others]
        found = f"{len(late)} of {len(people)}" + (f"; {np.median(late):.1f} s" if late else "")
        yield [name, f"{count / hours:,.1f} ({count:,})", found, *counts]


def _running(beats: np.ndarray, **options: Any) -> float:
    """The growth rate of the least stable mode that alternates; without one, the lowest score."""
    trigger = InstabilityTrigger(frequency_band=(0.25, 0.5), **options)
    trigger.update(beats[:, None])
    assert trigger.stability is not None
    return float(np.nan_to_num(trigger.stability.growth_rate, nan=-np.inf))


def _trend(beats: np.ndarray, measure: Callable[[Any], pd.Series]) -> float:
    """Kendall's tau of a measure over a rolling half of the series, less its slow trend."""
    rolling = pd.Series(beats - gaussian_filter1d(beats, 7.0)).rolling(len(beats) // 2)
    values = measure(rolling).dropna()
    return float(kendalltau(values.index, values).statistic)


def _heart_rows(data: Path) -> Iterator[Row]:
    """Score each run at ten points, from 60% to all of the way to its onset or its end."""
    frame = pd.read_csv(data / "chick_heart" / "df_chick.csv")
    onsets = pd.read_csv(data / "chick_heart" / "df_transitions.csv").set_index("tsid").transition
    cuts: dict[str, list[np.ndarray]] = {"pd": [], "neutral": []}
    for (kind, run), rows in frame.groupby(["type", "tsid"]):
        beats = rows["IBI (s)"].to_numpy()[: onsets[run] if kind == "pd" else None]
        cuts[kind] += [beats[: round(share * len(beats))] for share in np.linspace(0.6, 1, 10)]
    scores: dict[str, Callable[[np.ndarray], float]] = {
        "running value": _running,
        "running value of 100 beats": partial(_running, stability_window=100),
        "trend of variance": partial(_trend, measure=lambda rolling: rolling.var()),
        "trend of lag-1 correlation": partial(
            _trend,
            measure=lambda rolling: (
                -rolling.apply(lambda x: np.corrcoef(x[1:], x[:-1])[0, 1], raw=True)
            ),
        ),
    }
    for name, score in scores.items():
        doubling, neutral = ([*map(score, cuts[kind])] for kind in ("pd", "neutral"))
        yield [
            name,
            f"{mannwhitneyu(doubling, neutral).statistic / len(doubling) / len(neutral):.2f}",
        ]


def _seizure_rows(data: Path) -> Iterator[Row]:
    (eeg,) = read_recordings(data / "seizure_eeg" / "eeg21.npy", rate=100.0, channels="!10,!11,!19")
    for options in ({}, {"baseline": 150}, {"pca": 6, "pca_lead_in": 150, "baseline": 150}):
        events = fired(eeg.samples, 100.0, **options)
        yield [
            options,
            "; ".join(f"{e.detected_time:.1f} s at {e.frequency:.1f} Hz" for e in events),
        ]


def _bias_rows() -> Iterator[Row]:
    """One damped rhythm, in as much sensor noise; 200 trials of the default 500 samples."""
    for channels, growth in ((1, -5.0), (1, -25.0), (8, -5.0)):
        values, plain = [], []
        for seed in range(200):
            random, ring = (
                np.random.default_rng(seed),
                simulate.rotation(np.exp(growth / 250), 0.25),
            )
            clean = simulate.switching_var([ring], [1500], seed=seed).samples[1000:]
            clean = clean @ random.normal(size=(2, channels))
            noisy = clean + clean.std() * random.normal(size=clean.shape)
            trigger = InstabilityTrigger(250.0)
            trigger.update(noisy)
            value: Any = trigger.stability
            values.append((value.growth_rate, value.bound, value.upper_bound))
            plain.append(
                LinearModel.fit(noisy, 250.0, 2 if channels == 1 else 1).eigenvalues()[0].real
            )
        rates, low, high = np.array(values).T
        inside = f"{np.mean((low < growth) & (growth < high)):.1%}"
        yield [channels, growth, f"{np.nanmedian(rates):.1f}", inside, f"{np.median(plain):.0f}"]


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", UserWarning)
    header = ["channels", "true growth", "running value", "within its bounds", "least squares"]
    table("A 10 Hz rhythm in sensor noise: median growth a second", header, _bias_rows())
    if (data := data_folder()) is None:
        return
    header = ["method", "onsets found", "median size", "in quiet runs", "most in a saturated run"]
    table("The Rijke tube", header, _tube_rows(data))
    header = ["method", "an hour at rest", "added rhythm", "muse", "eeg_eye_state", "DeepLabCut"]
    table("Ordinary recordings", header, _ordinary_rows(data))
    table("Chick heart cells before period doubling", ["score", "AUC"], _heart_rows(data))
    table("The seizure, which begins near 350 s", ["options", "firings"], _seizure_rows(data))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
