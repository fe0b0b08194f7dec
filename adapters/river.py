"""The detectors as river estimators, which take one sample at a time as a dict of channels.

The keys of the first sample become the channels, unless ``channels`` names them. The order of the
keys never matters. A later sample that lacks a key counts as a gap, and new keys are ignored. Both
cases issue a `StatusWarning`, as does every other ``status`` event.
"""

import inspect
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from numbers import Real
from typing import Any, ClassVar, cast

import numpy as np
from river import base

from streamlls._base.errors import InputError, flag, whole_number
from streamlls._base.pickling import flatten, restore
from streamlls._detectors.change.detector import ChangeDetector
from streamlls._detectors.instability.detector import InstabilityTrigger
from streamlls._detectors.regime.detector import RegimeDetector
from streamlls._detectors.segmenter.detector import Segmenter
from streamlls._detectors.states.detector import StateTracker
from streamlls._model.linear import LinearModel
from streamlls._model.states import StateModel
from streamlls._signal.events import Event, Segment
from streamlls.adapters._dict_samples import Keyed, Sample, StatusWarning, warn

__all__ = [
    "BreakDrift",
    "ChangeDrift",
    "InstabilityDrift",
    "ModelFeatures",
    "RegimeDrift",
    "StateDrift",
    "StatusWarning",
]

# The key under which a pickle holds the private attributes, flattened. Pickles of the first release
# lack this key, and hold the attributes directly.
_FLATTENED = "flattened"


class _Estimator(base.Estimator):
    _events: tuple[Event, ...] = ()

    @property
    def events(self) -> tuple[Event, ...]:
        """The events that the latest sample gave. Their indices count samples from 0."""
        return self._events

    @property
    def _supervised(self) -> bool:
        return False

    def __getstate__(self) -> dict[str, Any]:
        parameters = {name: value for name, value in vars(self).items() if name[0] != "_"}
        own = {name: value for name, value in vars(self).items() if name[0] == "_"}
        return parameters | {_FLATTENED: flatten(own)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).update(restore(vars(self).pop(_FLATTENED, {})))

    def _wrap(self, core: Callable[..., Any], earlier: Any = None, *own: str) -> None:
        """Build the detector ``core`` from the estimator's parameters, except those in ``own``.

        ``earlier`` is a baseline given as a list of samples, if any.
        """
        options = self._get_params()
        channels = options.pop("channels")
        options = {name: value for name, value in options.items() if name not in own}
        known = inspect.signature(core).parameters
        for name in options.keys() - known.keys():
            raise InputError(f"unknown option {name!r}; there are {', '.join([*known, *own])}")
        # `Keyed` converts these samples to rows, and passes them as the baseline.
        if earlier is not None:
            del options["baseline"]
        self._keyed: Keyed[Any] = Keyed(partial(core, **options), channels, earlier)


class _Drift(_Estimator, base.DriftDetector):
    _kind: ClassVar[str]
    _drift_detected = False

    @property
    def warning_detected(self) -> bool:
        """Always False: there is no warning stage. Some of river's wrappers need the attribute."""
        return False

    def update(self, x: Sample) -> None:
        """Take one sample: a dict of channels, or a number."""
        self._events = tuple(self._keyed.feed(x))
        self._drift_detected = any(event.kind == self._kind for event in self._events)
        warn(self._events)

    def learn_one(self, x: Sample) -> None:
        """The same as `update`, so that the detector can be the last step of a river pipeline."""
        self.update(x)


class BreakDrift(_Drift):
    """Sets ``drift_detected`` at each break that a `streamlls.Segmenter` finds.

    Breaks also occur by chance on steady data, so if you need an alarm, start with `RegimeDrift`.
    Any of the segmenter's options may be given by name.

    Example:
        >>> from streamlls import simulate
        >>> from streamlls.adapters.river import BreakDrift
        >>> detector, found = BreakDrift(), []
        >>> for index, (x, y) in enumerate(simulate.toy(seed=1).samples):
        ...     detector.update({"x": x, "y": y})
        ...     found += [index] * detector.drift_detected
        >>> any(120 <= index < 130 for index in found)
        True
    """

    _kind = "break"

    def __init__(
        self, rate: float = 1.0, *, channels: Sequence[Hashable] | None = None, **options: Any
    ) -> None:
        self.rate, self.channels, self.options = rate, channels, options
        self._wrap(Segmenter)


class ChangeDrift(_Drift):
    """Sets ``drift_detected`` when the change alarm, `streamlls.ChangeDetector`, fires.

    It takes that detector's arguments. At the default ``rate`` of 1 Hz, one false alarm an hour
    means one in 3,600 samples. ``baseline`` is the ordinary signal on which the alarm calibrates
    itself: either a number of seconds at the start of the stream, or a list of earlier samples.

    Example:
        >>> from streamlls import simulate
        >>> from streamlls.adapters.river import ChangeDrift
        >>> series = simulate.switching_var([[0.8], [-0.8]], [1000, 200], seed=0).samples[:, 0]
        >>> detector, found = ChangeDrift(rate=250.0), []
        >>> for index, value in enumerate(series):
        ...     detector.update(value)
        ...     found += [index] * detector.drift_detected
        >>> [1000 <= index < 1030 for index in found]
        [True]
    """

    _kind = "change"

    def __init__(
        self,
        rate: float = 1.0,
        false_alarms_per_hour: float = 1.0,
        baseline: float | Sequence[Sample] | None = None,
        *,
        channels: Sequence[Hashable] | None = None,
        **options: Any,
    ) -> None:
        self.rate, self.false_alarms_per_hour, self.baseline = rate, false_alarms_per_hour, baseline
        self.channels, self.options = channels, options
        self._wrap(ChangeDetector, None if isinstance(baseline, Real | str) else baseline)


class InstabilityDrift(_Drift):
    """Sets ``drift_detected`` when the instability alarm, `streamlls.InstabilityTrigger`, fires.

    It takes that detector's arguments.

    Example:
        >>> from streamlls import simulate
        >>> from streamlls.adapters.river import InstabilityDrift
        >>> couplings = [simulate.rotation(0.9, 0.25), simulate.rotation(1.02, 0.25)]
        >>> detector = InstabilityDrift(rate=250.0)
        >>> for x, y in simulate.switching_var(couplings, [1000, 300], seed=0).samples:
        ...     detector.update({"x": x, "y": y})
        >>> detector.unstable
        True
    """

    _kind = "unstable"

    def __init__(
        self,
        rate: float = 1.0,
        growth_rate: float = 0.0,
        confidence: float = 0.999,
        *,
        channels: Sequence[Hashable] | None = None,
        **options: Any,
    ) -> None:
        self.rate, self.growth_rate, self.confidence = rate, growth_rate, confidence
        self.channels, self.options = channels, options
        baseline = options.get("baseline")
        self._wrap(InstabilityTrigger, None if isinstance(baseline, Real | str) else baseline)

    @property
    def unstable(self) -> bool:
        """Whether the instability alarm has fired and has not yet reported ``stable``."""
        return bool(self._keyed.detector.unstable)


class RegimeDrift(_Drift):
    """Sets ``drift_detected`` when the regime alarm, `streamlls.RegimeDetector`, fires.

    It takes that detector's arguments. ``timescale`` is in seconds, which at the default ``rate``
    of 1 Hz is the same as samples.

    Example:
        >>> from streamlls import simulate
        >>> from streamlls.adapters.river import RegimeDrift
        >>> series = simulate.switching_var([[0.8], [-0.8]], [1000, 600], seed=0).samples[:, 0]
        >>> detector, onsets = RegimeDrift(), []
        >>> for value in series:
        ...     detector.update(value)
        ...     onsets += [round(event.index, -2) for event in detector.events]
        >>> onsets
        [1000]
    """

    _kind = "regime"
    # Defaults for pickles from releases that lacked these parameters.
    baseline: float | Sequence[Sample] | None = None
    false_alarms_per_hour: float | None = None

    def __init__(
        self,
        rate: float = 1.0,
        timescale: float | None = None,
        *,
        baseline: float | Sequence[Sample] | None = None,
        false_alarms_per_hour: float | None = None,
        channels: Sequence[Hashable] | None = None,
    ) -> None:
        self.rate, self.timescale, self.channels = rate, timescale, channels
        self.baseline, self.false_alarms_per_hour = baseline, false_alarms_per_hour
        self._wrap(RegimeDetector, None if isinstance(baseline, Real | str) else baseline)


class StateDrift(_Drift):
    """Sets ``drift_detected`` when a `streamlls.StateTracker` reports a change of state.

    Each sample's keys must be the names of the state model's channels. If the model has no names,
    ``channels`` lists the keys in the order of the model's columns; by default, the first sample's
    keys are used in sorted order. With a model of a pose, you may give other tracked points as
    ``channels``, and another ``rate`` or ``body_axis``.

    Example:
        >>> from streamlls import offline, simulate
        >>> from streamlls.adapters.river import StateDrift
        >>> signal = simulate.switching_var([[0.8], [-0.8]] * 4, [400, 200] * 4)
        >>> detector = StateDrift(offline.fit_states(signal.samples))
        >>> for value in signal.samples[:, 0]:
        ...     detector.update(value)
        >>> detector.state, detector.probabilities["1"] > 0.5
        (1, True)
    """

    _kind = "state"
    _last: int | None = None
    rate: float | None = None  # Earlier releases' pickles lack these.
    body_axis: str | None = None

    def __init__(
        self,
        model: StateModel,
        confidence: float = 0.8,
        *,
        channels: Sequence[Hashable] | None = None,
        rate: float | None = None,
        body_axis: str | None = None,
    ) -> None:
        self.model, self.confidence, self.channels = model, confidence, channels
        self.rate, self.body_axis = rate, body_axis
        keys = getattr(model, "channels", None) if channels is None else channels
        self._keyed = Keyed(
            partial(StateTracker, model, confidence, rate=rate, body_axis=body_axis), keys
        )

    def update(self, x: Sample) -> None:
        """Take one sample: a dict of channels, or a number.

        Entering the very first state does not count as a drift.
        """
        super().update(x)
        if self._drift_detected:
            self._drift_detected, self._last = self._last not in (None, self.state), self.state

    @property
    def state(self) -> int | None:
        """The state that was last announced; None before the first, and while none fits."""
        return cast(StateTracker, self._keyed.detector).state

    @property
    def probabilities(self) -> dict[str, float]:
        """Each state's probability, by its name."""
        return dict(zip(self.model.names, self._keyed.detector.probabilities.tolist(), strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"model": flatten(self.model)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"model": restore(state["model"])})


class ModelFeatures(_Estimator, base.Transformer):
    """Turns the current local linear model of a `streamlls.Segmenter` into features.

    The current model is that of the window being grown or, while that window is too short to fit,
    of the previous segment. Only `learn_one` updates it. Any of the segmenter's options may be
    given by name.

    The features ``growth_rate_N`` (per second) and ``frequency_N`` (Hz) describe mode N, counting
    from 0 with the least stable first; a complex-conjugate pair is one mode. ``noise[KEY]`` is the
    standard deviation of a channel's noise, and ``window`` is the number of samples that the model
    was fitted to. There are no features until the first model has been fitted.

    Args:
        rate: Samples per second.
        n_modes: The most modes to describe.
        coupling: Add ``coupling[TO,FROM,LAG]`` for each pair of keys, with lags from 1.

    Example:
        >>> from streamlls import simulate
        >>> from streamlls.adapters.river import ModelFeatures
        >>> features = ModelFeatures(test="analytic")
        >>> for x, y in simulate.toy().samples[:50]:
        ...     features.learn_one({"x": x, "y": y})
        >>> round(features.transform_one({"x": x, "y": y})["frequency_0"], 2)
        0.05
    """

    def __init__(
        self,
        rate: float = 1.0,
        *,
        n_modes: int = 3,
        coupling: bool = False,
        channels: Sequence[Hashable] | None = None,
        **options: Any,
    ) -> None:
        self.rate, self.channels, self.options = rate, channels, options
        self.n_modes, self.coupling = (
            whole_number("n_modes", n_modes, 0),
            flag("coupling", coupling),
        )
        self._wrap(Segmenter, None, "n_modes", "coupling")
        self._closed: LinearModel | None = None
        self._features: dict[Hashable, float] | None = None

    @property
    def model(self) -> LinearModel | None:
        """The current model; its channels are ``channels``, or else the keys in sorted order."""
        return self._keyed.detector.model or self._closed

    def learn_one(self, x: Sample) -> None:
        """Take one sample, a dict of channels."""
        self._events, self._features = tuple(self._keyed.feed(x)), None
        for event in self._events:
            if isinstance(event, Segment):
                self._closed = event.model or self._closed
        warn(self._events)

    def transform_one(self, x: Sample) -> dict[Hashable, Any]:
        """Return the current model's features. ``x`` is ignored: only `learn_one` uses samples."""
        if self._features is None:
            model = self.model
            self._features = {} if model is None else self._describe(model)
        return dict(self._features)

    def _describe(self, model: LinearModel) -> dict[Hashable, float]:
        keys, values = self._keyed.keys, model.eigenvalues()
        features: dict[Hashable, float] = {"window": model.n_rows + model.order}
        for mode, value in enumerate(values[values.imag >= 0][: self.n_modes].tolist()):
            features[f"growth_rate_{mode}"] = value.real
            features[f"frequency_{mode}"] = value.imag / (2 * np.pi)
        for key, variance in zip(keys, np.diag(model.noise_cov).tolist(), strict=True):
            features[f"noise[{key}]"] = max(variance, 0) ** 0.5
        if self.coupling:
            for (to, column), weight in np.ndenumerate(model.coupling):
                lag, source = divmod(column, len(keys))
                features[f"coupling[{keys[to]},{keys[source]},{lag + 1}]"] = float(weight)
        return features
