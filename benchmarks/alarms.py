"""False alarms, detection rates and delays of both alarms, beside other detectors."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks import _peers
from benchmarks._measure import data_folder, table
from benchmarks._systems import (
    AFTER,
    ANGLES,
    BASE,
    BEFORE,
    CHANGES,
    half_seen,
    one_slow,
    slow_noise,
    steady,
    trial,
)
from streamlls import ChangeDetector, Event, InstabilityTrigger, Pipeline, simulate
from streamlls._preprocess.filters import shaping
from streamlls.adapters import CallbackSink, read_recordings

RATE = 250.0
ONE_IN = 10_000
# Steady data, and the budget for them as one alarm in so many samples.
STEADY: dict[str, tuple[Callable[..., np.ndarray], int]] = {
    "rotations of 0.5, 1 in 10,000": (partial(steady, modulus=0.5), ONE_IN),
    "of 0.97, 1 in 10,000": (partial(steady, modulus=0.97), ONE_IN),
    "of 0.9, 1 in 100,000": (steady, 100_000),
    "slow noise of 0.99, 1 in 10,000": (partial(slow_noise, pole=0.99), ONE_IN),
    "one channel of 0.995 among rotations, 1 in 100,000": (one_slow, 100_000),
    "a rotation seen in one channel, 1 in 10,000": (half_seen, ONE_IN),
}


def alarms(detector: ChangeDetector | InstabilityTrigger, samples: np.ndarray) -> list[int]:
    """Return the samples at which a detector fires."""
    events = detector.update(samples)
    return [vars(e)["detected_index"] for e in events if e.kind in ("change", "unstable")]


def budgeted(one_in: float, baseline: float | None = None) -> ChangeDetector:
    """Return a change detector that may fire once in so many samples."""
    return ChangeDetector(RATE, 3600 * RATE / one_in, baseline)


def caught(runs: Sequence[Sequence[int]], start: int = BEFORE) -> str:
    """Describe the share of runs with an alarm after the change, and its median delay."""
    delays = [min(late) - start for run in runs if (late := [at for at in run if at >= start])]
    return f"{len(delays) / len(runs):.1%}" + (f" ({np.median(delays):.0f})" if delays else "")


def false_alarms() -> Iterator[list[object]]:
    """Count alarms on steady data that the threshold's formulas were not fitted to."""
    for channels in (2, 4, 8, 16):
        row: list[object] = [channels]
        for make, one_in in STEADY.values():
            # Two runs, each of which has a budget of 30 alarms.
            runs = (make(30 * one_in, channels, seed=channels + seed) for seed in (100, 200))
            count = sum(len(alarms(budgeted(one_in), x)) for x in runs)
            row.append(f"{count / 60:.2f} ({count})")
        yield row


def detection() -> Iterator[list[object]]:
    """Run every detector on the same trials, at one false alarm in 10,000 samples."""
    trials = np.array(
        [[trial(name, 1000 * k + seed) for seed in range(600)] for k, name in enumerate(CHANGES)]
    )
    ours = [[alarms(budgeted(ONE_IN), run) for run in runs] for runs in trials]
    calm = np.array([steady(BEFORE, 4, seed=seed) for seed in range(60)])
    chance = -np.expm1(-BEFORE / ONE_IN)
    theirs = _peers.ask("detect", steady=calm, trials=trials[:, :40], coupling=BASE, chance=chance)
    for name, found in {"ChangeDetector": ours, **(theirs or {})}.items():
        early = np.mean([sum(at < BEFORE for at in run) for runs in found for run in runs])
        yield [name, f"{early / BEFORE * ONE_IN:.2f}", *map(caught, found)]


def one_mode_of_many(channels: int, modulus: float, seed: int) -> tuple[np.ndarray, int]:
    """Return mixed rotations, one of which goes from 0.05 to 0.6 radians a sample, and when."""
    angles, onset = np.linspace(0.05, 0.6, channels // 2), 3000 + 11 * seed
    couplings = [simulate.rotation(modulus, turns) for turns in (angles, [0.6, *angles[1:]])]
    samples = simulate.switching_var(couplings, [onset, 500], seed=seed).samples
    return samples @ np.linalg.qr(np.random.default_rng(seed).normal(size=(channels,) * 2))[
        0
    ], onset


def wide() -> Iterator[list[object]]:
    """Look for a change in one mode of many, at one false alarm an hour."""
    for channels, modulus in ((32, 0.9), (64, 0.95), (64, 0.9), (64, 0.8)):
        trials = (one_mode_of_many(channels, modulus, seed) for seed in range(30))
        runs = [[at - onset for at in alarms(ChangeDetector(RATE), x)] for x, onset in trials]
        calm = steady(100_000, channels, modulus)
        early = sum(at < 0 for run in runs for at in run)
        yield [channels, modulus, caught(runs, 0), early, len(alarms(budgeted(ONE_IN), calm)) / 10]


def trigger() -> Iterator[list[object]]:
    """Measure the instability alarm with its default settings."""
    for channels in (2, 4, 8):
        count = len(alarms(InstabilityTrigger(), steady(1_000_000, channels, 0.98)))
        yield [f"false events at modulus 0.98, {channels} channels", f"{count / 10:.1f} in 100,000"]
    for channels, band in ((4, (1, 40)), (4, (8, 12)), (2, (8, 12))):
        band_pass = shaping(RATE, None, band)
        assert band_pass is not None
        smooth = band_pass(steady(100_000, channels, 0.98))
        counts = [len(alarms(InstabilityTrigger(order=order), smooth)) for order in (1, 2, 3)]
        yield [f"the same, {channels} channels, {band} Hz, orders 1 to 3", f"{counts} in 100,000"]
    for name, which in (("all channels", slice(None)), ("one channel", 0)):
        runs = [steady(600, 4, seed=seed) for seed in range(500)]
        for x in runs:
            x[400:450, which] = x[399, which]
        fired = np.mean([bool(alarms(InstabilityTrigger(), x)) for x in runs])
        yield [f"{name} held for 50 samples", f"{fired:.1%} fire"]
    for multiplier in (1.2, 1.02):
        lengths = [BEFORE, round(10 / (multiplier - 1))]
        signals = (
            simulate.switching_var([[0.9], [multiplier]], lengths, seed=k) for k in range(200)
        )
        runs = [alarms(InstabilityTrigger(RATE), signal.samples) for signal in signals]
        yield [f"one channel from 0.9 to {multiplier}, without turning", caught(runs)]
    rhythm = 2 * np.pi * 10 / RATE
    slow = simulate.rotation(np.exp(0.5 / RATE), rhythm)
    for name, before, after, length in (
        ("one of two modes from 0.9 to 1.02", BASE, CHANGES["one modulus 0.9 to 1.02"][0], AFTER),
        ("both from 0.98 to 1.02", *(simulate.rotation(m, ANGLES) for m in (0.98, 1.02)), AFTER),
        (
            "10 Hz at 250 Hz, from 0.98 to growing 0.5/s",
            simulate.rotation(0.98, rhythm),
            slow,
            2500,
        ),
    ):
        signals = (
            simulate.switching_var([before, after], [BEFORE, length], seed=k) for k in range(200)
        )
        runs = [alarms(InstabilityTrigger(RATE), signal.samples) for signal in signals]
        yield [f"{name}, within {length:,} samples", caught(runs)]


def seizure() -> None:
    """Run the pipeline as the command would, on scalp EEG with a seizure near 350 s."""
    if (folder := data_folder()) is None:
        return
    file = folder / "seizure_eeg" / "eeg21.npy"
    events: list[Event] = []
    sink = CallbackSink(events.append, kinds=["change"])
    with Pipeline(sinks=[sink], test="analytic", pca=6, pca_lead_in=150, baseline=150) as pipeline:
        pipeline.process(read_recordings(file, rate=100.0, channels="!10,!11,!19"))
    rows = [[f"{vars(e)['detected_time']:.1f}", f"{vars(e)['threshold']:.1f}"] for e in events]
    table("Seizure: 6 components, 150 s baseline, 1 an hour", ["alarm at (s)", "threshold"], rows)


def main() -> None:
    """Print the tables."""
    table("False alarms over the budget (count)", ["channels", *STEADY], false_alarms())
    header = ["detector", "false alarms in 10,000", *CHANGES]
    table(f"Caught within {AFTER} samples (median delay)", header, detection())
    header = ["channels", "modulus", "caught", "before the change", "false alarms over the budget"]
    table("One mode's frequency changes; within 500 samples (median delay)", header, wide())
    table("Instability alarm", ["case", "result (median delay)"], trigger())
    seizure()


if __name__ == "__main__":
    main()
