"""Where samples come from and events go: files, live streams, sinks and river."""

from streamlls import _lazy

_HOMES: dict[str, str] = {}
__all__ = list(_HOMES)
__getattr__, __dir__ = _lazy.exports(__name__, _HOMES)
