import time

import numpy as np
import pytest

from streamlls import Chunk, InputError
from streamlls.adapters import Sender, open_sink, open_source
from tests.harness import endpoint, until
from tests.peer import rows


def pair(stage, query="", **options):
    where, peer = endpoint(), stage.peer()
    reader = stage.reader(f"zmq:{where}{query}", **options)
    peer(f"publish({where!r})")
    return where, peer, reader


@pytest.mark.parametrize(
    ("query", "kind", "connect"),
    [("?bind", "XPUB", True), ("?pull", "PUSH", False), ("?pull&bind", "PUSH", True)],
)
def test_each_kind_of_socket_carries_bare_arrays_and_text(stage, query, kind, connect):
    where, peer = endpoint(), stage.peer()
    reader = stage.reader(f"zmq:{where}{query}", rate=50)
    peer(f"publish({where!r}, {kind!r}, {connect}), array(rows(0, 5)), frames('pose', '5, 0.25')")
    np.testing.assert_array_equal(reader.samples(6), [*rows(0, 5), [5, 0.25]])
    assert reader.layouts() == [(50, ("ch0", "ch1"))] and not reader.gaps()


def test_only_a_pusher_that_outruns_real_time_may_be_held_back(stage):
    where, peer = endpoint(), stage.peer()
    reader = stage.reader(f"zmq:{where}?pull")
    peer(f"publish({where!r}, 'PUSH'), [array(rows(0, 100), rate=100) for _ in range(60)]")
    reader.samples(6000)
    assert not reader.of(Chunk)[5].patient and reader.of(Chunk)[-1].patient


def test_the_wrong_kind_of_socket_is_named(stage):
    where, peer = endpoint(), stage.peer()
    peer(f"publish({where!r}, 'PUSH')")
    assert "add ?pull" in stage.reader(f"zmq:{where}").expect("waiting", 2)


def test_a_counter_gives_losses_and_restarts(stage):
    _, peer, reader = pair(stage)
    for index in (500, 510, 527, 0, 10**15, 10**15 + 10):
        peer(f"array(rows(0, 10), index={index}, rate=100)")
    reader.samples(60)
    assert reader.gaps() == [(7, "lost"), (0, "discontinuity"), (0, "discontinuity")]
    assert len(reader.said("restarted")) == 2 and len(reader.layouts()) == 1


def test_stamps_give_losses_and_contradict_a_rate(stage):
    _, peer, reader = pair(stage)
    peer("[array(rows(0, 10), time=at / 100, rate=100) for at in (0, 10, 45)]")
    reader.samples(30)  # The last samples come out though nothing follows them.
    assert reader.gaps() == [(25, "lost")]
    peer("[array(rows(0, 1), index=k, time=1 + k / 80) for k in range(900)]")
    assert "show 80 Hz" in reader.expect("rate mismatch")


def test_topics_are_never_mixed(stage):
    _, peer, reader = pair(stage, rate=10)
    peer("[frames(topic, text) for topic, text in [('a', '1'), ('b', '9'), ('a', '2')]]")
    assert reader.samples(2).tolist() == [[1], [2]] and "?topic=" in reader.expect("rejected")
    _, peer, reader = pair(stage, "?topic=eeg", rate=10)
    peer("frames('eeg2', '9'), frames('eeg', '1'), frames('eeg2 9'), frames('eeg 2')")
    assert reader.samples(2).tolist() == [[1], [2]] and not reader.source.rejected


def test_a_cut_row_is_skipped_but_a_lasting_change_is_a_new_recording(stage):
    _, peer, reader = pair(stage, rate=10)
    peer("[frames(row) for row in ('1,2', '3,4', '5', '6,7', '1,2,3', '4,5,6')]")
    until(lambda: len(reader.of(Chunk)) == 5)
    assert [len(names) for _, names in reader.layouts()] == [2, 3]
    assert reader.source.rejected == 1 and reader.said("changed")


@pytest.mark.parametrize(
    ("before", "after", "rates"),
    [
        ("", "", [100]),
        ("", "rate=200", [100, 200]),
        ("rate=100", "rate=200", [100, 200]),
        ("rate=50", "", [100, 100]),
        ("channels=['a', 'b']", "channels=['b', 'a']", [100, 100]),
        ("channels=['a', 'b']", "", [100, 100]),
    ],
)
def test_a_sender_that_comes_back_different_is_not_mixed_in(stage, before, after, rates):
    where, peer, reader = pair(stage, rate=100)
    peer(f"[array(rows(0, 5), {before}) for _ in 'ab']")
    reader.samples(10)
    peer.close()
    reader.expect("disconnected")
    stage.peer()(f"publish({where!r}), [array(rows(0, 5), {after}) for _ in 'ab']")
    reader.samples(20)
    assert [rate for rate, _ in reader.layouts()] == rates
    assert reader.gaps() == [(0, "discontinuity")] * (len(rates) == 1)


def test_the_stream_goes_on_after_a_frame_that_zeromq_itself_refuses(stage):
    _, peer, reader = pair(stage)
    peer("array(rows(0, 5), rate=100, index=0), frames(bytes(257 << 20))")
    assert "256 MB" in reader.expect("rejected")
    peer("next(1 for _ in range(9) if held['socket'].recv() == b'\\1')")
    peer("array(rows(8, 10), rate=100, index=8)")
    assert reader.samples(7)[-1, 0] == 9 and reader.gaps() == [(3, "lost")]


def test_samples_that_waited_in_the_queue_are_known_to_be_old(stage):
    where, peer = endpoint(), stage.peer()
    with open_source(f"zmq:{where}") as source:
        source.read(0)
        peer(f"publish({where!r})")
        source.read(0.01)
        peer("array(rows(0, 5), rate=1000)")
        sent = time.perf_counter()
        time.sleep(0.5)
        (chunk,) = [item for item in source.read(5) if isinstance(item, Chunk)]
    assert chunk.acquired < sent + 0.01


def test_samples_that_a_frozen_sender_flushes_are_known_to_be_old(stage):
    _, peer, reader = pair(stage)
    send = "array(rows(0, 1), rate=100, index={}, time=time.time() - {})"
    peer(f"[({send.format('k', 0)}, time.sleep(0.01)) for k in range(30)]")
    peer(f"time.sleep(1), {send.format(30, 1)}")
    reader.samples(31)
    *_, before, flushed = reader.of(Chunk)
    assert flushed.acquired - before.acquired < 0.5


def test_the_sender_keeps_values_order_and_gaps(stage):
    address = f"zmq:{endpoint()}"
    reader, samples = stage.reader(address, once=True), np.asfortranarray(rows(0, 3000, 3))
    with Sender(address, rate=5, channels=["a", "b", "c"], patient=True) as sender:
        assert sender.wait(60)
        sender.send(samples, np.arange(3000) / 5)
        sender.skip(4, "artefact")
        sender.send([1, 2, 3])
        with pytest.raises(InputError, match="expected 3 channels"):
            sender.send([1, 2])
    assert isinstance(until(lambda: reader.error), EOFError)
    np.testing.assert_array_equal(reader.samples(3001), [*samples, [1, 2, 3]])
    assert reader.gaps() == [(4, "artefact")] and reader.layouts() == [(5, ("a", "b", "c"))]


@pytest.mark.parametrize(
    ("opener", "address", "remedy"),
    [
        (open_source, "tcp://127.0.0.1:5555", "zmq:tcp://HOST:PORT"),
        (open_source, "jsonl:a", "not the address of a source"),
        (open_source, "zmq:127.0.0.1:5555", "a host and a port"),
        (open_source, "zmq:tcp://127.0.0.1:99999", "1 to 65535"),
        (open_source, "zmq:tcp://*:5555", r"add \?bind"),
        (open_source, "zmq:tcp://127.0.0.1:5555?pul", "takes bind, connect, pull"),
        (open_source, "zmq:tcp://127.0.0.1:5555?bind&connect", "keep one"),
        (open_source, "zmq:tcp://127.0.0.1:5555?stall=soon", "finite number"),
        (open_source, "lsl:", "lsl:NAME"),
        (open_source, "lsl:a?name=b", "two names"),
        (open_sink, "lsl:?type=Markers", "needs a name"),
        (open_sink, "lsl:a?kind=break", "takes kinds"),
        (open_sink, "zmq:tcp://127.0.0.1:5555?kinds=breaks", "choose from break"),
        (open_sink, "openephys:tcp://127.0.0.1:5555?line=0", "from 1 to 256"),
        (open_sink, "jsonl:no/such/folder/a", "absent"),
    ],
)
def test_a_bad_address_gets_its_remedy(opener, address, remedy):
    with pytest.raises(InputError, match=remedy):
        opener(address)


def test_a_port_in_use_gets_its_remedy():
    address = f"zmq:{endpoint()}"
    with Sender(address, rate=1), pytest.raises(InputError, match="another port"):
        open_sink(address)
