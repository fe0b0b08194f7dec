"""A receiving ZeroMQ socket that also reports when its peer disconnects or is refused."""

import math
import time
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import parse_monitor_message

from streamlls.adapters._live.age import QueueAge
from streamlls.adapters._zeromq.sockets import attach, new_socket

# ZeroMQ drops the connection over a frame beyond this, rather than hold it in memory.
MAX_FRAME_BYTES = 256 << 20
_BATCH_SECONDS = 0.002
_RETRY_SECONDS = 0.3
_WATCHED = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_NOBLOCK, _POLLIN = int(zmq.NOBLOCK), int(zmq.POLLIN)


class Receiver:
    """A SUB socket, or with no ``topic`` a PULL socket, that queues up to ``depth`` messages."""

    def __init__(
        self, target: str, bind: bool, topic: bytes | None, depth: int, queue: QueueAge
    ) -> None:
        self._target, self._bind, self._topic, self._depth = target, bind, topic, depth
        self._queue = queue
        self.context = zmq.Context()
        self._build()

    def receive(self, timeout: float) -> Iterator[list[bytes] | str]:
        """Wait for messages and yield their frames, for a few milliseconds at most.

        A change in the connection is yielded as a string: ``closed``, ``refused`` (the peer is the
        wrong kind of socket) or ``dropped`` (it broke the protocol or the size limit).
        """
        if not self._pending():
            since = time.perf_counter()
            ready = zmq.zmq_poll(self._polled, math.ceil(1000 * timeout))
            self._queue.waited(since, time.perf_counter(), timeout)
            if ready and ready[0][0] is self._socket:
                yield self._frames()
            else:  # Report a disconnection only after all earlier messages have been read.
                yield from self._news()
            return
        until = time.perf_counter() + _BATCH_SECONDS
        yield self._frames()
        while self._pending():
            if time.perf_counter() > until:
                return
            yield self._frames()
        self._queue.emptied(time.perf_counter())

    def close(self) -> None:
        """Release the sockets."""
        self.context.destroy(0)

    def _pending(self) -> bool:
        return bool(zmq.zmq_poll(self._polled[:1], 0))

    def _frames(self) -> list[bytes]:
        frames = [self._socket.recv(_NOBLOCK, copy=False)]
        while frames[-1].more:
            frames.append(self._socket.recv(_NOBLOCK, copy=False))
        return [frame.bytes for frame in frames]

    def _build(self) -> None:
        socket = new_socket(self.context, zmq.PULL if self._topic is None else zmq.SUB)
        socket.rcvhwm, socket.maxmsgsize = self._depth, MAX_FRAME_BYTES
        if self._topic is not None:
            socket.subscribe(self._topic)
        self._socket, self._monitor = socket, socket.get_monitor_socket(_WATCHED)
        # A full monitor would block ZeroMQ's own thread.
        self._monitor.rcvhwm = 0
        self._polled = [(socket, _POLLIN), (self._monitor, _POLLIN)]
        self._peers, self._abandoned, self._spoke = 0, math.inf, False
        attach(socket, self._target, self._bind)

    def _news(self) -> Iterator[str]:
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._peers += 1
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._abandoned = math.inf
            else:
                self._spoke, self._peers = self._peers > 0, max(0, self._peers - 1)
                if not self._peers:
                    yield "closed" if self._spoke else "refused"
                if not self._bind:
                    self._abandoned = time.perf_counter() + _RETRY_SECONDS
        if time.perf_counter() > self._abandoned:  # After a protocol error ZeroMQ never retries.
            if self._spoke:
                yield "dropped"
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close()
            self._build()
