import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy import signal

from streamlls import InputError, offline, read_log
from tests.recordings import processed, recording
from tests.signals import steady


@pytest.fixture
def x():
    samples = steady(5000)
    samples[[900, 905, 2500]] = np.nan
    return samples


@pytest.mark.parametrize(
    "options", [{"test": "monte-carlo", "seed": 4}, {"regularize": True}, {"order": 2}]
)
def test_it_gives_what_segment_would_have_and_leaves_the_log_alone(options, x, tmp_path):
    processed(recording(x, cuts=[1000]), tmp_path / "a.db", **options)
    before = (tmp_path / "a.db").read_bytes()
    (record,) = read_log(tmp_path / "a.db")
    result = offline.recheck(record)
    assert result.segments == offline.segment(x, 100.0, **{"test": "analytic"} | options)
    assert (tmp_path / "a.db").read_bytes() == before

    live, now = ({part.start for part in parts} for parts in (record.segments, result.segments))
    forced = {part.stop for part in record.segments if part.reason == "max_window"} & live
    assert result.kept
    assert result.removed
    assert {*result.kept, *result.removed} == forced
    assert live - now == {*result.removed, *result.joined}


@pytest.mark.parametrize(
    "fault",
    [
        "DELETE FROM events WHERE id > 40",
        """UPDATE events SET fields = replace(fields, '"missing"', '"lag"')""",
    ],
)
def test_a_killed_or_lagging_run_is_segmented_again(fault, x, tmp_path):
    processed(recording(x), tmp_path / "a.db")
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection, connection:
        connection.execute(fault)
        connection.execute("UPDATE events SET model = NULL")
    segments = offline.recheck(read_log(tmp_path / "a.db")[0]).segments
    assert segments == offline.segment(x, 100.0, test="analytic")


def test_preprocessing_is_applied_again(tmp_path):
    x = steady(9001, 6)
    processed(recording(x), tmp_path / "a.db", decimate=3, pca=2, bandpass=(0, np.inf))
    (record,) = read_log(tmp_path / "a.db")
    smooth = signal.sosfilt(
        signal.ellip(9, 0.1, 80, 0.98 / 3, output="sos"), x - x[:3].mean(0), axis=0
    )
    scores = (smooth[2::3] + x[:3].mean(0) - record.basis["mean"]) @ np.transpose(
        record.basis["components"]
    )
    expected, result = offline.segment(scores, test="analytic"), offline.recheck(record)
    assert result.removed
    assert [part.start for part in result.segments] == [3 * part.start for part in expected]
    assert result.segments[-1].stop == 9001
    for found, part in zip(result.segments, expected, strict=True):
        np.testing.assert_allclose(found.model.coupling, part.model.coupling, atol=1e-7)


def test_a_setting_of_a_later_release_is_refused_only_if_it_is_on(x, tmp_path):
    def rechecked(novelty):
        with closing(sqlite3.connect(tmp_path / "a.db")) as log, log:
            change = "UPDATE recordings SET settings = json_set(settings, '$.novelty', ?)"
            log.execute(change, [novelty])
        return offline.recheck(read_log(tmp_path / "a.db")[0]).segments

    processed(recording(x), tmp_path / "a.db")
    expected = offline.recheck(read_log(tmp_path / "a.db")[0]).segments
    assert rechecked(None) == expected
    with pytest.raises(InputError, match="novelty, unknown here; upgrade"):
        rechecked(1)
