import copy
import dataclasses
import json
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls import InputError, LinearModel, Segmenter
from tests import paper
from tests.signals import assert_tiled, feed, of_kind, states, steady

TESTS = ["monte-carlo", "analytic"]


def breaks(samples, **options):
    return [event.index for event in of_kind(feed(Segmenter(**options), samples), "break")]


@pytest.mark.parametrize("smallest", [4, 9, 10, 18, 83])
def test_ladder_is_algorithm_1(smallest):
    segmenter = Segmenter(min_window=smallest)
    segmenter.update([0.0])
    assert list(segmenter.windows) == paper.ladder(smallest)


@pytest.mark.parametrize(("channels", "order"), [(1, 1), (4, 1), (3, 2), (1, 3)])
def test_windows_are_algorithm_2(channels, order):
    x = steady(1500, channels)
    segments = of_kind(feed(Segmenter(test="analytic", order=order), x), "segment")
    smallest = max(10, (order + 1) * (channels + 1))
    expected = paper.windows(x, smallest, lambda w, k: paper.wilks_p_value(w, k, order) <= 0.025)
    assert [(part.start, part.stop, part.reason) for part in segments] == expected
    assert {"break", "max_window"} <= {part.reason for part in segments}
    for part in segments[:-1]:
        coefficients, covariance = paper.fit(x[part.start : part.stop], order)
        np.testing.assert_allclose(part.model.coupling, coefficients[1:].T, atol=1e-8)
        np.testing.assert_allclose(part.model.noise_cov, covariance, atol=1e-8)


def test_a_break_comes_with_its_deciding_sample_and_before_its_segment():
    segmenter, x, seen = Segmenter(), steady(600), 0
    for index, sample in enumerate(x):
        events = segmenter.update(sample)
        if events and events[-1].reason == "break":
            first, second = events
            assert (first.kind, first.detected_index, first.index) == ("break", index, second.stop)
            assert 0 < first.p_value <= 0.025
            seen += 1
        else:
            assert [event.reason for event in events] in ([], ["max_window"])
    assert seen > 2


@given(
    seed=st.integers(0, 1000),
    channels=st.integers(1, 4),
    options=st.fixed_dictionaries(
        {"test": st.sampled_from(TESTS), "order": st.integers(1, 2), "regularize": st.booleans()}
    ),
    holes=st.lists(st.tuples(st.integers(0, 399), st.sampled_from([1, 2, 30, 120])), max_size=4),
    cuts=st.lists(st.integers(0, 400), max_size=30),
    stamped=st.booleans(),
)
def test_any_chunking_gives_the_same_events_and_they_tile(
    seed, channels, options, holes, cuts, stamped
):
    x = steady(400, channels, seed)
    for start, length in holes:
        x[start : start + length, start % channels] = [np.nan, np.inf, -np.inf][start % 3]
    times = 50 + np.random.default_rng(seed).random(400).cumsum() if stamped else None
    whole = feed(Segmenter(seed=seed, **options), x, times=times)
    assert feed(Segmenter(seed=seed, **options), x, cuts, times) == whole
    assert feed(Segmenter(seed=seed, **options), x, range(400), times) == whole
    if not stamped:
        single = Segmenter(seed=seed, **options)
        assert [event for sample in x for event in single.update(sample)] + single.flush() == whole
    assert_tiled(whole, 400)
    for event in of_kind(whole, "segment", "gap"):
        present = np.isfinite(x[event.start : event.stop]).all(axis=1)
        assert (present == (event.kind == "segment")).all()
        assert event.start_time == (times[event.start] if stamped else event.start)
    for event in of_kind(whole, "break") if stamped else ():
        assert (event.time, event.detected_time) == (
            times[event.index],
            times[event.detected_index],
        )


def test_seed_changes_the_surrogates():
    p_values = [
        [event.p_value for event in of_kind(feed(Segmenter(seed=seed), steady(900)), "break")]
        for seed in (0, 1)
    ]
    assert p_values[0] != p_values[1]


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * [1e-12, 1.0, 1e9, 3e-6],
        lambda x: x + 1e6 * x.std(axis=0) * [1, -1, 1, 1],
        lambda x: np.column_stack([np.full(len(x), 0.1), x]),
        lambda x: np.column_stack([x[:, 0], x]),
        lambda x: np.column_stack([x, x.sum(axis=1)]),
        lambda x: np.column_stack([x, -x.sum(axis=1), np.zeros(len(x))]) + 1e6,
        lambda x: np.column_stack([x, x.sum(axis=1)]).astype(np.float32),
    ],
    ids=["units", "offsets", "flat", "duplicate", "summed", "all", "float32 sum"],
)
def test_awkward_channels_change_no_break(test, change):
    x = steady(4000)
    expected = breaks(x, test=test, min_window=16)
    assert len(expected) > 10
    assert breaks(change(x), test=test, min_window=16) == expected


def test_a_sum_of_channels_in_very_different_units_is_still_seen_as_one():
    x = steady(2000) * [1e4, 1, 1, 1]
    summed = np.column_stack([x[:, 0], x[:, 0] + x[:, 1], x[:, 1:]])
    assert breaks(summed, test="analytic", min_window=16) == breaks(
        x, test="analytic", min_window=16
    )


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.int64, np.float32, ">f8"])
def test_other_number_types(dtype):
    x = np.round(steady(500) * 1000 + 20_000)
    assert feed(Segmenter(), x.astype(dtype)) == feed(Segmenter(), x)


def test_masked_rows_are_gaps():
    x = np.ma.array(steady(100))
    x[40:43, 2] = np.ma.masked
    for events in (feed(Segmenter(), x), Segmenter().update(list(x))):
        assert [(e.start, e.stop, e.cause) for e in of_kind(events, "gap")] == [(40, 43, "missing")]


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("height", [1e3, 1e6, 1e15, 1e90])
def test_a_spike_makes_a_break_and_spoils_nothing_after(test, height):
    x = steady(3000)
    x[57] += height
    events = feed(Segmenter(test=test), x)
    assert any(event.index <= 57 <= event.detected_index for event in of_kind(events, "break"))
    assert len(of_kind(events, "break")) > 15
    assert all(json.loads(event.to_json()) for event in events)


def test_skipped_samples_are_a_gap_and_keep_the_clock():
    segmenter = Segmenter(rate=10)
    events = segmenter.update(steady(5), 100 + np.arange(5) / 10) + segmenter.skip(20)
    events += segmenter.update(steady(5), 103 + np.arange(5) / 10)
    events += segmenter.skip(0, "discontinuity") + segmenter.flush()
    assert_tiled(events, 30)
    lost, cut = of_kind(events, "gap")
    assert (lost.cause, lost.start_time, lost.stop_time) == ("lost", 100.5, 103.0)
    assert (cut.cause, cut.start, cut.stop) == ("discontinuity", 30, 30)
    assert [part.model for part in of_kind(events, "segment")] == [None, None]


def test_channels_that_stay_untestable_are_named_once():
    x = np.column_stack([steady(1000, 2), np.arange(1000), np.ones(1000)])
    x[600:, 2:] = steady(400, 2, seed=1)
    events = of_kind(feed(Segmenter(channels=["a", "b", "count", "off"]), x), "status")
    assert states(events) == ["channels ignored", "tests resumed"]
    assert "channels 'count', 'off'" in events[0].message


def test_a_window_that_cannot_be_tested_grows_and_says_so():
    events = feed(Segmenter(), np.full((500, 2), 7.0))
    assert [part.stop for part in of_kind(events, "segment")] == [103, 206, 309, 412, 500]
    assert states(events) == ["tests skipped"]
    assert len(of_kind(events, "segment")[0].model.eigenvalues()) == 0


def test_a_long_gap_is_announced_before_it_ends():
    x = steady(300)
    x[50:, 3] = np.nan
    (status,) = of_kind(Segmenter().update(x), "status")
    assert (status.state, status.index) == ("missing", 150)
    assert "channel 3" in status.message


def test_model_of_the_open_window():
    segmenter, x = Segmenter(rate=5, alpha=1e-9, test="analytic"), steady(40)
    assert segmenter.model is None
    segmenter.update(x[:9])
    assert segmenter.model is None
    segmenter.update(x[9:])
    assert segmenter.model == LinearModel.fit(x, rate=5)


@pytest.mark.parametrize(
    ("samples", "times", "cause"),
    [
        (np.zeros((2, 3, 4)), None, "shape"),
        (np.zeros((5, 3)), None, "expected 4 channels but got 3"),
        (np.zeros((5, 0)), None, "at least one channel"),
        ([[1, 2, 3, 4], [1, 2]], None, "regular array"),
        (np.zeros((5, 4), complex), None, "real numbers"),
        (["a", "b", "c", "d"], None, "real numbers"),
        (np.zeros((5, 4)), [1, 2], "one value a sample"),
        (np.zeros((1, 4)), [np.nan], "finite"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(samples, times, cause):
    x, segmenter = steady(300), Segmenter()
    events = segmenter.update(x[:150])
    with pytest.raises(InputError, match=cause):
        segmenter.update(samples, times)
    assert events + feed(segmenter, x[150:]) == feed(Segmenter(), x)


@pytest.mark.parametrize(
    ("options", "width", "cause"),
    [
        ({"min_window": 10}, 5, "use 12 or more"),
        ({}, 600, "limit of 512"),
        ({"regularize": True}, 5000, "limit of 4,096"),
        ({"channels": "abcd"}, 3, "4 channels were named"),
    ],
)
def test_unsuitable_channels_leave_it_usable(options, width, cause):
    segmenter = Segmenter(**options)
    with pytest.raises(InputError, match=cause):
        segmenter.update(np.zeros((1, width)))
    assert_tiled(feed(segmenter, steady(100)), 100)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": 1e-5}, "cannot resolve"),
        ({"alpha": 1.0}, "alpha"),
        ({"rate": 0}, "rate"),
        ({"rate": np.nan}, "rate"),
        ({"order": 0}, "order"),
        ({"order": 1.5}, "order"),
        ({"min_window": 3}, "min_window"),
        ({"n_surrogates": 10**9}, "n_surrogates"),
        ({"test": "exact"}, "monte-carlo"),
        ({"early_stop": "false"}, "true or false"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        Segmenter(**options)


def test_events_are_immutable_and_own_their_data():
    x = steady(300)
    events = feed(Segmenter(), x)
    before = [event.to_json() for event in copy.deepcopy(events)]
    x[:] = 0
    of_kind(events, "segment")[0].model.coupling[:] = 0
    assert [event.to_json() for event in events] == before
    with pytest.raises(dataclasses.FrozenInstanceError):
        events[0].index = 1


def test_a_pickled_segmenter_carries_on():
    x, segmenter = steady(500), Segmenter()
    segmenter.update(x[:250])
    assert feed(pickle.loads(pickle.dumps(segmenter)), x[250:]) == feed(segmenter, x[250:])


def test_memory_does_not_grow_with_the_stream():
    x, segmenter = steady(20_000), Segmenter(test="analytic")
    times = np.arange(20_000.0)
    tracemalloc.start()
    held = []
    for _ in range(8):
        segmenter.update(x, times)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[1] < 20_000
