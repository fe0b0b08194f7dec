"""The ``--config`` file, which takes every flag of ``segment`` and ``run`` under the same name."""

import argparse
import os
import tomllib
from functools import cache
from typing import Any

from streamlls._base.errors import InputError
from streamlls._pipeline.settings import DEFAULTS, refuse_unknown
from streamlls.cli._flags import declare_run, declare_segment

# A relative path in these options starts from the folder of the configuration file.
_PATHS = ("baseline", "pca_from", "states")


def apply_config(arguments: argparse.Namespace) -> None:
    """Fill in the flags that were not given from the ``--config`` file. Call this first."""
    if (path := arguments.config) is None:
        return
    values = _flat(_table(path), path)
    flags = {} if values.keys() <= DEFAULTS.keys() else _flags()
    refuse_unknown(values, [*DEFAULTS, *flags])
    for name, value in values.items():
        if name in _PATHS and isinstance(value, str):
            value = os.path.join(os.path.dirname(path), os.path.expanduser(value))
        elif name not in DEFAULTS:
            value = _checked(flags[name], value, path)
        default = None if name in DEFAULTS else flags[name].default
        if getattr(arguments, name, default) == default:
            setattr(arguments, name, value)


def _table(path: str) -> dict[str, Any]:
    from streamlls.adapters._files.errors import reading
    from streamlls.adapters._files.text.lines import batches, find_encoding

    with reading(path):
        notes: list[str] = []
        try:
            parts = list(batches(path, find_encoding(path), notes))
        except InputError:
            raise InputError("it is not a TOML file, or text of any kind") from None
        text = "\n".join(line for part in parts for line in part)
    try:
        table = tomllib.loads(text)
    except ValueError as error:
        hint = "numbers need a decimal point and not a comma, and text needs straight quotes"
        if "\\" in text:
            hint += "; put a Windows path in single quotes"
        raise InputError(f"{path} is not a TOML file: {error}. In TOML, {hint}") from None
    if notes and not repr(table).isascii():
        raise InputError(
            f"{path} is not in UTF-8, so its accented letters may be misread; save it as UTF-8"
        )
    return table


def _flat(table: dict[str, Any], path: str) -> dict[str, Any]:
    """Return the file's options as one dict, ignoring the headings that they are under."""
    values: dict[str, Any] = {}
    for key, value in table.items():
        own = _flat(value, path) if isinstance(value, dict) else {key.replace("-", "_"): value}
        if twice := own.keys() & values.keys():
            raise InputError(f"{path} gives {min(twice)} twice; keep one")
        values |= own
    return values


@cache
def _flags() -> dict[str, argparse.Action]:
    """Return the flags of ``segment`` and ``run`` by name. One file may hold flags for both."""
    actions = []
    for declare in (declare_segment, declare_run):
        declare(parser := argparse.ArgumentParser(add_help=False))
        actions += parser._actions
    return {one.dest: one for one in actions if one.option_strings and one.dest != "config"}


def _checked(flag: argparse.Action, value: Any, path: str) -> Any:
    """Return the value if it has the flag's type. The code that uses it checks its range."""
    if flag.default == []:
        value = [value] if isinstance(value, str) else value
        fits, wanted = isinstance(value, list) and all(isinstance(v, str) for v in value), "text"
    elif flag.nargs == 0:
        fits, wanted = isinstance(value, bool), "true or false"
    elif flag.type is not None:
        fits, wanted = type(value) in (int, flag.type), "a number"
    else:
        fits, wanted = isinstance(value, str) or flag.dest in ("channels", "time_column"), "text"
    if not fits:
        raise InputError(f"{flag.dest} in {path} must be {wanted}, not {value!r}")
    return value
