"""Follows a stream with a state model."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamlls._base.arrays import Floats, as_samples, as_times
from streamlls._base.errors import InputError, number
from streamlls._base.pickling import picklable
from streamlls._base.words import listed
from streamlls._detectors.detector import Detector
from streamlls._detectors.states.switching import SwitchingFollower
from streamlls._model.episodes import UNDECIDED, UNFIT, EpisodeFollower
from streamlls._model.pose.movement import Movement
from streamlls._model.pose.points import Skeleton
from streamlls._model.states import (
    StateModel,
    column_names,
    contents_of,
    for_measures,
    warn_of_preprocessing,
)
from streamlls._signal.events import Event, State

# The second release's tracker held these itself, and a follower holds them now.
_MOVED = (
    "_parts",
    "_limits",
    "_belief",
    "_chances",
    "_absent",
    "_kept",
    "_level",
    "_tail",
    "_stop",
)


@picklable
class StateTracker(Detector):
    """Follow a stream with a state model, and emit a ``state`` event when its state changes.

    The tracker uses only the samples so far, and announces a new state as soon as it is probable
    enough. While the signal fits none of the model's states, it reports the status ``no state``.

    Args:
        model: From `offline.fit_states` or `StateModel.load`.
        confidence: The probability that a state needs to be announced. The state then stays until
            another reaches this probability, or until it has been improbable for a long time. If
            the model has learnt its own thresholds, 0.8 selects those: a higher value gives fewer
            false alarms, and a lower one finds more episodes.
        channels: Names for the channels. They must match the model's, if it has names. A model of a
            pose's movement accepts any tracked points that include a front and a back.
        rate: Samples per second. It must match the model's, except for a model of a pose's
            movement.
        body_axis: The points at a pose's front and back, if their names differ from the model's.

    Example:
        >>> from streamlls import StateTracker, offline, simulate
        >>> turns = [simulate.rotation(0.9, angle) for angle in (0.5, -0.5)]
        >>> model = offline.fit_states(simulate.switching_var(turns * 5, [300, 100] * 5).samples)
        >>> later = simulate.switching_var(turns, [200, 200], seed=1).samples
        >>> [(e.state, round(e.detected_index, -2)) for e in StateTracker(model).update(later)]
        [(0, 0), (1, 200)]
    """

    _confused = False  # Failed channels have made some states look alike.
    # For a pose: the names of its points, the body's axis, and what measures its movement.
    _points: tuple[str, ...] = ()
    _axis: str | None = None
    _movement: Movement | None = None

    def __init__(
        self,
        model: StateModel,
        confidence: float = 0.8,
        *,
        channels: Sequence[str] | None = None,
        rate: float | None = None,
        body_axis: Any = None,
    ) -> None:
        if not isinstance(model, StateModel):
            raise InputError(f"a tracker needs a model from offline.fit_states, not {model!r:.60}")
        rate = model.rate if rate is None else number("rate", rate, above=0)
        if body_axis is not None and not contents_of(model).body_axis:
            raise InputError("body_axis is only for a model of a pose's movement")
        if axis := body_axis or contents_of(model).body_axis:
            self._axis, self._points = axis, tuple(channels or model.channels or ())
            self._movement = Movement(Skeleton.of(self._points, axis), rate)
            self._if_missing = "is judged by its other points"
            model, channels = for_measures(model, rate), None
        elif abs(rate / model.rate - 1) > 0.01:
            raise InputError(f"the state model is for {model.rate:g} Hz, not {rate:g}")
        super().__init__(model.rate, model.channels if channels is None else channels)
        if model.channels not in (None, self._names):
            raise InputError(
                f"the state model has the channels {listed(model.channels or ())}, but these are "
                f"{listed(self._names or ())}; choose the same, in order"
            )
        warn_of_preprocessing(model)
        # Of a switching model's states, only one can be more probable than a half.
        least = 0.5 if contents_of(model).episodes is None else 0.0
        self._model, self._confidence = model, number("confidence", confidence, least, 1)
        if self._names is not None and len(self._names) != model.n_channels:
            raise InputError(
                f"the state model has {model.n_channels} channels, but these are {len(self._names)}"
            )
        self._prepare(model.n_channels)

    @property
    def state(self) -> int | None:
        """The state that was last announced; None before the first, and while none fits."""
        return self._number(self._follower.state)

    @property
    def probabilities(self) -> Floats:
        """Each state's probability at the last sample, in the order of the model's ``numbers``."""
        return self._follower.chances

    def update(self, samples: ArrayLike, times: ArrayLike | None = None) -> list[Event]:
        """Feed the next samples, and return the events that were detected in them, in order.

        ``samples`` has shape (n, channels), and ``times`` gives their timestamps in seconds, if
        known. A row with a NaN is a gap, except in a pose, where any one tracked point is enough.
        """
        if self._movement is None:
            return super().update(samples, times)
        names = (not self._index and column_names(samples)) or self._points
        try:
            values = as_samples(samples, len(names), timed=times is not None)
        except InputError as error:
            raise InputError(f"{error}; name another animal's points with channels=") from None
        times = None if times is None else as_times(times, len(values))
        if names != self._points:
            self._movement = Movement(Skeleton.of(names, self._axis), self._rate)
            self._points = names
        return super().update(self._movement(values), times)

    def skip(self, count: int, cause: str = "lost", times: ArrayLike | None = None) -> list[Event]:
        """Record a gap of ``count`` samples that will not be fed, and return any new events."""
        events = super().skip(count, cause, times)
        if self._movement:
            self._movement.interrupt()
        return events

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        events = super().flush()
        self._start(self._model.n_channels)
        if self._movement:
            self._movement = Movement(Skeleton.of(self._points, self._axis), self._rate)
        return events

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_follower" not in state:
            follower = object.__new__(SwitchingFollower)
            vars(follower).update({name: state[name] for name in _MOVED})
            kept = {name: state[name] for name in state.keys() - {*_MOVED, "_reach"}}
            state = kept | {"_follower": follower, "_confidence": state["_limits"][0]}
        super().__setstate__(state)

    def _name(self, channels: Iterable[int]) -> str:
        return "every point" if contents_of(self._model).movements else super()._name(channels)

    def _announce_again(self, kind: str) -> None:
        if kind == State.kind and self.state is not None:
            self._follower.forget()

    def _leave_out(self, loads: Floats, changed: NDArray[np.bool_]) -> list[Event]:
        if not isinstance(self._follower, SwitchingFollower):
            self._follower.learn_again(changed)
            return []
        whole, names = contents_of(self._model).parts, self._model.names
        parts = whole.without(loads)
        alike = (parts or whole).alike(whole)
        self._follower.use(parts, alike)
        before, self._confused = self._confused, bool(alike.any())
        if self._confused:
            pairs = [f"{names[a]} and {names[b]}" for a, b in np.argwhere(np.triu(alike))]
            message = f"the channels that are left CANNOT TELL APART {listed(pairs, 6)}"
            return [self._status("states alike", message, self._index)]
        return [self._status("states resumed", "states are distinct again", self._index)] * before

    def _start(self, channels: int) -> int:
        contents = contents_of(self._model)
        self._follower: SwitchingFollower | EpisodeFollower
        if contents.episodes is None:
            shift = contents.lesson.shift if contents.lesson else 0.0
            chain = contents.movements or contents.parts
            self._follower = SwitchingFollower(chain, self._confidence, shift, self._index)
        else:
            self._follower = EpisodeFollower(contents.episodes, channels, self._confidence)
        self._since = self._index
        return self._follower.reach + 1

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        self._follower.interrupt()

    def _consume(self, samples: Floats, events: list[Event]) -> None:
        before = self._follower.state
        for index, state, onset, chance in self._follower.follow(samples, self._index):
            self._announce(index, before, state, onset, chance, events)
            before = state

    def _announce(
        self, index: int, before: int, state: int, onset: int, chance: float, events: list[Event]
    ) -> None:
        if before == UNFIT:
            events.append(self._status("states resumed", "the signal fits the model again", index))
        if state == UNFIT:
            events.append(self._status("no state", self._follower.unfit, index))
        elif state != UNDECIDED:
            onset = max(onset, self._since, index - self._follower.reach)
            events.append(
                State(
                    state=self._model.numbers[state],
                    previous=self._number(before),
                    index=onset,
                    detected_index=index,
                    time=self._clock(onset),
                    detected_time=self._clock(index),
                    name=self._model.names[state],
                    probability=min(chance, 1.0),
                )
            )
            self._since = onset + 1

    def _number(self, position: int) -> int | None:
        return self._model.numbers[position] if position >= 0 else None
