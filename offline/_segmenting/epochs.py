"""Splits a recording into lasting regimes, by likelihood or else with the regime alarm."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from streamlls._base.arrays import UNSTATED_RATE, Floats, Integers, centre
from streamlls._base.errors import InputError, number, whole_number
from streamlls._detectors.segmenter.windows import MAX_VARIABLES, shortest_fit
from streamlls._model.linear import MAX_ORDER, model_of
from streamlls._model.moments import Moments
from streamlls._model.regression import span
from streamlls._signal.events import Segment
from streamlls.adapters._files.door import given_of
from streamlls.offline._segmenting.lasting import lasting_changes, models_fit
from streamlls.offline._segmenting.partition import MAX_CHANGES, Partitioner


def epochs(
    samples: Any,
    rate: float = UNSTATED_RATE,
    n_changes: int | None = None,
    *,
    penalty: float | None = None,
    min_length: int | None = None,
    order: int = 1,
    components: int | None = None,
    timescale: float | None = None,
) -> list[Segment]:
    """Split a whole recording into its lasting regimes.

    Each regime, or epoch, is returned as a `Segment`. With ``n_changes`` or ``penalty``, the result
    is the partition with the highest likelihood under one linear model per epoch. With neither,
    that partition is used only if the models' errors are white and Gaussian. In real recordings
    they rarely are. The recording is then split where `RegimeDetector` finds changes, run forwards
    and, over short epochs, also backwards.

    Args:
        samples: As for `segment`. A gap ends an epoch, and does not count as a change.
        rate: Samples per second; by default the recording's own, or else 1.
        n_changes: How many changes to place, up to 1,000. By default the data decide.
        penalty: The log-likelihood, in nats, that a change must gain. By default the number of
            an epoch's parameters plus 2 log(n), which stationary Gaussian data rarely reach.
        min_length: The shortest epoch, in samples. By default one and a half times what a fit
            needs, and at least 15.
        order: How many past samples predict the next.
        components: Work in this many principal components, for many channels.
        timescale: The shortest regime that matters, in seconds. With it, `RegimeDetector`
            is always used.

    Example:
        >>> from streamlls import offline, simulate
        >>> turns = [simulate.rotation(0.95, angle) for angle in (0.3, -0.3, 0.8)]
        >>> signal = simulate.switching_var(turns, [400, 300, 500])
        >>> [round(epoch.start, -1) for epoch in offline.epochs(signal.samples)]
        [0, 400, 700]
    """
    given = given_of(samples, rate)
    parts = [(start, given.samples[start:stop]) for start, stop in given.whole_runs]
    options = n_changes, penalty, min_length, order, components
    found = epochs_of(parts, len(given.samples), given.rate, *options, timescale=timescale)
    if (times := given.times) is None:
        return found
    ends = times + 1 / given.rate
    return [
        replace(one, start_time=float(times[one.start]), stop_time=float(ends[one.stop - 1]))
        for one in found
    ]


def epochs_of(
    parts: Sequence[tuple[int, Floats]],
    total: int,
    rate: float,
    n_changes: int | None,
    penalty: float | None,
    min_length: int | None,
    order: int,
    components: int | None,
    stride: int = 1,
    timescale: float | None = None,
) -> list[Segment]:
    """Return the epochs of gap-free runs, given as (first source index, samples at ``rate``).

    ``total`` is the recording's length in source samples, and ``stride`` its decimation.
    """
    rate, order = number("rate", rate, above=0), whole_number("order", order, 1, MAX_ORDER)
    if n_changes is not None:
        whole_number("n_changes", n_changes, 0, MAX_CHANGES)
    if penalty is not None and n_changes is not None:
        raise InputError("give n_changes or penalty, not both")
    if timescale is not None:
        number("timescale", timescale, above=0)
        if n_changes is not None or penalty is not None:
            raise InputError(
                "a timescale decides the changes itself; leave out n_changes and penalty"
            )
    if not parts:
        if n_changes:
            raise InputError("there are no samples to place changes in")
        return []
    joined = np.vstack([part for _, part in parts])
    width = joined.shape[1]
    if components is not None:
        width = whole_number("components", components, 1, width)
    if (order + 1) * width > MAX_VARIABLES:
        raise InputError(
            f"{width} channels at order {order} exceed the limit of "
            f"{MAX_VARIABLES // (order + 1)}; give components, and see that rows are samples"
        )
    scores, basis = _whitened(joined, components)
    needed = shortest_fit(max(1, scores.shape[1]), order)
    shortest = max(15, math.ceil(1.5 * needed))
    if min_length is not None:
        shortest = whole_number("min_length", min_length, order + 2)
    edges = np.cumsum([0, *(len(part) for _, part in parts)])
    room = int(np.maximum(np.diff(edges) // shortest - 1, 0).sum()) * (scores.shape[1] > 0)
    if (n_changes or 0) > room:
        raise InputError(
            f"these samples have room for {room:,} changes, not {n_changes}, with epochs of at "
            f"least {shortest} samples; ask for fewer, or lower min_length"
            if scores.shape[1]
            else "every channel is flat, so there are no changes to place"
        )
    if penalty is not None:
        number("penalty", penalty, above=0)
    bounds = edges
    if room and n_changes != 0:
        search = Partitioner(scores, edges, order, shortest)
        default, changes = _default_penalty(scores, order), None
        if timescale is None:
            bounds = search.best(n_changes, penalty or default)
        free = n_changes is None and penalty is None
        if free and (timescale is not None or not models_fit(scores, bounds, order)):
            changes = lasting_changes(joined if basis is None else joined @ basis, rate, timescale)
        if changes is not None:
            bounds = search.settled(changes)
        elif search.too_many(bounds):
            bounds = _fewer(search, penalty, default)

    found = []
    for first, last in pairwise(bounds.tolist()):
        run = int(np.searchsorted(edges, first, side="right")) - 1
        start = parts[run][0] + (first - int(edges[run])) * stride
        stop, model = start + (last - first) * stride, None
        if last - first >= needed:
            model = model_of(Moments.of(joined[first:last], order, basis), rate)
        reason = "break" if last < edges[run + 1] else "end" if stop + stride > total else "gap"
        times = {"start_time": start / (rate * stride), "stop_time": stop / (rate * stride)}
        found.append(Segment(start=start, stop=stop, reason=reason, model=model, **times))
    return found


def _fewer(search: Partitioner, penalty: float | None, default: float) -> Integers:
    """Handle a partition with too many changes: raise the default penalty, or refuse the user's."""
    if penalty is not None:
        raise InputError(
            f"a penalty of {penalty:g} admits more than the limit of {MAX_CHANGES:,} changes; "
            "raise it, or use offline.segment for short windows"
        )
    cost = 2 * default
    while search.too_many(bounds := search.best(None, cost)):
        cost *= 2
    warnings.warn(
        f"the default penalty admits more than {MAX_CHANGES:,} changes, so it was raised to "
        f"{cost:.0f}; give n_changes, or try a higher order",
        stacklevel=4,
    )
    return bounds


def _default_penalty(scores: Floats, order: int) -> float:
    """Return the default penalty in nats: an epoch's number of parameters, plus 2 log(n).

    The parameters are an intercept, couplings, a noise covariance and a position. By chance a
    change gains half a nat for each, and nearly twice that next to the shortest epochs. Searching n
    positions for the best gains a further multiple of log(n).
    """
    count, width = scores.shape
    return width * (order * width + 1) + width * (width + 1) / 2 + 1 + 2 * math.log(count)


def _whitened(samples: Floats, components: int | None) -> tuple[Floats, Floats | None]:
    """Return the samples with unit covariance, and the principal components if any are wanted."""
    centred = centre(samples)
    basis = None
    if components is not None:
        basis = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :components].copy()
        centred = centred @ basis
    return centred @ span(centred.T @ centred / len(centred))[0].T, basis
