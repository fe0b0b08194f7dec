"""Against a stand-in that is built from the plugins' wire formats."""

import json

import numpy as np
import pytest

from streamlls import Chunk, Marker, Status
from streamlls.adapters import open_sink
from tests.harness import endpoint, until

EVENT = Status(state="any", message="")


def pair(stage):
    where, peer = endpoint(), stage.peer()
    host, port = where.rsplit(":", 1)
    peer(f"serve('{host}:{int(port) + 1}', lambda text: 'heartbeat received')")
    reader = stage.reader(f"openephys:{where}")
    peer(f"publish({where!r})")
    return peer, reader


def test_channels_are_joined_and_partial_blocks_become_gaps(stage):
    peer, reader = pair(stage)
    peer("ephys(0, 10, [5]), ephys(10, 10, [0, 2, 5]), frames(b'EVENT\\0', '{}')")
    peer("ephys(20, 7, [0, 2, 5]), ephys(27, 3, [0, 5]), ephys(30, 10, [0, 2, 5])")
    peer("""frames(b'DATA\\0', '{"content": {"stream": "\\xb5', b''), ephys(40, 5, [0, 2, 5])""")
    numbers = np.r_[10:27, 30:45]
    np.testing.assert_array_equal(reader.samples(32), numbers[:, None] + [0, 0.5, 1.25])
    assert reader.layouts() == [(30000, ("C0", "C2", "C5"))] and reader.gaps() == [(3, "lost")]
    assert reader.source.rejected == 2
    beat = json.loads(until(lambda: peer("held['heard']"))[0][0])
    assert beat["type"] == "heartbeat" and beat["application"] and beat["uuid"]


def test_a_new_acquisition_is_a_discontinuity_and_new_channels_a_new_recording(stage):
    peer, reader = pair(stage)
    peer("[ephys(first, 10) for first in (0, 10, 20, 0, 10)]")
    peer("[ephys(first, 10, [1]) for first in (0, 10, 20)]")
    until(lambda: len(reader.of(Chunk)) == 8)
    assert reader.gaps() == [(0, "discontinuity")]
    assert [names for _, names in reader.layouts()] == [("C0", "C1"), ("C1",)]


def test_added_channels_begin_a_new_recording_with_no_block_in_both(stage):
    peer, reader = pair(stage)
    peer("[ephys(first, 10) for first in (0, 10, 20)]")
    peer("[ephys(first, 10, [0, 1, 2]) for first in range(30, 90, 10)]")
    until(lambda: reader.of(Chunk) and reader.of(Chunk)[-1].samples[-1, 0] == 89)
    assert [len(names) for _, names in reader.layouts()] == [2, 3]
    assert [chunk.samples[0, 0] for chunk in reader.of(Chunk)] == list(range(0, 90, 10))


def test_a_whole_probe_in_one_burst_loses_nothing(stage):
    peer, reader = pair(stage)
    peer("[ephys(64 * k, 64, range(384)) for k in range(20)]")
    assert reader.samples(1280).shape == (1280, 384) and not reader.gaps()


def test_the_old_format_has_padded_rows(stage):
    peer, reader = pair(stage)
    content = {"n_channels": 2, "n_samples": 4, "n_real_samples": 3, "timestamp": 0}
    header = json.dumps({"content": content | {"sample_rate": 1000}})
    peer(f"frames(b'DATA\\0', {header!r}, np.arange(8, dtype='<f4').tobytes())")
    assert reader.samples(3).tolist() == [[0, 4], [1, 5], [2, 6]]


def test_the_old_format_stamps_a_block_with_its_start_less_its_length(stage):
    (peer, reader), first = pair(stage), 0
    for count in (30, 45, 20, 60, 31):
        content = {"n_channels": 1, "n_samples": 64, "n_real_samples": count, "sample_rate": 1000}
        header = json.dumps({"content": content | {"timestamp": first - count}})
        peer(f"frames(b'DATA\\0', {header!r}, np.arange({first}, {first + 64}, dtype='<f4'))")
        first += count
    assert reader.samples(first)[:, 0].tolist() == list(range(first)) and not reader.gaps()


def test_another_stream_is_another_recording(stage):
    peer, reader = pair(stage)
    peer("[ephys(10 * k, 10, stream='AB'[k // 3]) for k in range(6)]")
    reader.samples(60)
    assert len(reader.layouts()) == 2 and "'A' to 'B'" in reader.expect("other sender")


def test_rising_edges_are_markers_at_their_samples(stage):
    peer, reader = pair(stage)
    peer("ephys(100, 10), ephys(110, 10), ephys_edge(123, 0, 1), ephys_edge(125, 0, 0)")
    peer("ephys_edge(131, 7, 1), ephys(120, 10), ephys(130, 10), ephys(140, 10)")
    reader.samples(50)
    assert [(m.label, m.index) for m in reader.of(Marker)] == [("TTL 1", 23), ("TTL 8", 31)]


def test_an_edge_whose_block_never_came_is_not_placed_in_the_next_acquisition(stage):
    peer, reader = pair(stage)
    peer("ephys(0, 10), ephys(10, 10), ephys(20, 10), ephys_edge(35, 1, 1)")
    peer("[ephys(first, 10) for first in range(0, 50, 10)]")
    reader.samples(80)
    assert [(marker.label, marker.index) for marker in reader.of(Marker)] == [("TTL 2", None)]


def ttl(stage, query="", **options):
    where, peer = endpoint(), stage.peer()
    peer(f"network_events({where!r}, **{options})")
    sink = open_sink(f"openephys:{where}{query}")
    until(lambda: sink.announce(frozenset({"break"})).state == "sink")
    return peer, sink


def commands(peer):
    return [text for text, _ in peer("held['heard']") if text.startswith("TTL")]


def test_a_pulse_has_its_line_and_width(stage):
    peer, sink = ttl(stage, "?line=3&width=0.05")
    sink.send(EVENT)
    sink.close()
    assert commands(peer) == ["TTL Line=3 State=1", "TTL Line=3 State=0"]
    (_, on), (_, off), _ = peer("held['heard']")
    assert off - on >= 0.05


@pytest.mark.parametrize(
    ("query", "block"), [("", 1024 / 44100), ("?width=0.001", 1024 / 44100), ("?block=0.1", 0.1)]
)
def test_no_two_edges_fall_in_one_block_of_the_gui(stage, query, block):
    peer, sink = ttl(stage, query)
    for _ in range(5):
        sink.send(EVENT)
    said = sink.announce(frozenset({"break"})).message
    sink.close()
    edges = [at for text, at in peer("held['heard']") if text.startswith("TTL")]
    assert len(edges) == 10 and np.diff(edges).min() >= block
    assert f"block of {1000 * block:.1f} ms" in said


def test_the_old_dialect_is_learnt_from_the_echo(stage):
    peer, sink = ttl(stage, "?line=3", old=True)
    sink.send(EVENT)
    sink.send(EVENT)
    sink.close()
    assert commands(peer)[1:] == ["TTL Channel=3 On=1", "TTL Channel=3 On=0"] * 2


@pytest.mark.parametrize(
    ("options", "why"), [({"acquiring": False}, "not acquiring"), ({"old": True}, "InvalidChannel")]
)
def test_a_pulse_that_the_plugin_drops_is_an_error(stage, options, why):
    _, sink = ttl(stage, "?line=9", **options)
    with pytest.raises(OSError, match=why):
        sink.send(EVENT)
    sink.close()


def test_pulses_are_not_queued_for_a_frozen_or_absent_gui(stage):
    peer, sink = ttl(stage)
    peer.signal("SIGSTOP")
    for why in ("did not answer", "not there", "not there"):
        with pytest.raises(OSError, match=why):
            sink.send(EVENT)
    peer.close()
    peer = stage.peer()
    peer(f"network_events({sink._target!r})")
    until(lambda: sink.announce(frozenset({"break", "change"})).state == "sink")
    sink.close()
    assert commands(peer) == ["TTL Line=1 State=0"]  # The first may have raised the line.


def test_by_default_alarms_make_pulses_and_breaks_only_if_there_are_none(stage):
    _, sink = ttl(stage)
    assert sink.kinds == {"break"}
    assert "each change" in sink.announce(frozenset({"break", "change"})).message
    assert sink.kinds == {"change"}
    sink.close()
