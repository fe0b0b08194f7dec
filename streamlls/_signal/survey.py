"""Summarises recordings: their gaps, and their flat, missing or redundant channels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamlls._base.arrays import LARGEST, Floats, Integers, centre, runs
from streamlls._model.gram import REDUNDANT
from streamlls._signal.recording import Recording

_EXCERPT_VALUES = 4_000_000
_STRETCHES, _SHORTEST = 8, 8000
_WILD = 5.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Totals over recordings that have the same channels.

    Attributes:
        missing_rows: Rows that are lost, or have a missing value.
        gaps: How many stretches those rows form, plus discontinuities.
        missing: The number of missing values in each channel, shape (channels,).
        flat: The positions of the channels whose value never changes.
        excerpt: Shape (n, channels). Stretches taken evenly from all through the recordings, with a
            row of NaN after each.
    """

    n_samples: int
    missing_rows: int
    gaps: int
    missing: Integers
    flat: list[int]
    excerpt: Floats

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> "Survey":
        """Read the recordings once, in bounded memory."""
        width, total = len(recordings[0].channels), sum(each.n_samples for each in recordings)
        count = min(_STRETCHES, max(1, _EXCERPT_VALUES // width // _SHORTEST))
        period, stretch = max(1, -(-total // count)), max(1, _EXCERPT_VALUES // width // count)
        low, high = np.full(width, np.inf), np.full(width, -np.inf)
        missing, blank = np.zeros(width, np.int64), np.full((1, width), np.nan)
        seen = missing_rows = gaps = 0
        parts = [blank]
        for recording in recordings:
            in_gap = False
            for chunk in recording.chunks():
                values = np.array(chunk.samples, np.float64)
                absent = ~(np.abs(values) <= LARGEST)
                values[absent] = np.nan
                if chunk.gap is not None:
                    gaps, missing_rows, in_gap = gaps + (not in_gap), missing_rows + chunk.gap, True
                    parts.append(blank)
                for start, stop, is_gap in runs(absent.any(axis=1)):
                    gaps += is_gap and not in_gap
                    missing_rows, in_gap = missing_rows + is_gap * (stop - start), is_gap
                missing += absent.sum(axis=0)
                low = np.fmin(low, np.fmin.reduce(values, axis=0, initial=np.inf))
                high = np.fmax(high, np.fmax.reduce(values, axis=0, initial=-np.inf))
                for start, stop, kept in runs((seen + np.arange(len(values))) % period < stretch):
                    parts.append(values[start:stop].copy() if kept else blank)
                seen += len(values)
            parts.append(blank)
        flat = np.flatnonzero(low == high).tolist()
        return cls(total, missing_rows, gaps, missing, flat, np.vstack(parts))

    def mostly_missing(self) -> list[int]:
        """Return the channels that are missing in over half the samples; [] if all of them are."""
        empty = np.flatnonzero(self.missing > self.n_samples / 2).tolist()
        return empty if len(empty) < len(self.missing) else []

    def wild(self, channels: list[int]) -> tuple[int, float]:
        """Suggest an artefact limit. Return (rows of the excerpt that exceed it, the limit).

        For each channel, take the 99th percentile of the distance from its median. The limit is
        `_WILD` times the largest of these.
        """
        rows = self.excerpt[:, channels]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if not len(rows):
            return 0, np.inf
        distances = np.abs(rows - np.median(rows, axis=0))
        limit = _WILD * float(np.quantile(distances, 0.99, axis=0).max())
        return (int(np.sum(distances.max(axis=1) > limit)) if limit else 0), limit


def dependent(rows: Floats, channels: list[int]) -> list[int] | None:
    """Return those of ``channels`` that are linear combinations of earlier ones.

    ``rows`` has shape (n, all channels). Returns None if too few rows are complete to decide.
    """
    rows = rows[:, channels]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) <= len(channels) + 1:
        return None
    centred = centre(rows)
    left = np.diag(np.linalg.qr(centred, mode="r")) ** 2
    return [channels[at] for at in np.flatnonzero(left <= REDUNDANT * (centred**2).sum(axis=0))]
