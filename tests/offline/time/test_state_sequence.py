from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls import InputError, offline


@pytest.fixture
def two(tiles):
    first = tiles([(0, 4), (4, 6), (6, 10), (10, 12, "gap"), (14, 16), (16, 20, "end")], rate=2.0)
    second = tiles([(0, 2), (2, 4), (4, 10, "end")], rate=2.0)
    return [first, second], [0, 0, 1, 2, 1, 0, 0, -1, 1]


@pytest.mark.parametrize("flat", [False, True])
def test_a_sequence_worked_out_by_hand(two, flat):
    groups, labels = two
    sequence = offline.StateSequence(groups[0] + groups[1] if flat else groups, labels)
    assert sequence.per_sample(0).tolist() == [*[0] * 6, *[1] * 4, 2, 2, -1, -1, 1, 1, *[0] * 4]
    assert sequence.seconds.tolist() == [[5, 3, 1], [1, 3, 0]]
    assert [times.tolist() for times in sequence.dwell_times()] == [[3, 2, 1], [2, 1, 3], [1]]
    assert [times.tolist() for times in sequence.dwell_times(whole_only=True)] == [[], [2], []]
    assert sequence.transitions().tolist() == [[0, 1, 0], [1, 0, 1], [0, 0, 0]]
    edges, shares = sequence.occupancy(2)
    assert edges.tolist() == [0, 5, 10]
    np.testing.assert_allclose(shares, [[4 / 9, 5 / 9, 0], [0.5, 0.25, 0.25]])
    assert np.isnan(sequence.occupancy(10, recording=0)[1][6]).all()


def test_nothing_crosses_a_gap_of_no_length(tiles):
    sequence = offline.StateSequence(tiles([(0, 5, "gap"), (5, 9), (9, 12)]), [0, 1, 1])
    assert not sequence.transitions().any()


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 3)), min_size=1), st.integers(0, 99))
def test_overlap_counts_samples(tiles, parts, seed):
    lengths, labels = zip(*parts, strict=True)
    ends = np.cumsum(lengths).tolist()
    sequence = offline.StateSequence(tiles(zip([0, *ends], ends, strict=False)), labels)
    own = np.random.default_rng(seed).choice(["walk", "rest"], ends[-1])
    found, states = sequence.overlap(own), np.repeat(labels, lengths)
    for (state, column), count in np.ndenumerate(found.counts):
        assert count == np.sum((states == state) & (own == found.names[column]))
    assert sequence.overlap(7 - states).nmi == pytest.approx(1)


def test_overlap_measures_and_missing_labels(tiles):
    sequence = offline.StateSequence(tiles([(0, 4), (4, 8), (8, 11)]), [0, 1, 1])
    found = sequence.overlap(["a", "a", "a", "b", "b", "b", "b", "b", None, "", np.nan])
    assert (found.names, found.counts.tolist(), found.purity) == (
        ("a", "b"),
        [[3, 1], [0, 4]],
        7 / 8,
    )
    mutual = 3 / 8 * np.log(2) + 1 / 8 * np.log(2 / 5) + 1 / 2 * np.log(8 / 5)
    entropies = np.log(2) - 3 / 8 * np.log(3 / 8) - 5 / 8 * np.log(5 / 8)
    assert found.nmi == pytest.approx(2 * mutual / entropies)


def test_decimated_segments_keep_the_sources_clock(tiles, switching):
    segments = tiles([(0, 20), (20, 50)], switching()[0], rate=10.0)
    wide = [replace(s, start=4 * s.start, stop=4 * s.stop) for s in segments]
    assert offline.StateSequence(wide, [0, 1]).seconds.tolist() == [[2.0, 3.0]]


def test_mistakes(two):
    groups, labels = two
    with pytest.raises(InputError, match="each of the 9 segments"):
        offline.StateSequence(groups, labels[1:])
    with pytest.raises(InputError, match="in order"):
        offline.StateSequence([groups[0][::-1]], labels[:6])
    with pytest.raises(InputError, match="for each of 2 recordings"):
        offline.StateSequence(groups, labels).overlap(np.zeros(30))
    with pytest.raises(InputError, match="20 samples but only 19"):
        offline.StateSequence(groups, labels).overlap([np.zeros(19), np.zeros(10)])
