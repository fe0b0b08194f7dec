"""Keeps pickles loadable wherever a class moves.

Estimators are pickled through `flatten`, which knows a class by its name alone. The first release
pickled module paths, so those paths still resolve here.
"""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_CLASSES: dict[str, type] = {}
# The attributes of detectors that have had another name, by class.
_RENAMED = {
    "Segmenter": {"_calm": "_critical", "_wary": "_test_all"},
    "InstabilityTrigger": {"_unheard": "_fire_again"},
}
# The modules that the first release's pickles name, and a public name that loads their classes.
_OLD_MODULES = {
    f"streamlls.{module}": public
    for public, modules in {
        "LinearModel": "_events _moments _regression",
        "Segmenter": "_segmenter _analytic _monte_carlo _pair _windows _components _clock _idle",
        "ChangeDetector": "_change _budget _threshold _spikes _kernels _kernels.scan",
        "InstabilityTrigger": "_instability _colour",
        "adapters": "adapters._keyed",
    }.items()
    for module in modules.split()
}


def picklable(kind: Class) -> Class:
    """Register a class that an estimator holds. Its name becomes part of the pickle format."""
    if _CLASSES.setdefault(kind.__name__, kind).__module__ != kind.__module__:
        raise TypeError(f"two picklable classes are named {kind.__name__}")
    return kind


def _retired(name: str) -> None:
    """Register a stub for a removed class, so that old pickles load and can be migrated."""
    picklable(type(name, (), {"__module__": __name__}))


for _name in ("Baseline", "Budget", "Calibration"):
    _retired(_name)


def flatten(value: Any) -> Any:
    """Return a value with each container and `picklable` object as a (tag, contents) tuple."""
    kind = type(value)
    if kind in (tuple, list):
        return kind.__name__, [flatten(item) for item in value]
    if kind is dict:
        return "dict", {key: flatten(item) for key, item in value.items()}
    if kind is partial:
        return "partial", flatten([value.func, value.args, value.keywords])
    if isinstance(value, type) and _CLASSES.get(value.__name__) is value:
        return "class", value.__name__
    if _CLASSES.get(kind.__name__) is kind:
        return kind.__name__, flatten(list(value) if isinstance(value, tuple) else vars(value))
    return value


def restore(data: Any) -> Any:
    """Undo `flatten`."""
    if type(data) is not tuple:
        return data
    tag, contents = data
    if tag in ("tuple", "list"):
        return (tuple if tag == "tuple" else list)(map(restore, contents))
    if tag == "dict":
        return {key: restore(item) for key, item in contents.items()}
    if tag == "class":
        return _CLASSES[contents]
    contents = restore(contents)
    if tag == "partial":
        return partial(contents[0], *contents[1], **contents[2])
    if issubclass(kind := _CLASSES[tag], tuple):
        return kind(*contents)
    value: Any = object.__new__(kind)
    getattr(value, "__setstate__", vars(value).update)(contents)
    return value


def renamed(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled object's attributes under their present names."""
    names = _RENAMED.get(kind.__name__, {})
    return {names.get(name, name): value for name, value in state.items()}


class _OldModules:
    """A last-resort importer that recreates the modules named in old pickles."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _OLD_MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        getattr(importlib.import_module("streamlls"), _OLD_MODULES[module.__name__])
        vars(module).update(_CLASSES)


sys.meta_path.append(_OldModules())
