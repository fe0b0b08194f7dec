import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from streamlls import Chunk, InputError, Marker, read_log
from tests.consoles import WINDOWS
from tests.recordings import processed, recording
from tests.signals import changing, steady

ODD = "odd #%20.db" if WINDOWS else "odd ?#%20.db"  # Windows allows no question mark in a name.


def test_everything_comes_back(tmp_path):
    x = changing(1200, 500, modulus=(1.02, 0.9))
    x[300:305] = np.nan
    times = 1e9 + np.arange(1700) / 100
    name = "Bob's \"µ\"'); DROP TABLE events; --"
    markers = (Marker(label="=1+1 <b>", time=1e9 + 1, index=100, duration=0.5),)
    given = replace(
        recording(x, cuts=[7, 900], times=times, name=name), markers=markers, notes=("n",)
    )
    events = processed(given, tmp_path / ODD, false_alarms_per_hour=1.0, growth_rate=0.0)
    (record,) = read_log(tmp_path / ODD)
    assert record.events == events
    assert [event.to_json() for event in record.events] == [event.to_json() for event in events]
    assert {event.kind for event in events} >= {"break", "change", "gap", "marker", "unstable"}
    np.testing.assert_array_equal(record.samples, x)
    np.testing.assert_array_equal(record.times, times)
    assert (record.name, record.rate, record.channels) == (name, 100.0, given.channels)
    assert (record.markers, record.notes, record.complete) == (markers, ("n",), True)
    assert (record.settings["test"], record.settings["growth_rate"]) == ("analytic", 0.0)
    assert [path.name for path in tmp_path.iterdir()] == [ODD]


def test_samples_keep_their_type_and_regularised_models_their_rank(tmp_path):
    x = (steady(3000, 4) @ np.random.default_rng(0).normal(size=(4, 240)) * 300).astype(">i2")
    events = processed(recording(x), tmp_path / "a.db", regularize=True)
    (record,) = read_log(tmp_path / "a.db")
    assert record.events == events
    np.testing.assert_array_equal(record.samples, x)
    assert (tmp_path / "a.db").stat().st_size < 2 * x.nbytes


def test_lost_samples_are_missing_rows(tmp_path):
    x = steady(20)
    chunks = [Chunk(x[:10], np.arange(10) / 100 + 5), Chunk(x[10:], np.arange(10) / 100 + 6, gap=3)]
    processed(replace(recording(x), chunks=lambda: iter(chunks)), tmp_path / "a.db")
    (record,) = read_log(tmp_path / "a.db")
    np.testing.assert_array_equal(record.samples, np.insert(x, [10] * 3, np.nan, axis=0))
    np.testing.assert_allclose(record.times[9:14], [5.09, 5.10, 5.11, 5.12, 6.0])


def test_a_log_is_replaced_only_when_asked_and_only_by_a_run_that_starts(tmp_path):
    log = tmp_path / "a.db"
    processed(recording(steady(50)), log)
    (first,) = read_log(log)
    with pytest.raises(InputError, match="overwrite=True"):
        processed(recording(steady(60)), log)
    with pytest.raises(InputError, match="min_window"):
        processed(recording(steady(60)), log, overwrite=True, min_window=5)
    assert read_log(log)[0].n_samples == 50
    processed(recording(steady(60)), log, overwrite=True)
    assert read_log(log)[0].n_samples == 60
    with pytest.raises(InputError, match="replaced"):
        _ = first.samples


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("PRAGMA user_version = 99", "upgrade streamlls"),
        ("PRAGMA application_id = 0", "not a streamlls log"),
        ("UPDATE events SET model = x'00' WHERE model NOT NULL", "damaged"),
        ("UPDATE chunks SET dtype = 'O'", "damaged"),
        ("DROP TABLE events", "damaged"),
    ],
)
def test_a_damaged_log_is_named(damage, cause, tmp_path):
    processed(recording(steady(200)), tmp_path / "a.db")
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection, connection:
        connection.execute(damage)
    with pytest.raises(InputError, match=cause):
        _ = read_log(tmp_path / "a.db")[0].samples


def test_other_files_are_named(tmp_path):
    (tmp_path / "text.db").write_text("time,x\n" * 100)
    for name, cause in (("text.db", "not a streamlls log"), ("absent.db", "no log at")):
        with pytest.raises(InputError, match=cause):
            read_log(tmp_path / name)
