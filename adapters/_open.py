"""Sources and sinks from their addresses. Each transport's library is imported on first use."""

import pkgutil
from typing import Any

from streamlls._base.errors import number
from streamlls._signal.stream import Sink, Source
from streamlls.adapters._live.address import Address
from streamlls.adapters._lsl.library import PROPERTIES

_SOURCE_CLASSES = {
    "lsl": "_lsl.source:LslSource",
    "zmq": "_zeromq.source:ZmqSource",
    "openephys": "_openephys.source:OpenEphysSource",
}
_SINK_CLASSES = {
    "lsl": "_lsl.sink:LslSink",
    "zmq": "_zeromq.sink:ZmqSink",
    "openephys": "_openephys.sink:OpenEphysSink",
}
# The options that each scheme takes.
_SOURCES = {
    "lsl": (*PROPERTIES, "stall"),
    "zmq": ("bind", "connect", "pull", "topic", "stall"),
    "openephys": ("stall",),
}
_SINKS = {
    "lsl": ("kinds", "trigger", *PROPERTIES),
    "zmq": ("kinds", "trigger", "bind", "connect"),
    "openephys": ("kinds", "trigger", "line", "width"),
    "jsonl": ("kinds", "trigger"),
}


def open_source(
    address: str, *, rate: float | None = None, markers: str | None = None, once: bool = False
) -> Source:
    """Return the live stream at an address. It connects when it is first read, and reconnects.

    Args:
        address: ``lsl:NAME``, ``zmq:tcp://HOST:PORT`` or ``openephys:tcp://HOST:PORT``, with any
            options after a ``?``.
        rate: Samples per second, for a stream that declares none or a wrong one.
        markers: The ``lsl:`` address of a marker stream, whose samples become ``marker`` events.
        once: End when the sender finishes or goes away, instead of waiting for another.
    """
    parsed = Address.parse(address, "source", _SOURCES)
    rate = None if rate is None else number("rate", rate, above=0)
    source: Source = _load(_SOURCE_CLASSES[parsed.scheme])(parsed, rate, once)
    if markers is None:
        return source
    from streamlls.adapters._lsl.markers import Marked

    return Marked(source, Address.parse(markers, "marker stream", {"lsl": PROPERTIES}))


def open_sink(address: str, *, overwrite: bool = False) -> Sink:
    """Return the sink at an address, ready for receivers to join.

    Args:
        address: ``lsl:NAME``, ``zmq:tcp://HOST:PORT``, ``openephys:tcp://HOST:PORT`` or
            ``jsonl:PATH``, with any options after a ``?``, such as ``?kinds=break,change``.
        overwrite: Replace the file of ``jsonl:PATH`` if it exists.
    """
    parsed = Address.parse(address, "sink", _SINKS)
    kinds = parsed.options.get("kinds")
    trigger = parsed.flag("trigger", parsed.scheme != "jsonl")
    if parsed.scheme == "jsonl":
        from streamlls.adapters._local_sinks import JsonLinesSink

        return JsonLinesSink(file_of(address), kinds=kinds, trigger=trigger, overwrite=overwrite)
    sink: Sink = _load(_SINK_CLASSES[parsed.scheme])(parsed, kinds, trigger)
    return sink


def file_of(address: str) -> str | None:
    """Return the file that a sink's address names, if it names one."""
    parsed = Address.parse(address, "sink", _SINKS)
    return parsed.target if parsed.scheme == "jsonl" and parsed.target != "-" else None


def _load(name: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.{name}")
