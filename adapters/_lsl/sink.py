"""Events as a Lab Streaming Layer marker stream."""

import hashlib
import os
import sqlite3
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from streamlls._detectors.registry import FIRING
from streamlls._signal.events import Event, State, Status
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.publisher import Publisher
from streamlls.adapters._lsl import library

# Closing an outlet discards markers that have not left yet, so wait this long after the last one.
_LINGER_SECONDS = 0.1
# Rigs that shared a name can swap numbers when they restart, so the warning lasts for a day.
_SHARED_SECONDS = 86400


class LslSink(Publisher):
    """An irregular stream of type Markers, with one JSON string for each event.

    With ``numeric``, it has a channel for each kind instead, on which an event is a 1.
    """

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        numeric = address.flag("numeric")
        self._channels = (kinds.split(",") if kinds else [*FIRING, "state"]) if numeric else []
        super().__init__(address, ",".join(self._channels) or kinds, trigger)
        self._sent = 0.0
        self._rig, self._claim = _claim(address)
        form = "float32" if numeric else "string"
        info = library.new_info(address, "Markers", len(self._channels) or 1, 0.0, form, self._rig)
        if numeric:
            info.set_channel_labels(self._channels)
            info.set_channel_types("stim")
            info.set_channel_units("none")
        self._outlet = library.load().StreamOutlet(info)

    def send(self, event: Event) -> None:
        """Push the event to whoever has the stream open now."""
        if self._channels:
            names = {event.kind}
            if isinstance(event, State):
                names |= {f"state:{event.state}", f"state:{event.called}"}
            self._outlet.push_sample([float(kind in names) for kind in self._channels])
        else:
            self._outlet.push_sample([event.to_json()])
        self._sent = time.monotonic()
        self._check_heard(event)

    def has_receiver(self, kind: str) -> bool:
        return bool(self._outlet.have_consumers())

    def announce(self, possible: frozenset[str]) -> Status | None:
        second = _lock_file(self._address, 2)
        if not second.exists() or time.time() - second.stat().st_mtime > _SHARED_SECONDS:
            return None
        message = (
            f"two runs on this machine have sent to {self} at once, so a receiver may pick the "
            "WRONG one; give each rig its own name"
        )
        return Status(state="sink warning", message=message)

    def faults(self) -> list[str]:
        own = self._outlet.get_info()
        rivals = [i for i in library.search() if i.name() == own.name() and i.uid() != own.uid()]
        hosts = ", ".join(sorted({library.text_of(info.hostname) for info in rivals}))
        return [f"a stream on {hosts} has the same name, so a receiver may pick that"] * bool(
            rivals
        )

    def close(self) -> None:
        """Give the last events a moment to leave."""
        if self._outlet is not None and self._outlet.have_consumers():
            time.sleep(max(0.0, self._sent + _LINGER_SECONDS - time.monotonic()))
        self._outlet = None
        if self._claim is not None:
            self._claim.close()


def _claim(address: Address) -> tuple[int, sqlite3.Connection | None]:
    """Claim the lowest rig number that no running sink of this name has. Return it and its lock.

    The lock is an SQLite transaction, which works on every system and ends with the process.
    """
    number = 1
    while True:
        path = _lock_file(address, number)
        try:
            connection = sqlite3.connect(path, timeout=0, check_same_thread=False)
            connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:  # It is another user's file.
                return number, None
            number += 1
        else:
            with suppress(OSError):
                os.utime(path)
            return number, connection


def _lock_file(address: Address, number: int) -> Path:
    name = hashlib.sha256(repr(sorted(library.properties(address).items())).encode()).hexdigest()
    return Path(tempfile.gettempdir(), f"streamlls-{name[:16]}-{number}.lock")
