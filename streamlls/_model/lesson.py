"""What a state model records of its labels: their spectral signs, and its held-out score."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import number, whole_number
from streamlls._base.pickling import picklable
from streamlls._base.words import counted, listed, shown

# A fingerprint samples up to _PLACES steps of a recording. Two match if at least _FEWEST_KNOWN of
# those are known in both, and the share _AGREEMENT of these agree.
_PLACES, _FEWEST_KNOWN, _AGREEMENT = 1024, 64, 0.95


@picklable
class Sign(NamedTuple):
    """How a label differs from the background in the band where it differs most.

    Attributes:
        label, channels: Indices. The channels in which the label differs most come first.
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
    """A tracker's cross-validated score: each part was scored after learning from the others.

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
        budget: The false alarms an hour that its thresholds were set for, if any.
        fingerprints: The `fingerprint` of each training recording.
    """

    names: tuple[str, ...]
    background: int
    signs: tuple[Sign, ...]
    held_out: HeldOut | None
    shift: float
    budget: float | None
    fingerprints: tuple[str, ...]

    @classmethod
    def from_dict(cls, stored: dict[str, Any], channels: int) -> "Lesson":
        """Rebuild a lesson from the JSON of ``vars(lesson)``; raise ValueError if it is invalid."""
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
            budget=stored["budget"] and number("budget", stored["budget"], above=0),
            fingerprints=tuple(map(str, stored["fingerprints"])),
        )

    def has_seen(self, samples: Floats) -> bool:
        """Whether these samples are one of the training recordings."""
        own = fingerprint(samples)
        return any(are_alike(own, other) for other in self.fingerprints)

    def sentences(self, channels: Sequence[str] | None) -> list[str]:
        """Return sentences on how each label differs from the background, and on the score."""
        lines = []
        for label, own, low, high, ratio, effect in self.signs:
            names = listed([channels[at] if channels else f"channel {at}" for at in own])
            lines.append(
                f"{self.names[label]!r} differs most from {self.names[self.background]!r} at "
                f"{low:.3g} to {high:.3g} Hz in {names}: its power is {shown(ratio)} times as high "
                f"({abs(effect):.1f} standard deviations)."
            )
        untried = "There were too few labels to hold any out, so the model is untested."
        return [*lines, str(self.held_out or untried)]


def fingerprint(samples: Floats) -> str:
    """Return text that identifies a recording: its shape, and the signs of some of its steps.

    Signs still match after a change of units, rounding or added gaps.
    """
    count = min(_PLACES, max(0, len(samples) - 1))
    rows, columns = np.linspace(0, len(samples) - 2, count).astype(int), np.arange(count)
    before, after = (samples[rows + step, columns % samples.shape[1]] for step in (0, 1))
    signs = np.select([after > before, after < before], ["+", "-"], "?")
    return f"{len(samples)}x{samples.shape[1]}:{''.join(signs)}"


def are_alike(first: str, second: str) -> bool:
    """Whether two fingerprints are of the same recording."""
    (shape, _, ours), (other, _, theirs) = first.partition(":"), second.partition(":")
    known = [a == b for a, b in zip(ours, theirs, strict=False) if "?" not in (a, b)]
    return shape == other and len(known) >= _FEWEST_KNOWN and sum(known) >= _AGREEMENT * len(known)
