"""The chance level of unstable windows, on signals whose truth is known."""

import numpy as np
import pytest
from scipy.signal import csd

from benchmarks._noises import STEADY, by_turns
from streamlls import InputError, offline, simulate
from streamlls.offline._inference.excess import logged_excess
from streamlls.offline._inference.surrogates import Surrogates
from streamlls.offline._logs.gather import entries_of

QUICK = {"test": "analytic", "surrogates": 19}


def test_steady_noises_look_unstable_and_so_do_their_surrogates():
    random, rejected = np.random.default_rng(0), 0
    for name, make in STEADY.items():
        found = [offline.excess_instability(make(random, 800), seed=s, **QUICK) for s in range(8)]
        rejected += sum(one.p_value <= 0.05 for one in found)
        share, expected = np.mean([(one.share, one.expected) for one in found], axis=0)
        assert 0.1 < share < expected + 0.05, name
    assert rejected <= 0.1 * 8 * len(STEADY)


@pytest.mark.parametrize("turn", [40, 100])
def test_a_system_that_grows_by_turns_is_found(turn):
    samples = by_turns(np.random.default_rng(0), 4000, turn)
    found = offline.excess_instability(samples)
    assert found.share == offline.Spectra(offline.segment(samples)).unstable_share
    assert found.p_value <= 0.05 and found.share > found.expected + 0.05
    assert found.strong_share > found.strong_expected + 0.1


def test_a_surrogate_is_another_series_with_the_same_spectra_and_cross_spectra():
    samples = simulate.switching_var([simulate.rotation(0.9, 0.6)], [4096]).samples
    samples = samples @ [[1.0, 2.0], [0.0, 30.0]] + 500
    other = Surrogates(samples).draw(np.random.default_rng(0))
    assert abs(np.corrcoef(samples[:, 0], other[:, 0])[0, 1]) < 0.3
    for a, b in ((0, 0), (1, 1), (0, 1)):
        ours, theirs = (csd(x[:, a], x[:, b], nperseg=64)[1] for x in (samples, other))
        assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(ours)


def test_flat_and_dependent_channels_stay_so():
    samples = STEADY["smoothed"](np.random.default_rng(0), 500)
    other = Surrogates(np.c_[samples, -samples.sum(1), np.full(500, 0.1)]).draw(
        np.random.default_rng(0)
    )
    assert np.all(other[:, 5] == 0.1)
    np.testing.assert_allclose(other[:, :5].sum(axis=1), 0, atol=1e-9)


def test_gaps_seeds_progress_and_the_early_stop():
    samples, calls = STEADY["smoothed"](np.random.default_rng(1), 900), []
    samples[400:403] = np.nan
    found = offline.excess_instability(
        samples, test="analytic", progress=lambda *c: calls.append(c)
    )
    assert found == offline.excess_instability(samples, test="analytic")
    assert found != offline.excess_instability(samples, test="analytic", seed=1)
    assert calls == [(at + 1, 99) for at in range(found.n_surrogates)] and len(calls) < 99
    assert found.n_windows == offline.Spectra(offline.segment(samples, test="analytic")).n_models


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.ones((200, 2)), {}, "flat"),
        (np.random.default_rng(0).normal(size=(15, 2)), {}, "too few"),
        (np.eye(50)[:, :2], {"surrogates": 0}, "surrogates"),
        (np.eye(50)[:, :2], {"convention": "x"}, "convention"),
    ],
)
def test_what_cannot_be_tested(samples, options, cause):
    with pytest.raises(InputError, match=cause):
        offline.excess_instability(samples, **options)


@pytest.mark.filterwarnings("error")
def test_a_lone_row_between_gaps_is_no_mistake():
    samples = np.random.default_rng(0).normal(size=(300, 12))
    samples[[100, 102]] = np.nan
    assert offline.excess_instability(samples, **QUICK).n_windows > 1


def test_a_log_s_surrogates_pass_its_filters(make_log):
    white = np.random.default_rng(0).normal(size=(6000, 4)) + 100
    log = make_log("a.db", {"a": white}, rate=200.0, decimate=2, bandpass=(2, 8))
    found = logged_excess(entries_of(log, None), "log", 0, map, lambda *_: None)
    assert found.share > 0.3 and found.expected == pytest.approx(found.share, abs=0.08)
