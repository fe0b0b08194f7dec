"""Follows a stream with a state model."""

from collections.abc import Sequence

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, number
from streamlls._base.pickling import picklable
from streamlls._base.words import listed
from streamlls._detectors.detector import Detector
from streamlls._detectors.states.decide import STATE, UNDECIDED, UNFIT, decide
from streamlls._model import hidden
from streamlls._model.states import StateModel, contents_of, warn_of_preprocessing
from streamlls._signal.events import Event, State

_PIECE = 2048
_FOLLOWS = np.zeros(_PIECE, bool)
# An onset is placed at most this many times the misfit's memory back.
_REACH = 8
_UNFIT = (
    "the signal fits none of the model's states, so none is announced until it does. Look for a "
    "loose channel, or for other units, filters or behaviour than the model was fitted to"
)


@picklable
class StateTracker(Detector):
    """Emit ``state`` as soon as the samples so far make another state probable enough.

    While the signal fits none of the states, it says so with the status ``no state``.

    Args:
        model: From `offline.fit_states` or `StateModel.load`. The stream must have its rate.
        confidence: The probability at which a state is announced. It then stays until another has
            as much, which is the hysteresis, or until it has long been ruled out.
        channels: Names for the channels. They must be the model's, if it knows them.

    Example:
        >>> from streamlls import StateTracker, offline, simulate
        >>> turns = [simulate.rotation(0.9, angle) for angle in (0.5, -0.5)]
        >>> model = offline.fit_states(simulate.switching_var(turns * 5, [300, 100] * 5).samples)
        >>> later = simulate.switching_var(turns, [200, 200], seed=1).samples
        >>> [(e.state, round(e.detected_index, -2)) for e in StateTracker(model).update(later)]
        [(0, 0), (1, 200)]
    """

    def __init__(
        self, model: StateModel, confidence: float = 0.8, *, channels: Sequence[str] | None = None
    ) -> None:
        if not isinstance(model, StateModel):
            raise InputError(f"a tracker needs a model from offline.fit_states, not {model!r:.60}")
        super().__init__(model.rate, model.channels if channels is None else channels)
        if model.channels not in (None, self._names):
            raise InputError(
                f"the state model has the channels {listed(model.channels or ())}, but these are "
                f"{listed(self._names or ())}; choose the same, in order"
            )
        warn_of_preprocessing(model)
        self._model, self._parts = model, contents_of(model).parts
        confidence = number("confidence", confidence, above=0.5, below=1)
        self._limits = confidence, self._parts.memory, *self._parts.usual
        self._reach = round(_REACH * self._parts.memory)
        if self._names is not None and len(self._names) != model.n_channels:
            raise InputError(
                f"the state model has {model.n_channels} channels, but these are {len(self._names)}"
            )
        self._prepare(model.n_channels)

    @property
    def state(self) -> int | None:
        """The state that was last announced; None before the first, and while none fits."""
        return self._number(int(self._kept[STATE]))

    @property
    def probabilities(self) -> Floats:
        """Each state's probability at the last sample, in the order of the model's ``numbers``."""
        return self._chances.copy()

    def flush(self) -> list[Event]:
        """End the stream and return its last events. Samples fed later start afresh."""
        events = super().flush()
        self._start(self._model.n_channels)
        return events

    def _announce_again(self, kind: str) -> None:
        if kind == State.kind and self.state is not None:
            self._kept[STATE] = UNDECIDED

    def _start(self, channels: int) -> int:
        parts, count = self._parts, self._model.n_states
        self._belief = 1 / (count * parts.membership.sum(axis=0))[parts.owners]
        self._chances, self._absent = np.full(count, 1 / count), np.full(count, self._index - 1)
        self._kept, self._level = np.array([UNDECIDED, 0]), parts.usual[1]
        self._tail, self._stop, self._since = np.empty((0, channels)), self._index, self._index
        return self._reach + 1

    def _interrupt(self, reason: str, events: list[Event]) -> None:
        self._tail = self._tail[:0]

    def _consume(self, samples: Floats, events: list[Event]) -> None:
        parts = self._parts
        if gap := self._index - self._stop:  # The state may have changed meanwhile.
            self._belief = self._belief @ np.linalg.matrix_power(parts.moves, min(gap, 10**9))
        for start in range(0, len(samples), _PIECE):
            series = np.concatenate([self._tail, piece := samples[start : start + _PIECE]])
            self._tail = series[-parts.order :]
            shares, levels = parts.weigh(series, len(piece))
            hidden.forward(shares, _FOLLOWS, parts.moves, self._belief)
            self._level = hidden.average(levels, parts.memory, self._level)
            before, found = int(self._kept[STATE]), np.zeros((len(piece), 4))
            kept = self._kept, self._chances, self._absent
            count = decide(
                shares, levels, self._index + start, parts.owners, self._limits, *kept, found
            )
            for index, state, onset, chance in found[:count].tolist():
                self._announce(int(index), before, int(state), int(onset), chance, events)
                before = int(state)
        self._stop = self._index + len(samples)

    def _announce(
        self, index: int, before: int, state: int, onset: int, chance: float, events: list[Event]
    ) -> None:
        if before == UNFIT:
            events.append(self._status("states resumed", "the signal fits the model again", index))
        if state == UNFIT:
            events.append(self._status("no state", _UNFIT, index))
        elif state != UNDECIDED:
            onset = max(onset, self._since, index - self._reach)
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
