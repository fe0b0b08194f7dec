"""A pipeline's settings, with the components and the baseline that they name."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamlls._base.errors import InputError
from streamlls._detectors.runner import Runner
from streamlls._log.reader import read_log
from streamlls._model.states import StateModel, contents_of
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.track import States
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.pca import Basis
from streamlls._signal.channels import difference
from streamlls._signal.recording import Recording
from streamlls._signal.stream import StreamInfo


@dataclass(frozen=True)
class Plan:
    """Settings, with what they refer to loaded: the same for every recording of a pipeline.

    Attributes:
        states, model: A tree's cut that labels segments, or a state model to track.
        baseline: Describes the earlier recording that served as a baseline, if one did.
        calibrated: The alarms that have seen that recording, by their plugin's name.
    """

    settings: Settings
    states: States | None = None
    basis: Basis | None = None
    baseline: StreamInfo | None = None
    calibrated: dict[str, Runner[Any]] = field(default_factory=dict)
    model: StateModel | None = None

    @classmethod
    def of(cls, settings: Settings, given: States | StateModel | None = None) -> "Plan":
        """Load the components and go through the baseline that the settings name."""
        basis = None if settings.pca_from is None else _stored_basis(settings)
        states, model = (None, given) if isinstance(given, StateModel) else (given, None)
        if model is not None:
            basis = _models_basis(model, settings, basis)
        elif settings.state_confidence is not None:
            raise InputError("state_confidence has no effect without a state model as states")
        if not isinstance(settings.baseline, Recording):
            return cls(settings, states, basis, model=model)
        # A threshold holds only in the baseline's own components, so those are kept.
        preprocessor = Preprocessor(settings.baseline.info, settings, basis)
        if not (runs := preprocessor.runs(settings.baseline.chunks())):
            raise InputError(f"the baseline {settings.baseline.name!r} has no usable samples")
        for start, run in runs:
            for blank in settings.baseline.blanks:  # Its stimuli's artefacts are not ordinary.
                first, last = (max(0, at - start) for at in (blank.start, blank.stop))
                run[first // preprocessor.stride : -(-last // preprocessor.stride)] = np.nan
        parted = [np.pad(run, ((0, 1), (0, 0)), constant_values=np.nan) for _, run in runs]
        rate, names, calibrated = preprocessor.rate, preprocessor.channels or (), {}
        for alarm in settings.alarms():
            if "baseline" in (options := settings.arguments(alarm)):
                options["baseline"] = np.vstack(parted)
                calibrated[alarm.name] = alarm.runner(rate, names, options)
        info = settings.baseline.info
        named = Settings(**vars(settings) | {"baseline": info.name})
        return cls(named, states, preprocessor.basis, info, calibrated, model)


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


def _models_basis(model: StateModel, settings: Settings, basis: Basis | None) -> Basis | None:
    """Return a state model's components, and refuse other filters than it was fitted after."""
    if (stored := contents_of(model).preprocessing) is None:
        if settings.pca is not None and basis is None:
            raise InputError("states need the components that they were fitted in: use --pca-from")
        return basis
    for name, value in settings.filters().items():
        if value != (theirs := stored.get(name)):
            remedy = (
                f"give --{name} {','.join(map(str, theirs))}" if theirs else f"leave out --{name}"
            )
            raise InputError(f"the state model was fitted after other filters; {remedy}")
    try:
        own = None if stored.get("basis") is None else Basis.from_dict(stored["basis"])
    except (KeyError, TypeError, ValueError):
        raise InputError("the state model's principal components are damaged") from None
    asked = settings.pca not in (None, own and len(own.components))
    if asked or (basis is not None and (own is None or basis.to_dict() != own.to_dict())):
        raise InputError("a state model brings its own components; leave out --pca and --pca-from")
    return own


def check_baseline(baseline: StreamInfo, info: StreamInfo) -> None:
    """Refuse a recording to which the baseline's threshold does not apply."""
    if baseline.channels != info.channels:
        found = difference(baseline.channels, info.channels)
    elif abs(baseline.rate / info.rate - 1) > 0.01:
        found = f"a rate of {baseline.rate:g} Hz, not {info.rate:g}"
    else:
        return
    raise InputError(
        f"the baseline has {found}. It needs the same channels and rate: see --channels and --rate"
    )
