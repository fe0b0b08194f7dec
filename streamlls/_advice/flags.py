"""Turns a pipeline's options into command-line flags."""

from collections.abc import Iterable, Mapping
from typing import Any


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """Return the command-line arguments that set these options."""
    words = []
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif isinstance(value, list):
            words += [f"--{flag}", ",".join(map(_text, value))]
        else:
            words += [f"--{flag}", value if isinstance(value, str) else _text(value)]
    return words


def without(wanted: Any, names: Iterable[str]) -> dict[str, str]:
    """Return a ``channels`` option that selects ``wanted`` less ``names``; {} if both are empty."""
    before = [wanted] if isinstance(wanted, str) else [_text(item) for item in wanted or ()]
    items = [*before, *(f"!{_text(name)}" for name in names)]
    return {"channels": ",".join(items)} if items else {}


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    # A comma would end the item, so a glob's wildcard stands in for it.
    return str(value).replace(",", "?")
