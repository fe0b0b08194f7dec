"""Groups messages into recordings, and works out which samples were lost between them."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, option
from streamlls._base.words import counted, listed
from streamlls._signal.events import Status
from streamlls._signal.stream import Chunk, Item, StreamInfo
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.age import StampAge
from streamlls.adapters._live.message import Message
from streamlls.adapters._live.rate import PaceCheck, RateCheck
from streamlls.adapters._live.stamps import StampGaps

# A jump in the sender's counter or timestamps counts as lost samples if it is within the time that
# really passed plus the larger of these limits. A larger jump is a discontinuity.
MAX_JUMP_SECONDS = 600.0
MAX_JUMP_SAMPLES = 100_000
_MAX_DECLARED_GAP = 10**9
# How long a message with different channels or rate is held, to see whether the next message
# confirms the change.
_CONFIRM_SECONDS = 1.0


class Timeline:
    """Appends a `StreamInfo` for each recording, and then its chunks, to ``items``.

    Attributes:
        rate: The current recording's rate in Hz, or None before the first.
        age: Returns a timestamp's age in seconds, by the clock that the sender is assumed to use.
        offset: Seconds to add to the timestamps, after they have been searched for gaps.
    """

    def __init__(
        self, address: Address, rate: float | None, items: list[Item], reject: Callable[[str], None]
    ) -> None:
        self.rate: float | None = None
        self.age: Callable[[float], float] = _age
        self.offset = 0.0
        self._address, self._given, self._items, self._reject = address, rate, items, reject
        self._first: Message | None = None  # The first message of the current recording.
        self._odd: Message | None = None
        self._overruled: float | None = None
        self._begun = self._interrupted = self._reconnected = False
        self._gaps: StampGaps | None = None

    @property
    def due(self) -> float:
        """When `release` should be called, on the ``perf_counter`` clock."""
        if self._odd is not None:
            return self._odd.acquired + _CONFIRM_SECONDS
        return math.inf if self._gaps is None else self._gaps.due

    def add(self, message: Message) -> None:
        """Take the next message."""
        if not len(message.samples) and message.cause is None:
            return
        odd, self._odd = self._odd, None
        if odd is not None and _alike(odd, message):
            self._begin(odd)
        elif odd is not None:
            self._reject(
                f"its channels or rate ({_layout(odd)}) are not those of the stream around it"
            )
        if self._continues(message):
            self._place(message)
        elif message.rate and (self._first is None or self._reconnected or message.name):
            self._begin(message)
        else:
            self._odd = message

    def interrupt(self) -> None:
        """Note that the stream fell silent, so that the next samples may not follow on."""
        self._interrupted = True

    def reconnect(self) -> None:
        """Note that the next samples come from a new connection."""
        self.release()
        self._interrupted = self._reconnected = True

    def release(self) -> None:
        """Decide about whatever is being held, with the evidence that there is."""
        odd, self._odd = self._odd, None
        if odd is not None:
            self._begin(odd)
        if self._gaps is not None:
            self._deliver(self._gaps.release())

    def end(self) -> None:
        """End the current recording."""
        self.release()
        self._first = None

    def _continues(self, message: Message) -> bool:
        """Whether a message continues the current recording. It may supply the channel names."""
        first = self._first
        if first is None or not _alike(first, message):
            return False
        if first.rate is None and not _same_rate(self.rate, message.rate):
            return False
        # After a reconnection this may be another sender, so it must declare the same rate and
        # channel names again.
        if self._reconnected:
            unsure = first.rate and not (message.rate or _same_rate(first.rate, self._given or 0.0))
            return not unsure and message.channels == first.channels
        first.channels = first.channels or message.channels
        return True

    def _begin(self, message: Message) -> None:
        declared = message.rate
        if not self._begun:
            self._overruled = declared
        # The user's rate overrides the rate that the first stream declared. A later stream that
        # declares a different rate keeps its own.
        rate = self._given if self._given and declared in (None, self._overruled) else declared
        if rate is None:
            problem = f"{self._address} declares no sampling rate; give it with {option('rate')}"
            if not self._begun:
                raise InputError(problem)
            self._reject(problem)
            self.end()
            return
        before = self._first
        self.end()
        width = message.samples.shape[1]
        names = message.channels or tuple(f"ch{at}" for at in range(width))
        name = message.name or self._address.target or self._address.text
        self._items.append(
            StreamInfo(
                name=name,
                rate=rate,
                channels=names,
                source=self._address.text,
                units=message.units,
                types=message.types,
            )
        )
        if before is not None and before.name == message.name:
            self._report(
                "changed",
                f"the stream went from {_layout(before)} to {_layout(message)}, or renamed its "
                "channels, so a new recording begins",
            )
        text = f"{counted(width, 'channel')} at {rate:g} Hz ({listed(names, 8)})"
        if message.left_out:
            text += f"; left out, as they are not numbers: {listed(message.left_out, 8)}"
        self._report("connected", f"{self._address}: {text}")
        if declared and self._given and not _same_rate(declared, self._given):
            self._report(
                "rate mismatch",
                f"the stream declares {declared:g} Hz and --rate says {self._given:g}; "
                f"using {rate:g} Hz",
            )
        self._first, self.rate, self._begun = message, rate, True
        self._next: int | None = None
        self._acquired = message.acquired
        self._interrupted = self._reconnected = False
        self._gaps, self._check, self._age = StampGaps(rate), RateCheck(rate), StampAge()
        self._pace, self._delivered = PaceCheck(rate), 0
        self._place(message)

    def _place(self, message: Message) -> None:
        assert self.rate is not None and self._gaps is not None
        count, times = len(message.samples), message.times
        if times is None and message.time is not None:
            times = message.time + np.arange(count) / self.rate
        acquired = message.acquired
        if times is not None and count and not message.replayed:
            age = self.age(float(times[-1])) - (time.perf_counter() - acquired)
            acquired -= self._age.excess(age, acquired)
        gap, cause = None, message.cause or "lost"
        limit = max(MAX_JUMP_SAMPLES, MAX_JUMP_SECONDS * self.rate)
        limit += (message.acquired - self._acquired) * self.rate
        if message.index is not None and self._next is not None:
            jump = message.index - self._next
            if not 0 <= jump <= (_MAX_DECLARED_GAP if message.cause else limit):
                way = "back" if jump < 0 else "too far ahead for the samples to have been lost"
                self._report("restarted", f"the sender's count jumped {way}; taken as a restart")
                gap, cause = 0, "discontinuity"
            elif jump or message.cause:
                gap = jump
        elif message.cause or (self._interrupted and times is None):
            gap, cause = 0, message.cause or "discontinuity"
        chunk = Chunk(message.samples, times, gap, cause, acquired, message.patient)
        if message.index is None and times is not None and gap is None:
            self._deliver(self._gaps.add(chunk, limit, self._reconnected))
        else:
            self._deliver([*self._gaps.restart(), chunk])
        if message.markers:
            self._mark(message, times)
        if self._interrupted:
            self._pace.restart()
        if times is None and not (message.replayed or message.patient):
            self._check_pace(message, gap or 0)
        self._next = None if message.index is None else message.index + count
        self._acquired = message.acquired
        self._interrupted = self._reconnected = False

    def _deliver(self, chunks: list[Chunk]) -> None:
        for chunk in chunks:
            self._delivered += (chunk.gap or 0) + len(chunk.samples)
            if self.offset and chunk.times is not None:
                self._items.append(replace(chunk, times=chunk.times + self.offset))
            else:
                self._items.append(chunk)
            if (measured := self._check(chunk)) is not None:
                self._report(
                    "rate mismatch",
                    f"the rate is taken as {self.rate:g} Hz, but the timestamps show "
                    f"{measured:.5g} Hz. Frequencies and growth rates are off by that ratio; "
                    f"if the stamps are right, use --rate {measured:.5g}",
                )

    def _mark(self, message: Message, times: Floats | None) -> None:
        """Append a message's markers, with indices and times converted to the recording's."""
        assert self.rate is not None and self._gaps is not None
        self._deliver(self._gaps.release())
        first = self._delivered - len(message.samples)
        for marker in message.markers:
            row, moment = marker.index or 0, marker.time + self.offset
            if math.isnan(moment) and times is not None and len(times):
                near = min(max(row, 0), len(times) - 1)
                moment = float(times[near]) + (row - near) / self.rate + self.offset
            index = None if marker.index is None else max(0, first + row)
            moment = (first + row) / self.rate if math.isnan(moment) else moment
            self._items.append(replace(marker, index=index, time=moment))

    def _check_pace(self, message: Message, lost: int) -> None:
        assert self.rate is not None
        rows, width = message.samples.shape
        if (measured := self._pace(rows + lost, message.acquired)) is None:
            return
        remedy = f"If that is the true rate, use --rate {measured:.3g}"
        if math.isclose(measured * width, self.rate * rows, rel_tol=0.15):
            remedy = (
                f"It fits if each block is {counted(rows, 'channel')} by {width} samples: add "
                "?layout=channels-by-samples to the address"
            )
        self._report(
            "rate mismatch",
            f"the rate is taken as {self.rate:g} Hz, but {measured:.3g} rows arrive a second. "
            + remedy,
        )

    def _report(self, state: str, message: str) -> None:
        self._items.append(Status(state=state, message=message))


def _alike(first: Message, later: Message) -> bool:
    """Whether two messages agree in channels, rate and name. The later one may omit these."""
    return (
        later.samples.shape[1] == first.samples.shape[1]
        and later.channels in (None, first.channels or later.channels)
        and _same_rate(first.rate, later.rate)
        and later.name in (None, first.name)
    )


def _same_rate(one: float | None, other: float | None) -> bool:
    return one is None or other is None or math.isclose(one, other, rel_tol=1e-3)


def _layout(message: Message) -> str:
    width = message.samples.shape[1]
    rate = f" at {message.rate:g} Hz" if message.rate else ""
    return f"{counted(width, 'channel')}{rate}"


def _age(stamp: float) -> float:
    return (time.time() if stamp > 1e9 else time.monotonic()) - stamp
