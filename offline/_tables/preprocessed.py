"""A log's samples as its detectors saw them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamlls._preprocess.steps import Block, Cut
from streamlls._signal.recording import Recording
from streamlls._signal.stream import Chunk
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import entries_of
from streamlls.offline._logs.made import logs_of
from streamlls.offline._segmenting.recheck import logged_preprocessor


def preprocessed(
    logs: Any,
    *,
    recordings: str | Sequence[str] | None = None,
    rate: float | None = None,
    auto: bool = False,
    **options: Any,
) -> list[Recording]:
    """Return each recording after its preprocessing, as the segmenter saw it.

    Each is a `Recording` whose ``samples`` are filtered and decimated, with NaN in gaps. Its
    ``times`` are on the source's clock, and its ``blanks`` are the rows that the alarms ignored
    after triggers. The arguments are as for `analyze`.

    Example:
        >>> from streamlls import offline, simulate
        >>> [seen] = offline.preprocessed(simulate.toy().samples, rate=20.0, decimate=2, pca=1)
        >>> seen.samples.shape, seen.rate, seen.channels
        ((90, 1), 10.0, ('PC1',))
    """
    entries = entries_of(logs_of(logs, rate, auto, options), recordings)
    return [_as_seen(entry) for entry in entries]


def _as_seen(entry: Entry) -> Recording:
    record, stride = entry.record, entry.stride
    return Recording(
        name=entry.title,
        rate=entry.model_rate,
        channels=entry.channels,
        n_samples=entry.n_rows,
        chunks=partial(_chunks, entry),
        source=record.source,
        markers=tuple(
            replace(one, index=one.index and one.index // stride) for one in record.markers
        ),
        blanks=tuple(
            replace(one, start=one.start // stride, stop=-(-one.stop // stride))
            for one in record.blanks
        ),
        units=record.units if entry.channels == record.channels else (),
        began=record.began,
    )


def _chunks(entry: Entry) -> Iterator[Chunk]:
    reached, cut = 0, False
    for step in logged_preprocessor(entry.record).steps(entry.record.chunks()):
        if isinstance(step, Block) and not step.absent:
            gap = step.start // step.stride - reached
            yield Chunk(step.samples, step.times, gap if gap or cut else None, "missing")
            reached, cut = reached + gap + len(step.samples), False
        elif isinstance(step, Cut):
            cut = True
    if rest := entry.n_rows - reached:
        yield Chunk(np.empty((0, len(entry.channels))), None, rest, "missing")
