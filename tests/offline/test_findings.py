"""The paper's findings, and known truth, as the benchmark measures them."""

import numpy as np
import pytest

from benchmarks import offline_quality as quality
from streamlls import offline, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_lorenz_spirals_split_by_lobe_and_turn_as_the_jacobian_says():
    purity, spectra = quality.lorenz(simulate.lorenz_spirals())
    assert purity >= 0.9
    assert np.median(spectra.frequencies) == pytest.approx(1.386, abs=0.02)


def test_lorenz_chaos_splits_by_lobe_and_grows_more_strongly_than_noise():
    chaos = simulate.lorenz_chaos()
    assert quality.lorenz([chaos])[0] >= 0.9
    found = offline.excess_instability(chaos.samples, chaos.rate, surrogates=19)
    assert found.p_value == 0.05 and found.strong_share > found.strong_expected + 0.05


def test_worms_reverse_turn_and_crawl_forward(worms):
    reversal, turn, forward = quality.behaviours(worms)
    assert reversal[2] < 0.1 and forward[2] > 0.9
    assert abs(turn[1]) < 0.5 * forward[1]
    assert turn[3] > 2 * max(reversal[3], forward[3])


def test_brain_states_match_their_labels(data):
    assert quality.brain_states(data) >= 0.33


def test_epochs_find_the_turns_of_bees(data):
    pairs = [(quality.changes(x, len(truth)), truth) for x, truth in quality.dances(data)]
    assert sum(quality.hits(*pair) for pair in pairs) >= 0.8 * sum(len(p[1]) for p in pairs)
