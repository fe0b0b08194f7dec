"""The other process of a test: runs each line of its input and answers with the result.

It speaks the wire formats through outside libraries alone, and shares no code with the product.
"""

import json
import os
import sys
import threading
import time

import numpy as np
import zmq

context = zmq.Context()
held = {}


def rows(start, stop, width=2):
    """Noise whose first channel is the sample's number, so that any loss or mix-up shows."""
    noise = np.random.default_rng(0).standard_normal((stop, width))[start:]
    noise[:, 0] = np.arange(start, stop)
    return noise


def publish(endpoint, kind="XPUB", connect=False):
    """Open the socket, and wait for a receiver."""
    socket = held["socket"] = context.socket(getattr(zmq, kind))
    socket.sndhwm = 0
    (socket.connect if connect else socket.bind)(endpoint)
    if kind == "XPUB":
        socket.xpub_verbose = True
        socket.recv()


def frames(*parts):
    held["socket"].send_multipart([p.encode() if isinstance(p, str) else p for p in parts])


def array(samples, topic=None, **header):
    header = {"dtype": str(samples.dtype), "shape": samples.shape, **header}
    frames(*[topic] * bool(topic), json.dumps(header), samples.tobytes())


def flow(width=2, chunk=10, rate=1000, over="zmq", stated=True, speed=1):
    """Keep sending noise in real time, while declaring a rate that is ``speed`` times too low."""
    if over == "lsl":
        assert held["out"].wait_for_consumers(60)
        offset = lsl().local_clock() - time.monotonic()

    def send():
        random, began = np.random.default_rng(1), time.monotonic()
        for index in range(0, sys.maxsize, chunk):
            time.sleep(max(0, began + (index + chunk) / rate - time.monotonic()))
            samples = random.standard_normal((chunk, width))
            if over == "lsl":
                push(samples, began + offset + (index + 1 + np.arange(chunk)) / rate)
            else:
                array(samples, **{"index": index, "rate": rate / speed} if stated else {})
            held["sent"] = index + chunk

    threading.Thread(target=send, daemon=True).start()


def lsl():
    import pylsl

    return pylsl


def outlet(
    name, width=2, rate=100, form="double64", kind="EEG", key="out", labels=(), id=None, **more
):
    info = lsl().StreamInfo(name, kind, width, rate, form, name if id is None else id)
    channels = info.desc().append_child("channels")
    for at, label in enumerate(labels):
        channel = channels.append_child("channel").append_child_value("label", label)
        for field, values in more.items():
            channel.append_child_value(field, values[at])
    if form == "int64" and sys.platform == "win32":  # There, pylsl pushes these only as floats.
        info.channel_format = lambda: lsl().cf_double64
    held[key] = lsl().StreamOutlet(info, max_buffered=3600)
    confirm(held[key].get_info().session_id())


def confirm(session):
    """Fail unless LSL took the machine-only configuration."""
    with open(os.environ["LSLAPICFG"]) as file:
        assert f"SessionID = {session}\n" in file.read()


def push(samples, stamps=0.0, key="out"):
    assert held[key].wait_for_consumers(60)
    held[key].push_chunk(samples, np.asarray(stamps).tolist())


def play(samples, rate, chunk=10):
    """Push these samples in real time."""
    assert held["out"].wait_for_consumers(60)
    began = lsl().local_clock()
    for first in range(0, len(samples), chunk):
        stamps = began + (first + 1 + np.arange(chunk)) / rate
        time.sleep(max(0, stamps[-1] - lsl().local_clock()))
        push(samples[first : first + chunk], stamps)


def inlet(name):
    (info,) = lsl().resolve_byprop("name", name, timeout=60)
    held["in"] = lsl().StreamInlet(info)
    held["in"].open_stream(60)
    return [info.type(), info.channel_count(), info.nominal_srate(), info.source_id()]


def mne_lsl():
    """It brings a liblsl of its own, which must have taken the configuration too."""
    import mne_lsl

    mne_lsl.set_log_level("ERROR")
    mne_lsl.utils.logs.logger.handlers.clear()  # They print among our answers.
    info = mne_lsl.lsl.StreamInfo("guard", "", 1, 0, "int8", "guard")
    confirm(mne_lsl.lsl.StreamOutlet(info).get_sinfo().session_id)
    return mne_lsl


def mne_player(name, path):
    import mne

    mne.set_log_level("ERROR")
    raw = mne.io.RawArray(np.load(path), mne.create_info(["Fz", "Cz", "Pz"], 250, "eeg"))
    raw.set_annotations(mne.Annotations([1, 3], [0.5, 0], ["go", "stop"]))
    held["player"] = mne_lsl().player.PlayerLSL(raw, 10, name=name).start()


def mne_stream(name):
    held["in"] = mne_lsl().stream.StreamLSL(1000, name=name).connect(timeout=60)
    return held["in"].ch_names


def falcon(first, count, width=2, words=None, stream="probe", rate=30000, values=None):
    """One block of the Falcon Output plugin, by default with the values of `ephys`."""
    import flatbuffers

    if values is None:
        values = np.arange(first, first + count) + np.arange(width)[:, None] / 4
    builder = flatbuffers.Builder()
    parts = [
        builder.CreateNumpyVector(values.astype("<f4").ravel()),
        builder.CreateNumpyVector(np.array([0] * count if words is None else words, "<u2")),
        builder.CreateString(stream),
    ]
    builder.StartObject(9)
    for slot, part in enumerate(parts):
        builder.PrependUOffsetTRelativeSlot(slot, part, 0)
    builder.PrependUint32Slot(3, width, 0)
    builder.PrependUint32Slot(4, count, 0)
    builder.PrependUint64Slot(5, first, 0)
    builder.PrependFloat64Slot(6, time.perf_counter(), 0)
    builder.PrependUint64Slot(7, 1, 0)
    builder.PrependUint32Slot(8, rate, 0)
    builder.Finish(builder.EndObject())
    return bytes(builder.Output())


def ephys_edge(number, line, state, stream="probe"):
    content = {"stream": stream, "source_node": 100, "type": 3, "sample_num": number}
    header = {"message_num": 1, "type": "event", "content": content, "data_size": 10}
    frames(b"EVENT\0", json.dumps(header), bytes([line, state]) + bytes(8))


def ephys(first, count, channels=(0, 1), rate=30000.0, stream="probe"):
    """One block of the ZMQ Interface plugin. A value is its sample's number plus channel / 4."""
    for channel in channels:
        values = (np.arange(first, first + count) + channel / 4).astype("<f4")
        content = {"stream": stream, "channel_num": channel, "channel_name": f"C{channel}"}
        content |= {"num_samples": count, "sample_num": first, "sample_rate": rate}
        header = {"message_num": 1, "type": "data", "content": content, "data_size": 4 * count}
        frames(b"DATA\0", json.dumps(header), values.tobytes())


def serve(endpoint, answer):
    """Answer requests on a REP socket, and note each with its time in held["heard"]."""
    socket, held["heard"] = context.socket(zmq.REP), []
    socket.bind(endpoint)

    def loop():
        while True:
            text = socket.recv_string()
            held["heard"].append((text, time.monotonic()))
            socket.send_string(answer(text))

    threading.Thread(target=loop, daemon=True).start()


def stimulate(endpoint, delay, topic=""):
    """Note each event in held["heard"], and after any delay answer with a marker on the outlet."""
    socket, held["heard"] = context.socket(zmq.SUB), []
    socket.subscribe(topic)
    socket.connect(endpoint)

    def loop():
        while True:
            held["heard"].append(socket.recv_multipart()[1].decode())
            if delay is not None:
                time.sleep(delay)
                push([["stimulus"]])

    threading.Thread(target=loop, daemon=True).start()


def network_events(endpoint, old=False, acquiring=True):
    """The plugin as its source reads: unknown keys are ignored, and the defaults are 1 and 0."""

    def answer(text):
        command, *pairs = text.lower().split()
        given = dict(pair.split("=") for pair in pairs)
        if command == "isacquiring":
            return str(int(acquiring))
        line, state = ("Channel", "on") if old else ("Line", "State")
        values = given.get(line.lower(), 1), given.get(state.lower(), 0)
        if old and int(values[0]) > 8:
            return "InvalidChannel"
        return f"TTLHandled: {line}={values[0]} {state}={values[1]}"

    serve(endpoint, answer)


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(eval(line), default=str), flush=True)
    os._exit(0)
