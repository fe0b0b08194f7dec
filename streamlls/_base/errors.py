"""The error that is raised for a user's mistake, and the checks that raise it."""

import importlib
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from types import ModuleType
from typing import Any

from streamlls._base.system import typed


class InputError(ValueError):
    """Data or a setting cannot be used. The message names the cause and the remedy."""


_commands_running = 0


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this context, `option` names command-line flags, not arguments, in all threads."""
    global _commands_running
    _commands_running += 1
    try:
        yield
    finally:
        _commands_running -= 1


def option(name: str, value: object = None) -> str:
    """Return an option as its user writes it: ``--time-unit ms``, or ``time_unit='ms'``."""
    if not _commands_running:
        return f"{name}={'' if value is None else repr(value)}"
    switch = f"--{name.replace('_', '-')}"
    if isinstance(value, list):
        value = ",".join(map(str, value))
    return switch if value is None or value is True else typed([switch, str(value)])


def warn(message: str) -> None:
    """Warn of a likely mistake, attributing the warning to the first caller outside streamlls."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("streamlls."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int if it is one from ``low`` to ``high``, both included."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        whole = int(value)
        if whole >= low and (high is None or whole <= high):
            return whole
    wanted = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {wanted}, not {value!r}")


def number(name: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    """Return ``value`` as a float if it is finite and strictly between the bounds."""
    if isinstance(value, Real) and not isinstance(value, bool) and above < float(value) < below:
        return float(value)
    bounds = [f" above {above:g}"] * (above > -math.inf) + [f" below {below:g}"] * (
        below < math.inf
    )
    raise InputError(f"{name} must be a finite number{' and'.join(bounds)}, not {value!r}")


def band(name: str, value: Any) -> tuple[float, float]:
    """Return a (low, high) pair of frequencies; ``high`` may be infinite, or None for that."""
    try:
        low, high = value
        low, high = float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high:
        raise InputError(f"{name} must be two frequencies with 0 <= low < high, not {value!r}")
    return low, high


def flag(name: str, value: object) -> bool:
    """Return ``value`` as a bool if it is one; the text "false" would otherwise count as true."""
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which could not be imported ({error}). "
            f"Install the '{extra}' extra: pip install \".[{extra}]\" in the streamlls folder"
        ) from error
