"""The re-check of a logged recording, from its stored samples."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.disk.database import is_log
from streamlls._base.errors import InputError
from streamlls._detectors.registry import SEGMENTER
from streamlls._detectors.segmenter.detector import Segmenter, WindowTests
from streamlls._log.reader import LoggedRecording, read_log
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import ABOUT_THE_RUN, DEFAULTS, Settings
from streamlls._preprocess.chain import IGNORE, Preprocessor
from streamlls._preprocess.options import PREPROCESSING
from streamlls._preprocess.pca import Basis
from streamlls._preprocess.steps import Block, Cut
from streamlls._signal.events import Gap, Segment
from streamlls.adapters._files.door import all_given
from streamlls.offline._segmenting.segment import Rechecked, recheck_breaks, segmented, segments_of


class Analysed:
    """A logged recording's samples as its detectors saw them, after preprocessing.

    Attributes:
        stride: The decimation: source samples per analysed sample.
        rate: Analysed samples per second.
        channels: The names of the analysed channels.
        runs: Each gap-free run, as (index of its first source sample, samples).
    """

    def __init__(self, record: LoggedRecording) -> None:
        preprocessor = logged_preprocessor(record)
        self.runs = preprocessor.runs(record.chunks())
        self.stride, self.rate = preprocessor.stride, preprocessor.rate
        self.channels = preprocessor.channels or ()


class _Reader:
    """Reads stretches of the analysed samples, mostly in order, and keeps few in memory."""

    def __init__(self, record: LoggedRecording, reach: int) -> None:
        self._record, self._reach = record, reach
        self._rewind()

    def between(self, start: int, stop: int) -> Floats:
        """Return the samples from source index ``start`` to ``stop``, or to their run's end."""
        if self._held and start < self._held[0][1].start:
            self._rewind()
        while not self._held or _end(self._held[-1][1]) < stop:
            if (following := next(self._blocks, None)) is None:
                break
            self._held.append(following)
            while self._held[0] is not following and _end(self._held[0][1]) < start - self._reach:
                self._held.popleft()
        near = [(run, one) for run, one in self._held if _end(one) > start and one.start < stop]
        run, first = near[0]
        samples = np.vstack([one.samples for own, one in near if own == run])
        return samples[(start - first.start) // first.stride : (stop - first.start) // first.stride]

    def _rewind(self) -> None:
        self._held, self._blocks = deque[tuple[int, Block]](), self._numbered()

    def _numbered(self) -> Iterator[tuple[int, Block]]:
        """Yield (number of its gap-free run, block) for each block of preprocessed samples."""
        run = 0
        for step in logged_preprocessor(self._record).steps(self._record.chunks()):
            if isinstance(step, Block) and not step.absent:
                yield run, step
            elif isinstance(step, Block | Cut):
                run += 1


def _end(block: Block) -> int:
    return block.start + len(block.samples) * block.stride


def recheck(record: Any) -> Rechecked:
    """Test the forced breaks of a logged recording, and return the corrected segments.

    A live segmenter must close a window when it reaches the maximum length, even if the model still
    fits. This tests each such forced break, and merges the segments around those that the test does
    not confirm. The result is what `segment` would have given. The log is not changed.

    If the live run skipped samples for lack of time, or was killed, the recording is segmented
    again from its logged samples.

    Args:
        record: A recording from `read_log`, or the path of a log with one recording. A recording in
            any other form is segmented with the default settings.
    """
    if len(found := _each(record)) != 1:
        raise InputError(f"there are {len(found)} recordings, and this takes one; choose one")
    return found[0]()


def segments_in(given: Any) -> list[Segment]:
    """Return the re-checked segments of all the recordings in a log, a file or an object."""
    return [one for rechecked in _each(given) for one in rechecked().segments]


def _each(given: Any) -> list[Callable[[], Rechecked]]:
    if isinstance(given, LoggedRecording):
        return [partial(_of_log, given)]
    if isinstance(given, str | os.PathLike) and is_log(given):
        return [partial(_of_log, one) for one in read_log(given)]
    return [partial(segmented, one, True, {}) for one in all_given(given, None)]


def _of_log(record: LoggedRecording) -> Rechecked:
    plan, preprocessor = _logged_plan(record), logged_preprocessor(record)
    steps = preprocessor.steps(record.chunks())
    if not any(isinstance(step, Block) and not step.absent for step in steps):
        return Rechecked(segments=[], kept=(), removed=(), joined=())
    segments = record.segments
    if not _whole(record):
        segments = segments_of(list(Detection(record.info, plan).events(record.chunks())))
    segmenter = Segmenter(preprocessor.rate, **plan.settings.arguments(SEGMENTER))
    tests = WindowTests(segmenter, len(preprocessor.channels or ()))
    reader = _Reader(record, tests.windows[-1] * preprocessor.stride)
    return recheck_breaks(segments, tests, reader.between, preprocessor.stride)


def logged_preprocessor(record: LoggedRecording, filtered: bool = True) -> Preprocessor:
    """Return a new preprocessor that does to the stored samples what the logged run did.

    Without ``filtered`` it leaves out the notch and the band-pass.
    """
    if not filtered:
        record = replace(record, settings=record.settings | {"notch": None, "bandpass": None})
    return _logged_plan(record).preprocessor(record.info)


def _logged_plan(record: LoggedRecording) -> Plan:
    """Return the logged segmenter and preprocessing, with the logged components."""
    unknown = record.settings.keys() - {*DEFAULTS, *ABOUT_THE_RUN}
    later = [name for name in unknown if record.settings[name]]
    if later:  # An unknown setting may have changed the samples that were tested.
        raise InputError(
            f"the log was made with {', '.join(sorted(later))}, unknown here; upgrade streamlls"
        )
    logged = Settings.logged(record.settings)
    options = logged.given(SEGMENTER.options) | logged.given(PREPROCESSING) | {"pca_from": None}
    basis = None if record.basis is None else Basis.from_dict(record.basis)
    return Plan(Settings(**options), basis=basis, screened=record.settings.get("screening", IGNORE))


def _whole(record: LoggedRecording) -> bool:
    """Whether the logged segments and gaps account for every sample, none of them skipped."""
    reached = 0
    for event in record.events:
        if isinstance(event, Segment | Gap):
            if event.start != reached or (isinstance(event, Gap) and event.cause == "lag"):
                return False
            reached = event.stop
    return reached == record.n_samples and all(
        chunk.cause != "unlogged" for chunk in record.chunks()
    )
