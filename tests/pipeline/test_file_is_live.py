"""A protocol that is tried on a file does what it does live, whenever nothing is late."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamlls import Chunk, Guard, Marker, Pipeline, Source, StreamInfo, offline, simulate
from streamlls.adapters import CallbackSink, read_recordings

RATE = 250.0
INFO = StreamInfo(name="rig", rate=RATE, channels=("ch0", "ch1"))
COUPLINGS = [simulate.rotation(*pole) for pole in ((0.9, 0.5), (0.9, -0.5), (1.03, 0.9))]
TRIGGERS = ["change", "unstable", "stable", "regime", "state", "state:1", "break", "marker"]
ALARMS = [{"false_alarms_per_hour": 100}, {"growth_rate": 0}, {"timescale": 0.8}]
EXTRAS = [{}, {}, {"decimate": 2}, {"ignore_spikes": True}, {"bridge": 0.02}, {"baseline": 1.0}]


@cache
def state_model():
    samples = simulate.switching_var(COUPLINGS[:2] * 5, [300, 100] * 5).samples
    return offline.fit_states(samples, RATE, 2)


class Rig(Source):
    """Gives each chunk in one read with its markers, as the transports do."""

    def __init__(self, chunks, markers):
        self.reads, stop = [[INFO]], 0
        for chunk in chunks:
            start, stop = stop, stop + (chunk.gap or 0) + len(chunk.samples)
            self.reads.append([chunk, *(one for one in markers if start <= one.index < stop)])
        self.reads.reverse()

    def read(self, timeout):
        if not self.reads:
            raise EOFError
        return self.reads.pop()


def chunked(samples, lost, sizes):
    """Cut the samples into chunks of these sizes in turn, with 30 lost before each of ``lost``."""
    edges = np.cumsum(np.resize(sizes, len(samples)))
    edges = sorted({0, *edges[edges < len(samples)].tolist(), *lost})
    return [
        Chunk(part, gap=30 if at in lost else None, patient=True)
        for at, part in zip(edges, np.split(samples, edges[1:]), strict=True)
    ]


def outcome(feed, sinks, options):
    """Return what was detected, what each sink received, and each sink's fates in order."""
    seen, received = [], [[] for _ in sinks]
    kinds = {*TRIGGERS, "segment", "gap", "blank", "stability", "delivery"} - {"state:1"}
    made = [CallbackSink(own.append, **sink) for own, sink in zip(received, sinks, strict=True)]
    watcher = CallbackSink(seen.append, kinds=kinds, trigger=False)
    with Pipeline(sinks=[*made, watcher], test="analytic", max_lag=600, **options) as pipeline:
        feed(pipeline)
    found = defaultdict(list)
    for event in seen:
        if event.kind == "delivery":  # Those that are sent come back from the sink's own thread.
            fate = event.detected_index, event.outcome, event.reason
            found[event.sink, event.trigger, event.outcome].append(fate)
        else:
            where = ("index", "detected_index", "start", "stop", "state", "cause")
            found[event.kind].append([getattr(event, name, None) for name in where])
    for number, events in enumerate(received):
        for event in events:
            # Without a guard, the order matters only among the events of one kind.
            lane = number, "all" if sinks[number]["guard"] else event.kind
            found[lane].append((event.kind, getattr(event, "detected_index", None)))
    return dict(found)


guards = st.none() | st.builds(
    Guard,
    refractory=st.sampled_from([0, 0.3, 2]),
    cap=st.none() | st.integers(1, 4),
    total=st.none() | st.integers(1, 8),
    sham=st.sampled_from([0, 0.5]),
    seed=st.integers(0, 9),
    during=st.sampled_from([None, None, "markers:tms,cue"]),
    delay=st.sampled_from([0, 0, 0.05]),
)


@st.composite
def experiments(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    order = np.cumsum(rng.integers(1, 3, 7)) % 3
    lengths = np.where(order == 2, rng.integers(120, 200, 7), rng.integers(250, 600, 7))
    seed = int(rng.integers(1000))
    x = simulate.switching_var([COUPLINGS[at] for at in order], lengths.tolist(), seed=seed).samples
    for at in rng.integers(0, len(x), rng.integers(4)):
        x[at : at + rng.choice([1, 3, 60]), 0] = np.nan
    x[rng.integers(0, len(x), rng.integers(3)), 1] = 80
    for at in rng.integers(0, len(x), rng.integers(3)):
        x[at : at + rng.choice([5, 400]), rng.integers(2)] *= rng.choice([0, 100, np.nan])
    lost = set(rng.integers(1, len(x), rng.integers(3)).tolist())
    markers = [
        Marker(label=str(rng.choice(["tms", "cue"])), index=at, time=at / RATE)
        for at in sorted(rng.integers(0, len(x), rng.integers(8)).tolist())
    ]

    options = {}
    for alarm in ALARMS:
        options |= alarm if rng.random() < 0.7 else {}
    options |= draw(st.sampled_from(EXTRAS))
    if "decimate" not in options and rng.random() < 0.6:
        options["states"] = state_model()
    if rng.random() < 0.7:
        options["blank"] = float(rng.choice([0.004, 0.1, 0.6]))
        options["blank_after"] = "tms" if rng.random() < 0.4 else None
    possible = [kind for kind in TRIGGERS if "states" in options or "state" not in kind]
    sinks = [
        {"kinds": [kind for kind in possible if rng.random() < 0.5] or "change", "guard": guard}
        for guard in draw(st.lists(guards, min_size=1, max_size=3))
    ]
    if "states" in options and rng.random() < 0.4:
        sinks[0]["guard"] = replace(sinks[0]["guard"] or Guard(), during="state:0")
    sizes = draw(st.sampled_from([[1], [4], [1, 9, 33], [250], [7, 1500]]))
    return x, lost, markers, options, sinks, sizes


@pytest.mark.parametrize("count", [12, pytest.param(100, marks=pytest.mark.slow)])
def test_a_file_gives_the_alarms_states_and_deliveries_of_a_live_run(count):
    settings(max_examples=count)(given(experiments())(assert_same_from_file_and_live))()


def assert_same_from_file_and_live(experiment):
    x, lost, markers, options, sinks, sizes = experiment
    stored = replace(
        read_recordings(x, rate=RATE)[0],
        n_samples=len(x) + 30 * len(lost),
        chunks=lambda: iter(chunked(x, lost, [len(x)])),
        markers=tuple(markers),
    )
    from_file = outcome(lambda pipeline: pipeline.process(stored), sinks, options)
    rig = Rig(chunked(x, lost, sizes), markers)
    assert outcome(lambda pipeline: pipeline.run(rig), sinks, options) == from_file


@pytest.mark.parametrize("live", [False, True])
def test_of_two_alarms_the_one_that_is_decided_first_gets_the_only_stimulus(live):
    couplings = [simulate.rotation(0.9, 0.3), simulate.rotation(1.02, 0.9)]
    x = simulate.switching_var(couplings, [2200, 400]).samples

    def feed(pipeline):
        if live:
            pipeline.run(Rig(chunked(x, (), [len(x)]), ()))
        else:
            pipeline.process(read_recordings(x, rate=RATE))

    sinks = [{"kinds": "change,unstable", "guard": Guard(total=1)}]
    found = outcome(feed, sinks, {"false_alarms_per_hour": 1, "growth_rate": 0})
    change, unstable = found["change"][0][1], found["unstable"][0][1]
    assert change < unstable and found[0, "all"] == [("change", change)]


def test_nor_does_a_file_stimulate_while_the_components_are_still_being_learnt():
    x = simulate.switching_var([COUPLINGS[0], COUPLINGS[2]], [300, 500]).samples
    sinks = [{"kinds": "unstable", "guard": Guard(total=1)}]
    options = {"growth_rate": 0, "pca": 2, "pca_lead_in": 1.8}
    found = outcome(lambda one: one.process(read_recordings(x, rate=RATE)), sinks, options)
    assert found == outcome(lambda one: one.run(Rig(chunked(x, (), [25]), ())), sinks, options)
    assert [at < 450 for _, at, *_ in found["unstable"]] == [True, False]
    assert found[0, "all"] == [("unstable", found["unstable"][1][1])]
