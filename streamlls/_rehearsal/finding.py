"""One line of a rehearsal's result."""

from typing import NamedTuple


class Finding(NamedTuple):
    """What was checked and what was seen; ``wrong`` if it would harm an experiment."""

    topic: str
    text: str
    wrong: bool = False
