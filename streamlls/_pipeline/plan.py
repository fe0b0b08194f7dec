"""A pipeline's settings, with the components and the baseline that they name."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from streamlls._base.arrays import as_samples
from streamlls._base.errors import InputError, flag, number, option
from streamlls._base.words import listed
from streamlls._detectors.detector import Runner
from streamlls._detectors.plugin import Plugin
from streamlls._detectors.registry import TRACKER
from streamlls._engine.track import States
from streamlls._log.reader import read_log
from streamlls._model.states import StateModel, contents_of
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import LEAVE_OUT, NAME, Preprocessor
from streamlls._preprocess.options import PLAIN, SCALED
from streamlls._preprocess.pca import Basis
from streamlls._preprocess.scale import Scale, size_of
from streamlls._preprocess.steps import erase_blanks
from streamlls._preprocess.treatments.angles import FULL_TURNS
from streamlls._preprocess.treatments.pose import MOTION
from streamlls._signal.channels import difference
from streamlls._signal.recording import Recording, converted, first_samples
from streamlls._signal.stream import Chunk, StreamInfo
from streamlls._signal.units import Conversion, conversion


@dataclass(frozen=True)
class Plan:
    """A pipeline's settings, with the components, states and baseline that they name loaded.

    One plan serves every recording of a pipeline.

    Attributes:
        states: The clusters of a tree, with which to label segments.
        basis: Principal components that were learnt beforehand.
        model: A state model to track.
        baseline: Describes the earlier recording that served as a baseline, if one did.
        calibrated: The alarms calibrated on that baseline, by plugin name. Each recording gets
            copies.
        units: The units of the channels on which the states, components or baseline were learnt.
        scale: The amplitude of the signal that they were learnt on, to detect a mismatch of scale.
        screened: The `screening` of a logged run whose preprocessing is to be repeated.
    """

    settings: Settings
    states: States | None = None
    basis: Basis | None = None
    baseline: StreamInfo | None = None
    calibrated: dict[str, Runner] = field(default_factory=dict)
    model: StateModel | None = None
    units: tuple[str, ...] = ()
    scale: Scale | None = None
    screened: str = ""
    _suited: dict[tuple[float, tuple[str, ...]], "Plan"] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings, given: States | StateModel | None = None) -> "Plan":
        """Build a plan: load any stored components, and calibrate on any baseline recording."""
        basis, units = (None, ()) if settings.pca_from is None else _stored_basis(settings)
        states, model = (None, given) if isinstance(given, StateModel) else (given, None)
        size = getattr(states, "size", 0.0)
        units = getattr(states, "units", ()) or units
        if model is not None and (axis := contents_of(model).body_axis):
            settings = settings.but(body_axis=settings.body_axis or axis)
        elif model is not None:
            contents, basis = contents_of(model), _models_basis(model, settings, basis)
            # Band powers do not depend on the signal's size, so any size suits them.
            size = 0.0 if contents.episodes else float(np.linalg.norm(contents.parts.colour))
            units = tuple(map(str, (contents.preprocessing or {}).get("units") or units))
        elif settings.state_confidence is not None:
            raise InputError("state_confidence has no effect without a state model as states")
        settings = _with_body_frame(settings, basis, given)
        scale = Scale("the states", size) if size else None
        if basis is not None and basis.size:
            scale = Scale("the components", basis.size)
        plan = cls(
            _with_limit_in(units, settings), states, basis, model=model, units=units, scale=scale
        )
        return plan._after(settings.baseline) if isinstance(settings.baseline, Recording) else plan

    def alarms(self) -> list[Plugin]:
        """Return the active alarms and any tracker, in the order of their events at one sample."""
        return self.settings.alarms() + [TRACKER] * (self.model is not None)

    @property
    def follows_movement(self) -> bool:
        """Whether the model's states are those of a pose's movement."""
        return self.model is not None and contents_of(self.model).movements is not None

    @property
    def screening(self) -> str:
        """How to treat a failed channel: leave it out, or only report it.

        It is only reported if no alarm or labelling of states needs protecting from it.
        """
        protected = self.settings.alarms() if self.follows_movement else self.alarms()
        return self.screened or (LEAVE_OUT if protected or self.states else NAME)

    def preprocessor(self, info: StreamInfo, scale: Scale | None = None) -> Preprocessor:
        """Return a new preprocessor for a recording."""
        how = self.basis, scale, self.screening, self.follows_movement
        return Preprocessor(info, self.settings, *how)

    def suiting(self, info: StreamInfo) -> "Plan":
        """Return the plan for a stream, calibrating it first if the baseline is a bare array.

        An array has no rate or channel names, so it is given those of the stream.
        """
        given, key = self.settings.baseline, (info.rate, info.channels)
        if given is None or isinstance(given, Real | str):
            return self
        if key not in self._suited:
            samples = as_samples(getattr(given, "samples", given), series=True)
            baseline = Recording(
                name="array",
                rate=info.rate,
                channels=info.channels,
                n_samples=len(samples),
                chunks=partial(iter, [Chunk(samples)]),
            )
            # An array with a different number of channels is taken to be preprocessed already. The
            # alarms check its shape.
            same = samples.shape[1] == len(info.channels)
            self._suited[key] = self._after(baseline) if same else self
        return self._suited[key]

    def in_units(self, recording: Recording) -> Recording:
        """Return a recording in the units of the analysis."""
        return converted(recording, self.conversion(len(recording.channels), recording.units))

    def conversion(self, count: int, own: Sequence[str]) -> Conversion:
        """Return the conversion of ``count`` channels from their ``own`` units to the analysis's.

        Raises `InputError` if converting would make ``artefact_limit`` or ``full_turn`` ambiguous.
        """
        settings = self.settings
        settled = conversion(count, own, settings.units, self.units)
        if settled.factors is None:
            return settled
        if settings.artefact_limit is not None and settings.units is None:
            raise InputError(
                f"{settled.note}, so give the unit of artefact_limit as {option('units')}"
            )
        pairs = zip(settled.units, settled.factors, strict=True)
        if settings.full_turn is not None and any(u in FULL_TURNS and f != 1 for u, f in pairs):
            raise InputError(f"{settled.note}, so a full turn is known; leave out full_turn")
        return settled

    def sharing_components(self, recordings: Sequence[Recording]) -> "Plan":
        """With ``pca_shared``, return a plan with the components of the first usable recording."""
        if not flag("pca_shared", self.settings.pca_shared) or self.basis is not None:
            return self
        for recording in recordings:
            # The baseline's components are shared already.
            if self.suiting(recording.info).basis is not None:
                break
            preprocessor = self._through_lead_in(recording)
            preprocessor.finish()
            if preprocessor.basis is not None:
                return replace(self, basis=preprocessor.basis, _suited={})
        return self

    def continuing(self, earlier: Sequence[Recording]) -> "Plan":
        """Return the plan with the components and the calibration that these recordings gave.

        This is for a resumed run. Both are learnt again from the logged samples. If the recordings
        are too short for either, it is learnt from the next recording instead.
        """
        plan = replace(self.suiting(earlier[0].info) if earlier else self, _suited={})
        seconds = self.settings.baseline
        for recording in earlier if self.settings.pca is not None else ():
            if plan.basis is None:
                plan = replace(plan, basis=self._through_lead_in(recording).basis)
        if isinstance(seconds, Real) and (plan.basis is not None or self.settings.pca is None):
            for recording in earlier:
                if (count := math.ceil(float(seconds) * recording.rate)) <= recording.n_samples:
                    with suppress(InputError):  # Too many of those samples are missing.
                        return plan._after(first_samples(recording, count))  # noqa: SLF001
        return plan

    def _through_lead_in(self, recording: Recording) -> Preprocessor:
        """Feed a new preprocessor until it has components or the recording ends, and return it."""
        preprocessor = self.preprocessor(recording.info)
        for chunk in recording.chunks():
            preprocessor.feed(chunk)
            if preprocessor.basis is not None:
                break
        return preprocessor

    def _after(self, baseline: Recording) -> "Plan":
        """Return the plan with its alarms calibrated on an earlier recording."""
        # Convert the baseline only if its own units or those of the analysis are known.
        settings = self.settings
        baseline = self.in_units(baseline) if baseline.units or self.units else baseline
        # A threshold is valid only for the components that it was calibrated in, so the plan keeps
        # the baseline's components.
        preprocessor = self.preprocessor(baseline.info)
        if not (runs := preprocessor.runs(baseline.chunks(), filled=False)):
            raise InputError(f"the baseline {baseline.name!r} has no usable samples")
        size = size_of(np.vstack([run for _, run in runs]))
        for start, run in runs:  # Do not calibrate on the artefacts of stimuli.
            erase_blanks(run, baseline.blanks, preprocessor.stride, start)
        parted = [np.pad(run, ((0, 1), (0, 0)), constant_values=np.nan) for _, run in runs]
        rate, names, calibrated = preprocessor.rate, preprocessor.channels or (), {}
        for alarm in settings.alarms():
            if alarm.has_baseline(options := settings.arguments(alarm)):
                options["baseline"] = np.vstack(parted)
                calibrated[alarm.name] = alarm.runner(rate, names, options)
        return replace(
            self,
            settings=settings.but(baseline=baseline.name),
            basis=preprocessor.basis,
            baseline=baseline.info,
            calibrated=calibrated,
            units=self.units or baseline.units,
            scale=Scale("the baseline", size) if size else self.scale,
        )


def _with_body_frame(settings: Settings, basis: Basis | None, states: Any) -> Settings:
    """Default ``body_frame`` to the one that components or states were learnt in, or to scaled."""
    if settings.body_axis is None:
        return settings
    movement = isinstance(states, StateModel) and contents_of(states).movements is not None
    if movement and settings.body_frame == PLAIN:
        raise InputError(
            "this state model needs lost body points to be filled in, which the plain body frame "
            f"does not do; leave out {option('body_frame')}"
        )
    learnt = basis if basis is not None else None if movement else states
    plain = learnt is not None and MOTION[0] not in (getattr(learnt, "channels", None) or ())
    return settings.but(body_frame=settings.body_frame or (PLAIN if plain else SCALED))


def _with_limit_in(units: tuple[str, ...], settings: Settings) -> Settings:
    """Convert ``artefact_limit`` from the user's units to ``units``, those of the analysis."""
    if not units or settings.artefact_limit is None:
        return settings
    if (factors := conversion(len(units), (), settings.units, units).factors) is None:
        return settings
    if np.ptp(factors):
        raise InputError(f"artefact_limit needs one unit, but the channels have {listed(units)}")
    limit = number("artefact_limit", settings.artefact_limit, above=0) * float(factors[0])
    return settings.but(artefact_limit=limit)


def _stored_basis(settings: Settings) -> tuple[Basis, tuple[str, ...]]:
    records = [record for record in read_log(settings.pca_from) if record.basis]
    stored = [record.basis or {} for record in records]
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
    return basis, records[0].units


def _models_basis(model: StateModel, settings: Settings, basis: Basis | None) -> Basis | None:
    """Return a state model's components. Refuse filters that differ from those of its fit."""
    # The model does not record its preprocessing, so there is nothing to compare.
    if "basis" not in (stored := contents_of(model).preprocessing or {}):
        if settings.pca is not None and basis is None:
            raise InputError(
                f"states need the components that they were fitted in: use {option('pca_from')}"
            )
        return basis
    for name, value in settings.filters().items():
        if value != (theirs := stored.get(name)):
            value = theirs[0] if theirs and len(theirs) == 1 else theirs
            remedy = f"give {option(name, value)}" if theirs else f"leave out {option(name)}"
            raise InputError(f"the state model was fitted with other filters; {remedy}")
    try:
        own = None if stored.get("basis") is None else Basis.from_dict(stored["basis"])
    except (KeyError, TypeError, ValueError):
        raise InputError("the state model's principal components are damaged") from None
    asked = settings.pca not in (None, own and len(own.components))
    if asked or (basis is not None and (own is None or basis.to_dict() != own.to_dict())):
        raise InputError(
            f"a state model brings its own components; leave out {option('pca')} and "
            f"{option('pca_from')}"
        )
    return own


def check_baseline(baseline: StreamInfo, info: StreamInfo) -> None:
    """Raise `InputError` unless a recording has the baseline's channels and, within 1%, rate."""
    if baseline.channels != info.channels:
        found = difference(baseline.channels, info.channels)
    elif abs(baseline.rate / info.rate - 1) > 0.01:
        found = f"a rate of {baseline.rate:g} Hz, not {info.rate:g}"
    else:
        return
    raise InputError(
        f"the baseline has {found}. It needs the same channels and rate: see "
        f"{option('channels')} and {option('rate')}"
    )
