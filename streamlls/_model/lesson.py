"""What a state model keeps of its labels: what marks each, and how it did on those held out."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import number, whole_number
from streamlls._base.pickling import picklable
from streamlls._base.words import counted, listed, shown


@picklable
class Sign(NamedTuple):
    """How a label differs from the background in the band where it differs most.

    Attributes:
        label, channels: Positions; the channels in which it differs most come first.
        low, high: The band, in Hz.
        ratio: The power in that band over the background's, in the first of those channels.
        effect: The same difference, in standard deviations.
    """

    label: int
    channels: tuple[int, ...]
    low: float
    high: float
    ratio: float
    effect: float


@picklable
class HeldOut(NamedTuple):
    """How a tracker did on each part of the recordings when it had learnt from the others.

    Attributes:
        parts: What was held out in turn: ``subjects`` or ``blocks of time``.
        confusion: Counts of samples, with a row for each label and a column for each state.
    """

    parts: str
    episodes: int
    found: int
    false_alarms: int
    hours: float
    confusion: list[list[int]]

    def __str__(self) -> str:
        f1 = 2 * self.found / max(1, self.episodes + self.found + self.false_alarms)
        return (
            f"On {self.parts} that were held out, it found {self.found:,} of "
            f"{counted(self.episodes, 'episode')}, with {counted(self.false_alarms, 'false alarm')}"
            f" in {shown(self.hours)} h (F1 {f1:.2f})."
        )


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Lesson:
    """The record of learning from labels.

    Attributes:
        names: The labels, by position. Renaming or merging states does not change them.
        background: The position of the label that is no episode.
        held_out: None if the labels were too few to hold any out.
        shift: For a switching model, what is added to the log-odds of a tracker's confidence.
        fingerprints: Those of the recordings that it learnt from.
    """

    names: tuple[str, ...]
    background: int
    signs: tuple[Sign, ...]
    held_out: HeldOut | None
    shift: float
    fingerprints: tuple[str, ...]

    @classmethod
    def from_dict(cls, stored: dict[str, Any], channels: int) -> "Lesson":
        """Read what JSON made of ``vars(lesson)``; raise ValueError if it is unsound."""
        names, held_out = tuple(map(str, stored["names"])), None
        if stored["held_out"] is not None:
            parts, *counts, hours, confusion = stored["held_out"]
            episodes, found, false = (whole_number("count", one, 0) for one in counts)
            table = np.array(confusion, np.int64).reshape(len(names), len(names)).tolist()
            held_out = HeldOut(str(parts), episodes, found, false, number("hours", hours), table)
        signs = tuple(
            Sign(
                whole_number("label", label, 0, len(names) - 1),
                tuple(whole_number("channel", one, 0, channels - 1) for one in own),
                *(number("value", value) for value in values),
            )
            for label, own, *values in stored["signs"]
        )
        return cls(
            names=names,
            background=whole_number("background", stored["background"], 0, len(names) - 1),
            signs=signs,
            held_out=held_out,
            shift=number("shift", stored["shift"], -2, 30),
            fingerprints=tuple(map(str, stored["fingerprints"])),
        )

    def sentences(self, channels: Sequence[str] | None) -> list[str]:
        """Say what marks each label, and how well it did."""
        lines = []
        for label, own, low, high, ratio, effect in self.signs:
            names = listed([channels[at] if channels else f"channel {at}" for at in own])
            lines.append(
                f"{self.names[label]!r} differs most from {self.names[self.background]!r} at "
                f"{low:.3g} to {high:.3g} Hz in {names}: its power is {shown(ratio)} times as high "
                f"({abs(effect):.1f} standard deviations)."
            )
        untried = "The labels were too few to hold any out, so it is untested."
        return [*lines, str(self.held_out or untried)]


def fingerprint(samples: Floats) -> str:
    """Identify a recording by where some of its samples rise, which its units do not change."""
    rows = np.linspace(0, len(samples) - 2, min(4096, max(0, len(samples) - 1))).astype(int)
    rises = np.packbits(samples[rows + 1] > samples[rows])
    return hashlib.sha256(f"{samples.shape}".encode() + rises.tobytes()).hexdigest()[:16]
