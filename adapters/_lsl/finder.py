"""Finds and opens LSL streams in a thread of its own, since each step can take seconds."""

import math
import queue
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from streamlls._base.arrays import MAX_CHANNELS
from streamlls._base.errors import InputError, option
from streamlls._signal.events import Status
from streamlls.adapters._live.address import Address
from streamlls.adapters._lsl import library

_STEP_SECONDS = 2.0
_MOST_LISTED = 12


@dataclass
class Connection:
    """An open inlet with its full description.

    Attributes:
        correction: Seconds to add to the stream's timestamps to get this machine's LSL clock.
        opened: When it began to queue samples, on the ``perf_counter`` clock.
        stranger: A message that says how its sender differs from the previous one, or "".
        heard: When its last samples came, on the LSL clock.
    """

    inlet: Any
    info: Any
    correction: float | None
    opened: float
    stranger: str
    heard: float


class Finder:
    """Searches for the stream that an address names, and opens it.

    Each new `Connection` is put on the queue `news`, as are any statuses and exceptions.

    Args:
        markers: Look for a marker stream. It may hold text, and its absence is never an error. A
            marker stream is often silent, so the search continues while it is open, to notice if
            its sender disappears.
    """

    def __init__(self, address: Address, markers: bool = False) -> None:
        # A SimpleQueue would wait for ever if a signal woke it after its timeout, as after Ctrl-Z.
        self.news: queue.Queue[Connection | Status | Exception] = queue.Queue()
        self._address, self._markers = address, markers
        self._wanted = library.properties(address)
        self._pylsl = library.load()
        self._current: Connection | None = None
        self._retired: list[Connection] = []
        self._seen: set[str] = set()
        # The latest connection, whose sender is preferred when reconnecting.
        self._last: Connection | None = None
        self._begun = False
        self._misses = 0
        self._said = ""
        self._searching = self._closed = False
        self._reader = threading.current_thread()
        self._wake = threading.Event()
        # Not a daemon: liblsl crashes if the process ends around a call that is under way.
        self._thread = threading.Thread(target=self._run, name=f"find {address}", daemon=False)

    def search(self, wanted: bool) -> None:
        """Start or stop looking for a stream to replace the current one, if there is any."""
        if wanted != self._searching and self.news.empty():
            self._searching, self._reader = wanted, threading.current_thread()
            self._wake.set()
            if self._thread.ident is None:
                self._thread.start()

    def retire(self, connection: Connection, finished: bool = False) -> None:
        """Have the thread close an inlet, which is slow. A ``finished`` stream is not reopened."""
        if finished:
            self._seen.add(connection.info.uid())
            self._last = None
        if connection is self._current:
            self._current = None
        self._retired.append(connection)
        self._wake.set()

    def close(self) -> None:
        """Let the thread end, without waiting for it."""
        self._closed = True
        self._wake.set()

    def _run(self) -> None:
        try:
            while not self._closed and library.goes_on(self._reader):
                self._wake.clear()
                while self._retired:
                    self._retired.pop().inlet = None
                # Timeouts and lost streams: the sender went away meanwhile, so look again.
                with suppress(self._pylsl.util.TimeoutError, self._pylsl.util.LostError):
                    if self._searching:
                        self._look()
                    elif not self._wake.wait(0.5):
                        self._correct(self._current)
                        if self._markers and self._current is not None:
                            self._look()
        except Exception as error:
            self.news.put(error)
        finally:
            for connection in filter(None, [self._current, *self._retired]):
                connection.inlet = None

    def _correct(self, connection: Connection | None) -> None:
        if connection is not None:
            with suppress(self._pylsl.util.TimeoutError):  # It has never answered a probe.
                connection.correction = connection.inlet.time_correction(0.0)

    def _look(self) -> None:
        found = [info for info in library.search() if info.uid() not in self._seen]
        named = [info for info in found if self._is_named(info)]
        current = self._current
        if self._closed:
            return
        if current and self._answers(current, named):
            rivals = [info for info in named if info.uid() != current.info.uid()]
            if self._markers and rivals and not self._misses:
                message = f"NOT TAKING the markers of {_listed(rivals)} while the first is open"
                self._report("other sender", message)
            return
        usable = [info for info in named if self._markers or not self._is_text(info)]
        foreign = [info for info in usable if self._is_another_rigs(info)]
        usable = [info for info in usable if info not in foreign]
        usable = [info for info in usable if not self._difference(info)] or usable
        if len(usable) > 1:
            self._refuse(
                f"{len(usable)} LSL streams match {self._address}: {_listed(usable)}. "
                "Choose one by adding ?source_id=ID, ?hostname=HOST or ?type=TYPE"
            )
        elif usable and usable[0].channel_count() not in range(1, MAX_CHANNELS + 1):
            self._refuse(f"{_listed(usable)} must have from 1 to {MAX_CHANNELS:,} channels")
        elif usable:
            self._connect(usable[0])
        elif foreign and self._last is not None:
            self._report(
                "other sender",
                f"NOT TAKING {_listed(foreign)}, which seems to be another rig's; waiting for "
                f"{_listed([self._last.info])}. If it is yours, start the run again",
            )
        elif named:
            self._refuse(
                f"{_listed(named)} holds text, not samples; {option('markers')} logs such a stream"
            )
        elif current and self._markers:
            self._report("waiting", f"the sender of {self._address} has stopped answering")
        else:
            if not self._begun or found:
                others = _listed(found) if found else "no stream at all"
                self._report(
                    "waiting", f"no LSL stream matches {self._address} yet; found {others}"
                )
            if self._markers:
                self._await_markers()

    def _answers(self, current: Connection, named: list[Any]) -> bool:
        """Whether the search found the current stream. A marker stream may miss one search."""
        if current.info.uid() in [info.uid() for info in named]:
            if self._misses > 1 and self._markers:
                self._report("markers", f"the sender of {self._address} answers again")
            self._misses = 0
            return True
        self._misses += 1
        return self._markers and self._misses < 2

    def _await_markers(self) -> None:
        """Open a marker stream as soon as it appears, since markers sent before that are lost."""
        # A query breaks on quotes, so those properties are compared only afterwards.
        query = " and ".join(f"{k}='{v}'" for k, v in self._wanted.items() if "'" not in v)
        while query and not (self._closed or self._retired) and library.goes_on(self._reader):
            if found := self._pylsl.resolve_bypred(query, 1, library.search_seconds()):
                if len(found) == 1 and self._is_named(found[0]) and not self._difference(found[0]):
                    self._connect(found[0])
                return

    def _is_named(self, info: Any) -> bool:
        return all(_property(info, key) == value for key, value in self._wanted.items())

    def _difference(self, info: Any) -> str:
        """Say how a stream's sender differs from the last one, if it does."""
        if self._last is None or _sender(info) == _sender(self._last.info):
            return ""
        return f"{_listed([info])} has taken the place of {_listed([self._last.info])}"

    def _is_another_rigs(self, info: Any) -> bool:
        """Whether a stream seems to belong to another rig, and so must not replace the last one.

        It does if it is on another host, or if it already existed while the last stream was sending
        and does not share its source id. Marker streams are spared the second test, because a task
        may open its new marker stream before it closes the old one.
        """
        if (last := self._last) is None or info.uid() == last.info.uid():
            return False
        (host, source_id), (ours, our_id) = _sender(info), _sender(last.info)
        beside = not self._markers and info.created_at() + (last.correction or 0.0) < last.heard
        return host != ours or (beside and (source_id != our_id or not source_id))

    def _connect(self, found: Any) -> None:
        length = library.buffer_length(found.nominal_srate(), found.channel_count())
        inlet = library.open_inlet(found, 100 if self._markers else length)
        info = inlet.info(_STEP_SECONDS)  # Or else the first pull fetches it, with no timeout.
        connection = Connection(inlet, info, None, 0.0, self._difference(info), -math.inf)
        # Probing the clock takes 0.6 s. For samples, probe before opening the stream, so that they
        # do not age in the queue. For markers, probe afterwards, so that none is missed.
        if not self._markers:
            self._probe(connection)
        if self._closed or not (self._searching or self._markers):
            return
        inlet.open_stream(_STEP_SECONDS)
        connection.opened, self._said, self._misses = time.perf_counter(), "", 0
        self._current = self._last = connection
        self._begun = True
        self.news.put(connection)
        self._searching = False
        if self._markers:
            self._probe(connection)

    def _probe(self, connection: Connection) -> None:
        try:
            connection.correction = connection.inlet.time_correction(_STEP_SECONDS)
        except self._pylsl.util.TimeoutError:
            connection.correction = 0.0
            self._report("clock", f"{self._address} does not answer clock probes (a firewall?)")

    def _is_text(self, info: Any) -> bool:
        return bool(info.channel_format() == self._pylsl.cf_string)

    def _refuse(self, problem: str) -> None:
        if not self._begun and not self._markers:
            raise InputError(problem)
        self._report("waiting", problem)

    def _report(self, state: str, message: str) -> None:
        if message != self._said:
            self._said = message
            self.news.put(Status(state=state, message=message))


def _property(info: Any, key: str) -> str:
    return library.text_of(getattr(info, key))


def _sender(info: Any) -> tuple[str, str]:
    return _property(info, "hostname"), _property(info, "source_id")


def _listed(infos: list[Any]) -> str:
    described = sorted(
        f"{_property(info, 'name')!r} (type {_property(info, 'type')!r}, source_id "
        f"{_property(info, 'source_id')!r}, {info.channel_count()} channels at "
        f"{info.nominal_srate():g} Hz on {_property(info, 'hostname')})"
        for info in infos
    )
    more = [f"{len(infos) - _MOST_LISTED} more"] * (len(infos) > _MOST_LISTED)
    return ", ".join(described[:_MOST_LISTED] + more)
