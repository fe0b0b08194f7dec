"""Changes and states in real recordings: ours beside other methods and trivial ones.

``--ours`` leaves out the other detectors, which take most of the time. ``--states`` prints only
the tables of states.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import _peer_segmenters, _peers
from benchmarks._labelled import Labelled, labelled
from benchmarks._measure import data_folder, table
from benchmarks._real_states import state_tables
from benchmarks._scores import Found, covering, delays
from benchmarks._systems import slow_noise, steady
from streamlls import Change, ChangeDetector, Event, Pipeline, Regime, RegimeDetector, offline
from streamlls.adapters import CallbackSink, read_recordings

Method = Callable[[Sequence[Labelled]], list[list[Found]] | None]
Row = list[object]

OFFLINE = ("epochs", "ClaSP", "ruptures")
# Each of these sets is also run with a timescale, in seconds, that suits its labels.
TIMED = {"hapt": 10.0, "eegmmidb": 10.0, "anaesthesia": 120.0, "dreams": 30.0, "daphnet": 3.0}


def _found(events: Sequence[Event]) -> list[Found]:
    return [(e.index, e.detected_index) for e in events if isinstance(e, Change | Regime)]


def regimes(series: Sequence[Labelled], timescale: float | None = None) -> list[list[Found]]:
    """Run the regime alarm."""
    return [_found(RegimeDetector(one.rate, timescale).update(one.samples)) for one in series]


def epochs(series: Sequence[Labelled]) -> list[list[Found]]:
    """Run `offline.epochs`, which is not told how many changes there are."""
    parts = (offline.epochs(one.samples, one.rate) for one in series)
    return [[(epoch.start, found[-1].stop) for epoch in found[1:]] for found in parts]


def _changes(series: Sequence[Labelled]) -> list[list[Found]]:
    """Allow one false alarm in a million samples, without a baseline."""
    return [
        _found(ChangeDetector(one.rate, 3.6e-3 * one.rate).update(one.samples)) for one in series
    ]


def _evenly(series: Sequence[Labelled]) -> list[list[Found]]:
    return [[(at, at) for at in range(1000, len(one.samples), 1000)] for one in series]


def _peer(name: str, series: Sequence[Labelled], stride: int = 1) -> list[list[Found]] | None:
    arrays = {f"s{at}": one.samples[::stride] for at, one in enumerate(series)}
    found = _peers.ask(name, _peer_segmenters.__file__, **arrays)
    return found and [[(stride * onset, stride * at) for onset, at in one] for one in found]


def _scored(name: str, series: Sequence[Labelled], method: Method) -> str:
    """Return the covering, the changes found, the false events and the median delay in samples."""
    if (found := method(series)) is None:
        return "skipped"
    pairs = list(zip(series, found, strict=True))
    score = np.mean([covering(r.changes, [at for at, _ in f], len(r.samples)) for r, f in pairs])
    late = [delay for r, f in pairs for delay in delays(r.changes, f, len(r.samples))]
    text = f"{score:.3f}; {len(late)} found, {sum(map(len, found)) - len(late):,} false"
    return text + (f"; {np.median(late):,.0f}" if late and name not in OFFLINE else "")


def lasting(data: Path, sets: Sequence[str], methods: dict[str, Method]) -> None:
    """Print a table of methods by sets."""
    loaded = {name: labelled(data, name) for name in sets}
    counts = {name: sum(len(one.changes) for one in series) for name, series in loaded.items()}
    table(
        "Covering; changes found, false events; median delay in samples",
        ["method", *(f"{name} ({count} changes)" for name, count in counts.items())],
        (
            [name, *(_scored(name, series, method) for series in loaded.values())]
            for name, method in methods.items()
        ),
    )


def task(people: Sequence[Labelled], found: Sequence[Sequence[Found]]) -> tuple[int, list[float]]:
    """Return the events at rest, and the delay in seconds of each task that was found.

    That takes an event within 20 s after the task begins, whose onset is within 10 s of it.
    """
    false, late = 0, []
    for person, events in zip(people, found, strict=True):
        seconds = (np.reshape(events, (-1, 2)) - person.changes[0]) / person.rate
        false += int(np.sum(seconds[:, 1] < 0))
        late += [at for onset, at in seconds.tolist() if 0 <= at <= 20 and abs(onset) <= 10][:1]
    return false, late


def _task_rows(people: Sequence[Labelled], methods: dict[str, Method]) -> Iterator[Row]:
    hours = sum(person.changes[0] / person.rate for person in people) / 3600
    for name, method in methods.items():
        if (found := method(people)) is not None:
            false, late = task(people, found)
            delay = f"{np.median(late):.1f}" if late else ""
            yield [
                name,
                f"{false / hours:,.1f} ({false:,})",
                f"{len(late)} of {len(people)}",
                delay,
            ]


def tripled(person: Labelled) -> tuple[np.ndarray, int]:
    """Return a rest with channels 12 to 15 tripled for its last 10 s, and where that begins."""
    samples = person.samples[: person.changes[0]].copy()
    onset = len(samples) - round(10 * person.rate)
    samples[onset:, 12:16] *= 3
    return samples, onset


def abrupt(samples: np.ndarray, rate: float) -> list[int]:
    """Return where the change alarm fires, with a baseline of 90 s and a budget of 1 an hour."""
    events: list[Event] = []
    sink = CallbackSink(events.append, kinds=["change"])
    with Pipeline(sinks=[sink], test="analytic", decimate=4, pca=6, baseline=90) as pipeline:
        pipeline.process(read_recordings(samples, rate=rate))
    return [at for _, at in _found(events)]


def _loudest(samples: np.ndarray, rate: float, factor: float) -> list[int]:
    """Fire when any channel's size over a second passes a multiple of its largest in 90 s."""
    step = round(rate / 4)
    seconds = np.lib.stride_tricks.sliding_window_view(samples, 4 * step, axis=0)[::step]
    sizes = seconds.std(axis=2)
    loud = (sizes > factor * sizes[:357].max(axis=0)).any(axis=1)
    return ((np.flatnonzero(loud[1:] & ~loud[:-1]) + 5) * step).tolist()


def _abrupt_rows(people: Sequence[Labelled], peers: bool) -> Iterator[Row]:
    runs, rate = [tripled(person) for person in people], people[0].rate
    found = {
        "ChangeDetector": [abrupt(samples, rate) for samples, _ in runs],
        "1.5 times a channel's loudest second": [_loudest(x, rate, 1.5) for x, _ in runs],
    }
    series = [Labelled("", samples, rate, [onset]) for samples, onset in runs]
    for name in ("ADWIN", "Page-Hinkley") if peers else ():
        if theirs := _peer(name, series, 4):
            found[name] = [[at for _, at in events] for events in theirs]
    hours = sum(onset / rate - 90 for _, onset in runs) / 3600
    for name, alarms in found.items():
        pairs = [(onset, np.array(ats)) for (_, onset), ats in zip(runs, alarms, strict=True)]
        false = sum(int(np.sum((ats >= 90 * rate) & (ats < onset))) for onset, ats in pairs)
        after = [(ats[ats >= onset] - onset) / rate for onset, ats in pairs]
        late = [times[0] for times in after if len(times) and times[0] <= 2]
        delay = f"{np.median(late):.2f}" if late else ""
        yield [name, f"{false / hours:,.1f} ({false:,})", f"{len(late)} of {len(runs)}", delay]


def _steady_rows() -> Iterator[Row]:
    makers = {
        "rotations of 0.9": steady,
        "of 0.99": partial(steady, modulus=0.99),
        "slow noise of 0.99": partial(slow_noise, pole=0.99),
        "Student's t, 3 degrees": lambda n, d, seed: np.random.default_rng(seed).standard_t(
            3, (n, d)
        ),
    }
    for name, make in makers.items():
        series = {
            d: [Labelled("", make(50_000, d, seed=k), 1.0, []) for k in range(10)]
            for d in (1, 4, 16)
        }
        yield [name, *(sum(map(len, regimes(runs))) for runs in series.values())]


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", UserWarning)
    peers = "--ours" not in sys.argv
    theirs: dict[str, Method] = {
        name: partial(_peer, name) for name in _peer_segmenters.SEGMENTERS if peers
    }
    trivial: dict[str, Method] = {
        "no change": lambda series: [[] for _ in series],
        "every 1,000 samples": _evenly,
    }
    if (data := data_folder()) is not None:
        state_tables(data, peers)
    if "--states" in sys.argv:
        return
    header = ["steady data", "1 channel", "4", "16"]
    table("RegimeDetector's false events in ten runs of 50,000 samples", header, _steady_rows())
    if data is None:
        return
    ours: dict[str, Method] = {"RegimeDetector": regimes, "epochs": epochs}
    lasting(data, ["tssb", "utsa", "mocap"], ours | {"ChangeDetector": _changes} | theirs | trivial)

    people = labelled(data, "eegmat")
    methods: dict[str, Method] = {
        "RegimeDetector, timescale=10": partial(regimes, timescale=10.0),
        "RegimeDetector": regimes,
        **{name: partial(_peer, name, stride=4) for name in theirs if name not in OFFLINE},
    }
    header = ["method", "an hour at rest (count)", "found", "median delay (s)"]
    table("Rest, then arithmetic", header, _task_rows(people, methods))
    table("Four channels of a rest tripled", header, _abrupt_rows(people, peers))

    streaming = {name: theirs[name] for name in ("ClaSS",) if peers}
    for name, seconds in TIMED.items():
        timed = {f"RegimeDetector, timescale={seconds:g}": partial(regimes, timescale=seconds)}
        lasting(data, [name], ours | timed | streaming | trivial)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
