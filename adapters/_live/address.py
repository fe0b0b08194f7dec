"""Addresses such as ``zmq:tcp://127.0.0.1:5555?kinds=break``: a scheme, a target and options."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from streamlls._base.errors import InputError, number, whole_number

_FORMS = {
    "lsl": "lsl:NAME",
    "zmq": "zmq:tcp://HOST:PORT",
    "openephys": "openephys:tcp://HOST:PORT",
    "falcon": "falcon:tcp://HOST:PORT",
    "serial": "serial:PORT",
    "udp": "udp:HOST:PORT",
    "jsonl": "jsonl:PATH",
}
_TRUTHS = {"": True, "true": True, "1": True, "false": False, "0": False}


@dataclass(frozen=True)
class Address:
    """A parsed address. ``text`` is as it was given; ``target`` lies between ``:`` and ``?``."""

    text: str
    scheme: str
    target: str
    options: dict[str, str]

    @classmethod
    def parse(cls, text: str, role: str, allowed: Mapping[str, Sequence[str]]) -> "Address":
        """Parse an address. ``allowed`` maps each scheme to the names of its options.

        ``role`` says what the address is for, such as ``sender``, in error messages.
        """
        scheme, colon, target = str(text).partition(":")
        if not colon or scheme not in allowed:
            forms = " or ".join(_FORMS[name] for name in allowed)
            raise InputError(f"{text!r} is not the address of a {role}; write {forms}")
        before, mark, query = target.rpartition("?")
        options: dict[str, str] = {}
        # A name or a path may itself contain a question mark. In those schemes, the mark starts the
        # options only if what follows looks like an option.
        keyed = re.match(r"\w+=", query) or query.partition("&")[0] in allowed[scheme]
        if mark and (keyed or scheme in ("zmq", "openephys", "falcon", "udp")):
            target = before
            for part in filter(None, query.split("&")):
                key, _, value = part.partition("=")
                if key not in allowed[scheme] or key in options:
                    fault = "is given twice" if key in options else "is not an option"
                    raise InputError(
                        f"{key!r} {fault} in {text!r}; this {role} takes "
                        f"{', '.join(allowed[scheme])}, joined by &"
                    )
                options[key] = unquote(value)
        if not target and not (scheme == "lsl" and options):
            raise InputError(f"{text!r} is incomplete; write {_FORMS[scheme]}")
        return cls(text, scheme, target, options)

    def flag(self, key: str, default: bool = False) -> bool:
        """Return an option that is on when it stands alone or is ``true``."""
        if key not in self.options:
            return default
        if self.options[key].lower() not in _TRUTHS:
            raise InputError(f"{key} in {self.text!r} must be true or false")
        return _TRUTHS[self.options[key].lower()]

    def seconds(self, key: str, default: float, below: float = math.inf) -> float:
        """Return an option that is a positive time."""
        return self.real(key, default, 0, below)

    def real(
        self, key: str, default: float, above: float = -math.inf, below: float = math.inf
    ) -> float:
        """Return an option that is a number strictly between the bounds."""
        value: object = self.options.get(key, default)
        with suppress(ValueError):
            value = float(self.options.get(key, default))
        return number(f"{key} in {self.text!r}", value, above, below)

    def whole(self, key: str, default: int, low: int, high: int) -> int:
        """Return an option that is a whole number from ``low`` to ``high``."""
        value: object = self.options.get(key, default)
        with suppress(ValueError):
            value = int(self.options.get(key, default))
        return whole_number(f"{key} in {self.text!r}", value, low, high)

    def binds(self, default: bool) -> bool:
        """Whether a socket listens at this address rather than connecting to it."""
        if "bind" in self.options and "connect" in self.options:
            raise InputError(f"{self.text!r} has both bind and connect; keep one")
        return self.flag("bind", not self.flag("connect", not default))

    def __str__(self) -> str:
        return self.text
