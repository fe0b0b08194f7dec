"""Notices channels that tests keep leaving out, so that the user can be told once."""

from collections.abc import Callable, Collection, Iterable

from streamlls._base.pickling import picklable

IDLE_STATES = ("channels ignored", "tests skipped", "tests resumed")


@picklable
class IdleChannels:
    """Tracks which of ``count`` channels are idle: left out of tests as flat or redundant.

    Args:
        patience: How many tests in a row must omit a channel, or use it again, to give a status.

    Attributes:
        quiet: True if no channel is idle or about to be. A test that uses every channel then need
            not be passed to `note`.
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
            # Report only the channels that were idle in every test of the streak.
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
