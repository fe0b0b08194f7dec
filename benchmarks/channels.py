"""What a failing channel does to the alarms and the tracker, and how often a sound one is blamed.

One channel of each recording fails for 10 s. A firing within 3 s of the fault's start or end is
counted, beside the same count without the fault and with the channels left unjudged. In the middle
of the fault four other channels triple for a second, which the change alarm should find.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks import _episode_sets
from benchmarks._labelled import labelled
from benchmarks._measure import data_folder, table
from benchmarks._scores import covering
from streamlls import Event, Recording, offline, simulate
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import IGNORE, LEAVE_OUT, Preprocessor
from streamlls._preprocess.steps import Block
from streamlls.adapters import read_recordings

FAULTS = "missing", "flickering", "zero", "frozen", "railed", "loud"
KINDS = "change", "unstable", "regime"
BASELINE, BEGINS, LASTS, NEAR = 25.0, 35.0, 10.0, 3.0
ALARMS = {"baseline": BASELINE, "growth_rate": 0, "regimes": True}


def spoilt(samples: np.ndarray, channel: int, rows: slice, fault: str) -> np.ndarray:
    """Return the samples with a fault in one channel."""
    samples, own = samples.copy(), samples[:, channel]
    samples[rows, channel] = {
        "none": own[rows],
        "missing": np.nan,
        "flickering": np.where(np.arange(len(own[rows])) % 2, np.nan, own[rows]),
        "zero": 0.0,
        "frozen": own[rows.start],
        "railed": own.mean() + 50 * own.std(),
        "loud": own.mean() + 100 * (own[rows] - own.mean()),
    }[fault]
    return samples


def events(samples: np.ndarray, rate: float, plan: Plan) -> list[Event]:
    """Return what the alarms and the tracker find."""
    (recording,) = read_recordings(samples, rate=rate)
    detection = Detection(recording.info, plan, apart=True)
    steps = list(detection.preprocessor.steps(recording.chunks()))
    found = [event for step in steps for event in detection.engine.feed(step)]
    return found + [step for step in steps if isinstance(step, Event)]


def resting(data: Path, count: int) -> Iterator[tuple[str, np.ndarray, float]]:
    """Yield a minute of simulated rhythms with hum, and of real EEG at rest."""
    for seed in range(count):
        turn = simulate.rotation(0.9, [0.3, 0.5, 0.7, 0.9])
        samples = simulate.switching_var([turn], [15_000], seed=seed).samples
        yield "simulated", samples + 100 + 5 * np.sin(0.4 * np.pi * np.arange(15_000))[:, None], 250
    for person in labelled(data, "eegmat")[:count]:
        yield "eegmat", person.samples[: 60 * 500, :16], 500.0
    for person in labelled(data, "eegmmidb"):
        yield "eegmmidb", person.samples[: 60 * 160, ::4], 160.0


def firings(data: Path, count: int) -> None:
    """Print the firings near faults, and how soon each fault was named."""
    chains = {"notch": {"notch": 50}, "notch, 4 components": {"notch": 50, "pca": 4}}
    chains["1 to 40 Hz, average"] = {"bandpass": (1, 40), "reference": "average"}
    rows, delays = [], dict[str, list[float]]()
    for title, options in chains.items():
        counts, trials = Counter[tuple[str, str, str]](), 0
        for trials, (_, samples, rate) in enumerate(resting(data, count), 1):
            start, stop = round(BEGINS * rate), round((BEGINS + LASTS) * rate)
            plan = Plan(Settings(test="analytic", **ALARMS, **options))
            middle, others = (start + stop) // 2, (trials + np.arange(1, 5)) % samples.shape[1]
            own, samples = slice(middle, middle + round(rate)), samples.copy()
            samples[own, others] += 2 * (samples[own, others] - samples[own, others].mean(axis=0))
            for fault, screening in product(("none", *FAULTS), (LEAVE_OUT, IGNORE)):
                faulty = spoilt(samples, trials % samples.shape[1], slice(start, stop), fault)
                found = events(faulty, rate, replace(plan, screened=screening))
                for event in (one for one in found if one.kind in KINDS):
                    near = (0 <= event.detected_index - at < NEAR * rate for at in (start, stop))
                    counts[fault, screening, event.kind] += any(near)
                changes = (one.detected_index for one in found if one.kind == "change")
                counts[fault, screening, "found"] += any(
                    0 <= at - middle < 2 * rate for at in changes
                )
                named = [e.index for e in found if getattr(e, "state", "") == "bad channel"]
                if screening == LEAVE_OUT and fault != "none":
                    late = [(at - start) / rate for at in named if at >= start]
                    delays.setdefault(fault, []).append(min(late, default=np.inf))
        for fault in ("none", *FAULTS):
            cells = [
                ", ".join(str(counts[fault, screening, kind]) for kind in KINDS)
                + f"; {counts[fault, screening, 'found']}"
                for screening in (LEAVE_OUT, IGNORE)
            ]
            rows.append([title, fault, *cells])
    heading = f"Firings near a fault in {trials} recordings ({', '.join(KINDS)}); triplings found"
    table(heading, ["preprocessing", "fault", "judged", "unjudged"], rows)
    table(
        "Seconds until it is named",
        ["", *delays],
        [["most", *(f"{max(d):.2f}" for d in delays.values())]],
    )


def tracking(count: int) -> None:
    """Print the tracker's events and accuracy when one of eight channels fails for good."""
    rows, mixing = [], np.random.default_rng(0).normal(size=(4, 8))
    turns = [simulate.rotation(0.95, angles) for angles in ([0.3, 0.5], [0.6, 0.9])]

    def made(seed: int) -> tuple[np.ndarray, np.ndarray]:
        signal = simulate.switching_var(turns * 4, [1000] * 8, seed=seed)
        noise = np.random.default_rng(seed).normal(size=(8000, 8))
        return signal.samples @ mixing + noise / 2, signal.labels % 2

    for pca in (None, 4):
        taught, labels = made(count)
        (recording,) = read_recordings(taught, rate=250.0)
        chain = Preprocessor(recording.info, Settings(pca=pca))
        ((_, taught),) = chain.runs(recording.chunks())
        model = offline.fit_states(taught, 250.0, labels=labels)
        plan = Plan(Settings(test="analytic"), basis=chain.basis, model=model)
        for fault in ("none", "missing", "zero", "loud"):
            cells = []
            for screening in (LEAVE_OUT, IGNORE):
                announced = right = 0.0
                for seed in range(count):
                    samples, truth = made(seed)
                    faulty = spoilt(samples, seed % 8, slice(1500, None), fault)
                    states = np.full(8000, -1)
                    for event in events(faulty, 250.0, replace(plan, screened=screening)):
                        if event.kind == "state":
                            states[event.detected_index :] = event.state
                            announced += event.detected_index >= 1500
                    right += np.mean(states[2000:] == truth[2000:])
                cells.append(f"{announced / count:.1f} events, {right / count:.0%} right")
            rows.append([pca or "none", fault, *cells])
    table(
        "The tracker after a fault, with 6 true switches",
        ["components", "fault", "judged", "unjudged"],
        rows,
    )


def untouched(data: Path) -> Iterator[list[object]]:
    """Yield how much of each real set is kept from the alarms, and what that does to regimes."""
    names = "tssb", "utsa", "mocap", "hapt", "eegmat", "daphnet", "anaesthesia", "dreams"
    for name in names:
        known = labelled(data, name)
        scores = []
        for screening in (LEAVE_OUT, IGNORE):
            plan = Plan(Settings(test="analytic", regimes=True), screened=screening)
            found = (
                [e.index for e in events(x.samples, x.rate, plan) if e.kind == "regime"]
                for x in known
            )
            pairs = zip(known, found, strict=True)
            scores.append(
                f"{np.mean([covering(x.changes, own, len(x.samples)) for x, own in pairs]):.3f}"
            )
        yield [
            name,
            *_kept_back([read_recordings(x.samples, rate=x.rate)[0] for x in known]),
            *scores,
        ]
    for marked in (_episode_sets.spindles, _episode_sets.absence, _episode_sets.arrhythmia):
        scored = (one for _, part in marked(data) for one in part)
        recordings = [read_recordings(x.samples, rate=x.truth.rate)[0] for x in scored]
        yield [marked.__name__, *_kept_back(recordings), "", ""]
    whole = read_recordings(data / "dreams" / "excerpt3.edf")
    yield ["dreams, all 15 channels", *_kept_back(whole), "", ""]


def _kept_back(recordings: list[Recording]) -> tuple[str, int]:
    hidden = named = 0
    for recording in recordings:
        chain = Preprocessor(recording.info, Settings(), screening=LEAVE_OUT)
        for step in chain.steps(recording.chunks()):
            hidden += len(step.samples) if isinstance(step, Block) and step.hidden else 0
            named += getattr(step, "state", "") == "bad channel"
    return f"{hidden / sum(one.n_samples for one in recordings):.2%}", named


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=8, help="recordings of each kind")
    arguments = parser.parse_args()
    tracking(arguments.count)
    if (data := data_folder()) is not None:
        firings(data, arguments.count)
        header = ["set", "hidden", "times left out", "regimes' covering, judged", "unjudged"]
        table("Recordings as they are", header, untouched(data))


if __name__ == "__main__":
    main()
