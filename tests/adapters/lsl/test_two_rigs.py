"""Two rigs that use the same names must not get each other's samples or triggers."""

import json
import socket
import time

import pytest

from streamlls import Status, StreamInfo, read_log
from streamlls.adapters import open_sink
from tests.harness import until

pylsl = pytest.importorskip("pylsl", exc_type=(ImportError, RuntimeError))


def test_a_stimulator_finds_its_own_rig_again_and_never_the_other(stage, name):
    ours, stimulator = open_sink(f"lsl:{name}"), stage.peer()
    stimulator(f"inlet({name!r})")
    theirs = open_sink(f"lsl:{name}")
    ours.close()
    for _ in range(20):
        theirs.send(Status(state="theirs", message=""))
        assert stimulator("held['in'].pull_sample(0.2)")[0] is None
    ours = open_sink(f"lsl:{name}")
    (text,) = until(
        lambda: (
            ours.send(Status(state="ours", message=""))
            or stimulator("held['in'].pull_sample(0.2)")[0]
        )
    )
    assert json.loads(text)["state"] == "ours"
    assert all("its own name" in sink.announce(frozenset()).message for sink in (ours, theirs))
    ours.close()
    theirs.close()


def test_the_source_id_is_this_machines_unless_one_is_given(stage, name, monkeypatch):
    peer, ids = stage.peer(), []
    for host, query in (("a", ""), ("b", ""), ("a", ""), ("a", "?source_id=mine")):
        monkeypatch.setattr(socket, "gethostname", lambda host=host: host)
        sink = open_sink(f"lsl:{name}{query}")
        ids.append(peer(f"inlet({name!r}), held.clear()")[0][3])
        sink.close()
    assert ids[0] == ids[2] != ids[1] and ids[3] == "mine"


def test_an_amplifier_that_ran_beside_ours_is_never_taken(stage, name):
    ours, theirs, reader = stage.peer(), stage.peer(), stage.reader(f"lsl:{name}")
    ours(f"outlet({name!r}, id='A'), push(np.ones((10, 2)))")
    reader.samples(10)
    theirs(f"outlet({name!r}, id='B')")
    ours("time.sleep(0.1), push(np.ones((10, 2)))")
    reader.samples(20)
    ours.close()
    until(
        lambda: (
            theirs("held['out'].push_sample([2, 2])")
            or reader.said("other sender")
            or reader.said("resumed")
        )
    )
    assert "NOT TAKING" in "".join(reader.said("other sender"))
    stage.peer()(f"outlet({name!r}, id='A'), push(np.ones((10, 2)))")
    assert (reader.samples(30) == 1).all() and len(reader.of(StreamInfo)) == 1


def test_an_amplifier_that_replaces_ours_begins_a_recording_and_is_announced(stage, name):
    run, peer = stage.run(f"lsl:{name}", "--test", "analytic"), stage.peer()
    peer(f"outlet({name!r}, id='A'), push(np.ones((10, 2)))")
    run.expect("connected")
    peer.close()
    run.expect("disconnected")
    stage.peer()(f"outlet({name!r}, id='B'), push(np.full((10, 2), 2.0))")
    until(lambda: run.of("resumed") or run.of("other sender"))
    assert "'B'" in "".join(status["message"] for status in run.of("other sender"))
    run.expect("connected", 2)
    run.stop()
    assert [set(r.samples.flat) for r in read_log(stage.folder / "log.db")] == [{1}, {2}]


def test_a_stream_on_another_host_is_never_taken(stage, name, monkeypatch):
    reader, peer = stage.reader(f"lsl:{name}"), stage.peer()
    peer(f"outlet({name!r}), push(np.ones((10, 2)))")
    reader.samples(10)
    first, own = peer("held['out'].get_info().uid()"), pylsl.StreamInfo.hostname
    monkeypatch.setattr(
        pylsl.StreamInfo, "hostname", lambda info: own(info) if info.uid() == first else "next-door"
    )
    peer.close()
    peer = stage.peer()
    peer(f"outlet({name!r})")
    until(lambda: reader.said("other sender") or peer("held['out'].have_consumers()"))
    assert "next-door" in "".join(reader.said("other sender"))
    assert not peer("held['out'].have_consumers()")


def test_a_search_outlasts_the_half_second_before_known_peers_are_asked(stage, monkeypatch):
    waits = []
    monkeypatch.setattr(pylsl, "resolve_streams", lambda s: waits.append(s) or time.sleep(s) or [])
    stage.reader("lsl:absent")
    assert until(lambda: waits)[0] >= 1
