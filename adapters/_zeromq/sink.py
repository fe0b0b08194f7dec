"""Events published over ZeroMQ."""

import os
import time
from contextlib import suppress

import zmq
from zmq.utils.monitor import parse_monitor_message

from streamlls._base.disk.claims import Resource
from streamlls._signal.events import Event, Status
from streamlls._signal.stream import DroppedError
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.publisher import Publisher
from streamlls.adapters._zeromq.sockets import attach, endpoint, new_socket

_LINGER_MS, _CONNECT_MS = 100, 200
# How many events may queue for a subscriber. The second limit applies once one of several
# subscribers has filled its queue.
_QUEUED, _MOST_QUEUED = 1000, 20_000
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)


class ZmqSink(Publisher):
    """Publishes two frames for each event: its kind, which serves as the topic, and its JSON.

    A plain PUB socket would silently drop events for a slow subscriber. This sink raises
    `DroppedError` instead, so that the loss is counted.
    """

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        super().__init__(address, kinds, trigger)
        self._bind = address.binds(True)
        target = endpoint(address, self._bind)
        if self._bind and target.startswith("ipc://"):  # ZeroMQ would take it from its owner.
            self._resource = Resource.device(f"ipc://{os.path.realpath(target[6:])}")
            self._resource.refuse_if_claimed()
        self._context = zmq.Context()
        self._socket = socket = new_socket(self._context, zmq.XPUB)
        # Otherwise events would wait for a receiver that is down, and reach it late.
        socket.immediate = socket.xpub_nodrop = True
        socket.sndhwm = _QUEUED
        self._monitor = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._monitor.rcvhwm = 0  # A full monitor would block ZeroMQ's own thread.
        self._topics, self._peers = set[bytes](), 0
        attach(socket, target, self._bind)

    def send(self, event: Event) -> None:
        """Publish the event to whoever is subscribed now."""
        frames = event.kind.encode(), event.to_json().encode()
        try:
            self._publish(*frames)
        except zmq.Again:
            self._publish_past_slow(*frames)
        if self._bind:
            self._check_heard(event)
        elif not isinstance(event, Status) and not self._subscriptions():
            raise DroppedError("no subscriber is listening there")

    def has_receiver(self, kind: str) -> bool:
        return any(kind.encode().startswith(topic) for topic in self._subscriptions())

    def announce(self, possible: frozenset[str]) -> Status | None:
        deadline = time.monotonic() + _CONNECT_MS / 1000
        while not (self._bind or self._subscriptions()):
            if not self._socket.poll(max(0, round(1000 * (deadline - time.monotonic())))):
                return Status(state="sink warning", message=f"NO SUBSCRIBER is at {self} yet")
        return None

    def close(self) -> None:
        """Give the last events a moment to leave."""
        self._context.destroy(_LINGER_MS)

    def _publish(self, topic: bytes, text: bytes) -> None:
        self._socket.send(topic, _NOBLOCK | _MORE)
        self._socket.send(text, _NOBLOCK)

    def _publish_past_slow(self, topic: bytes, text: bytes) -> None:
        """Publish an event that ZeroMQ refused because a subscriber's queue is full.

        ZeroMQ then sends it to no subscriber at all. If there are several, enlarge the queues, and
        failing that skip the slow subscriber, so that the others still get their events.
        """
        while self._monitor.poll(0):
            joined = parse_monitor_message(self._monitor.recv_multipart())["event"]
            self._peers += 1 if joined == zmq.EVENT_ACCEPTED else -1
        if self._peers < 2:
            raise DroppedError("its subscriber is too slow, and its queue is full")
        if self._socket.sndhwm < _MOST_QUEUED:
            self._socket.sndhwm = _MOST_QUEUED
            self._warn(f"a subscriber of {self} is too slow; its events wait, and will be LATE")
            with suppress(zmq.Again):
                self._publish(topic, text)
                return
        self._warn(f"a subscriber of {self} is LOSING events, uncounted, until it reads again")
        self._socket.xpub_nodrop = False
        self._publish(topic, text)  # ZeroMQ now passes over that subscriber until it has room.
        self._socket.xpub_nodrop = True

    def _subscriptions(self) -> set[bytes]:
        while self._socket.poll(0):
            notice = self._socket.recv()
            (self._topics.add if notice[:1] == b"\1" else self._topics.discard)(notice[1:])
        return self._topics
