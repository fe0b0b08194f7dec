"""Sources and sinks from their addresses. Each transport's library is imported on first use."""

import pkgutil
from typing import TYPE_CHECKING, Any

from streamlls._base.errors import number
from streamlls._signal.guard import Guard
from streamlls._signal.stream import Sink, Source
from streamlls.adapters._live.address import Address
from streamlls.adapters._lsl.library import PROPERTIES, SEARCHED

if TYPE_CHECKING:
    from streamlls.adapters._live.source import LiveSource

_SOURCE_CLASSES = {
    "lsl": "_lsl.source:LslSource",
    "zmq": "_zeromq.source:ZmqSource",
    "openephys": "_openephys.source:OpenEphysSource",
    "falcon": "_openephys.falcon:FalconSource",
}
_SINK_CLASSES = {
    "lsl": "_lsl.sink:LslSink",
    "zmq": "_zeromq.sink:ZmqSink",
    "openephys": "_openephys.sink:OpenEphysSink",
    "serial": "_serial_sink:SerialSink",
    "udp": "_udp_sink:UdpSink",
}
# The options that each scheme takes.
_SOURCES = {
    "lsl": (*SEARCHED, "stall"),
    "zmq": ("bind", "connect", "pull", "topic", "layout", "stall"),
    "openephys": ("stall",),
    "falcon": ("stall",),
}
_GUARD_COUNTS = "cap", "total", "seed", "sham_block"
_GUARD_NUMBERS = "refractory", "period", "sham", "delay"
_SINKS = {
    scheme: ("kinds", "trigger", *own, *_GUARD_NUMBERS, *_GUARD_COUNTS, "while")
    for scheme, own in {
        "lsl": (*PROPERTIES, "numeric"),
        "zmq": ("bind", "connect"),
        "openephys": ("line", "width", "block"),
        "serial": ("send", "baud", "width"),
        "udp": (),
        "jsonl": (),
    }.items()
}


def open_source(
    address: str, *, rate: float | None = None, markers: str | None = None, once: bool = False
) -> Source:
    """Return the live source at an address.

    The source connects when it is first read, and reconnects if the connection is lost.

    Args:
        address: ``lsl:NAME``, ``zmq:tcp://HOST:PORT``, ``openephys:tcp://HOST:PORT`` or
            ``falcon:tcp://HOST:PORT``, with any options after a ``?``.
        rate: Samples per second, for a stream that declares none or a wrong one.
        markers: The ``lsl:`` address of a marker stream, whose samples become ``marker`` events.
        once: End when the sender finishes or goes away, instead of waiting for another.
    """
    parsed = Address.parse(address, "source", _SOURCES)
    rate = None if rate is None else number("rate", rate, above=0)
    source: LiveSource = _load(_SOURCE_CLASSES[parsed.scheme])(parsed, rate, once)
    if markers is None:
        return source
    from streamlls.adapters._lsl.markers import Marked

    return Marked(source, Address.parse(markers, "marker stream", {"lsl": SEARCHED}))


def is_source(text: str) -> bool:
    """Whether ``text`` starts with the scheme of a live source, such as ``lsl:``."""
    return text.startswith(tuple(f"{scheme}:" for scheme in _SOURCES))


def open_sink(address: str, *, overwrite: bool = False, append: bool = False) -> Sink:
    """Return the sink at an address, ready for receivers to join.

    Args:
        address: ``lsl:NAME``, ``zmq:tcp://HOST:PORT``, ``openephys:tcp://HOST:PORT``,
            ``serial:PORT``, ``udp:HOST:PORT`` or ``jsonl:PATH``, with any options after a ``?``,
            such as ``?kinds=break,change`` and the limits of a `Guard`.
        overwrite: Replace the file of ``jsonl:PATH`` if it exists.
        append: Add to that file instead of replacing it, as when a run is resumed.
    """
    parsed = Address.parse(address, "sink", _SINKS)
    kinds, guard = kinds_and_guard(address)
    trigger = parsed.flag("trigger", parsed.scheme != "jsonl" or guard is not None)
    sink: Sink
    if parsed.scheme == "jsonl":
        from streamlls.adapters._local_sinks import JsonLinesSink

        sink = JsonLinesSink(
            file_of(address), kinds=kinds, trigger=trigger, overwrite=overwrite, append=append
        )
    else:
        sink = _load(_SINK_CLASSES[parsed.scheme])(parsed, kinds, trigger)
    sink.guard = guard
    return sink


def kinds_and_guard(address: str) -> tuple[str | None, Guard | None]:
    """Return the ``kinds`` option and the guard in a sink's address, without opening the sink."""
    parsed = Address.parse(address, "sink", _SINKS)
    return parsed.options.get("kinds"), _guard(parsed)


def _guard(address: Address) -> Guard | None:
    given: dict[str, Any] = {}
    for key in address.options:
        if key in _GUARD_COUNTS:
            given[key] = address.whole(key, 0, int(key != "seed"), 2**63)
        elif key in _GUARD_NUMBERS:
            given[key] = address.real(key, 0.0)
        elif key == "while":
            given["during"] = address.options[key]
    return Guard(**given) if given else None


def is_local(address: str) -> bool:
    """Whether a sink's address is a file or standard output, and so cannot drive a device."""
    return Address.parse(address, "sink", _SINKS).scheme == "jsonl"


def file_of(address: str) -> str | None:
    """Return the file that a sink's address names, if it names one."""
    parsed = Address.parse(address, "sink", _SINKS)
    return parsed.target if parsed.scheme == "jsonl" and parsed.target != "-" else None


def _load(name: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{name}")
