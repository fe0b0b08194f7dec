"""Declarations of options. An option has the same name in Python, as a flag and in TOML."""

from typing import Any, NamedTuple


class Option(NamedTuple):
    """One option. Its value is checked by the part that uses it, and not here.

    Attributes:
        default: The value if the option is not given. None leaves the choice to that part.
        value: The placeholder in the help, such as ``N``. It also selects how the flag's text is
            parsed. It is "" for a switch.
        help: The text for ``--help`` and for the docstring of `Pipeline`.
    """

    name: str
    default: Any
    value: str
    help: str


class OptionGroup(NamedTuple):
    """A part's options, under their heading in the help."""

    title: str
    options: tuple[Option, ...]
