"""The public surface as lines of text, each a promise that a release makes.

At a release, `python -m tests.released.surface` adds the new lines to surface.txt.
"""

import dataclasses
import importlib
import inspect
from pathlib import Path

from streamlls._signal.events import KINDS
from streamlls.cli import _COMMANDS, _parser

RECORD = Path(__file__).with_name("surface.txt")
MODULES = ("", ".simulate", ".adapters", ".adapters.river", ".offline", ".offline.plot")
# Users read these and never build them, so a later release may give them more fields.
RESULTS = {"Aligned", "LoggedRecording", "Overlap", "Progress", "Rechecked", "Simulation"}


def call(name, function):
    """A line for each parameter, with any position and default. Another default is a break."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    yield f"{name}({', '.join(required)})"
    for position, p in enumerate(parameters):
        place = f"{position}: " if p.kind == p.POSITIONAL_OR_KEYWORD else ""
        if p.kind == p.VAR_KEYWORD:
            yield f"{name} **"
        elif p.default is not p.empty:
            yield f"{name} {place}{p.name}={p.default!r}"


def members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    yield from (
        [name] if issubclass(kind, Exception) or kind.__name__ in RESULTS else call(name, kind)
    )
    ours = [base for base in kind.__mro__ if base.__module__.startswith("streamlls")]
    for member in {member for base in ours for member in vars(base) if member[0] != "_"}:
        value = getattr(kind, member)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from call(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"


def python_names():
    for path in MODULES:
        module = importlib.import_module(f"streamlls{path}")
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if inspect.isclass(value):
                yield from members(name, value)
            elif inspect.isfunction(value):
                yield from call(name, value)


def flags():
    for command in _COMMANDS:
        (commands,) = _parser(command)._subparsers._group_actions
        for action in commands.choices[command]._actions:
            yield from (f"streamlls {command} {flag}" for flag in action.option_strings)


def surface():
    return {*python_names(), *flags(), *(f"event {kind}" for kind in KINDS)}


def released():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(released() | surface())) + "\n", encoding="utf-8")
