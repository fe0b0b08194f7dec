import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import states as benchmark
from benchmarks._state_sets import couplings, switches
from streamlls import (
    Chunk,
    InputError,
    Pipeline,
    StateTracker,
    StreamInfo,
    offline,
    read_log,
    simulate,
)
from streamlls.adapters import CallbackSink, read_recordings
from streamlls.adapters._monitor.frames import Frames
from streamlls.adapters.river import StateDrift
from tests.base.test_pickling import our_modules
from tests.pipeline.test_live import Script
from tests.signals import feed, of_kind, states, steady

TRUTH = couplings(3, 4, 0)
FIRST, LATER = (switches(TRUTH, 6000, 200, seed) for seed in (1, 2))
NAMES = ("rest", "walk", "<run>")


@pytest.fixture(scope="module")
def model():
    return offline.fit_states(FIRST.samples, 100.0, labels=FIRST.labels).named(NAMES)


def test_it_is_nearly_as_quick_and_as_right_as_a_filter_that_knows_the_models():
    (late, visits, false), (best, _, least), _ = benchmark.delays(couplings(4, 4, 0), 200, 12_000)
    assert (
        np.median(late) <= 1.5 * np.median(best) and len(late) >= visits - 1 and false <= least + 3
    )


def test_events_give_the_state_its_onset_and_its_probability(model):
    tracker = StateTracker(model, 0.99)
    assert tracker.state is None
    events = tracker.update(LATER.samples, 50 + np.arange(6000) / 100)
    onsets = np.flatnonzero(np.diff(LATER.labels, prepend=-1))
    assert [event.state for event in events] == LATER.labels[onsets].tolist()
    assert [event.previous for event in events] == [None, *LATER.labels[onsets[:-1]]]
    assert np.median(np.abs([event.index for event in events] - onsets)) <= 2
    assert np.mean([event.probability >= 0.99 for event in events]) > 0.9
    for event in events:
        assert event.name == NAMES[event.state]
        assert (event.time, event.detected_time) == (
            50 + event.index / 100,
            50 + event.detected_index / 100,
        )
    assert tracker.state == events[-1].state == tracker.probabilities.argmax()
    np.testing.assert_allclose(
        tracker.probabilities, model.probabilities(LATER.samples)[-1], atol=1e-9
    )


@settings(max_examples=15)
@given(st.integers(0, 99), st.lists(st.integers(0, 6000), max_size=30))
def test_any_chunking_gives_the_same_events(model, seed, cuts):
    x, random = LATER.samples.copy(), np.random.default_rng(seed)
    x[random.integers(6000, size=10)] = x[3000:3200] = np.nan
    x[4000:4300] *= 5
    whole = feed(StateTracker(model), x)
    assert (
        "no state" in states(whole) and feed(StateTracker(model), x, [*cuts, *range(300)]) == whole
    )


def test_a_spike_changes_no_state_and_a_gap_hides_no_change(model):
    x = LATER.samples.copy()
    x[50::200] += 500
    clean, spiked = (StateTracker(model, 0.99).update(one) for one in (LATER.samples, x))
    assert [event.state for event in spiked] == [event.state for event in clean]
    x[clean[3].index - 20 : clean[3].index + 20] = np.nan
    assert of_kind(StateTracker(model, 0.99).update(x), "state")[3].state == clean[3].state


@pytest.mark.parametrize(
    "strange",
    [3 * steady(1000, modulus=0.2), np.zeros((1000, 4)), np.tile(LATER.samples[-1], (1000, 1))],
)
def test_it_says_when_nothing_fits_and_when_that_is_over(model, strange):
    tracker = StateTracker(model)
    before, during, after = (
        tracker.update(x) for x in (LATER.samples, strange, FIRST.samples[:300])
    )
    assert states(before) == [] and states(during) == ["no state"] and during[-1].index < 6060
    assert "fits none of the model" in during[-1].message
    assert states(after) == ["states resumed"] and of_kind(after, "state")[0].previous is None
    assert tracker.state == FIRST.labels[299]


def test_a_state_that_is_ruled_out_is_left_even_for_two_that_look_alike():
    x = switches(TRUTH[:2], 6000, 400, 0)
    labels = np.where(x.labels == 0, 0, 1 + np.arange(6000) // 50 % 2)
    events = StateTracker(offline.fit_states(x.samples, labels=labels), 0.999).update(x.samples)
    assert sum(event.state == 0 for event in events) >= np.sum(np.diff(x.labels) < 0) > 3


def test_the_pipeline_sends_states_by_name_and_the_monitor_shows_them(model, tmp_path):
    walks, every = [], []
    sinks = (
        CallbackSink(walks.append, kinds="state:walk"),
        CallbackSink(every.append, kinds="state"),
    )
    with Pipeline(
        tmp_path / "a.db", sinks, states=model, test="analytic", state_confidence=0.99
    ) as pipeline:
        pipeline.process(read_recordings(LATER.samples, rate=100.0))
    assert every == StateTracker(model, 0.99).update(LATER.samples)
    assert walks == [event for event in every if event.state == 1] != []
    (record,) = read_log(tmp_path / "a.db")
    assert of_kind(record.events, "state") == every and "1 (walk)" in record.events[0].message
    shown = Frames(tmp_path / "a.db").make(None, 0)
    assert shown["tiles"]["state"].value == every[-1].name == shown["columns"]["states"]["text"][-1]


def test_a_state_that_came_too_late_is_announced_again(model):
    x, sent = LATER.samples[: np.flatnonzero(np.diff(LATER.labels))[0]], []
    info = StreamInfo(name="s", rate=100.0, channels=tuple("abcd"))
    source = Script([info, Chunk(x[:-20], acquired=-1e6), Chunk(x[-20:])])
    with Pipeline(
        sinks=[CallbackSink(sent.append, kinds="state")], states=model, max_lag=60
    ) as pipeline:
        pipeline.run(source)
    assert [(e.state, e.detected_index >= len(x) - 20) for e in sent] == [(LATER.labels[0], True)]


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"decimate": 2}, "100 Hz"),
        ({"channels": "0-2"}, "4 channels"),
        ({"pca": 4}, "pca_from="),
        ({"state_confidence": 0.4}, "confidence"),
        ({"sinks": [CallbackSink(id, kinds="state:sleep")]}, "rest, walk"),
        ({"states": None, "state_confidence": 0.9}, "no effect"),
    ],
)
def test_a_stream_that_the_model_is_not_for_is_refused(model, options, word):
    with pytest.raises(InputError, match=word), Pipeline(**{"states": model} | options) as pipeline:
        pipeline.process(read_recordings(LATER.samples[:2000], rate=100.0))


def test_river_drifts_at_each_change_and_survives_pickling(model):
    detector, drifts = StateDrift(model), []
    for at, row in enumerate(LATER.samples[:1500].tolist()):
        detector.update(dict(reversed(list(enumerate(row)))))
        drifts += [at] * detector.drift_detected
        if at == 700:
            data = pickle.dumps(detector)
            assert our_modules(data) == {"streamlls.adapters.river"}
            detector = copy.deepcopy(pickle.loads(data))
    events = StateTracker(model).update(LATER.samples[:1500])
    assert drifts == [event.detected_index for event in events[1:]] != []
    assert max(detector.probabilities, key=detector.probabilities.get) == NAMES[detector.state]
    assert detector.clone().state is None


def test_the_first_state_is_seldom_wrong(model):
    starts = [at for at in range(0, 5900, 10) if len(set(LATER.labels[at : at + 60])) == 1]
    firsts = [StateTracker(model).update(LATER.samples[at : at + 60])[0].state for at in starts]
    assert np.mean(firsts != LATER.labels[starts]) < 0.01


@pytest.mark.filterwarnings("ignore::streamlls.adapters.river.StatusWarning")
def test_returning_to_the_same_state_is_no_drift(model):
    calm, detector, seen = (
        simulate.switching_var(TRUTH[:1], [200]).samples,
        StateDrift(model, 0.99),
        set(),
    )
    for row in np.vstack([calm, np.zeros((200, 4)), calm]).tolist():
        detector.update(dict(enumerate(row)))
        seen.add((detector.state, detector.drift_detected))
    assert seen == {(0, False), (None, False)}
