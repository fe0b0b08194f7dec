"""Whether the report's conclusions hold: chance levels, biases, tests, cohorts and a long log."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from sklearn.metrics import normalized_mutual_info_score

from benchmarks import _episode_sets, _state_sets
from benchmarks._loops import ARTEFACTS, loop_log
from benchmarks._measure import data_folder, peak_bytes, table
from benchmarks._noises import STEADY, by_turns, ringing
from streamlls import Pipeline, offline
from streamlls.adapters import read_recordings
from streamlls.offline._inference.permutation import differences
from streamlls.offline._inference.trials import effect_of
from streamlls.offline._logs.gather import entries_of

Row = tuple[object, ...]
_RUNS, _SEED = 100, 1000


def chance_rows() -> Iterator[Row]:
    """Test steady noises, and systems that grow, with the defaults."""
    cases = [(name, make, 1500, _RUNS) for name, make in STEADY.items()]
    for turn, n in ((20, 600), (50, 600), (100, 3000)):
        cases.append((f"growing by turns of {turn}", partial(by_turns, turn=turn), n, 40))
    for name, make, n, runs in cases:
        random = np.random.default_rng(_SEED)
        found = [offline.excess_instability(make(random, n), seed=seed) for seed in range(runs)]
        shares = np.mean([(one.share, one.expected) for one in found], axis=0)
        rejected = sum(one.p_value <= 0.05 for one in found)
        yield name, n, *(f"{share:.2f}" for share in shares), f"{rejected} of {runs}"


def by_label(log: Path, seed: int) -> dict[str, dict[str, float]]:
    """Return the measures of two labels with the growth rates -2.5 and -13, two minutes each."""
    random, names = np.random.default_rng(seed), ["slow", "fast"] * 6
    samples = np.vstack([ringing(random, -2.5 if n == "slow" else -13, 5000) for n in names])
    with Pipeline(log, test="analytic", overwrite=True) as pipeline:
        pipeline.process(read_recordings(samples, rate=250.0))
    results = offline.analyze(log).results(labels=np.repeat(names, 5000))
    return {name: next(iter(own.values())) for name, own in results["labels"].items()}


def _bias_rows(folder: Path) -> Iterator[Row]:
    found = [by_label(folder / "labels.db", _SEED + seed) for seed in range(20)]
    for name, truth in (("slow", -2.5), ("fast", -13)):
        ours, paper = (
            np.array([one[name][key] for one in found])
            for key in ("growth_rate", "paper_growth_rate")
        )
        close = f"{np.sum(np.abs(ours / truth - 1) <= 0.25)} of {len(ours)}"
        yield (
            truth,
            f"{ours.mean():.1f} ({ours.min():.1f} to {ours.max():.1f})",
            close,
            f"{paper.mean():.0f}",
        )


def _loop_rows(folder: Path) -> Iterator[Row]:
    cases = [(kind, 0, 0.5) for kind in ARTEFACTS] + [("pulse", 0, 0.2)]
    for place, (artefact, change, sham) in enumerate(
        [*cases, ("tail", -3, 0.5), ("noise", 2, 0.5)]
    ):
        found = []
        for seed in range(_SEED * (place + 1), _SEED * (place + 1) + _RUNS):
            log = loop_log(folder / "loop.db", artefact, change, seed, sham=sham, blank=0.2)
            effect = effect_of(entries_of(log, None), None, None, None, "log", 0)
            found += [effect.comparisons] if effect and effect.comparisons else []
        growths = [own[0].found for own in found]
        yield (
            *(artefact, sham, change, f"{np.mean([one.difference for one in growths]):+.2f}"),
            sum(one.low <= change <= one.high for one in growths),
            f"{sum(any(one.significant for one in own) for own in found)} of {len(found)}",
        )


def _halves_rows(folder: Path, data: Path) -> Iterator[Row]:
    paths = sorted((data / "eegmat").glob("*_1.edf"))
    with Pipeline(log := folder / "rest.db", test="analytic", decimate=4) as pipeline:
        pipeline.process(read_recordings(path, channels="2,6,14,15")[0] for path in paths)
    (people,) = offline.analyze(log).results(conditions={"all": "*"})["conditions"].values()
    values = np.array([list(own.values()) for own in people.values()], float)
    random, halves = np.random.default_rng(_SEED), np.arange(len(values)) % 2 == 0
    strata = np.zeros(len(values), int)
    splits = [differences(values, random.permutation(halves), strata, 0) for _ in range(400)]
    single = np.mean([[one.p_value <= 0.05 for one in split] for split in splits])
    anything = np.mean([any(one.p_corrected <= 0.05 for one in split) for split in splits])
    yield len(values), values.shape[1], f"{single:.1%}", f"{anything:.1%}"


def _cohorts(data: Path) -> Iterator[tuple[str, list[np.ndarray], float, np.ndarray | None]]:
    pairs = [
        [
            read_recordings(str(rest).replace("_1.", part))[0].samples[:15_000]
            for part in ("_1.", "_2.")
        ]
        for rest in sorted((data / "eegmat").glob("*_1.edf"))
    ]
    yield "eegmat", [np.vstack(pair) for pair in pairs], 500.0, None
    people = _state_sets.hapt(data)
    labels = np.concatenate([one.labels for pair in people for one in pair])
    yield "hapt", [np.vstack([one.samples for one in pair]) for pair in people], 50.0, labels
    for name, splits in (
        ("daphnet", _episode_sets.gait),
        ("vfdb", _episode_sets.arrhythmia),
        ("spindles", _episode_sets.spindles),
    ):
        everyone = [one for side in splits(data)[0] for one in side]
        yield (
            name,
            [one.samples for one in everyone],
            everyone[0].truth.rate,
            np.concatenate([one.labels for one in everyone]),
        )


def _cohort_rows(data: Path) -> Iterator[Row]:
    for name, recordings, rate, labels in _cohorts(data):
        who, cells = np.repeat(range(len(recordings)), [*map(len, recordings)]), []
        for normalize in (False, True):
            model = offline.fit_states(recordings, rate, normalize=normalize)
            states = np.concatenate([model.label(one) for one in recordings])
            text = f"{normalized_mutual_info_score(who, states):.2f}, with {model.n_states}"
            text += f" ({np.bincount(states + 1).max() / len(states):.0%})"
            if labels is not None:
                own = normalized_mutual_info_score(labels[labels >= 0], states[labels >= 0])
                text += f"; {own:.2f} with the labels"
            cells.append(text)
        yield name, len(recordings), *cells


def _long_rows(folder: Path) -> Iterator[Row]:
    random, n = np.random.default_rng(0), 8 * 3600 * 250
    states = np.repeat(random.integers(0, 3, n // 5000), 5000)
    samples = np.lib.format.open_memmap(folder / "long.npy", "w+", np.float32, (n, 8))
    for column in samples.T:
        drive, column[:] = random.normal(size=n), random.normal(0, 0.5, n)
        for state, angle in enumerate(2 * np.pi * np.array([4, 10, 20]) / 250):
            poles = [1, -2 * 0.97 * np.cos(angle), 0.97**2]
            column += lfilter([np.sin(angle)], poles, drive * (states == state))
    samples.flush()
    command = [sys.executable, "-m", "streamlls"]
    flags = ["--rate", "250", "--test", "analytic", "--timescale", "5", "-o", "long.db"]
    subprocess.run(
        [*command, "segment", "long.npy", *flags], cwd=folder, check=True, capture_output=True
    )
    started = time.perf_counter()
    with subprocess.Popen(
        [*command, "analyze", "long.db"], cwd=folder, stderr=subprocess.DEVNULL
    ) as run:
        usage = os.wait4(run.pid, 0)[2]
    size, taken = (folder / "report.html").stat().st_size, time.perf_counter() - started
    yield f"{taken:.0f}", f"{peak_bytes(usage) / 1e9:.2f}", f"{size / 1e6:.1f}"


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table(
            "Eight hours of 8 channels at 250 Hz",
            ("seconds", "peak GB", "page MB"),
            _long_rows(folder),
        )
        header = "true growth rate", "unbiased", "within 25%", "the paper's"
        table("By label, in as much sensor noise", header, _bias_rows(folder))
        if data := data_folder():
            header = "set", "subjects", "as they are", "normalised"
            table("States of a cohort: NMI with identity", header, _cohort_rows(data))
            header = "people", "measures", "tests with p <= 0.05", "splits with any finding"
            table("Random halves of people at rest", header, _halves_rows(folder, data))
        columns = "artefact", "sham", "true change", "estimate", "intervals hold it", "any finding"
        table("Sent against sham, 60 trials", columns, _loop_rows(folder))
    table(
        "Excess instability", ("signal", "samples", "share", "expected", "p <= 0.05"), chance_rows()
    )


if __name__ == "__main__":
    main()
