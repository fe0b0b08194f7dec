"""Finds and opens LSL streams in a thread of its own, since each step can take seconds."""

import queue
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from streamlls._base.arrays import MAX_CHANNELS
from streamlls._base.errors import InputError
from streamlls._signal.events import Status
from streamlls.adapters._live.address import Address
from streamlls.adapters._lsl import library

# Long enough for every stream to answer, so that two of one name are seen to be two.
_RESOLVE_SECONDS = 0.5
_STEP_SECONDS = 2.0
_MOST_LISTED = 12


@dataclass
class Connection:
    """An open inlet with its full description.

    Attributes:
        correction: Add it to the stream's stamps to get this machine's LSL clock.
        opened: When it began to queue samples, on the ``perf_counter`` clock.
    """

    inlet: Any
    info: Any
    correction: float
    opened: float


class Finder:
    """Puts each `Connection` that it is asked for on `news`, with statuses and errors between.

    Args:
        markers: The stream may hold text, and its absence is never an error.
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
        self._source_id: str | None = None
        self._said = ""
        self._searching = self._closed = False
        self._reader = threading.current_thread()
        self._wake = threading.Event()
        # Not a daemon: liblsl crashes if the process ends around a call that is under way.
        self._thread = threading.Thread(target=self._run, name=f"find {address}", daemon=False)

    def search(self, wanted: bool) -> None:
        """Start or stop looking for a stream other than the one in hand."""
        if wanted != self._searching and self.news.empty():
            self._searching, self._reader = wanted, threading.current_thread()
            self._wake.set()
            if self._thread.ident is None:
                self._thread.start()

    def retire(self, connection: Connection, finished: bool = False) -> None:
        """Close an inlet, which takes a while. A ``finished`` stream is not opened again."""
        if finished:
            self._seen.add(connection.info.uid())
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
            while not self._closed and self._has_reader():
                self._wake.clear()
                while self._retired:
                    self._retired.pop().inlet = None
                # Timeouts and lost streams: the sender went away meanwhile, so look again.
                with suppress(self._pylsl.util.TimeoutError, self._pylsl.util.LostError):
                    if self._searching:
                        self._look()
                    elif not self._wake.wait(0.5):
                        self._correct(self._current)
        except Exception as error:
            self.news.put(error)
        finally:
            for connection in filter(None, [self._current, *self._retired]):
                connection.inlet = None

    def _has_reader(self) -> bool:
        """Whether the program goes on. A source that was never closed must not keep it alive."""
        reader = self._reader
        return threading.main_thread().is_alive() or (reader.is_alive() and not reader.daemon)

    def _correct(self, connection: Connection | None) -> None:
        if connection is not None:
            connection.correction = connection.inlet.time_correction(0.0)

    def _look(self) -> None:
        # LSL's own queries break on quotes in a name, and stop at the first answer.
        found = self._pylsl.resolve_streams(_RESOLVE_SECONDS)
        found = [info for info in found if info.uid() not in self._seen]
        named = [
            info
            for info in found
            if all(_property(info, key) == value for key, value in self._wanted.items())
        ]
        current = self._current
        if self._closed or (current and current.info.uid() in [info.uid() for info in named]):
            return
        usable = [info for info in named if self._markers or not self._is_text(info)]
        same = [info for info in usable if _property(info, "source_id") == self._source_id]
        usable = same or usable
        if len(usable) > 1:
            self._refuse(
                f"{len(usable)} LSL streams match {self._address}: {_listed(usable)}. "
                "Choose one by adding ?source_id=ID or ?type=TYPE"
            )
        elif usable and usable[0].channel_count() not in range(1, MAX_CHANNELS + 1):
            self._refuse(f"{_listed(usable)} must have from 1 to {MAX_CHANNELS:,} channels")
        elif usable:
            self._connect(usable[0])
        elif named:
            self._refuse(f"{_listed(named)} holds text, not samples; --markers logs such a stream")
        elif self._source_id is None or found:
            others = _listed(found) if found else "no stream at all"
            self._report("waiting", f"no LSL stream matches {self._address} yet; found {others}")

    def _connect(self, found: Any) -> None:
        length = library.buffer_length(found.nominal_srate(), found.channel_count())
        # LSL's own recovery would silently join a sender that came back with another rate.
        inlet = self._pylsl.StreamInlet(
            found, 100 if self._markers else length, recover=False, as_numpy=True
        )
        info = inlet.info(_STEP_SECONDS)  # Or else the first pull fetches it, with no timeout.
        try:
            correction = inlet.time_correction(_STEP_SECONDS)
        except self._pylsl.util.TimeoutError:
            correction = 0.0
            self._report("clock", f"{self._address} does not answer clock probes (a firewall?)")
        if self._closed or not self._searching:
            return
        inlet.open_stream(_STEP_SECONDS)
        self._source_id, self._said = _property(info, "source_id"), ""
        self._current = Connection(inlet, info, correction, time.perf_counter())
        self.news.put(self._current)
        self._searching = False

    def _is_text(self, info: Any) -> bool:
        return bool(info.channel_format() == self._pylsl.cf_string)

    def _refuse(self, problem: str) -> None:
        if self._source_id is None and not self._markers:
            raise InputError(problem)
        self._report("waiting", problem)

    def _report(self, state: str, message: str) -> None:
        if message != self._said:
            self._said = message
            self.news.put(Status(state=state, message=message))


def _property(info: Any, key: str) -> str:
    try:
        return str(getattr(info, key)())
    except UnicodeDecodeError as error:
        return error.object.decode("latin-1")


def _listed(infos: list[Any]) -> str:
    described = sorted(
        f"{_property(info, 'name')!r} (type {_property(info, 'type')!r}, source_id "
        f"{_property(info, 'source_id')!r}, {info.channel_count()} channels at "
        f"{info.nominal_srate():g} Hz on {_property(info, 'hostname')})"
        for info in infos
    )
    more = [f"{len(infos) - _MOST_LISTED} more"] * (len(infos) > _MOST_LISTED)
    return ", ".join(described[:_MOST_LISTED] + more)
