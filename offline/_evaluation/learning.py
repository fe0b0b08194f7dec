"""Learns a state model for each fold, and tracks the fold that it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError
from streamlls._base.words import counted
from streamlls._model.lesson import are_alike, fingerprint
from streamlls._model.pose.movement import MEASURES
from streamlls._model.states import StateModel, contents_of
from streamlls._pipeline.plan import Plan
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.steps import Block, erase_blanks
from streamlls._signal.recording import Recording
from streamlls.offline._evaluation.protocol import Fired, Protocol
from streamlls.offline._logs.labels import Tell
from streamlls.offline._logs.movement import measures, moving_axis
from streamlls.offline._parallel import workers
from streamlls.offline._scoring.folds import SUBJECTS, Folds
from streamlls.offline._scoring.matching import Truth
from streamlls.offline._states.fit import states_of, states_of_movement
from streamlls.offline._states.given import Labels
from streamlls.offline._states.marked import Aims

BACKGROUND = "other"
# A state model brings its own components, and a pipeline refuses others beside them.
OWN_COMPONENTS = {"pca": None, "pca_lead_in": None, "pca_shared": False, "pca_from": None}


class Analysed(NamedTuple):
    """A recording as the alarms see it: a row for each ``stride`` samples, and NaN in gaps."""

    samples: Floats
    stride: int
    channels: tuple[str, ...]


def analysed(recording: Recording, plan: Plan) -> Analysed:
    """Preprocess a whole recording, or measure its movement if the plan's states are of that."""
    if plan.follows_movement:
        return _measured(recording, plan.settings.body_axis)
    recording = plan.in_units(recording)
    preprocessor = Preprocessor(recording.info, plan.settings, plan.suiting(recording.info).basis)
    stride, samples = preprocessor.stride, None
    for step in preprocessor.steps(recording.chunks()):
        if isinstance(step, Block) and not step.filled:
            if samples is None:
                samples = np.full(
                    (-(-recording.n_samples // stride), step.samples.shape[1]), np.nan
                )
            samples[step.start // stride :][: len(step.samples)] = step.samples
    if samples is None:
        raise InputError(f"{recording.name!r} has no sample with all its channels")
    erase_blanks(samples, recording.blanks, stride)
    return Analysed(samples, stride, preprocessor.channels or ())


def _measured(recording: Recording, axis: str) -> Analysed:
    return Analysed(measures(recording, axis), 1, MEASURES)


def axes_of(recordings: Sequence[Recording], settings: Settings) -> list[str]:
    """Return each recording's body axis if all are poses, and otherwise none."""
    found = [moving_axis(one, settings, None) for one in recordings]
    return [axis for axis in found if axis] if all(found) else []


def state_name(targets: Sequence[str]) -> str:
    """Return a name for the learnt state that a sink's address can hold as it is."""
    name = "+".join(targets)
    unfit = name in ("", "0", BACKGROUND) or len(name) > 60 or any(c in name for c in ",&?%")
    return "episode" if unfit else name


class Learner:
    """Holds the preprocessed recordings, from which it learns models with the state ``name``.

    With ``axes``, the recordings are poses, and the models are of their movement.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        truths: Sequence[Truth],
        subjects: Sequence[str],
        plan: Plan,
        name: str,
        budget: float | None,
        axes: Sequence[str],
    ) -> None:
        self._axes = axes
        plan = replace(plan, units=plan.units or plan.in_units(recordings[0]).units)
        if plan.settings.pca is not None and not axes:
            # One model needs the same components in all.
            shared = replace(plan, settings=plan.settings.but(pca_shared=True))
            plan = shared.sharing_components([plan.in_units(one) for one in recordings])
        self.analysed = [*map(_measured, recordings, axes)] or [
            analysed(one, plan) for one in recordings
        ]
        marks = [fingerprint(one.samples) for one in self.analysed]
        for first, at in combinations(range(len(marks)), 2):
            if are_alike(marks[first], marks[at]):
                raise InputError(
                    f"{recordings[first].name!r} and {recordings[at].name!r} hold the same "
                    "samples, so neither can be held out from the other; give each once"
                )
        self._recordings, self._subjects, self._names = recordings, subjects, (BACKGROUND, name)
        self._aims = Aims(budget=budget, tolerances=truths[0].tolerances, background=0)
        self._codes = [_codes(truth) for truth in truths]
        self._order = plan.settings.order if plan.settings.order > 1 else None
        basis, units = plan.basis and plan.basis.to_dict(), list(plan.units)
        self._preprocessing = plan.settings.filters() | {"basis": basis, "units": units}

    def of_all(self, tell: Tell) -> StateModel:
        """Learn from every recording."""
        return self._model(self._codes, tell)

    def of_folds(self, folds: Folds, say: Tell) -> list[StateModel]:
        """Learn once without each fold."""
        models = []
        for fold in range(len(folds.parts)):
            say(f"learning without part {fold + 1} of {len(folds.parts)} ({folds.kind})")
            try:
                models.append(self._model(folds.without(fold, self._codes), lambda _: None))
            except InputError as error:
                raise InputError(f"too little is left once a part is held out: {error}") from None
        return models

    def _model(self, codes: Sequence[Integers], tell: Tell) -> StateModel:
        first = self.analysed[0]
        used = [at for at, own in enumerate(codes) if own.max() >= 0]
        labels = Labels([codes[at][:: first.stride] for at in used], self._names, (0, 1))
        aims = replace(self._aims, subjects=[self._subjects[at] for at in used], tell=tell)
        samples, rate = [self.analysed[at].samples for at in used], self._recordings[0].rate
        if self._axes:
            rates, body = [self._recordings[at].rate for at in used], self._recordings[0].channels
            return states_of_movement(samples, rates, None, labels, aims, None, body, self._axes[0])
        with workers() as spread:
            how = labels, self._order, None, first.channels, spread, aims
            model = states_of(samples, rate / first.stride, None, *how)
        return StateModel._of(replace(contents_of(model), preprocessing=self._preprocessing))


def held_out(
    folds: Folds, models: Sequence[StateModel], recordings: Sequence[Recording]
) -> Callable[[Protocol], list[Fired]]:
    """Return a function that runs a protocol on each fold, with the model that has not seen it.

    Only the triggers inside the fold are kept. For a block of time, the run still begins at the
    recording's start, as it would live.
    """

    def run(protocol: Protocol) -> list[Fired]:
        kept = [Fired(np.empty(0, np.int64), [], []) for _ in recordings]
        for part, model in zip(folds.parts, models, strict=True):
            fired = replace(protocol, states=model).run([recordings[one.recording] for one in part])
            for (at, start, stop), (samples, deliveries, cautions) in zip(part, fired, strict=True):
                kept[at] = Fired(
                    np.r_[kept[at].samples, samples[(samples >= start) & (samples < stop)]],
                    kept[at].deliveries
                    + [d for d in deliveries if start <= d.detected_index < stop],
                    kept[at].cautions + cautions,
                )
        return kept

    return run


def how_held_out(folds: Folds, subjects: Sequence[str]) -> str:
    """Return a sentence on what was held out, and what that means for the score."""
    parts = f"in {len(folds.parts)} parts"
    if folds.kind == SUBJECTS:
        return (
            f"{counted(len(set(subjects)), 'subject')} were held out {parts}, so each was scored "
            "by a model that had not learnt from it."
        )
    return (
        f"Only one subject has episodes, so blocks of time were held out, {parts}. The score "
        "applies to other times in the same recording; expect a lower score on another subject."
    )


def _codes(truth: Truth) -> Integers:
    codes = np.zeros(truth.stop, np.int8)
    for value, spans in ((-1, truth.unscored), (1, truth.episodes)):
        for start, stop in spans.tolist():
            codes[start:stop] = value
    return codes  # type: ignore[return-value]
