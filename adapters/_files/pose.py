"""What tracked points share, whichever file they come in: names and a likelihood cut-off."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamlls.adapters._files.options import Options

# DeepLabCut's own default for `pcutoff`.
_DEEPLABCUT_CUT_OFF = 0.6
_COORDINATES = ("x", "y", "z", "likelihood")
_PART = re.compile(r"(?:(.*)[_. -])?(x|y|z|likelihood|confidence|score)", re.IGNORECASE)


def cut_off(options: Options, deeplabcut: bool) -> float:
    """Return the likelihood below which a point is missing; 0 keeps every point."""
    if options.min_likelihood is not None:
        return options.min_likelihood
    return _DEEPLABCUT_CUT_OFF if deeplabcut else 0.0


def guards(names: Sequence[str]) -> dict[int, int]:
    """Map the position of each coordinate, such as ``snout_x``, to that of its likelihood."""
    parts = {i: match for i, name in enumerate(names) if (match := _PART.fullmatch(name))}
    likelihoods = {match[1]: i for i, match in parts.items() if len(match[2]) > 1}
    return {
        i: likelihoods[match[1]]
        for i, match in parts.items()
        if len(match[2]) == 1 and match[1] in likelihoods
    }


class LostPoints:
    """Counts the frames in which tracked points are lost, for a note to the user.

    The count depends on which channels are chosen later, so a bit is kept for each frame and
    column.

    Args:
        how: What is wrong with a lost point, worded to follow "a point" in the note.
    """

    def __init__(self, how: str) -> None:
        self._how, self._frames = how, 0
        self._blocks: list[dict[int, NDArray[np.uint8]]] = []

    @classmethod
    def under(cls, least: float) -> "LostPoints":
        """Return a count of the points whose likelihood is below ``least``."""
        if not least:
            return cls("that its tracker wrote as 0 or invalid; --min-likelihood 0 keeps those")
        return cls(
            f"of likelihood under {least:g}, which counts as missing; "
            "--min-likelihood sets the cut-off"
        )

    def add(self, frames: int, lost: Mapping[int, NDArray[np.bool_]]) -> None:
        """Add ``frames`` frames. ``lost`` maps a column's position to a flag for each frame."""
        self._frames += frames
        self._blocks.append({at: np.packbits(flags) for at, flags in lost.items() if flags.any()})

    def notes(self, columns: list[int]) -> list[str]:
        """Say how many frames lack one of these columns, if any do."""
        count = 0
        for block in self._blocks:
            if chosen := [block[at] for at in columns if at in block]:
                count += int(np.bitwise_count(np.bitwise_or.reduce(chosen)).sum())
        return [f"{count:,} of {self._frames:,} frames have a point {self._how}."] * bool(count)


def deeplabcut_columns(labels: Sequence[Sequence[str]]) -> tuple[list[str], list[str]] | None:
    """Return (names, animals) for DeepLabCut's column labels, or None if they are not that.

    Each label is (scorer, part, coordinate) or (scorer, animal, part, coordinate).
    """
    points = [len(label) in (3, 4) and label[-1] in _COORDINATES for label in labels]
    if sum(points) <= len(labels) / 2:
        return None
    names, animals = [], []
    for label, point in zip(labels, points, strict=True):
        other = "frame" if label[-1] == "coords" else next(filter(None, label[::-1]), "")
        names.append("_".join(label[-2:]) if point else other)
        animals.append(label[1] if point and len(label) == 4 else "")
    return names, animals
