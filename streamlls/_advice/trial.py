"""Runs one set of options on a sample, through the real preprocessing and segmenter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._detectors.registry import SEGMENTER
from streamlls._detectors.segmenter.detector import Segmenter
from streamlls._detectors.segmenter.tuning import condition_numbers, minimum_window
from streamlls._detectors.segmenter.windows import shortest_fit
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import Preprocessor
from streamlls._signal.events import Segment
from streamlls._signal.stream import Chunk, StreamInfo
from streamlls._signal.survey import dependent

# A trial uses this many parts of the sample, each as long as this many minimum windows.
_PARTS, _WINDOWS = 8, 60
_LEAD_IN_SECONDS = 10.0
_MOST_CONDITIONED = 256


@dataclass(frozen=True, eq=False)
class Trial:
    """The result of segmenting a sample with one set of options.

    Attributes:
        samples: The preprocessed samples that the segmenter saw, with a row of NaN at each gap.
        conditioning: The `condition_numbers` from which ``min_window`` was chosen, if it was.
        lengths: The length in samples of each window that has a model; empty if no stretch allowed
            a test.
        covered: The share of the sample that those windows cover.
    """

    options: dict[str, Any]
    samples: Floats
    conditioning: list[tuple[int, float, float]]
    min_window: int
    lengths: list[int]
    covered: float

    @property
    def at_minimum(self) -> float:
        """The share of the windows that closed at the minimum length; 1 if there are none."""
        short = sum(length <= self.min_window for length in self.lengths)
        return short / len(self.lengths) if self.lengths else 1.0


def processed(info: StreamInfo, parts: list[Floats], options: dict[str, Any]) -> list[Floats]:
    """Preprocess ``parts``, with a gap between each two, and return the gap-free runs."""
    chunks = (Chunk(part, gap=0 if at else None) for at, part in enumerate(parts))
    return [run for _, run in Preprocessor(info, Settings(**options)).runs(chunks)]


def attempt(info: StreamInfo, rows: Floats, options: dict[str, Any]) -> Trial:
    """Try options with the analytic test, which is quick and nearly always agrees."""
    settings = Settings(**options)
    stride, order, pca = settings.decimate, settings.order, settings.pca
    width = int(pca) if pca is not None and pca >= 1 else len(info.channels)
    length = _WINDOWS * stride * (settings.min_window or max(10, shortest_fit(width, order)))
    parts = [rows]
    # The first part is made long enough to learn the principal components from.
    if len(rows) > _PARTS * length:
        lengths = [max(length, int(_LEAD_IN_SECONDS * info.rate) * bool(pca)), *[length] * _PARTS]
        parts = [part[:n] for part, n in zip(np.array_split(rows, _PARTS), lengths, strict=False)]
    runs = processed(info, parts, options)
    width = runs[0].shape[1] if runs else width
    gap = np.full((1, width), np.nan)
    samples = np.vstack([gap, *(piece for run in runs for piece in (run, gap))])

    chosen, table = dict[str, Any](settings.arguments(SEGMENTER), test="analytic"), []
    fixed = settings.min_window is not None or settings.regularize
    if not fixed and width * (order + 1) <= _MOST_CONDITIONED:
        table = condition_numbers(_independent(samples), max(10, shortest_fit(width, order)), order)
        chosen |= {"min_window": minimum_window(table)} if table else {}
    segmenter = Segmenter(info.rate / stride, **chosen)
    events = segmenter.update(samples) + segmenter.flush()
    found = [e.stop - e.start for e in events if isinstance(e, Segment) and e.model is not None]
    if max(found, default=0) <= segmenter.windows[0] and not any(e.kind == "break" for e in events):
        found = []  # No window was ever tested.
    present = sum(int((~np.isnan(part).all(axis=1)).sum()) for part in parts)
    covered = stride * sum(found) / max(1, present)
    return Trial(options, samples, table, segmenter.windows[0], found, covered)


def _independent(samples: Floats) -> Floats:
    """Drop channels that are linear combinations of others, as the segmenter's tests do."""
    every = [*range(samples.shape[1])]
    kept = [at for at in every if at not in (dependent(samples, every) or ())]
    return samples[:, kept or every]
