"""Sends a replay as Lab Streaming Layer streams."""

import json
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from streamlls._signal.events import Marker
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk
from streamlls.adapters._live import marks
from streamlls.adapters._live.address import Address
from streamlls.adapters._lsl import library

# How long a finished LSL stream stays for receivers that do not hang up.
_LINGER_SECONDS = 2.0


class LslOutlet:
    """One stream of float64 for each recording, with the methods of `ZmqOutlet`.

    Timestamps start at the LSL clock and advance at the recording's rate, whatever the replay's
    speed. A gap is sent as a jump in the timestamps, and a discontinuity as a jump of half a sample
    period.

    Markers are sent on a separate stream, NAME-markers, which any program can read. They are also
    listed in the signal stream's description, from which streamlls gets their exact samples at any
    speed.
    """

    # In values per second. LSL does not wait for a slow receiver, so the replay must not outpace
    # it.
    fastest = 1e6

    def __init__(self, address: Address, speed: float) -> None:
        self._address, self._pylsl = address, library.load()
        self._markers: Any = None

    def begin(self, recording: Recording, more: bool) -> None:
        width, self._rate = len(recording.channels), recording.rate
        info = library.new_info(self._address, "Signal", width, self._rate, "double64")
        channels = info.desc().append_child("channels")
        for name, unit in zip_longest(recording.channels, recording.units, fillvalue=""):
            channel = channels.append_child("channel").append_child_value("label", _clean(name))
            if unit:
                channel.append_child_value("unit", _clean(unit))
        replay = info.desc().append_child(library.REPLAY)
        replay.append_child_value("recording", _clean(recording.name))
        replay.append_child_value("samples", str(recording.n_samples))
        replay.append_child_value("more", str(more))
        if recording.markers:
            replay.append_child_value("markers", json.dumps(marks.encoded(_restamped(recording))))
            self._markers = self._markers or self._marker_outlet(info)
        self._outlet = self._pylsl.StreamOutlet(info, 0, library.buffer_length(self._rate, width))
        self._origin: float | None = None
        self._position = 0.0

    def wait(self, timeout: float) -> bool:
        return bool(self._outlet.wait_for_consumers(timeout))

    def put(self, chunk: Chunk, markers: Sequence[Marker]) -> None:
        if self._origin is None:
            self._origin = self._pylsl.local_clock()
        if chunk.gap is not None:
            self._position += chunk.gap or 0.5
        stamps = self._origin + (self._position + np.arange(len(chunk.samples))) / self._rate
        self._outlet.push_chunk(chunk.samples, stamps.tolist())
        self._position += len(chunk.samples)
        for marker in markers:
            if marker.index is not None:
                moment = stamps[0] + marker.index / self._rate
                self._markers.push_sample([_clean(marker.label)], moment)

    def end(self) -> None:
        # Closing would discard what a receiver has not read, so wait. A streamlls receiver
        # disconnects once it has every sample.
        deadline = time.monotonic() + _LINGER_SECONDS
        while self._outlet.have_consumers() and time.monotonic() < deadline:
            time.sleep(0.02)
        self._outlet = None

    def close(self) -> None:
        self._outlet = self._markers = None

    def _marker_outlet(self, signal: Any) -> Any:
        name, source_id = f"{signal.name()}-markers", f"{signal.source_id()} markers"
        info = self._pylsl.StreamInfo(name, "Markers", 1, 0.0, "string", source_id)
        info.desc().append_child(library.REPLAY)
        return self._pylsl.StreamOutlet(info)


def _restamped(recording: Recording) -> list[Marker]:
    """Return the markers in order, without the recording's own timestamps.

    A marker with a sample index gets the time NaN. Any other gets seconds from the first sample.
    """
    times = next(iter(recording.chunks())).times
    zero = 0.0 if times is None or not len(times) else float(times[0])
    return [
        replace(marker, time=marker.time - zero if marker.index is None else math.nan)
        for marker in sorted(recording.markers, key=lambda marker: marker.index or 0)
    ]


def _clean(text: str) -> str:
    return text.encode(errors="replace").decode()
