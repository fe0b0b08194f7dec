"""`fit_states`, which learns a state model from whole recordings."""

from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from streamlls._base.arrays import UNSTATED_RATE, Floats, Given
from streamlls._base.errors import InputError, flag, number, option, warn, whole_number
from streamlls._base.jobs import Mapper
from streamlls._model.linear import MAX_ORDER
from streamlls._model.pose.measured import measures_of
from streamlls._model.state_file import Contents
from streamlls._model.states import MAX_STATES, StateModel, contents_of
from streamlls.offline._parallel import workers
from streamlls.offline._states.blocks import MOST_WIDTH, Signal
from streamlls.offline._states.bouts import with_bout_length
from streamlls.offline._states.cohort import unlabelled
from streamlls.offline._states.given import Labels, axis_of, check_alike, labels_of, recordings_of
from streamlls.offline._states.learn import learn
from streamlls.offline._states.marked import Aims
from streamlls.offline._states.movement import movement_states

_MOST_VARIABLES = 128
# With labels this order is tried too. It lets a model see velocity and acceleration.
_LONGER = 3


def fit_states(
    samples: Any,
    rate: float = UNSTATED_RATE,
    n_states: int | None = None,
    *,
    labels: Any = None,
    false_alarms_per_hour: float | None = None,
    subjects: Sequence[Hashable] | None = None,
    normalize: bool = True,
    order: int | None = None,
    components: int | None = None,
    channels: Sequence[str] | None = None,
    bout_length: float | None = None,
    movement: bool | None = None,
    body_axis: str | Sequence[str] | None = None,
    scheduler: str | None = None,
) -> StateModel:
    """Learn a `StateModel` from recordings. The same samples always give the same model.

    Without labels, it fits a switching linear model, in which each state has its own linear
    dynamics. It clusters windows by Ward's method at several time scales, refines each result on
    the samples, and keeps the best. Found states are numbered from 0, the commonest first.

    With labels it also tries a classifier of band powers, which finds rare episodes in other
    subjects far better. It keeps whichever of the two does better in cross-validation (with a
    preference for band powers if episodes are rare), and sets the detection threshold on the
    held-out labels. One label is taken as the background: 0 if at least a quarter of the labelled
    samples have it, and otherwise the commonest. `StateModel.describe` says what was learnt, and
    `evaluate` how well it will do.

    If the channels are the tracked points of one body, the states are those of its movement, in
    body lengths and seconds. Such a model carries over to other animals, points and frame rates,
    and needs only one point in a frame. By default it has three states, unless the data clearly
    show another number.

    Args:
        samples: A recording in any form that `segment` takes, a file of several, or a list. Rows
            with a missing value, and outliers, are left out. For a list of many short arrays of one
            channel, give each the shape (n, 1), or they are taken for rows.
        rate: Samples per second; by default the recordings' own, or else 1.
        n_states: How many states there are; by default the data decide, up to 16.
        labels: Learn these states instead: a label for each sample, or a list for each recording.
            None, NaN, "" and negative numbers are no label. Whole numbers stay the states'
            numbers, and other labels become their names.
        false_alarms_per_hour: With labels, set the threshold to keep within this many false entries
            into the states that are not the background; by default it is set for the best F1.
        subjects: Each recording's subject; by default every recording is a different subject. A
            subject's recordings are normalised together, or with labels held out together.
        normalize: Without labels, take out each subject's offset, gain and mixing of channels, so
            that states reflect what subjects do and not who they are. Turn it off if differences in
            amplitude between subjects matter to you. A warning says if the states still mostly
            separate subjects.
        order: How many past samples predict the next; by default 1, or 4 for one channel. With
            labels, 3 is tried too.
        components: Work in this many principal components, if the channels share a unit; by
            default in all of up to 16 channels, and in 4 to 16 of more.
        channels: The channels' names, which a tracked stream must then have too; by default the
            recordings'.
        bout_length: Without labels, the seconds that the median bout should last; by default the
            data decide. Longer bouts make a live tracker slower to announce a change.
        movement: Whether to find states of a body's movement; by default, if all channels are its
            tracked points. False fits linear dynamics to the raw coordinates, as giving ``order``
            or ``components`` does. True uses movement even if there are other channels.
        body_axis: A pose's front and back points, such as ``snout,tailbase``, if they are not
            recognised by name.
        scheduler: The address of a Dask scheduler; by default this machine's cores do the work.

    Example:
        >>> from streamlls import offline, simulate
        >>> turns = [simulate.rotation(0.9, angle) for angle in (0.5, -0.5)]
        >>> signal = simulate.switching_var(turns * 5, [300, 100] * 5)
        >>> model = offline.fit_states(signal.samples)
        >>> model.n_states, bool((model.label(signal.samples) == signal.labels % 2).mean() > 0.98)
        (2, True)
    """
    given = recordings_of(samples, rate)
    if channels is not None:
        if len(channels) != (width := given[0].samples.shape[1]):
            raise InputError(f"{len(channels)} channels were named but samples have {width}")
        given = [one._replace(channels=tuple(map(str, channels))) for one in given]
    aims = Aims(budget=false_alarms_per_hour, subjects=subjects)
    if order is not None or components is not None:
        if movement or body_axis is not None:
            raise InputError("order and components are for linear dynamics, not for movement")
        movement = False
    if axes := _axes(given, movement, body_axis):
        pairs = zip(given, axes, strict=True)
        measures = [measures_of(one, one.channels or (), axis) for one, axis in pairs]
        how = n_states, labels, aims, bout_length, given[0].channels or (), axes[0]
        return states_of_movement(measures, [one.rate for one in given], *how)
    check_alike(given)
    recordings, first = [one.parted for one in given], given[0]
    alone = scheduler is None and len(recordings) == 1 and labels is None
    with nullcontext(map) if alone else workers(scheduler) as spread:
        shape = n_states, labels, order, components, first.channels
        model = states_of(recordings, first.rate, *shape, spread, aims, normalize, bout_length)
    units = {"units": list(first.units)} if first.units else None
    return StateModel._of(replace(contents_of(model), preprocessing=units))


def states_of_movement(
    measures: Sequence[Floats],
    rates: Sequence[float],
    count: int | None,
    labels: Any,
    aims: Aims,
    bout_length: float | None,
    channels: Sequence[str],
    axis: str,
) -> StateModel:
    """Do `fit_states` for measures of movement; ``channels`` and ``axis`` are the first pose's."""
    known = _checked(measures, count, labels, aims, bout_length)
    with _blas().limit(limits=1, user_api="blas"):
        how = count, known, aims, bout_length, channels, axis
        return StateModel._of(movement_states(measures, rates, *how))


def states_of(
    recordings: list[Floats],
    rate: float,
    count: int | None,
    labels: Any,
    order: int | None,
    components: int | None,
    channels: Sequence[str] | None,
    spread: Mapper,
    aims: Aims,
    normalize: bool = True,
    bout_length: float | None = None,
) -> StateModel:
    """Do `fit_states` for samples that are not a pose, running jobs through the map ``spread``."""
    rate, width = number("rate", rate, above=0), recordings[0].shape[1]
    limits = (
        ("order", order, MAX_ORDER),
        ("components", components, width),
    )
    for name, value, most in limits:
        whole_number(name, 1 if value is None else value, 1, most)
    if ((order or 1) + 1) * (components or min(width, MOST_WIDTH)) > _MOST_VARIABLES:
        raise InputError(f"(order + 1) times components must be {_MOST_VARIABLES} or less")
    episodes = lesson = cohort = None
    known = _checked(recordings, count, labels, aims, bout_length)
    with _blas().limit(limits=1, user_api="blas"):
        if known is None:
            subjects = range(len(recordings)) if aims.subjects is None else aims.subjects
            paced = partial(with_bout_length, rate=rate, seconds=bout_length, tell=aims.tell)
            how = flag("normalize", normalize), count, order, components, spread, paced
            parts, cohort, warning = unlabelled(recordings, subjects, *how)
            numbers = tuple(range(parts.owners.max() + 1))
            if warning:
                aims.tell(warning)
        else:
            signal = Signal(recordings, order, components, True)
            _check_enough(signal, known)
            signals, numbers = [signal], known.numbers
            room = (_LONGER + 1) * signal.width <= _MOST_VARIABLES
            if order is None and signal.order < _LONGER and room:
                signals.append(signal.of_order(_LONGER))
            parts, episodes, lesson = learn(signals, known, rate, aims, spread)
    names = known.names if known else tuple(map(str, numbers))
    named = None if channels is None else tuple(map(str, channels))
    return StateModel._of(
        Contents(
            parts=parts,
            rate=rate,
            numbers=numbers,
            names=names,
            channels=named,
            episodes=episodes,
            lesson=lesson,
            cohort=cohort,
        )
    )


def _axes(given: Sequence[Given], movement: bool | None, axis: Any) -> list[str]:
    """Return each recording's body axis if all are poses to be measured, and otherwise none."""
    if not (first := axis_of(given[0], movement, axis)):
        return []
    same = [first if one.channels == given[0].channels else None for one in given]
    axes = [own or axis_of(one, True, axis) for own, one in zip(same, given, strict=True)]
    if all(one.timed for one in given):
        return [own for own in axes if own]
    if movement or axis is not None:
        raise InputError("a pose's movement is measured in seconds, so give its frame rate as rate")
    warn("these look like a pose; with its frame rate as rate, states would be of its movement")
    return []


def _checked(
    recordings: Sequence[Floats], count: int | None, labels: Any, aims: Aims, bout: float | None
) -> Labels | None:
    """Validate the arguments that all kinds of model share, and return the coded labels or None."""
    whole_number("n_states", 1 if count is None else count, 1, MAX_STATES)
    if labels is not None and count is not None:
        raise InputError("labels say how many states there are; leave out n_states")
    if bout is not None and labels is not None:
        raise InputError(f"labels say how long bouts last; leave out {option('bout_length')}")
    if bout is not None:
        number("bout_length", bout, above=0, below=1e6)
    if labels is None and aims.budget is not None:
        raise InputError("false_alarms_per_hour has no effect without labels")
    if aims.budget is not None:
        number("false_alarms_per_hour", aims.budget, above=0)
    subjects = aims.subjects
    if subjects is not None and np.shape(np.array(subjects, object))[:1] != (len(recordings),):
        raise InputError(f"give a subject for each of the {len(recordings)} recordings")
    return None if labels is None else labels_of(labels, [len(one) for one in recordings])


@cache
def _blas() -> ThreadpoolController:
    """Return the BLAS thread controller, cached because making one takes as long as a small fit."""
    return ThreadpoolController()


def _check_enough(signal: Signal, known: Labels) -> None:
    pairs = zip(known.codes, signal.usable, strict=True)
    counts = sum(
        np.array([np.count_nonzero(ok & (one == at)) for at in range(len(known.names))])
        for one, ok in pairs
    )
    for name, count in zip(known.names, np.asarray(counts).tolist(), strict=True):
        if count < signal.side:
            raise InputError(
                f"the label {name!r} has {count} usable samples and needs {signal.side}; "
                "label more, merge it with another, or leave it out"
            )
