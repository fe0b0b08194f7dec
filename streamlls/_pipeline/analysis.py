"""What is computed for one recording, free of threads, sinks and the log."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streamlls._change import ChangeDetector
from streamlls._channels import difference
from streamlls._detector import Detector
from streamlls._errors import InputError
from streamlls._events import Event
from streamlls._instability import InstabilityTrigger
from streamlls._log.reader import read_log
from streamlls._pipeline.track import States, Track
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.pca import Basis
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._recording import Recording
from streamlls._segmenter import Segmenter
from streamlls._settings import CHANGE, INSTABILITY, SEGMENTER, Settings
from streamlls._stream import Chunk, StreamInfo


@dataclass(frozen=True)
class Plan:
    """Settings, with what they refer to loaded: the same for every recording of a pipeline.

    Attributes:
        baseline: Describes the earlier recording that served as a baseline, if one did.
        calibrated: A change detector that has seen that recording.
    """

    settings: Settings
    states: States | None = None
    basis: Basis | None = None
    baseline: StreamInfo | None = None
    calibrated: ChangeDetector | None = None

    @classmethod
    def of(cls, settings: Settings, states: States | None = None) -> "Plan":
        """Load the components and go through the baseline that the settings name."""
        basis = None if settings.pca_from is None else _stored_basis(settings)
        if not isinstance(settings.baseline, Recording):
            return cls(settings, states, basis)
        # A threshold holds only in the baseline's own components, so those are kept.
        preprocessor = Preprocessor(settings.baseline.info, settings, basis)
        steps = [step for chunk in settings.baseline.chunks() for step in preprocessor.feed(chunk)]
        width = None
        rows = []
        for step in [*steps, *preprocessor.finish()]:
            if isinstance(step, Block):
                rows.append(step.samples)
                width = step.samples.shape[1]
            elif isinstance(step, Cut) and width:
                rows.append(np.full((1, width), np.nan))
        if not rows:
            raise InputError(f"the baseline {settings.baseline.name!r} has no usable samples")
        options = settings.given(CHANGE) | {"baseline": np.vstack(rows)}
        detector = ChangeDetector(
            preprocessor.rate, order=settings.order, channels=preprocessor.channels, **options
        )
        info = settings.baseline.info
        return cls(
            replace(settings, baseline=info.name), states, preprocessor.basis, info, detector
        )


class Analysis:
    """The preprocessor and the tracks of one recording.

    Attributes:
        alarms: The tracks of the alarms that are on.
    """

    def __init__(self, info: StreamInfo, plan: Plan) -> None:
        self._plan, settings = plan, plan.settings
        if plan.baseline is not None:
            _check_baseline(plan.baseline, info)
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
        options = plan.settings.given(group) | {"order": plan.settings.order, "channels": names}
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


def _stored_basis(settings: Settings) -> Basis:
    stored = [record.basis for record in read_log(settings.pca_from) if record.basis]
    if not stored:
        raise InputError(f"{settings.pca_from} holds no components; it was made without pca")
    if any(other != stored[0] for other in stored):
        raise InputError(
            f"the recordings of {settings.pca_from} each have their own components; "
            "make a log of the one whose components you want"
        )
    basis = Basis.from_dict(stored[0])
    if settings.pca not in (None, len(basis.components)) or settings.pca_lead_in is not None:
        raise InputError(
            f"pca_from brings its own {len(basis.components)} components; "
            "leave out pca and pca_lead_in"
        )
    return basis


def _check_baseline(baseline: StreamInfo, info: StreamInfo) -> None:
    if baseline.channels != info.channels:
        found = difference(baseline.channels, info.channels)
    elif abs(baseline.rate / info.rate - 1) > 0.01:
        found = f"a rate of {baseline.rate:g} Hz, not {info.rate:g}"
    else:
        return
    raise InputError(
        f"the baseline has {found}. It needs the same channels and rate: see --channels and --rate"
    )
