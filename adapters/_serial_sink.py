"""A byte or a line for each event on a serial port, for trigger boxes and Arduinos."""

import math
import re
import threading
import time
from collections import deque
from contextlib import suppress

import serial

from streamlls._base.disk.claims import Resource
from streamlls._base.errors import InputError
from streamlls._base.system import port_name
from streamlls._base.words import printable
from streamlls._detectors.registry import FIRING, default_triggers
from streamlls._signal.events import Event, State, Status
from streamlls._signal.stream import TransportSink
from streamlls.adapters._live.address import Address

_WATCH_SECONDS, _WRITE_SECONDS = 0.1, 0.1
_BITS_A_BYTE = 10


class SerialSink(TransportSink):
    """Writes a code for each event. Nothing is buffered for an absent or unresponsive device.

    A thread watches the port and reopens it as soon as it is back. Many boards restart when their
    port is opened, and would miss the trigger if the port were reopened only in order to send it.
    """

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        self._address, self._codes = address, _codes(address)
        self._chosen = kinds is not None or bool(self._codes)
        super().__init__(kinds or list(self._codes) or FIRING, trigger)
        if self._codes and self.kinds != self._codes.keys():
            raise InputError(f"send in {address.text!r} chooses the kinds already; drop kinds")
        self._baud = address.whole("baud", 115_200, 50, 100_000_000)
        self._width = address.seconds("width", 1, below=10.0) if "width" in address.options else 0
        self._resource = Resource.device(port_name(address.target))
        self._resource.refuse_if_claimed()  # Even opening it would restart many boards.
        self._lowered, self._raised = -math.inf, False
        self._port: serial.Serial | None = None
        self._fault, self._news = "", deque[Status](maxlen=16)
        self._lock = threading.Lock()
        self._ending, self._closing = threading.Event(), threading.Event()
        self._open()
        self._watcher = threading.Thread(target=self._watch, name=f"watch {self}", daemon=True)
        self._watcher.start()

    def send(self, event: Event) -> None:
        """Write the event's code.

        With the option ``width``, write a zero ``width`` seconds later to end the pulse, and leave
        at least as long again before the next code.
        """
        names = [event.kind]
        if isinstance(event, State):
            names[:0] = f"state:{event.called}", f"state:{event.state}"
        line = f"{printable(names[0])}\n".encode()
        code = next((self._codes[name] for name in names if name in self._codes), line)
        self._ending.wait(max(0.0, self._lowered + self._width - time.perf_counter()))
        self._write(code)
        if self._width:
            self._ending.wait(self._width)
            self._raised = True
            self._write(b"\0")
            self._raised, self._lowered = False, time.perf_counter()

    def close(self) -> None:
        """Release the port."""
        self._closing.set()
        self._watcher.join()
        if self._port is not None:
            self._port.close()
            self._port, self._fault = None, "it has been closed"

    def announce(self, possible: frozenset[str]) -> Status | None:
        self._ending.clear()
        self._news.clear()
        if not self._chosen:
            self.kinds = default_triggers(possible)
        text = f"{self} is sent each {' and '.join(sorted(self.kinds or ()))}"
        if self._port is None:
            return Status(state="sink warning", message=f"{text}, but IS NOT OPEN: {self._fault}")
        return Status(state="sink", message=text)

    def news(self) -> Status | None:
        return self._news.popleft() if self._news else None

    def has_receiver(self, kind: str) -> bool:
        return self._port is not None

    def cut_short(self) -> None:
        self._ending.set()  # End the pulse early, so that the lines are not left high.

    def _write(self, data: bytes) -> None:
        with self._lock:
            if self._port is None:
                raise OSError(f"the port is not open: {self._fault}")
            try:
                self._port.write(data)
                self._wait_until_sent(self._port, len(data))
            except serial.SerialTimeoutException:
                # Discard unsent bytes, which would reach the device late.
                with suppress(Exception):
                    self._port.reset_output_buffer()
                    if self._raised:  # The zero that ends a pulse must still be sent, however late.
                        self._port.write(b"\0")
                raise OSError("the device is not reading") from None

    def _wait_until_sent(self, port: serial.Serial, count: int) -> None:
        """Wait until the driver has sent the bytes, or raise `serial.SerialTimeoutException`.

        A successful write proves nothing: the driver buffers thousands of bytes for a hung device,
        and sends them when it recovers.
        """
        deadline = time.perf_counter() + _WRITE_SECONDS + count * _BITS_A_BYTE / self._baud
        with suppress(NotImplementedError, AttributeError):
            while port.out_waiting:
                if time.perf_counter() > deadline:
                    raise serial.SerialTimeoutException
                time.sleep(0.0002)

    def _open(self) -> None:
        try:
            port = serial.Serial(
                self._address.target, self._baud, timeout=0, write_timeout=_WRITE_SECONDS
            )
        except Exception as error:  # Each platform's drivers have errors of their own.
            self._fault = str(error)
        else:
            # A box that lost its connection during a pulse still holds its lines high.
            if self._width:
                with suppress(OSError):
                    port.write(b"\0")
            self._port = port
            self._news.append(Status(state="sink resumed", message=f"{self} is open again"))

    def _watch(self) -> None:
        while not self._closing.wait(_WATCH_SECONDS):
            if (port := self._port) is None:
                self._open()
                continue
            with self._lock:
                try:
                    # Discard input, so that a board that replies never blocks.
                    port.read(port.in_waiting)
                except OSError as error:
                    self._port, self._fault = None, str(error)
            if self._port is None:
                message = f"{self} HAS GONE ({self._fault}); triggers are lost until it is back"
                self._news.append(Status(state="sink failed", message=message))
                with suppress(OSError):
                    port.close()

    def __str__(self) -> str:
        return self._address.text


def _codes(address: Address) -> dict[str, bytes]:
    """Parse ``send=change:1,state:2:GO``. A number is sent as one byte, other text as a line."""
    codes = {}
    for part in address.options["send"].split(",") if "send" in address.options else ():
        kind, _, code = part.rpartition(":")
        number = re.fullmatch(r"[+-]?[0-9]+", code)
        if not kind or not code or kind in codes or (number and not 0 <= float(code) <= 255):
            raise InputError(
                f"send in {address.text!r} takes each kind once, as KIND:BYTE (0 to 255) or "
                f"KIND:TEXT, such as change:1,unstable:GO; not {part!r}"
            )
        codes[kind] = bytes([int(float(code))]) if number else f"{code}\n".encode()
    return codes
