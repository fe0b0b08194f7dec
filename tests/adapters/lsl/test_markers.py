import time

import numpy as np
import pytest

from streamlls import Chunk, Marker, StreamInfo
from streamlls.adapters import open_source
from tests.harness import endpoint, until

pytest.importorskip("pylsl", exc_type=(ImportError, RuntimeError))


def test_markers_get_the_index_of_their_moment(stage, name):
    peer, reader = stage.peer(), stage.reader(f"lsl:{name}", markers=f"lsl:{name}-m")
    peer(f"outlet({name!r}), outlet('{name}-m', 1, 0, 'string', key='m')")
    peer("[held[key].wait_for_consumers(60) for key in ('out', 'm')]")
    reader.expect("markers")
    peer("held.update(t=lsl().local_clock() - 0.5)")
    peer("held['m'].push_sample([b'go \\xff'], held['t'] + 0.3)")  # It overtakes the first sample.
    peer("push(rows(0, 50), held['t'] + np.arange(50) / 100)")
    peer("held['m'].push_sample(['long before'], held['t'] - 5)")
    until(lambda: len(reader.of(Marker)) == 2)
    go, before = reader.of(Marker)
    assert (go.label, go.index, before.index) == ("go \ufffd", 30, None)
    assert go.time == pytest.approx(
        np.concatenate([c.times for c in reader.of(Chunk)])[30], abs=0.01
    )


def test_a_marker_that_overtakes_a_new_recording_is_placed_in_it(stage, name):
    where, peer = endpoint(), stage.peer()
    reader = stage.reader(f"zmq:{where}", markers=f"lsl:{name}")
    peer(f"publish({where!r}), outlet({name!r}, 1, 0, 'int32')")
    reader.expect("markers")
    peer("array(rows(0, 100), rate=100, name='first')")
    reader.samples(100)
    until(lambda: time.perf_counter() > reader.of(Chunk)[-1].acquired + 0.5)
    peer("push([[7]])")
    peer("array(rows(0, 500), rate=100, name='second')")
    (marker,) = until(lambda: reader.of(Marker))
    assert reader.items.index(marker) > reader.items.index(reader.of(StreamInfo)[1])
    assert 400 < marker.index < 500


def test_markers_are_placed_in_a_zeromq_stream_by_arrival(stage, name):
    where, peer = endpoint(), stage.peer()
    reader = stage.reader(f"zmq:{where}", markers=f"lsl:{name}")
    peer(f"publish({where!r}), outlet({name!r}, 1, 0, 'int32'), flow(rate=100, chunk=1)")
    peer("held['out'].wait_for_consumers(60)")
    until(lambda: peer("'sent' in held"))
    sent, _ = peer("held['sent'], push([[7]])")
    (marker,) = until(lambda: reader.of(Marker))
    assert marker.label == "7" and abs(marker.index - sent) < 50
    assert marker.time == pytest.approx(marker.index / 100, abs=0.1)


def marked(stage, name):
    where = endpoint()
    reader = stage.reader(f"zmq:{where}", markers=f"lsl:{name}")
    stage.peer()(f"publish({where!r}), flow(rate=100, chunk=1)")
    return reader


def labels(reader):
    return [marker.label for marker in reader.of(Marker)]


def test_markers_are_taken_without_waiting_for_the_clock_probes(stage, name, monkeypatch):
    import pylsl

    probe, peer = pylsl.StreamInlet.time_correction, stage.peer()

    def held_up(inlet, timeout):
        until(lambda: labels(reader))
        return probe(inlet, timeout)

    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", held_up)
    reader = marked(stage, name)
    peer(f"outlet({name!r}, 1, 0, 'string')")
    until(lambda: peer("held['out'].push_sample(['first'])") or labels(reader))
    assert reader.of(Marker)[0].index is not None
    assert "LSL keeps no earlier ones" in reader.expect("markers")


def test_the_last_marker_is_kept_though_its_sender_leaves_between_two_reads(stage, name):
    peer, items = stage.peer(), []
    peer(f"outlet({name!r}, 1, 0, 'string')")
    with open_source(f"zmq:{endpoint()}", markers=f"lsl:{name}") as source:

        def said(state):
            items.extend(source.read(0.05))
            return [item for item in items if getattr(item, "state", None) == state]

        until(lambda: said("markers"))
        peer("push([['END']]), time.sleep(0.5), held.clear(), time.sleep(0.5)")
        until(lambda: said("no markers"))
        items += source.finish()
    assert [item.label for item in items if isinstance(item, Marker)] == ["END"]


def test_a_hung_sender_of_markers_is_reported_and_replaced(stage, name):
    reader, old, new = marked(stage, name), stage.peer(), stage.peer()
    old(f"outlet({name!r}, 1, 0, 'string'), push([['old']])")
    until(lambda: labels(reader))
    old.signal("SIGSTOP")
    until(lambda: any("stopped answering" in text for text in reader.said("no markers")))
    new(f"outlet({name!r}, 1, 0, 'string'), push([['new']])")
    until(lambda: labels(reader) == ["old", "new"])


def test_a_second_stream_of_markers_is_reported_and_taken_when_the_first_goes(stage, name):
    reader, peer = marked(stage, name), stage.peer()
    peer(f"outlet({name!r}, 1, 0, 'string'), push([['old']])")
    until(lambda: labels(reader))
    peer(f"outlet({name!r}, 1, 0, 'string', key='new', id='other')")
    assert "NOT TAKING" in reader.expect("other sender")
    peer("held.pop('out') and None, push([['new']], key='new')")
    until(lambda: labels(reader) == ["old", "new"])
    assert "taken the place" in reader.expect("other sender", 2)
