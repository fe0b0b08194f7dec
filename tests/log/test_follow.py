import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from streamlls import Chunk, InputError, Marker, read_log
from streamlls._log import follow
from streamlls._log.follow import Follower
from tests.logged import Script, segment, switch

NOISE = np.random.default_rng(0).normal(size=(100, 2))


@pytest.fixture
def log(tmp_path):
    with Script(tmp_path / "run.db") as script:
        yield script


def look(follower):
    with follower.look() as news:
        return news


def markers(count):
    return [Marker(label=str(number), time=0.0) for number in range(count)]


def test_looks_add_up_to_what_read_log_gives(log):
    follower, events, health = Follower(log.path), [], []
    assert look(follower) is None
    log.start()
    for step in range(3):
        log.health(step, 0.5, 7, 2)
        log.write(Chunk(NOISE, gap=step or None), segment(step, step + 1, NOISE), *markers(step))
        with follower.look() as news:
            assert news.fresh == (step == 0) and not news.complete
            for row, event in news.events.items():
                events.append(replace(event, model=m) if (m := follower.model(row)) else event)
            health += news.health
    log.end()
    log.write()
    news, (whole,) = look(follower), read_log(log.path)
    assert events == whole.events and (news.events, news.health) == ({}, [])
    assert news.complete and news.n_samples == whole.n_samples == 303
    assert [row[1:] for row in health] == [(step, 0.5, 7, 2) for step in range(3)]


def test_stretches_are_those_that_reach_into_the_range(log):
    log.start().write(*(Chunk(NOISE + step, gap=0) for step in range(5)))
    follower = Follower(log.path)
    with follower.look():
        stretches = follower.stretches(150, 400)
        assert [start for _, start in stretches] == [300, 200, 100]
        assert np.array_equal(follower.chunk(stretches[0][0]).samples, NOISE + 3)


def test_it_moves_on_to_a_new_recording_and_to_a_replaced_file(log):
    follower = Follower(log.path)
    log.start(growth_rate=0.0).health(1, 0.0, 0, 0)
    log.write(NOISE, switch(True, 5))
    assert look(follower).fresh and follower.switch.kind == "unstable"
    log.start("second", channels="xyz")
    news = look(follower)
    assert news.fresh and news.info.channels == ("x", "y", "z") and follower.switch is None
    assert (news.n_samples, news.events, news.health) == (0, {}, [])
    log.close()
    with Script(log.path) as again:
        again.start("third").start("fourth").write(*markers(1))
    news = look(follower)
    assert news.fresh and news.info.name == "fourth" and len(news.events) == 1


@pytest.mark.parametrize("seen_before", [False, True])
def test_a_switch_long_ago_is_found(log, monkeypatch, seen_before):
    monkeypatch.setattr(follow, "RECENT", 10)
    follower = Follower(log.path)
    log.start(growth_rate=0.0).write(switch(True, 1), switch(False, 2))
    if seen_before:
        look(follower)
    log.write(*markers(100), switch(True, 3), *markers(250))
    assert [event.label for event in look(follower).events.values()][::9] == ["240", "249"]
    assert follower.switch == switch(True, 3)


def test_the_work_of_a_look_does_not_grow_with_the_log(log, monkeypatch):
    monkeypatch.setattr(follow, "RECENT", 50)
    connect, steps = sqlite3.connect, []

    def counting(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_progress_handler(lambda: steps.append(1), 1)
        return connection

    log.start(growth_rate=0.0)
    monkeypatch.setattr(sqlite3, "connect", counting)
    work = []
    for rows in (200, 5000):
        for _ in range(rows):
            log.health(0, 0.0, 0, 0)
        log.write(*markers(rows), *[Chunk(NOISE[:1], gap=0)] * rows)
        steps.clear()
        with (follower := Follower(log.path)).look() as news:
            assert len(follower.stretches(news.n_samples - 10, news.n_samples)) == 10
        work.append(len(steps))
    assert 0 < work[1] < 1.1 * work[0]


def test_a_look_holds_no_transaction_and_leaves_no_side_files(log):
    follower = Follower(log.path)
    log.start().write(NOISE, segment(0, 100, NOISE))
    with follower.look() as news, closing(sqlite3.connect(log.path, timeout=0)) as other:
        follower.chunk(follower.stretches(0, 100)[0][0])
        follower.model(*news.events)
        log.write(NOISE)
        assert other.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone() == (0, 0, 0)
    log.close()
    look(follower)
    assert list(log.path.parent.iterdir()) == [log.path]


def test_what_is_not_a_log_is_refused(log):
    log.path.write_text("time,a,b\n" * 100)
    with pytest.raises(InputError, match="not a streamlls log"):
        look(Follower(log.path))
