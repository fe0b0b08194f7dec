from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from streamlls import (
    ChangeDetector,
    Chunk,
    InputError,
    InstabilityTrigger,
    Pipeline,
    Segmenter,
    offline,
    read_log,
)
from streamlls.adapters import CallbackSink
from tests.recordings import processed, recording
from tests.signals import assert_tiled, changing, feed, of_kind, steady


def test_events_are_those_of_the_detectors_alone():
    x = changing(1500, 400, modulus=(1.02, 0.9))
    x[[0, 700, 701, 1200]] = np.nan
    options = {"test": "monte-carlo", "false_alarms_per_hour": 2.0, "growth_rate": 0.0}
    events = processed(recording(x, cuts=[333]), **options)
    names = ["c0", "c1", "c2", "c3"]
    for detector, kinds in (
        (Segmenter(100.0), ("break", "segment", "gap")),
        (ChangeDetector(100.0, 2.0), ("change",)),
        (InstabilityTrigger(100.0, channels=names), ("unstable",)),
    ):
        assert of_kind(events, *kinds) == of_kind(feed(detector, x), *kinds) != []
    assert {(event.recording, event.stale) for event in events} == {("test", False)}


def test_lost_samples_and_discontinuities():
    x = steady(300)
    chunks = [
        Chunk(x[:100]),
        Chunk(x[100:200], gap=50),
        Chunk(x[200:], gap=0, cause="discontinuity"),
    ]
    events = processed(replace(recording(x), n_samples=350, chunks=lambda: iter(chunks)))
    assert_tiled(events, 350)
    gaps = [(gap.start, gap.stop, gap.cause) for gap in of_kind(events, "gap")]
    assert gaps == [(100, 150, "lost"), (250, 250, "discontinuity")]


def test_channels_are_chosen_by_name_index_or_glob():
    x = steady(400, 12)
    chosen = processed(recording(x), channels="c3,0,c1?")
    assert of_kind(chosen, "segment") == of_kind(
        processed(recording(x[:, [3, 0, 10, 11]])), "segment"
    )


def test_recordings_give_the_same_log_in_parallel_as_one_by_one(tmp_path):
    recordings = [recording(steady(1200, seed=seed), name=str(seed)) for seed in range(5)]
    with ThreadPoolExecutor(3) as pool, Pipeline(tmp_path / "a.db", pca=3) as pipeline:
        pipeline.process(recordings, pool.map)
    with Pipeline(tmp_path / "b.db", pca=3) as pipeline:
        for each in recordings:
            pipeline.process(each)
    together, apart = read_log(tmp_path / "a.db"), read_log(tmp_path / "b.db")
    assert [(it.name, it.events, it.basis) for it in together] == [
        (it.name, it.events, it.basis) for it in apart
    ]
    assert (pipeline.progress.recordings, pipeline.progress.n_samples) == (5, 6000)


def test_an_earlier_recording_is_a_baseline_after_the_same_preprocessing(tmp_path):
    earlier = recording(np.random.default_rng(0).standard_t(4, (8000, 4)), name="yesterday")
    options = {"decimate": 2, "pca": 3}
    processed(earlier, tmp_path / "a.db", **options)
    events = processed(
        recording(changing(2000, 600)), tmp_path / "b.db", baseline=earlier, **options
    )
    lead_in = recording(np.vstack([earlier.samples, steady(2)]))
    (expected,) = [
        e
        for e in processed(lead_in, baseline=80.0, decimate=2, pca_from=tmp_path / "a.db")
        if getattr(e, "state", "") == "armed"
    ]
    assert expected.message in [status.message for status in of_kind(events, "status")]
    assert len(of_kind(events, "change")) == 1
    assert read_log(tmp_path / "b.db")[0].basis == read_log(tmp_path / "a.db")[0].basis
    with pytest.raises(InputError, match="same channels and rate"):
        processed(recording(steady(100), rate=50.0), baseline=earlier)
    with pytest.raises(InputError, match="the baseline has 'c2' in place of 'c3'"):
        processed(recording(steady(100)), channels="0,1,3", baseline=earlier)


def test_a_sink_cannot_wait_for_a_state_that_never_comes():
    states = offline.cluster(offline.segment(steady(1000))).states(3)
    Pipeline(sinks=[CallbackSink(print, kinds="state:2")], states=states)
    with pytest.raises(InputError, match="the states are 0 to 2"):
        Pipeline(sinks=[CallbackSink(print, kinds="state:3")], states=states)
    for kinds in ("state", "break,state:0"):
        with pytest.raises(InputError, match="give a cluster tree"):
            Pipeline(sinks=[CallbackSink(print, kinds=kinds)])
