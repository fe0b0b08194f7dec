"""The age of samples when they are read, against a simulation that knows when they arrived."""

import numpy as np
import pytest

from streamlls.adapters._live.age import QueueAge, StampAge

TIMEOUT = 0.1
SLACK = 0.06  # The last 50 ms of a backlog pass for fresh, and a pause comes on top.


def errors(arrivals, seconds, holdups, seed, work=1e-4):
    """Read messages, and return by how much too young each one is taken to be.

    A hold-up, (start, length), freezes the reader wherever it is. What arrives meanwhile reaches
    the queue afterwards in pieces, with pauses in which the queue looks empty.
    """
    random, queued = np.random.default_rng(seed), arrivals.copy()
    for start, length in holdups:
        late = queued >= start
        pauses = (random.random(late.sum()) < 0.1) * random.uniform(0, 0.01, late.sum())
        queued[late] = np.maximum(queued[late], start + length + 0.001 + np.cumsum(pauses))

    def after(moment):
        for start, length in holdups:
            moment += length * (now <= start < moment)
        return moment

    age, now, found = QueueAge(), 0.0, []
    age.begin(now)
    for arrived, available in zip(arrivals, queued, strict=True):
        while now < available:
            frozen = any(now <= start < min(available, now + TIMEOUT) for start, _ in holdups)
            ended = after(min(available, now + TIMEOUT))
            if frozen:
                ended = min(ended, max(s + n for s, n in holdups if now <= s < ended))
            age.waited(now, ended, TIMEOUT)
            now = ended
        found.append(age.arrival(seconds, now) - arrived)
        now = after(now + work)
    return np.array(found)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("work", [1e-4, 5e-3])
def test_a_backlog_that_comes_in_pieces_keeps_its_age(seed, work):
    start = np.random.default_rng(seed).uniform(1, 2)
    holdups = [(start, 5), (start + 5.05, 2)]
    assert np.abs(errors(np.arange(1, 2000) * 0.01, 0.01, holdups, seed, work)).max() < SLACK


@pytest.mark.parametrize(("seconds", "work"), [(0.001, 1e-4), (0.01, 8e-3), (0.2, 0.12), (1, 0.1)])
def test_samples_are_soon_fresh_again_though_some_of_the_backlog_was_lost(seconds, work):
    arrivals = np.arange(seconds, 20, seconds)
    arrivals = arrivals[(arrivals < 3) | (arrivals > 6)]
    found = errors(arrivals, seconds, [(2.0005, 4)], 0, work)
    assert found.max() < SLACK and np.abs(found[arrivals > 12]).max() < SLACK


@pytest.mark.parametrize("declared", [0.005, 0.01, 0.02])
def test_bursts_pauses_and_a_wrong_rate_are_no_lag(declared):
    arrivals = np.repeat(np.cumsum(np.random.default_rng(0).exponential(0.1, 200)), 10)
    assert errors(arrivals, declared, [], 0).min() > -0.001


def test_only_a_sudden_rise_in_age_counts_as_lag():
    age, moments = StampAge(), np.arange(0, 5, 0.01)
    assert max(age.excess(0.3 + 0.1 * now, now) for now in moments) < 0.01
    backlog = [age.excess(0.8 + 2 - 0.01 * k, 7 + 1e-5 * k) for k in range(200)]
    assert backlog[0] == pytest.approx(2, abs=0.01) and backlog[-1] < 0.02
    foreign = StampAge()
    assert max(foreign.excess(1e9 + now, now) for now in (0, 0.01, 0.02, 5)) == 0


@pytest.mark.parametrize("speed", [1.1, 2, 10])
@pytest.mark.parametrize("seed", range(3))
def test_a_sender_faster_than_its_rate_hides_no_backlog_after_a_hold_up(speed, seed):
    found = errors(np.arange(1, 2000) * 0.01, 0.01 * speed, [(3.0005, 5)], seed, work=5e-3)
    assert np.abs(found).max() < SLACK


@pytest.mark.parametrize("work", [0.011, 0.015, 0.02, 0.03])
def test_nor_when_the_reader_never_keeps_up_with_it(work):
    assert errors(np.arange(1, 2000) * 0.01, 0.02, [], 0, work).max() < SLACK


def test_nor_when_it_speeds_up_later_and_it_is_fresh_again_once_it_slows():
    arrivals = np.cumsum(np.repeat([0.01, 0.002, 0.01], [300, 2000, 3000]))
    found = errors(arrivals, 0.01, [], 0, work=6e-3)
    assert found.max() < 2 * SLACK and np.abs(found[-300:]).max() < SLACK


@pytest.mark.parametrize("busy", [0.2, 0.5, 0.8])
def test_a_misjudged_speed_does_not_leave_a_busy_reader_late_for_good(busy):
    """The sender slows from four times its rate to once, just before a hold-up."""
    arrivals = np.cumsum(np.repeat([0.0005, 0.002], [6000, 10_000]))
    age, now, read, held = QueueAge(), 0.0, 0, False
    age.begin(now)
    while read < len(arrivals):
        if now > 3.2 and not held:
            now, held = now + 0.1, True
        if arrivals[read] > now:
            age.waited(now, arrivals[read], TIMEOUT)
            now = arrivals[read]
        while read < len(arrivals) and arrivals[read] <= now:
            error, read = age.arrival(0.002, now) - arrivals[read], read + 1
        age.emptied(now)
        now += busy * 0.002  # The work is for each read, however many messages it brought.
    assert abs(error) < 0.01


def test_a_sender_that_waits_for_the_reader_is_not_late():
    age = QueueAge()
    age.begin(0.0)
    moments = np.arange(1, 500) * 0.01
    assert [age.arrival(0.1, now, patient=True) for now in moments] == moments.tolist()


def test_a_reader_that_empties_the_queue_but_never_waits_is_not_late():
    age = QueueAge()
    age.begin(0.0)
    for now in np.arange(1, 500) * 0.01:
        assert age.arrival(0.03, now) > now - 0.011
        age.emptied(now)
