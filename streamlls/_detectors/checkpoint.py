"""Saves the whole state of detectors, so that they can be rolled back to an earlier sample."""

from collections import deque
from collections.abc import Iterable
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from streamlls._signal.events import Event

_VALUES = (type(None), int, float, complex, np.generic, str, bytes, range, frozenset, Event)
_UNCHANGING = (*_VALUES, FunctionType, MethodType, partial, type)


class Checkpoint:
    """A copy of every object, container and array that is reachable from some root objects.

    Contents are restored in place, so objects that shared an array before still share it. A
    detector needs no code for this, as long as it keeps its state in attributes and not in
    closures.

    Attributes:
        size: The bytes in the saved arrays.
    """

    def __init__(self) -> None:
        self._arrays: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._containers: list[tuple[Any, Any]] = []
        self.size = 0

    def save(self, roots: Iterable[object]) -> None:
        """Replace the saved state. The previous copies' memory is reused, which is far quicker."""
        spare, self._arrays, self._containers = self._arrays, {}, []
        waiting, seen = list(roots), set[int]()
        while waiting:
            item = waiting.pop()
            if isinstance(item, _UNCHANGING) or id(item) in seen:
                continue
            seen.add(id(item))
            if isinstance(item, np.ndarray):
                if item.flags.writeable:
                    copy = spare[id(item)][1] if id(item) in spare else np.empty_like(item)
                    np.copyto(copy, item)
                    self._arrays[id(item)] = item, copy
            elif isinstance(item, tuple):
                waiting += item
            elif isinstance(item, list | set | deque):
                self._containers.append((item, list(item)))
                waiting += item
            else:
                values = item if isinstance(item, dict) else vars(item)
                self._containers.append((values, dict(values)))
                waiting += values.values()
        self.size = sum(copy.nbytes for _, copy in self._arrays.values())

    def restore(self) -> None:
        """Put everything back as it was saved. This can be done more than once."""
        for array, copy in self._arrays.values():
            np.copyto(array, copy)
        for container, contents in self._containers:
            # Avoid emptying a container where possible: another thread may be reading an object
            # that never changes, such as a state model.
            if isinstance(container, list):
                container[:] = contents
            elif isinstance(container, dict) and list(container) == list(contents):
                container.update(contents)
            else:
                container.clear()
                (container.extend if isinstance(container, deque) else container.update)(contents)
