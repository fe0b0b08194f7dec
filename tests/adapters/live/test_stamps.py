"""Losses and rates from timestamps, on streams whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls import Chunk
from streamlls.adapters._live.rate import RateCheck
from streamlls.adapters._live.stamps import StampGaps

RATE = 100.0
GRID = 5000 + np.arange(3000) / RATE


def settle(stamps, size, rate=RATE):
    """Return the gaps as (position, length), and the measured rate if it is reported."""
    gaps, check, chunks = StampGaps(rate), RateCheck(rate), []
    numbers = np.arange(len(stamps))[:, None]
    for at in range(0, len(stamps), size):
        chunks += gaps.add(Chunk(numbers[at : at + size], stamps[at : at + size]), 1e5, False)
    chunks += gaps.release()
    assert (np.vstack([chunk.samples for chunk in chunks]) == numbers).all()
    assert (np.concatenate([chunk.times for chunk in chunks]) == stamps).all()
    found = [(int(chunk.samples[0, 0]), chunk.gap) for chunk in chunks if chunk.gap is not None]
    return found, next(filter(None, map(check, chunks)), None)


def changed(rows, change):
    stamps = GRID.copy()
    stamps[rows] = change(stamps[rows])
    return stamps


def back_dated(size, delays):
    """As push_chunk stamps them: the last sample now, and the others at the nominal rate."""
    return GRID + np.repeat(delays, size)


RANDOM = np.random.default_rng(0)
HARMLESS = {
    "exact": GRID,
    "jitter": GRID + RANDOM.uniform(0, 0.03, 3000),
    "bunches of 9": GRID[np.arange(3000) // 9 * 9] + np.arange(3000) % 9 * 1e-5,
    "one stamp a second": GRID[np.arange(3000) // 100 * 100],
    "late chunks": back_dated(10, RANDOM.exponential(0.008, 300)),
    "chunks in pairs": back_dated(10, np.tile([0.09, 0.0], 150)),
    "a freeze, then the backlog": changed(slice(1000, 1200), lambda s: np.full(200, s[-1])),
    "a repeat": changed([700], lambda s: s - 0.01),
    "a stuck clock": changed(slice(500, 700), lambda s: np.full(200, s[0])),
    "a stamp far back": changed([700], lambda s: s - 1000),
    "a stamp far ahead": changed([700], lambda s: s + 1000),
    "the clock set back": changed(slice(700, None), lambda s: s - 300),
}


@pytest.mark.parametrize("size", [1, 10, 37, 3000])
@pytest.mark.parametrize("name", HARMLESS)
def test_bursty_repeated_and_backward_stamps_are_no_gap_and_no_wrong_rate(name, size):
    assert settle(HARMLESS[name], size) == ([], None)


@given(st.lists(st.integers(1, 150), min_size=1, max_size=5), st.integers(1, 200))
def test_stamps_on_a_grid_give_each_loss_exactly(losses, size):
    places = 100 + 250 * np.arange(len(losses))
    steps = np.ones(1500)
    steps[places] += losses
    assert settle(5000 + steps.cumsum() / RATE, size) == (
        list(zip(places, losses, strict=True)),
        None,
    )


@pytest.mark.parametrize("size", [1, 10, 3000])
@pytest.mark.parametrize("name", ["jitter", "bunches of 9", "late chunks", "the clock set back"])
def test_a_loss_shows_through_untidy_stamps(name, size):
    (gap,), _ = settle(np.delete(HARMLESS[name], slice(1800, 1890)), size)
    assert gap[0] == 1800 and abs(gap[1] - 90) <= 3


def test_a_jump_beyond_the_limit_has_no_length():
    assert settle(changed(slice(700, None), lambda s: s + 1e9), 10)[0] == [(700, 0)]


@pytest.mark.parametrize("size", [1, 50])
@pytest.mark.parametrize("true", [93.0, 50.0, 10.0, 200.0])
def test_a_wrong_rate_is_reported_and_is_no_loss(true, size):
    gaps, measured = settle(np.arange(3000) / true, size)
    assert gaps == [] and measured == pytest.approx(true)


def test_chunks_back_dated_at_a_wrong_rate_soon_stop_looking_like_loss():
    gaps, measured = settle(
        back_dated(20, np.arange(150) * 0.2 + RANDOM.uniform(0, 0.005, 150)), 20
    )
    assert len(gaps) <= 3 and measured < 90
