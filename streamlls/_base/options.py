"""How a part declares its options, which have one name in Python, as flags and in TOML."""

from typing import Any, NamedTuple


class Option(NamedTuple):
    """One option. The part that uses it checks its value.

    Attributes:
        default: None leaves that part's own default.
        value: The placeholder in the help, which also says how to parse it; "" for a switch.
    """

    name: str
    default: Any
    value: str
    help: str


class OptionGroup(NamedTuple):
    """A part's options, under their heading in the help."""

    title: str
    options: tuple[Option, ...]
