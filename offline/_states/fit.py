"""A state model of whole recordings."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, flag, number, warn, whole_number
from streamlls._base.jobs import Mapper
from streamlls._model.linear import MAX_ORDER
from streamlls._model.state_file import Contents
from streamlls._model.states import MAX_STATES, StateModel, column_names
from streamlls.offline._parallel import workers
from streamlls.offline._states.blocks import MOST_WIDTH, Signal
from streamlls.offline._states.cohort import unlabelled
from streamlls.offline._states.given import Labels, labels_of, recordings_of
from streamlls.offline._states.learn import learn
from streamlls.offline._states.marked import Aims

_MOST_VARIABLES = 128
# Labels can show whether this order, which sees speed and its change, does better.
_LONGER = 3


def fit_states(
    samples: Any,
    rate: float = 1.0,
    n_states: int | None = None,
    *,
    labels: Any = None,
    false_alarms_per_hour: float | None = None,
    subjects: Sequence[Hashable] | None = None,
    normalize: bool = True,
    order: int | None = None,
    components: int | None = None,
    channels: Sequence[str] | None = None,
    scheduler: str | None = None,
) -> StateModel:
    """Fit a switching linear model. The same samples always give the same model.

    It starts from Ward's trees of windows at several time scales, refines each on the samples, and
    keeps the best. Found states are numbered from 0, the commonest first.

    With labels it also tries a classifier of band powers, which finds rare episodes in other
    subjects far better. It keeps whichever tracks held-out labels better, and sets its threshold
    on those. One label is the background: 0 if that has a quarter of the samples, and otherwise the
    commonest. `StateModel.describe` says what was learnt, and `evaluate` how well it will do.

    Args:
        samples: Shape (n, channels), or a list of such recordings of any lengths. Rows with a
            missing value, and outliers, are left out. For a list of many short recordings of one
            channel, give each the shape (n, 1), or they are taken for rows.
        rate: Samples per second.
        n_states: How many states there are; by default the data decide, up to 16.
        labels: Learn these states instead: a label for each sample, or a list for each recording.
            None, NaN, "" and negative numbers are no label. Whole numbers stay the states'
            numbers, and other labels become their names.
        false_alarms_per_hour: With labels, set the threshold to keep within this many false entries
            into the states that are not the background; by default it is set for the best F1.
        subjects: Each recording's subject; by default each is another. A subject's recordings are
            normalised together, or with labels held out together.
        normalize: Without labels, take out each subject's offset, gain and mixing of channels, so
            that states tell what subjects do and not who they are. Turn it off if whole subjects
            differ in a size that matters. A warning says when states still follow identity.
        order: How many past samples predict the next; by default 1, or 4 for one channel. With
            labels, 3 is tried too.
        components: Work in this many principal components, if the channels share a unit; by
            default in all of up to 16 channels, and in 4 to 16 of more.
        channels: Their names, which a stream must then have too; by default a DataFrame's.
        scheduler: The address of a Dask scheduler; by default this machine's cores do the work.

    Example:
        >>> from streamlls import offline, simulate
        >>> turns = [simulate.rotation(0.9, angle) for angle in (0.5, -0.5)]
        >>> signal = simulate.switching_var(turns * 5, [300, 100] * 5)
        >>> model = offline.fit_states(signal.samples)
        >>> model.n_states, bool((model.label(signal.samples) == signal.labels % 2).mean() > 0.98)
        (2, True)
    """
    recordings = recordings_of(samples)
    if channels is None:
        channels = column_names(samples[0] if isinstance(samples, list | tuple) else samples)
    aims = Aims(budget=false_alarms_per_hour, subjects=subjects)
    alone = scheduler is None and len(recordings) == 1 and labels is None
    with nullcontext(map) if alone else workers(scheduler) as spread:
        return states_of(
            recordings, rate, n_states, labels, order, components, channels, spread, aims, normalize
        )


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
    tell: Callable[[str], object] = warn,
) -> StateModel:
    """Do as `fit_states` does, with a given map, and ``tell`` for its warning of identity."""
    rate, width = number("rate", rate, above=0), recordings[0].shape[1]
    limits = (
        ("n_states", count, MAX_STATES),
        ("order", order, MAX_ORDER),
        ("components", components, width),
    )
    for name, value, most in limits:
        whole_number(name, 1 if value is None else value, 1, most)
    if ((order or 1) + 1) * (components or min(width, MOST_WIDTH)) > _MOST_VARIABLES:
        raise InputError(f"(order + 1) times components must be {_MOST_VARIABLES} or less")
    if channels is not None and len(channels) != width:
        raise InputError(f"{len(channels)} channels were named but samples have {width}")
    if labels is not None and count is not None:
        raise InputError("labels say how many states there are; leave out n_states")
    if labels is None and aims.budget is not None:
        raise InputError("false_alarms_per_hour has no effect without labels")
    if aims.budget is not None:
        number("false_alarms_per_hour", aims.budget, above=0)
    if aims.subjects is not None and np.shape(np.array(aims.subjects, object))[:1] != (
        len(recordings),
    ):
        raise InputError(f"give a subject for each of the {len(recordings)} recordings")
    episodes = lesson = cohort = None
    known = None if labels is None else labels_of(labels, [len(one) for one in recordings])
    with _blas().limit(limits=1, user_api="blas"):
        if known is None:
            subjects = range(len(recordings)) if aims.subjects is None else aims.subjects
            parts, cohort, warning = unlabelled(
                recordings, subjects, flag("normalize", normalize), count, order, components, spread
            )
            numbers = tuple(range(parts.owners.max() + 1))
            if warning:
                tell(warning)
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


@cache
def _blas() -> ThreadpoolController:
    """Finding the libraries takes as long as a small fit, so it is done once."""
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
