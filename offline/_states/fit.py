"""A switching linear model of whole recordings."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, number, whole_number
from streamlls._base.jobs import Mapper
from streamlls._model import hidden
from streamlls._model.linear import MAX_ORDER
from streamlls._model.state_file import Contents
from streamlls._model.states import MAX_STATES, StateModel, column_names
from streamlls._model.switching import Switching
from streamlls.offline._parallel import workers
from streamlls.offline._states.blocks import MOST_WIDTH, Signal
from streamlls.offline._states.given import Labels, labels_of, recordings_of
from streamlls.offline._states.refine import Chain
from streamlls.offline._states.search import search
from streamlls.offline._states.taught import taught

# The signal fits while its running misfit is within its range in training, widened on each side
# by this share of that range, and by at least this much.
_WIDER, _LEAST_WIDER = 0.35, 0.25
_MOST_VARIABLES = 128
# Labels can show whether this order, which sees speed and its change, does better.
_LONGER = 3


def fit_states(
    samples: Any,
    rate: float = 1.0,
    n_states: int | None = None,
    *,
    labels: Any = None,
    order: int | None = None,
    components: int | None = None,
    channels: Sequence[str] | None = None,
    scheduler: str | None = None,
) -> StateModel:
    """Fit a switching linear model. The same samples always give the same model.

    It starts from Ward's trees of windows at several time scales, refines each on the samples, and
    keeps the best. Found states are numbered from 0, the commonest first.

    Args:
        samples: Shape (n, channels), or a list of such recordings of any lengths. Rows with a
            missing value, and outliers, are left out. For a list of many short recordings of one
            channel, give each the shape (n, 1), or they are taken for rows.
        rate: Samples per second.
        n_states: How many states there are; by default the data decide, up to 16.
        labels: Learn these states instead: a label for each sample, or a list for each recording.
            None, NaN, "" and negative numbers are no label. Whole numbers stay the states'
            numbers, and other labels become their names.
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
    alone = scheduler is None and len(recordings) == 1
    with nullcontext(map) if alone else workers(scheduler) as spread:
        return states_of(recordings, rate, n_states, labels, order, components, channels, spread)


def states_of(
    recordings: list[Floats],
    rate: float,
    count: int | None,
    labels: Any,
    order: int | None,
    components: int | None,
    channels: Sequence[str] | None,
    spread: Mapper,
) -> StateModel:
    """Do as `fit_states` does, with a given map."""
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
    known = None if labels is None else labels_of(labels, [len(one) for one in recordings])
    with _blas().limit(limits=1, user_api="blas"):
        signal = Signal(recordings, order, components, known is not None)
        if known is None:
            chain = search(signal, count)
            owners = np.argsort(np.argsort(-chain.grams[:, 0, 0], kind="stable"))
            numbers = tuple(range(len(owners)))
        else:
            _check_enough(signal, known)
            signals, numbers = [signal], known.numbers
            room = (_LONGER + 1) * signal.width <= _MOST_VARIABLES
            if order is None and signal.order < _LONGER and room:
                signals.append(signal.of_order(_LONGER))
            signal, chain, owners = taught(signals, known.codes, len(numbers))
        parts = _finished(
            _switching_of(signal, chain, owners), signal, known and known.codes, spread
        )
    names = known.names if known else tuple(map(str, numbers))
    named = None if channels is None else tuple(map(str, channels))
    return StateModel._of(
        Contents(parts=parts, rate=rate, numbers=numbers, names=names, channels=named)
    )


@cache
def _blas() -> ThreadpoolController:
    """Finding the libraries takes as long as a small fit, so it is done once."""
    return ThreadpoolController()


def _check_enough(signal: Signal, known: Labels) -> None:
    pairs = zip(known.codes, signal.usable, strict=True)
    counts = sum(np.bincount(one[ok] + 1, minlength=len(known.names) + 1) for one, ok in pairs)
    for name, count in zip(known.names, np.asarray(counts)[1:].tolist(), strict=True):
        if count < signal.side:
            raise InputError(
                f"the label {name!r} has {count} usable samples and needs {signal.side}; "
                "label more, merge it with another, or leave it out"
            )


def _switching_of(signal: Signal, chain: Chain, owners: Integers) -> Switching:
    """Return a chain as a model of samples."""
    return Switching(
        origin=signal.origin,
        whiten=signal.whiten,
        colour=signal.colour,
        grams=chain.grams,
        prior=chain.prior,
        moves=chain.at(1).moves,
        owners=owners,
        weights=(1 / chain.scale, chain.place / chain.scale),
    )


def _finished(model: Switching, signal: Signal, labels: Any, spread: Mapper) -> Switching:
    """Fit each part to the samples that it is likeliest at, and learn how well the signal fits."""
    jobs = zip(signal.recordings, signal.usable, labels or [None] * len(signal.usable), strict=True)
    grams, levels = np.zeros_like(model.grams), []
    for own, ranged in spread(partial(_sums, model), (job for job in jobs if len(job[0]))):
        grams += own
        levels.append(ranged)
    low, middle, high = np.quantile(np.concatenate(levels), [0.001, 0.5, 0.999]).tolist()
    wider = max(_WIDER * (high - low), _LEAST_WIDER)
    lowest = max(low - wider, (low + np.log(hidden.STILL)) / 2 - 1e-9)
    enough = grams[:, :1, :1] > 2 * len(model.prior)
    return replace(
        model, grams=np.where(enough, grams, model.grams), usual=(lowest, middle, high + wider)
    )


def _sums(model: Switching, job: tuple[Floats, NDArray[np.bool_], Any]) -> tuple[Floats, Floats]:
    """Return one recording's Gram matrices by part, and some of its running misfits."""
    samples, usable, labels = job
    slots, misfits = np.empty(len(samples), np.int64), np.empty(len(samples))
    for piece, shares, own in model.smoothed(samples):
        if labels is not None:  # A sample counts for the likeliest part of its own label.
            shares = np.where(model.owners == labels[piece, None], shares, -1.0)
        slots[piece], misfits[piece] = shares.argmax(axis=1), own
    if labels is not None:
        usable, misfits[labels < 0] = usable & (labels >= 0), np.nan
    slots[~usable] = -1
    grams = np.zeros_like(model.grams)
    hidden.add_rows(samples, model.origin, model.whiten, slots, grams)
    known = misfits[~np.isnan(misfits)]
    start = (
        float(np.median(np.log(np.maximum(known[:: 1 + len(known) // 999], 1e-9))))
        if len(known)
        else 0.0
    )
    hidden.average(known, model.memory, start)
    return grams, known[:: int(model.memory) // 4].copy()
