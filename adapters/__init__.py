"""Where samples come from and events go: files, live streams, sinks and river."""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from streamlls._base import lazy as _lazy

if _TYPE_CHECKING:
    from streamlls.adapters._files.read import read_recordings as read_recordings
    from streamlls.adapters._local_sinks import CallbackSink as CallbackSink
    from streamlls.adapters._local_sinks import JsonLinesSink as JsonLinesSink
    from streamlls.adapters._lsl.library import keep_lsl_local as keep_lsl_local
    from streamlls.adapters._open import open_sink as open_sink
    from streamlls.adapters._open import open_source as open_source
    from streamlls.adapters._zeromq.sender import Sender as Sender

_HOMES = {
    "CallbackSink": "_local_sinks",
    "JsonLinesSink": "_local_sinks",
    "Sender": "_zeromq.sender",
    "keep_lsl_local": "_lsl.library",
    "open_sink": "_open",
    "open_source": "_open",
    "read_recordings": "_files.read",
    "river": "river",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
