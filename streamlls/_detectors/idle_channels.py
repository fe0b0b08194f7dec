"""Notices channels that tests keep leaving out, so that the user can be told once."""

from collections.abc import Callable, Collection, Iterable

from streamlls._base.pickling import picklable

IDLE_STATES = ("channels ignored", "tests skipped", "tests resumed")


@picklable
class IdleChannels:
    """Follows which of ``count`` channels each test could use.

    Args:
        patience: Tests in a row that make a channel's absence, or its return, worth a word.

    Attributes:
        quiet: Nothing is being followed, so tests that use every channel need not be noted.
    """

    def __init__(self, count: int, patience: int = 20) -> None:
        self._patience = patience
        self.quiet = True
        self._count = count
        self._idle: frozenset[int] = frozenset()
        self._pending: frozenset[int] = frozenset()
        self._streak = 0

    def note(
        self, used: Collection[int], name: Callable[[Iterable[int]], str]
    ) -> tuple[str, str] | None:
        """Record one test, and return a status's (state, message) when one is due."""
        idle = frozenset(range(self._count)).difference(used)
        if idle == self._idle:
            self._streak = 0
        else:
            # What counts is the channels that were idle throughout the streak.
            self._pending = self._pending & idle if self._streak else idle
            self._streak += 1
        due = self._streak >= self._patience and self._pending != self._idle
        if self._streak >= self._patience:
            self._idle, self._streak = self._pending, 0
        self.quiet = not self._idle and not self._streak
        if not due:
            return None
        if not self._idle:
            return "tests resumed", "all channels are being tested again"
        names = name(sorted(self._idle))
        if len(self._idle) == self._count:
            return "tests skipped", f"nothing can be tested; flat or free of noise: {names}"
        return "channels ignored", (
            f"tests go on without {names}: flat, a combination of other channels, or free of noise"
        )
