"""Where samples come from and events go: files, live streams, sinks and river."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from streamlls import _lazy

if _TYPE_CHECKING:
    from streamlls.adapters._files.read import read_recordings as read_recordings
    from streamlls.adapters._lsl import keep_lsl_local as keep_lsl_local
    from streamlls.adapters._open import open_sink as open_sink
    from streamlls.adapters._open import open_source as open_source
    from streamlls.adapters._sender import Sender as Sender
    from streamlls.adapters._sinks.local import CallbackSink as CallbackSink
    from streamlls.adapters._sinks.local import JsonLinesSink as JsonLinesSink

_HOMES = {
    "CallbackSink": "_sinks.local",
    "JsonLinesSink": "_sinks.local",
    "Sender": "_sender",
    "keep_lsl_local": "_lsl",
    "open_sink": "_open",
    "open_source": "_open",
    "read_recordings": "_files.read",
    "river": "river",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
