"""The re-check of a logged recording, from its stored samples."""

from bisect import bisect_right

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._detectors.registry import SEGMENTER
from streamlls._detectors.segmenter.detector import Segmenter, WindowTests
from streamlls._log.reader import LoggedRecording
from streamlls._pipeline.detection import Detection
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import ABOUT_THE_RUN, DEFAULTS, Settings
from streamlls._preprocess.chain import IGNORE, Preprocessor
from streamlls._preprocess.options import PREPROCESSING
from streamlls._preprocess.pca import Basis
from streamlls._signal.events import Gap, Segment
from streamlls.offline._segmenting.segment import Rechecked, recheck_breaks, segments_of


class Analysed:
    """A logged recording's samples as its detectors saw them, after preprocessing.

    Attributes:
        stride: Source samples for each of these.
        rate: These samples per second.
        channels: Their names.
        runs: Each gap-free run, as (index of its first source sample, samples).
    """

    def __init__(self, record: LoggedRecording) -> None:
        preprocessor = logged_preprocessor(record)
        self.runs = preprocessor.runs(record.chunks())
        self.stride, self.rate = preprocessor.stride, preprocessor.rate
        self.channels = preprocessor.channels or ()

    def between(self, start: int, stop: int) -> Floats:
        """Return the samples for source indices ``start`` to ``stop``, within one run."""
        first, samples = self.runs[bisect_right(self.runs, start, key=lambda run: run[0]) - 1]
        return samples[(start - first) // self.stride : (stop - first) // self.stride]


def recheck(record: LoggedRecording) -> Rechecked:
    """Return what `segment` would have given for a recording from `read_log`.

    The log is not changed. If the live run skipped samples for lack of time, or was killed, the
    recording is segmented again from its samples.
    """
    plan, analysed = _logged_plan(record), Analysed(record)
    if not analysed.runs:
        return Rechecked(segments=[], kept=(), removed=(), joined=())
    segments = record.segments
    if not _whole(record):
        segments = segments_of(list(Detection(record.info, plan).events(record.chunks())))
    segmenter = Segmenter(analysed.rate, **plan.settings.arguments(SEGMENTER))
    tests = WindowTests(segmenter, len(analysed.channels))
    return recheck_breaks(segments, tests, analysed.between, analysed.stride)


def logged_preprocessor(record: LoggedRecording) -> Preprocessor:
    """Return a new preprocessor that does to the stored samples what the logged run did."""
    return _logged_plan(record).preprocessor(record.info)


def _logged_plan(record: LoggedRecording) -> Plan:
    """Return the logged segmenter and preprocessing, with the logged components."""
    unknown = record.settings.keys() - {*DEFAULTS, *ABOUT_THE_RUN}
    later = [name for name in unknown if record.settings[name]]
    if later:  # It may have changed the samples that were tested.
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
