"""The recordings and simulations on which the instability alarm's tests of growth are scored."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from benchmarks import _episode_sets, instability
from benchmarks._systems import ANGLES, slow_noise, steady
from streamlls import simulate
from streamlls._advice.trial import processed
from streamlls._preprocess.filters import shaping
from streamlls.adapters import read_recordings

RATE = 250.0


class Tally(NamedTuple):
    """The false firings in a recording, and how late each onset was found: NaN if it was missed."""

    false: int
    delays: list[float]


class Case(NamedTuple):
    """A recording of the set ``group``. ``tally`` scores when its events of ``kind`` come."""

    group: str
    samples: np.ndarray
    rate: float
    tally: Callable[[list[int]], Tally]
    order: int = 1
    kind: str = "unstable"


def _quiet(firings: list[int]) -> Tally:
    return Tally(len(firings), [])


def _onset(start: float, unit: float, firings: list[int], early: float = 0.0) -> Tally:
    """Delays are in ``unit`` samples, and a firing may come ``early`` samples before the start."""
    later = [(at - start) / unit for at in firings if at >= start - early]
    return Tally(len(firings) - len(later), later[:1] or [np.nan])


def _size_at_first(sizes: np.ndarray, firings: list[int]) -> Tally:
    return Tally(0, [sizes[firings[0]] if firings else np.nan])


def _marked(recording: _episode_sets.Marked, firings: list[int]) -> Tally:
    match = recording.truth.match(np.array(firings, np.int64))
    return Tally(len(match.false), match.delays.tolist())


def _preprocessed(samples: np.ndarray, rate: float, options: dict[str, Any]) -> np.ndarray:
    if not options:
        return samples
    (recording,) = read_recordings(samples, rate=rate)
    return np.vstack(processed(recording.info, [samples], options))


def real(data: Path, vfdb_seconds: float = 2100) -> Iterator[Case]:
    """Yield the real recordings. The tube's delays are sizes, and the others' are seconds."""
    onsets, runs = (dict(np.load(data / "rijke_tube" / f"{n}.npz")) for n in ("onsets", "steady"))
    slow, fast = float(onsets.pop("fs")), float(runs.pop("fs"))
    for run in onsets.values():
        if (sizes := instability._sizes(run[:, None], 100, instability.QUIET))[-1] >= 2.5:
            yield Case("rijke_tube", run[:, None], slow, partial(_size_at_first, sizes))
    for run in runs.values():
        yield Case("rijke_tube", run[:, None], fast, _quiet)

    rate = 500 / instability.EEG["decimate"]
    for seed, rest in enumerate(instability.rests(data)):
        yield Case("eegmat", _preprocessed(rest, 500.0, instability.EEG), rate, _quiet)
        added = _preprocessed(instability.with_rhythm(rest, seed), 500.0, instability.EEG)
        yield Case("eegmat", added, rate, _added_rhythm)
    for samples, own_rate, options in instability.ordinary(data):
        yield Case("three others", _preprocessed(samples, own_rate, options), own_rate, _quiet)

    (((first,), (second,)),) = _episode_sets.absence(data)
    marked = {"absence_rat": [first, second]}
    for name, load in (
        ("vfdb", _episode_sets.arrhythmia),
        ("spindles", _episode_sets.spindles),
        ("daphnet", _episode_sets.gait),
    ):
        marked[name] = [one for _, scored in load(data) for one in scored]
    marked["vfdb"] = [one.part(0, vfdb_seconds) for one in marked["vfdb"]]
    for name, recordings in marked.items():
        for one in recordings:
            yield Case(name, one.samples, one.truth.rate, partial(_marked, one))
    for clip in np.load(data / "rodent_onsets" / "onsets.npz").values():
        tally = partial(_onset, 50_000, 5000, early=5000)
        yield Case("rodent_onsets", clip.astype(float)[:, None], 5000.0, tally)


def _added_rhythm(firings: list[int]) -> Tally:
    """Score only the added rhythm. False alarms before it are counted in the unaltered EEG."""
    rate = 500 / instability.EEG["decimate"]
    return _onset(instability.ADDED_AT * rate, rate, firings)._replace(false=0)


def _band_passed(samples: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    band_pass = shaping(RATE, None, band)
    assert band_pass is not None
    return band_pass(samples)


def _low_passed(samples: np.ndarray, edge: float) -> np.ndarray:
    return signal.sosfilt(signal.butter(2, edge, fs=RATE, output="sos"), samples, axis=0)


def _faulty(fault: str, channels: int, seed: int) -> np.ndarray:
    x, at = steady(600, channels, seed=seed), 400 + seed
    if fault == "burst":
        x[at : at + 50] += 20 * np.random.default_rng(seed + 100).normal(size=(50, channels))
    elif fault == "late start":
        x[:at] = 0
    else:
        which = 0 if fault == "one held" else slice(None)
        x[at : at + 50, which] = x[at - 1, which]
    return x


def harmless() -> Iterator[Case]:
    """Yield simulations in which nothing grows."""
    case = partial(Case, rate=RATE, tally=_quiet)
    for channels in (1, 2, 4):
        yield case("barely stable", steady(100_000, channels, 0.98, seed=channels))
    for edge in (10, 40):
        for channels in (1, 4):
            yield case("filtered noise", _low_passed(slow_noise(30_000, channels, 0.95), edge))
    for order in (1, 3):
        for channels, band in ((4, (1, 40)), (2, (8, 12))):
            x = steady(15_000, channels, 0.98, seed=order)
            yield case("filtered noise", _band_passed(x, band), order=order)
        x = steady(15_000, 2, 0.98)
        x[1500::1500] += 1000
        yield case("ringing", _band_passed(x, (8, 12)), order=order)
    for fault in ("held", "one held", "late start", "burst"):
        for channels in (2, 8):
            for seed in range(40):
                group = "noise bursts" if fault == "burst" else "dropouts"
                yield case(group, _faulty(fault, channels, seed))

    times = np.arange(15_000) / RATE
    turns = 2 * np.pi * times
    for name, shape in (
        ("hum", 20 * np.sin(50 * turns)),
        ("hum", 20 * np.sin(50 * turns) * (times > 30)),
        ("hum", 100 * np.sin(50 * turns) * (1 + 0.1 * np.clip((times - 30) / 2, 0, 1))),
        ("saturated", 20 * np.sin(10 * turns) * (1 + times / 400)),
        ("beats", 20 * (np.sin(10 * turns) + np.sin(10.3 * turns))),
        ("glides", 30 * np.sin((5 + 0.2 * times) * turns)),
        ("drift", 3 * times + 0.05 * times**2),
        ("blinks", 60 * np.sin(np.pi * times / 0.3) ** 2 * (times % 12 > 11.7)),
    ):
        for channels in (1, 2, 4):
            yield case(name, steady(len(times), channels, 0.5, seed=channels) + shape[:, None])


def growing() -> Iterator[Case]:
    """Yield simulations with one onset of growth. Delays are in samples."""
    turn, noise = simulate.rotation, np.random.default_rng(0).normal
    for seed in range(10):
        for name, before, after, length in (
            ("explosive", turn(0.9, ANGLES), turn([1.5, 0.9], ANGLES), 30),
            ("fast", turn(0.9, ANGLES), turn([1.02, 0.9], ANGLES), 300),
            ("fast, low-passed", turn(0.9, ANGLES), turn([1.02, 0.9], ANGLES), 300),
            ("fast, one noisy channel", turn(0.95, 0.25), turn(1.02, 0.25), 300),
            ("fast, after a spike", turn(0.9, ANGLES), turn([1.02, 0.9], ANGLES), 300),
            ("fast, after an episode", turn(0.9, ANGLES), turn([1.02, 0.9], ANGLES), 300),
            ("fast, beside hum", turn(0.9, ANGLES), turn([1.02, 0.9], ANGLES), 300),
            ("faster", turn(0.9, ANGLES), turn([1.07, 0.9], ANGLES), 150),
            ("slow", turn(0.98, 0.25), turn(1.002, 0.25), 2500),
            ("no turning, 1.2", [[0.9]], [[1.2]], 50),
            ("no turning, 1.02", [[0.9]], [[1.02]], 500),
        ):
            x = simulate.switching_var([before, after], [1500, length], seed=seed).samples.copy()
            tally = partial(_onset, 1500, 1)
            if name.endswith("low-passed"):
                x = _low_passed(x, 40)
            elif name.endswith("noisy channel"):
                x = x[:, :1] + 2 * noise(size=(len(x), 1))
            elif name.endswith("hum"):
                x += 10 * np.sin(2 * np.pi * 50 / RATE * np.arange(len(x)))[:, None]
            elif name.endswith("spike"):
                x[1000] += 1000
            elif name.endswith("episode"):
                x[:1300, :2] += 100 * np.cos(0.3 * np.arange(1300)[:, None] - [0, np.pi / 2])
            yield Case(name, x, RATE, tally)
        times = np.arange(2500) / RATE
        rhythm = 0.05 * np.exp(1.2 * np.maximum(times - 4, 0)) * np.sin(2 * np.pi * 10 * times)
        x = noise(size=(len(times), 1)) + rhythm[:, None]
        yield Case("under noise", x, RATE, partial(_onset, 1000, 1))
        lossy = np.where(np.arange(len(x))[:, None] % 250 < 20, np.nan, x)
        yield Case("under noise, with gaps", lossy, RATE, partial(_onset, 1000, 1))


def ending() -> Iterator[Case]:
    """Yield simulations of growth that ends. A `Stable` before that end counts as false."""
    noise = np.random.default_rng(1).normal
    for seed in range(10):
        for name, length, channels in (("end", 300, 2), ("end of a runaway", 1500, 1)):
            couplings = [simulate.rotation(modulus, 0.25) for modulus in (0.95, 1.02, 0.9)]
            x = simulate.switching_var(couplings, [1000, length, 1000], seed=seed).samples
            x = x[:, :channels] + noise(size=(len(x), channels))
            yield Case(name, x, RATE, partial(_onset, 1000 + length, 1), kind="stable")
        times = np.arange(4000) / RATE
        sizes = 0.05 * np.exp(1.2 * np.clip(times - 4, 0, 5))
        for name, after in (("saturation", 1.0), ("sudden end", 0.0)):
            rhythm = sizes * np.where(times < 9, 1.0, after) * np.sin(2 * np.pi * 10 * times)
            x = noise(size=(len(times), 1)) + rhythm[:, None]
            yield Case(name, x, RATE, partial(_onset, 9 * RATE, 1), kind="stable")
