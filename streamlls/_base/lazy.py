"""Public names that are imported on first use, so that a command pays only for what it runs."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's ``__getattr__`` and ``__dir__``.

    ``homes`` maps each public name to the module, relative to the package, that defines it.
    A name that maps to itself is a submodule.
    """

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{homes[name]}")
        value = module if homes[name] == name else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return find, lambda: sorted(homes)


def from_above(module: str) -> Any:
    """Import a module of a higher layer, such as ``offline.plot``, at the moment that it is needed.

    Use this only when the user has passed a file or another package's object to a lower layer, or
    is displaying a result. Nothing else may depend on a higher layer.
    """
    return importlib.import_module(f"streamlls.{module}")
