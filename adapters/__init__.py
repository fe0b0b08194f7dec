"""Where samples come from and events go: files, live streams, sinks and river."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from streamlls import _lazy

if _TYPE_CHECKING:
    from streamlls.adapters._files.read import read_recordings as read_recordings

_HOMES = {
    "CallbackSink": "_sinks.local",
    "JsonLinesSink": "_sinks.local",
    "read_recordings": "_files.read",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
