"""Sends stored recordings as a live stream."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from streamlls._base.errors import InputError
from streamlls._base.words import counted
from streamlls._signal.events import Marker
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk
from streamlls.adapters._live.address import Address
from streamlls.adapters._lsl.library import PROPERTIES
from streamlls.adapters._lsl.outlet import LslOutlet
from streamlls.adapters._zeromq.outlet import ZmqOutlet
from streamlls.adapters._zeromq.sender import OPTIONS

# Samples that fall due within this time of each other go out together.
_TICK_SECONDS = 0.002
_MAX_ROWS = 4096
# The longest that a replay pauses for a gap in the recording.
_MAX_PAUSE_SECONDS = 1.0


def replay(
    recordings: Sequence[Recording],
    address: str,
    speed: float,
    wait: bool,
    report: Callable[[str], None],
) -> None:
    """Send recordings one after another at ``speed`` times their own rate, which may be inf."""
    if not speed > 0:
        raise InputError(f"the speed must be above 0, or inf for no pauses, not {speed:g}")
    parsed = Address.parse(address, "replay", {"lsl": PROPERTIES, "zmq": OPTIONS})
    outlet = LslOutlet(parsed, speed) if parsed.scheme == "lsl" else ZmqOutlet(parsed, speed)
    try:
        for at, recording in enumerate(recordings, 1):
            outlet.begin(recording, more=at < len(recordings))
            if wait and not outlet.wait(0.0):
                if at == 1:
                    report(f"waiting for a receiver on {address} (--no-wait sends regardless)")
                while not outlet.wait(0.1):
                    pass
            width = len(recording.channels)
            report(
                f"sending {recording.name}: {recording.n_samples:,} samples of "
                f"{counted(width, 'channel')} at {recording.rate:g} Hz"
            )
            pace = min(speed * recording.rate, outlet.fastest / (width + 8))
            for chunk, markers in _marked(recording, _paced(recording, pace)):
                outlet.put(chunk, markers)
            outlet.end()
    finally:
        outlet.close()


def _paced(recording: Recording, pace: float) -> Iterator[Chunk]:
    """Yield the recording in pieces, each when its last sample is due at ``pace`` a second."""
    rows = max(1, int(min(_MAX_ROWS, pace * _TICK_SECONDS)))
    due = time.perf_counter()
    for chunk in recording.chunks():
        due += min((chunk.gap or 0) / pace, _MAX_PAUSE_SECONDS)
        for first in range(0, max(1, len(chunk.samples)), rows):
            samples = chunk.samples[first : first + rows]
            times = None if chunk.times is None else chunk.times[first : first + rows]
            due += len(samples) / pace
            if (early := due - time.perf_counter()) > 0:
                time.sleep(early)
            yield Chunk(samples, times, None if first else chunk.gap, chunk.cause)


def _marked(recording: Recording, chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, list[Marker]]]:
    """Pair each chunk with its markers, indexed from the chunk's first row.

    Markers that have no index go with the first chunk.
    """
    waiting = deque(sorted(recording.markers, key=lambda marker: marker.index or 0))
    start = 0
    for chunk in chunks:
        start += chunk.gap or 0
        stop, due = start + len(chunk.samples), []
        while waiting and len(chunk.samples) and (waiting[0].index or 0) < stop:
            marker = waiting.popleft()
            due.append(
                marker if marker.index is None else replace(marker, index=marker.index - start)
            )
        yield chunk, due
        start = stop
