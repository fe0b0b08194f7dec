"""What is computed for one recording, free of threads, sinks and the log."""

import copy
from collections.abc import Iterable, Iterator
from functools import partial

from streamlls._change import ChangeDetector
from streamlls._detector import Detector
from streamlls._errors import InputError
from streamlls._events import Event
from streamlls._instability import InstabilityTrigger
from streamlls._pipeline.plan import Plan, check_baseline
from streamlls._pipeline.track import Track
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.steps import Block, Step
from streamlls._segmenter import Segmenter
from streamlls._settings import CHANGE, INSTABILITY, SEGMENTER
from streamlls._stream import Chunk, StreamInfo


class Detection:
    """The preprocessor and the tracks of one recording.

    Attributes:
        alarms: The tracks of the alarms that are on.
    """

    def __init__(self, info: StreamInfo, plan: Plan) -> None:
        self._plan, settings = plan, plan.settings
        if plan.baseline is not None:
            check_baseline(plan.baseline, info)
        self.preprocessor = Preprocessor(info, settings, plan.basis)
        self.segmenter = Track(partial(self._make, SEGMENTER), True, plan.states)
        self.alarms = [
            Track(partial(self._make, group), False, None)
            for group in (INSTABILITY, CHANGE)
            if settings.uses(group)
        ]
        if self.preprocessor.channels is not None:
            for track in (self.segmenter, *self.alarms):
                track.check()

    def events(self, chunks: Iterable[Chunk]) -> Iterator[Event]:
        """Analyse a whole recording in this thread."""
        for chunk in chunks:
            yield from self._follow(self.preprocessor.feed(chunk))
        yield from self._follow(self.preprocessor.finish())

    def _follow(self, steps: list[Step]) -> Iterator[Event]:
        for step in steps:
            for part in _pieces(step):
                for track in (*self.alarms, self.segmenter):
                    yield from track.feed(part)

    def _make(self, group: str) -> Detector:
        plan, rate, names = self._plan, self.preprocessor.rate, self.preprocessor.channels
        basis = self.preprocessor.basis
        options = plan.settings.given(group)
        options.update(order=plan.settings.order, channels=names)
        assert names is not None
        detector: Detector
        if group == SEGMENTER:
            detector = Segmenter(rate, **options)
            if plan.states is not None:
                if basis is None and plan.settings.pca is not None:
                    raise InputError(
                        "states need the components they were clustered in: use --pca-from"
                    )
                plan.states.check(names, rate, plan.settings.order, basis and basis.to_dict())
        elif group == INSTABILITY:
            detector = InstabilityTrigger(rate, **options)
            if basis is not None:
                detector._unmix(basis.components, basis.channels)
        elif plan.calibrated is not None:
            detector = copy.deepcopy(plan.calibrated)
        else:
            detector = ChangeDetector(rate, **options)
        detector._prepare(len(names))
        return detector


def _pieces(step: Step) -> Iterator[Step]:
    """Split a long block, so that events come out steadily and in nearly their order in time."""
    if not isinstance(step, Block):
        yield step
        return
    for first in range(0, len(step.samples), 1024):
        yield step.part(first, first + 1024)
