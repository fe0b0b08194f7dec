import numpy as np
import pytest

from streamlls import LinearModel, Segmenter, offline
from tests import paper
from tests.signals import changing, feed, of_kind, steady


def rejects(window, small):
    return paper.wilks_p_value(window, small) <= 0.025


def edges(segments):
    return [(part.start, part.stop) for part in segments]


def test_without_the_recheck_these_are_the_live_segments():
    x = steady(800)
    x[300:305] = np.nan
    live = of_kind(feed(Segmenter(rate=10, seed=3), x, range(0, 800, 7)), "segment")
    assert offline.segment(x, 10, recheck=False, seed=3) == live


def test_forced_breaks_are_rechecked_as_in_the_paper():
    x = steady(6000)
    live = paper.windows(x, 10, rejects)
    forced = [stop for _, stop, reason in live if reason == "max_window" and stop <= len(x) - 10]
    removed = {edge for edge in forced if not paper.survives(x, edge, 10, rejects)}
    assert 0 < len(removed) < len(forced)
    starts = [start for start, _, _ in live if start not in removed and start <= len(x) - 10]
    segments = offline.segment(x, test="analytic")
    assert edges(segments) == list(zip(starts, [*starts[1:], len(x)], strict=True))
    for part in segments:
        expected = LinearModel.fit(x[part.start : part.stop])
        np.testing.assert_allclose(part.model.coupling, expected.coupling, atol=1e-8)
        assert (part.start_time, part.stop_time) == (part.start, part.stop)


@pytest.mark.parametrize("options", [{"test": "analytic", "alpha": 1e-6}, {"alpha": 4e-4}])
def test_a_change_that_falls_on_a_forced_break_is_kept(options):
    x = changing(206, 150)
    x[206:] *= 5
    assert edges(offline.segment(x, **options)) == [(0, 206), (206, 356)]


def test_short_tails_join_the_window_before_but_never_across_a_gap():
    x = steady(220)
    x[108:110] = x[114] = np.nan
    options = {"test": "analytic", "alpha": 1e-9}
    live = offline.segment(x, recheck=False, **options)
    assert edges(live) == [(0, 103), (103, 108), (110, 114), (115, 218), (218, 220)]
    segments = offline.segment(x, **options)
    assert edges(segments) == [(0, 108), (110, 114), (115, 220)]
    assert [part.reason for part in segments] == ["gap", "gap", "end"]
    assert [part.model and part.model.n_rows for part in segments] == [107, None, 104]


def test_one_channel_and_no_samples():
    x = steady(300, 1)
    assert offline.segment(x[:, 0]) == offline.segment(x)
    assert offline.segment(np.empty((0, 3))) == []
    assert offline.segment(np.full((30, 3), np.nan)) == []
