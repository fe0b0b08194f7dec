from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls import InputError, LinearModel, offline, simulate
from streamlls.offline._segmenting import partition


def starts(samples, **options):
    return [epoch.start for epoch in offline.epochs(samples, **options)]


@pytest.mark.parametrize("seed", range(4))
def test_equals_a_search_of_every_partition(seed):
    samples = np.random.default_rng(seed).normal(size=(40, 2)).cumsum(axis=0)
    rows = np.c_[np.ones(39), samples[:-1], samples[1:]]

    def cost_of(gram):
        logs = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(gram[:3, :3])[1]
        return gram[0, 0] / 2 * (logs - 2 * np.log(gram[0, 0]))

    @cache
    def cost(start, stop):
        own, prior = rows[max(start - 1, 0) : stop - 1], rows.T @ rows / 39
        return cost_of(own.T @ own + prior) - cost_of(prior)

    totals = {
        (0, *inner): sum(cost(*pair) for pair in pairwise((0, *inner, 40)))
        for count in range(5)
        for inner in combinations(range(8, 33), count)
        if np.diff((0, *inner, 40)).min() >= 8
    }
    for count in range(5):
        best = min((key for key in totals if len(key) == count + 1), key=totals.get)
        assert tuple(starts(samples, n_changes=count, min_length=8)) == best
    for penalty in (1.0, 4.0, 7.0):
        best = min(totals, key=lambda key: totals[key] + penalty * len(key))
        assert tuple(starts(samples, penalty=penalty, min_length=8)) == best


@pytest.mark.parametrize("n_changes", [None, 4])
def test_a_long_recording_is_resolved_to_a_few_samples(n_changes):
    turns = [simulate.rotation(0.95, [sign * 0.4, 0.9]) for sign in (1, -1, 1, -1, 1)]
    signal = simulate.switching_var(turns, [20_011, 15_002, 9_003, 61, 15_923])
    found = offline.epochs(signal.samples, 100.0, n_changes)
    np.testing.assert_allclose([epoch.start for epoch in found[1:]], signal.changes, atol=3)
    assert found[1].model == LinearModel.fit(signal.samples[found[1].start : found[1].stop], 100.0)
    assert (found[-1].stop, found[-1].stop_time, found[-1].reason) == (60_000, 600.0, "end")


@pytest.mark.parametrize("channels", [1, 2, 4, 8, 20])
@pytest.mark.parametrize("modulus", [0.5, 0.99])
def test_steady_data_is_one_epoch(channels, modulus):
    assert starts(simulate.switching_var([modulus * np.eye(channels)], [500]).samples) == [0]


def test_units_offsets_and_idle_channels_do_not_matter(switching):
    samples = switching(regimes=4)[0]
    odd = np.c_[(samples + 1e6) * [1e-9, 1e9], np.full(600, 0.3), samples.sum(axis=1)]
    assert starts(odd) == starts(samples)
    assert len(starts(samples)) == 4
    wide = samples @ np.random.default_rng(0).normal(size=(2, 600))
    assert starts(wide, components=2) == starts(samples)


@given(st.lists(st.integers(0, 199), max_size=6), st.integers(0, 3) | st.none(), st.integers(1, 2))
def test_epochs_tile_what_is_present(switching, missing, n_changes, order):
    samples = switching(regimes=2)[0][50:250]
    samples[missing, 0] = np.nan
    found = offline.epochs(samples, n_changes=n_changes, order=order)
    covered = np.concatenate([np.arange(epoch.start, epoch.stop) for epoch in found])
    np.testing.assert_array_equal(covered, np.flatnonzero(~np.isnan(samples[:, 0])))
    inner = [pair for pair in pairwise(found) if pair[0].stop == pair[1].start]
    assert n_changes in (None, len(inner))
    assert all(
        a.reason == "break" and min(a.stop - a.start, b.stop - b.start) >= 15 for a, b in inner
    )


def test_as_many_changes_as_there_is_room_for():
    samples = np.random.default_rng(0).normal(size=9001)
    assert set(np.diff(starts(samples, n_changes=8, min_length=1000))) <= {1000, 1001}
    with pytest.raises(InputError, match="room for 8 changes"):
        offline.epochs(samples, n_changes=9, min_length=1000)


def test_a_penalty_that_admits_too_many_changes(switching, monkeypatch):
    monkeypatch.setattr(partition, "MAX_CHANGES", 3)
    with pytest.warns(UserWarning, match="so it was raised"):
        assert len(starts(switching()[0])) <= 4
    with pytest.raises(InputError, match="raise it"):
        offline.epochs(switching()[0], penalty=20)


def test_nothing_to_split():
    assert starts(np.empty((0, 2))) == starts(np.full((50, 2), np.nan)) == []
    assert starts(np.ones((50, 2))) == starts([1.0, 2.0]) == starts(np.sin(np.arange(300))) == [0]
    with pytest.raises(InputError, match="flat"):
        offline.epochs(np.ones((50, 2)), n_changes=1)
    with pytest.raises(InputError, match="not both"):
        offline.epochs(np.arange(99.0), n_changes=1, penalty=3)


@pytest.mark.parametrize(("rows", "gain"), [(slice(1300, 1301), 3000), (slice(1300, None), 100)])
def test_an_artefact_hides_no_change_elsewhere(rows, gain):
    turn = simulate.rotation(0.9, 0.4)
    samples = simulate.switching_var([turn, turn.T, turn], [500] * 3).samples
    samples[rows] *= gain
    np.testing.assert_allclose(starts(samples)[:4], [0, 500, 1000, 1300], atol=15)


def beats(widths, count=30, seed=0):
    """Pulses of varying height and spacing, and where their width changes."""
    random = np.random.default_rng(seed)
    regimes = [
        np.concatenate(
            [
                random.uniform(0.7, 1.3)
                * np.pad(np.hanning(width), (0, random.integers(45, 55) - width))
                for _ in range(count)
            ]
        )
        for width in widths
    ]
    samples = np.concatenate(regimes)
    changes = np.cumsum([len(part) for part in regimes])[:-1]
    return samples + 0.01 * random.normal(size=len(samples)), changes


def test_a_signal_that_no_linear_model_fits_gets_its_true_changes():
    samples, changes = beats([8, 30, 14])
    assert len(starts(samples, penalty=25)) > 30
    np.testing.assert_allclose(starts(samples)[1:], changes, atol=60)


def test_gaps_end_such_epochs_too_and_the_timescale_leaves_out_short_ones():
    samples, changes = beats([8, 30, 8, 8, 8, 8, 8, 30, 30, 30, 30], count=12)
    np.testing.assert_allclose(starts(samples)[1:], changes[[0, 1, 6]], atol=60)
    samples[changes[6] + 300] = np.nan
    found = offline.epochs(samples, 100.0, timescale=22.0)
    assert [epoch.reason for epoch in found] == ["break", "gap", "end"]
    assert abs(found[1].start - changes[6]) < 200
    with pytest.raises(InputError, match="timescale"):
        offline.epochs(samples, timescale=-1)
    with pytest.raises(InputError, match="leave out n_changes"):
        offline.epochs(samples, n_changes=2, timescale=300)
