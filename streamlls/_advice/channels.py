"""Finds channels that need treatment or removal: clocks, labels, dropouts, angles and counts."""

import math

import numpy as np

from streamlls._base.arrays import Floats, runs
from streamlls._model.pose.points import Skeleton, points
from streamlls._signal.roles import rises_steadily

# A longer bridge would fill much of a window with a constant value.
_LONGEST_BRIDGE_SECONDS = 0.5
# Channels are left out if their dropouts spoil more than this share of the samples.
_MOST_LOST = 0.25


def no_signals(rows: Floats, brief: bool) -> dict[int, str]:
    """Return the reason, by column, for each channel that is a clock or a label and not a signal.

    A ``brief`` sample cannot show that a channel rarely changes, so only clocks are sought in it.
    If every channel would be left out, none is.
    """
    found = {}
    for at, column in enumerate(rows.T):
        values = column[~np.isnan(column)]
        changes = np.count_nonzero(np.diff(values))
        if _is_clock(values):
            found[at] = "rises steadily"
        elif not brief and changes < min(len(values) / 200, np.count_nonzero(values) / 10):
            found[at] = "seldom changes"
    return found if len(found) < rows.shape[1] else {}


def _is_clock(values: Floats) -> bool:
    """Whether a steadily rising channel is a clock, as opposed to a wheel or a distance.

    A clock's steps are either equal, or jitter so that a long step is followed by a short one.
    """
    if not rises_steadily(values):
        return False
    steps = np.diff(values)
    errors = np.clip(steps / np.median(steps) - 1, -0.3, 0.3)
    return bool(
        (np.abs(errors) < 0.01).mean() > 0.97 or errors[1:] @ errors[:-1] < -0.3 * errors @ errors
    )


def bridge_length(rows: Floats, rate: float) -> int:
    """Return how many samples a bridge should span, or 0 if dropouts touch under 1% of the rows.

    A dropout is a run in which only some channels are missing. The result is twice the 90th
    percentile of their lengths, up to half a second.
    """
    absent = np.isnan(rows)
    partly = absent & ~absent.all(axis=1, keepdims=True)
    if partly.any(axis=1).mean() < 0.01:
        return 0
    columns = partly.T[partly.any(axis=0)]
    lengths = [stop - start for column in columns for start, stop, gone in runs(column) if gone]
    # Losing one sample in a hundred halves the usable windows, so the rare long ones count too.
    longest = max(1, int(_LONGEST_BRIDGE_SECONDS * rate))
    return min(longest, math.ceil(2 * np.quantile(lengths, 0.9)))


def costliest(rows: Floats, names: list[str]) -> list[int]:
    """Return the columns to leave out so that most rows have no missing value.

    A tracked point's coordinates are left out together. If over two thirds of the channels would
    have to go, none is returned.
    """
    absent = np.isnan(rows)
    absent = absent[~absent.all(axis=1)]
    groups = [*points(names).values()]
    groups += [[at] for at in range(len(names)) if not any(at in group for group in groups)]
    lost = [absent[:, group].any(axis=1) for group in groups]
    dropped: list[int] = []
    while len(absent) and len(groups) > 1 and np.any(lost, axis=0).mean() > _MOST_LOST:
        worst = int(np.argmax(np.sum(lost, axis=1)))
        lost.pop(worst)
        dropped += groups.pop(worst)
    return dropped if len(dropped) <= len(names) * 2 / 3 else []


def often_lost(rows: Floats, body: Skeleton) -> list[int]:
    """Return the channels of points that are lost so often that they would blind the alarms."""
    absent = np.isnan(rows[:, body.columns].sum(axis=2))
    lost = absent.mean(axis=0) - np.mean(absent.all(axis=1)) > _MOST_LOST
    lost[[body.front, body.back]] = False
    return list(body.columns[lost].ravel().tolist())


def full_turn(column: Floats) -> float | None:
    """Return the period of an angle that wraps round, or None if the channel is no such angle.

    A wrapping angle moves smoothly, except for jumps across nearly all of its range.
    """
    steps = np.abs(np.diff(column))
    if not len(steps := steps[~np.isnan(steps)]):
        return None
    span = float(np.nanmax(column) - np.nanmin(column))
    # Orientations repeat after half a turn, and encoders count to a power of two.
    for turn in (360.0, 180.0, 2 * math.pi, math.pi, 1.0, *2.0 ** np.arange(6, 17)):
        leaps, middling = np.sum(steps > 0.8 * turn), np.sum(abs(steps / turn - 0.5) < 0.2)
        smooth = np.median(steps) < 0.1 * turn and len(np.unique(column)) > 20
        if 0.95 * turn < span <= 1.001 * turn and leaps > middling and smooth:
            return float(turn)
    return None


def are_counts(column: Floats) -> bool:
    """Whether values are small whole numbers that scatter about as a Poisson count does."""
    values = column[~np.isnan(column)]
    if len(values) < 20 or (values < 0).any() or (values != np.round(values)).any():
        return False
    scatter = np.mean(np.diff(values) ** 2) / 2
    return bool(0 < values.mean() < 20 and 0.4 < scatter / values.mean() < 5)
