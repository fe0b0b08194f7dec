"""The type and the size limit of work that is handed to other threads or machines."""

from collections.abc import Callable, Iterable
from typing import Any

# An ordered map, such as the built-in or an executor's.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# A recording of up to this many values is copied to a worker whole. A longer one is worked on
# where it is, a chunk at a time.
PORTABLE_VALUES = 5_000_000
