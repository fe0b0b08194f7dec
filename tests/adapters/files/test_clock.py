import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls._signal.counter import CounterScan
from streamlls.adapters._files.clock import survey

RATE = 250
COUNT = 80_000


def exact(taken, rng):
    return taken


def rounded(taken, rng):
    return np.round(taken * 250 / 256, 3) * 256 / 250


def jittered(taken, rng):
    return taken + rng.normal(0, 0.05 / RATE, len(taken))


def backward(taken, rng):
    return taken + np.repeat(rng.uniform(0, 0.03, len(taken)), 12)[: len(taken)]


def bursty(taken, rng):
    return np.ceil(taken / 0.5) * 0.5


def stalled(taken, rng):
    return np.where(taken % 37 > 35, np.ceil(taken / 37) * 37, taken)


@pytest.mark.parametrize("stamp", [exact, rounded, jittered, backward, bursty, stalled])
def test_only_lasting_jumps_are_gaps(stamp):
    rng = np.random.default_rng(0)
    taken = 100.002 + np.arange(COUNT) / RATE
    assert survey([stamp(taken, rng)]).breaks == []
    rows = [5000, 24_575, 61_000]
    for row in rows:
        taken[row:] += 3.5
    clock = survey(np.array_split(stamp(taken, rng), 23))
    assert clock.breaks == rows
    assert 1 / clock.period == pytest.approx(RATE, rel=1e-3)


@given(
    lost=st.sets(st.integers(2, 400), max_size=25),
    stamp=st.sampled_from([exact, rounded, jittered]),
    pieces=st.integers(1, 9),
)
def test_each_dropped_frame_is_found(lost, stamp, pieces):
    frames = np.delete(np.arange(410), sorted(lost))
    stamps = stamp(frames / RATE, np.random.default_rng(0))
    clock = survey(np.array_split(stamps, pieces))
    assert clock.breaks == (np.flatnonzero(np.diff(frames) > 1) + 1).tolist()


def test_a_clock_that_restarts():
    clock = survey([np.tile(np.arange(-20, 80) / RATE, 4)])
    assert (clock.breaks, round(1 / clock.period, 6)) == ([100, 200, 300], RATE)


def test_garbled_and_missing_stamps_change_nothing():
    stamps = 1.7e9 + np.arange(3000) / RATE
    stamps[[0, 700, 701]], stamps[1500], stamps[2000] = np.nan, 0, 9e9
    clock = survey([stamps])
    assert (clock.breaks, clock.missing) == ([], 3)
    assert 1 / clock.period == pytest.approx(RATE)


@pytest.mark.parametrize("stamps", [[], [1.0], [2.0] * 9, [np.nan] * 9, [3.0, 2.0, 1.0]])
def test_stamps_that_do_not_advance(stamps):
    assert survey([np.array(stamps)]) is None


@pytest.mark.parametrize(
    ("counts", "breaks"),
    [
        (np.arange(1000) % 256, []),
        (np.delete(np.arange(1000), [10, 11, 256]) % 256, [10, 254]),
        (np.arange(65_000, 66_000) % 65_536, []),
        (np.arange(300) % 100, [100, 200]),
    ],
)
def test_counters(counts, breaks):
    scan = CounterScan(1)
    pieces = np.array_split(np.arange(len(counts)), 7)
    assert [rows[at] for rows in pieces for at in scan.add(counts[rows].astype(float))] == breaks
