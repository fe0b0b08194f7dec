"""The public state model: its states, how it labels samples, and renaming and merging."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from streamlls._base.arrays import LARGEST, Floats, Given, Integers, as_samples, is_recording
from streamlls._base.display import Shown, Table
from streamlls._base.errors import InputError, warn
from streamlls._base.lazy import from_above
from streamlls._base.pickling import picklable
from streamlls._base.words import listed, shown
from streamlls._model import hidden
from streamlls._model.cohort import Footing
from streamlls._model.linear import LinearModel, model_of
from streamlls._model.moments import Moments
from streamlls._model.pose.measured import measures_of
from streamlls._model.pose.movement import MEASURES
from streamlls._model.pose.words import HOW, typical_movement
from streamlls._model.state_file import Contents, read_states, write_states
from streamlls._model.switching import Markov

MAX_STATES = 64
_LONGEST_NAME = 200


@picklable
class StateModel(Shown):
    """A learnt set of states (kinds of dynamics that recur), from `offline.fit_states`.

    Use it to `label` a recording, or give it to a `StateTracker` to follow the states live. It is
    immutable. Each state has a number, which labels and events carry, and a name; methods take
    either. Every result with one entry per state is in the order of `numbers`.

    Example:
        >>> from streamlls import offline, simulate
        >>> turns = [simulate.rotation(0.9, angle) for angle in (0.3, 0.8)]
        >>> signal = simulate.switching_var(turns * 5, [300, 100] * 5)
        >>> model = offline.fit_states(signal.samples, 100.0).named({0: "slow", 1: "fast"})
        >>> model.names, [round(float(one.frequencies()[0])) for one in model.models]
        (('slow', 'fast'), [5, 13])
    """

    _contents: Contents

    def __init__(self) -> None:
        raise TypeError("use offline.fit_states(samples, rate), or StateModel.load(path)")

    @classmethod
    def _of(cls, contents: Contents) -> "StateModel":
        model = cls.__new__(cls)
        model._contents = contents
        return model

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "StateModel":
        """Read a model that `save` wrote."""
        return cls._of(read_states(Path(path)))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model to one file. Nothing is pickled, so loading the file runs no code."""
        write_states(Path(path), self._contents, overwrite)

    @property
    def n_states(self) -> int:
        """How many states there are."""
        return len(self.numbers)

    @property
    def numbers(self) -> tuple[int, ...]:
        """The states' numbers: 0, 1, ... unless they come from labels, or some were merged."""
        return self._contents.numbers

    @property
    def names(self) -> tuple[str, ...]:
        """The states' names; until they are `named`, their numbers as text."""
        return self._contents.names

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self._contents.rate

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The channels' names, if they were known."""
        return self._contents.channels

    @property
    def n_channels(self) -> int:
        """How many channels the model takes."""
        return len(self.channels or self._contents.parts.origin)

    @property
    def timescale(self) -> float:
        """The seconds of signal that count as one independent observation."""
        if movements := self._contents.movements:
            return movements.timescale
        if episodes := self._contents.episodes:
            return episodes.bands.scale / self.rate
        return 1 / (self._contents.parts.weights[0] * self.rate)

    @property
    def models(self) -> list[LinearModel]:
        """For each state, the `LinearModel` that best fits all of that state's training samples.

        In a cohort's model (several normalised subjects), they are fitted to the normalised samples
        and expressed in a typical subject's units. In a model of a pose's movement, they describe
        the measures of movement, such as speed and turning, and not the coordinates.
        """
        parts, cohort = self._contents.parts, self._contents.cohort
        parts = cohort.typical.seen_through(cohort.common) if cohort else parts
        back = block_diag([[1.0]], *[parts.colour] * (parts.order + 1))
        grams = np.tensordot(parts.membership.T, parts.grams, 1)
        # A state that was left with next to no samples has only the prior to go by.
        grams += parts.prior * (grams[:, :1, :1] <= len(parts.prior))
        moments = (Moments(back @ gram @ back.T, parts.origin, parts.order) for gram in grams)
        return [model_of(one, self.rate) for one in moments]

    @property
    def transitions(self) -> Floats:
        """The transition matrix, shape (states, states).

        Entry [i, j] is the probability of state j at the next sample, given state i at this one.
        """
        parts = self._contents.parts
        rows = parts.grams[:, 0, 0, None] + 1
        flows = parts.membership.T @ (rows * parts.moves) @ parts.membership
        return np.asarray(flows / flows.sum(axis=1, keepdims=True))

    def describe(self) -> str:
        """Return a few lines of text that say how the model finds its states.

        For a model that was learnt from labels, they also give the channels and frequencies in
        which each label differs most from the background. The last line is then the model's score
        on labels that were held out from learning.
        """
        contents, scale = self._contents, f"at a time scale of {shown(self.timescale)} s"
        how = f"by their linear dynamics {scale}, which needs the same gain in every recording"
        if contents.cohort:
            how = f"by their linear dynamics {scale}, with each subject normalised"
        if contents.episodes:
            low, high = contents.episodes.bands.edges[[0, -1]] * self.rate
            how = f"by band powers from {low:.3g} to {shown(high)} Hz {scale}, whatever the gain"
        learnt = contents.lesson.sentences(self.channels) if contents.lesson else []
        if contents.movements:
            each = zip(self.names, typical_movement(contents.parts), strict=True)
            how, learnt = HOW, [*(f"{name!r}: {text}." for name, text in each), *learnt]
        return "\n".join([f"The model finds the states {listed(self.names, 12)} {how}.", *learnt])

    def label(self, samples: Any, *, rate: float | None = None, body_axis: Any = None) -> Integers:
        """Return the number of each sample's likeliest state, shape (n,).

        Unlike a live tracker, this uses later samples as well as earlier ones. The result is -1
        where a sample is missing, and where the signal fits none of the states.

        A cohort's model first normalises the samples as one subject's, as `for_subject` does. If
        they are too few for that, or hold only one state, it treats them as coming from the most
        similar subject that it was trained on.

        Args:
            samples: An array, or one recording in any form that `offline.segment` takes. A model of
                a pose's movement also takes other points and frame rates than it was trained on.
            rate: Samples per second; by default the recording's own, or else the model's.
            body_axis: A pose's front and back points, such as ``"snout,tailbase"``, if their names
                are not those that the model expects.
        """
        values, parts = self._checked(samples, rate, body_axis)
        if episodes := self._contents.episodes:
            found = np.array([*self.numbers, -1])[episodes.hindsight(values)]
            return np.where((np.abs(values) <= LARGEST).all(axis=1), found, -1)
        labels, levels = np.empty(len(values), np.int64), np.empty(len(values))
        for piece, shares, misfits in parts.smoothed(values):
            likeliest = np.array(self.numbers)[(shares @ parts.membership).argmax(axis=1)]
            present = (np.abs(values[piece]) <= LARGEST).all(axis=1)
            labels[piece], levels[piece] = np.where(present, likeliest, -1), misfits
        if np.isnan(levels).all():
            return np.full(len(values), -1)
        # A running mean lags, so run it both ways, and call a sample unfit only if both agree.
        (low, middle, high), unfit = parts.usual, np.ones(len(values), bool)
        for step in (1, -1):
            running = levels[::step].copy()
            hidden.average(running, parts.memory, middle)
            unfit &= ((running < low) | (running > high))[::step]
        labels[unfit] = -1
        return labels

    def probabilities(
        self, samples: Any, *, rate: float | None = None, body_axis: Any = None
    ) -> Floats:
        """Return each state's probability at each sample, shape (n, states).

        The arguments are those of `label`. A model that finds episodes by band powers shifts its
        output so that its detection threshold is at 0.8. Its values are therefore scores, and not
        calibrated probabilities.
        """
        values, parts = self._checked(samples, rate, body_axis)
        if episodes := self._contents.episodes:
            return episodes.probabilities(values)
        found = np.empty((len(values), self.n_states))
        for piece, shares, _ in parts.smoothed(values):
            found[piece] = shares @ parts.membership
        return found

    def for_subject(self, *recordings: Any) -> "StateModel":
        """Adapt a cohort's model to one subject, who may be new, and return the adapted model.

        The recordings are used to measure the subject's gains and offsets, so they should hold the
        subject's usual mix of states. Without this step, a tracker works only for subjects that
        resemble one in the cohort. A model that is not a cohort's is returned unchanged.
        """
        if (cohort := self._contents.cohort) is None:
            return self
        each = [self._given(one).parted for one in recordings]
        if not each or not (footing := Footing.of(each)):
            raise InputError("normalising a subject needs 500 samples, and 10 for each channel")
        parts = footing.seen_through(cohort.common)
        return self._of(replace(self._contents, parts=parts, cohort=None))

    def named(self, names: Mapping[int | str, str] | Sequence[str]) -> "StateModel":
        """Return a copy with new names: a list for all states, or a dict from state to name."""
        new = list(self.names)
        if isinstance(names, Mapping):
            for state, name in names.items():
                new[self._position(state)] = name
        elif isinstance(names, str) or len(new := list(names)) != self.n_states:
            raise InputError(f"give a list of {self.n_states} names, or a dict for some states")
        return self._of(replace(self._contents, names=checked_names(new, self.numbers)))

    def merged(self, states: Iterable[int | str], name: str | None = None) -> "StateModel":
        """Return a copy in which these states are reported as one, under the first one's number.

        Nothing is refitted: each is still recognised by its own dynamics. The other states keep
        their numbers. ``name`` renames the merged state.
        """
        positions = list(
            dict.fromkeys(map(self._position, [states] if isinstance(states, str) else states))
        )
        if len(positions) < 2:
            raise InputError("merging needs two or more different states")
        kept = [at for at in range(self.n_states) if at not in positions[1:]]
        into = np.array(
            [kept.index(at if at in kept else positions[0]) for at in range(self.n_states)]
        )
        parts = replace(self._contents.parts, owners=into[self._contents.parts.owners])
        numbers, names = (tuple(one[at] for at in kept) for one in (self.numbers, self.names))
        contents = replace(self._contents, parts=parts, numbers=numbers, names=names)  # type: ignore[arg-type]
        if episodes := contents.episodes:
            contents = replace(contents, episodes=replace(episodes, owners=into[episodes.owners]))
        if chain := contents.movements:
            contents = replace(contents, movements=replace(chain, owners=into[chain.owners]))
        if cohort := contents.cohort:
            common = replace(cohort.common, owners=into[cohort.common.owners])
            contents = replace(contents, cohort=replace(cohort, common=common))
        model = self._of(contents)
        return model if name is None else model.named({self.numbers[positions[0]]: name})

    def __repr__(self) -> str:
        return f"<StateModel: {listed(self.names, 8)}; {self.n_channels} channels>"

    def _table(self) -> Table:
        parts = self._contents.parts
        rows = parts.grams[:, 0, 0] @ parts.membership
        header = ["state", "name", "share of the samples"]
        columns = [(rows / max(rows.sum(), 1)).tolist()]
        if self._contents.movements:
            header, columns = [*header, "movement"], [*columns, typical_movement(parts)]
        return header, zip(self.numbers, self.names, *columns, strict=True)

    def _checked(self, samples: Any, rate: float | None, axis: Any) -> tuple[Floats, Markov]:
        """Return the validated samples (or their measures of movement), and the chain for them."""
        given, contents = self._given(samples, rate), self._contents
        if axis is not None and not contents.body_axis:
            raise InputError("body_axis is only for a model of a pose's movement")
        if contents.movements is None:
            values, cohort = given.parted, contents.cohort
            return values, (cohort and cohort.for_samples(values)) or contents.parts
        values, names = given.samples, given.channels or self.channels or ()
        if contents.body_axis:
            values = measures_of(given, names, axis or contents.body_axis)
        return values, replace(contents.movements, rate=given.rate)

    def _given(self, samples: Any, rate: float | None = None) -> Given:
        warn_of_preprocessing(self)
        if rate is None and not is_recording(samples):
            return Given(as_samples(samples, self.n_channels, series=True), self.rate)
        door = from_above("adapters._files.door")
        units = (self._contents.preprocessing or {}).get("units") or ()
        given: Given = door.given_of(samples, rate, self.rate, units, self.n_channels)
        if self._contents.body_axis and given.channels:
            return given
        if self.channels and given.channels not in (None, self.channels):
            raise InputError(f"the state model has the channels {listed(self.channels)}, in order")
        if abs(given.rate / self.rate - 1) > 0.01 and not self._contents.movements:
            raise InputError(f"the state model is for {self.rate:g} Hz, not {given.rate:g}")
        as_samples(given.samples, self.n_channels)
        return given

    def _position(self, state: int | str) -> int:
        known = self.names if isinstance(state, str) else self.numbers
        if state not in known:
            raise InputError(
                f"there is no state {state!r}; there are {listed([*map(repr, known)], 12)}"
            )
        return known.index(state)


def column_names(table: object) -> tuple[str, ...] | None:
    """Return the names of a DataFrame's columns, if they are text."""
    names = tuple(getattr(table, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def checked_names(names: Sequence[object], numbers: Sequence[int]) -> tuple[str, ...]:
    """Return the names, after checking that they differ and none is another state's number."""
    texts = tuple(
        name for name in names if isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME
    )
    if len(set(texts)) != len(names):
        raise InputError(f"states need different names, each of 1 to {_LONGEST_NAME} characters")
    for name, number in zip(texts, numbers, strict=True):
        if name != str(number) and name in map(str, numbers):
            raise InputError(f"the name {name!r} is another state's number; choose another")
    return texts


def contents_of(model: StateModel) -> Contents:
    """Return a model's data, for the tracker and the analyses."""
    return model._contents


def warn_of_preprocessing(model: StateModel) -> None:
    """If the model was fitted to preprocessed samples, warn that the caller must preprocess."""
    stored = model._contents.preprocessing or {}
    steps = [name for name, value in stored.items() if value and name != "units"]
    if steps := ["pca" if name == "basis" else name for name in steps]:
        warn(
            f"this state model was fitted after {listed(steps)}, so it assumes that these samples "
            "were preprocessed in the same way. For raw samples, use Pipeline(states=model) with "
            "the same options"
        )


def for_measures(model: StateModel, rate: float) -> StateModel:
    """Return a model of a pose's movement for samples that are its measures, at this rate."""
    contents = model._contents
    assert contents.movements
    chain = replace(contents.movements, rate=rate)
    return StateModel._of(
        replace(contents, movements=chain, rate=rate, channels=MEASURES, body_axis=None)
    )


def for_preprocessed(model: StateModel) -> StateModel:
    """Return a copy that does not warn of preprocessing, for callers that have applied it."""
    return StateModel._of(replace(model._contents, preprocessing=None))
