"""One line of a rehearsal's result."""

from typing import NamedTuple


class Finding(NamedTuple):
    """The result of one check. ``wrong`` is true if it found something that would harm a run."""

    topic: str
    text: str
    wrong: bool = False
