"""The kernel that finds faults in each channel, by comparing each sample with the channel's past.

A *step* is the difference between successive samples. A channel has a *fault* while it is missing,
flat, railed (saturated) or loud. If a fault lasts or keeps returning, the channel is *left out*. A
jump or an unlikely repeated value may be the start of a fault, so it puts the channel in *doubt*
until the next few samples settle the question.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._base.compiler import sample_kernel, subroutine

FAULTS = "", "missing", "flat", "railed", "loud"
MISSING, _FLAT, _RAILED, _LOUD = 1, 2, 3, 4
# A row's *worth*: no channel in use is flat or loud; some are; or none has any signal.
SOUND, SPOILT, DEAD = range(3)

# A step of `_JUMP` times the usual root mean square is a jump, and one of `_WILD` times is wild.
_JUMP, _WILD = 5.0, 15.0
# A channel becomes loud when its steps since a jump average `_LOUD_FROM` times the usual size. The
# verdict is withdrawn if they soon fall below `_LOUD_UNTIL` times. A single spike makes two jumps,
# so at least three are required.
_LOUD_FROM, _LOUD_UNTIL, _FEWEST_JUMPS = 17.0, 12.0, 3
# "Soon" above means within this many times `Rules.doubt`.
_LOUD_MEMORY = 8
# Jumps are detected only after `_WARM_UP` steps. Wild ones only after `_WILD_WARM_UP` times
# `Rules.memory`, so that the usual step size includes a heartbeat.
_WARM_UP, _WILD_WARM_UP = 50, 1.5
# A run of repeated values raises doubt below the first probability, and is a fault below the
# second. A fault normally also needs `_FEWEST_REPEATS` repeats.
_DOUBTFUL, _IMPOSSIBLE, _FEWEST_REPEATS = 1e-3, 1e-9, 3
# A flat channel is railed if it lies this many mean deviations from its level.
_RAIL = 5.0
# A channel of whole numbers from 0 to this holds counts or codes, so repeats and jumps are normal.
_MOST_COUNTED = 32
# Faulty samples add up in a channel's `_COST`. Each good sample that follows another takes off this
# much: the first value after missing samples, and the second after other faults.
_RELIEF_MISSING, _RELIEF = 2.0, 1 / 3
# Each relapse doubles the probation, up to this many times. The count is reset once the channel has
# stayed in use for the longest probation.
_MOST_RELAPSES = 6

# The rows of the state array, which has a column for each channel. First come the last value, the
# number of steps, their mean square, the share of repeats, the mean level, and the mean deviation.
_LAST, _STEPS, _POWER, _REPEATS, _LEVEL, _SPREAD = range(6)
# Whether the channel has ever changed, and whether it has had a value that cannot be a count.
_MOVED, _GRADED = range(6, 8)
# The length of the present run of repeats, and its probability.
_RUN, _CHANCE = range(8, 10)
# The present doubt: its age in samples, its number of jumps, the mean square step before and since
# it began, and the steps since the last jump.
_AGE, _JUMPS, _BEFORE, _SINCE, _CALM = range(10, 15)
# Codes from `FAULTS`: the channel's fault; what spoils its present sample, which may also be the
# artefact limit; and the fault for which it is left out.
FAULT, _SPOILS, OUT = range(15, 18)
# The running count of faulty samples, the good samples since the last, whether the fault has been
# intermittent, and the number of relapses.
_COST, _CLEAN, _BROKEN, _RELAPSES = range(18, 22)
# The channel's step count when it was last taken back, and whether the user trusts it.
_RETURNED, TRUSTED = range(22, 24)
# The relief that applies after the channel's last fault.
_EASE = 24
# Whether the channel has no fault, doubt or run in progress, and whether its present sample needs
# the full checks of `_follow`.
_QUIET, _ODD = range(25, 27)
# The entries of a report: the last row's worth; how many rows before it share that worth; whether a
# channel was left out or taken back at that row; whether a fault began or ended with a jump; and
# how many of the last rows are in doubt.
WORTH, BACK, CHANGED, ROUGH, DOUBTED = range(5)


class Rules(NamedTuple):
    """The time limits for judging channels, in samples, and the artefact limit.

    Attributes:
        memory: How long the step size is averaged over. Repeats are counted over ten times that.
        doubt: The longest that a doubt lasts.
        patience, patience_missing: How long a fault, or missing values, may last before the channel
            is left out.
        probation: How long a channel must then be free of faults to be taken back.
        limit: The largest distance allowed from a channel's mean level, in the signal's units.
    """

    memory: float
    doubt: float
    patience: float
    patience_missing: float
    probation: float
    limit: float


def new_state(channels: int) -> Floats:
    """Return the state of channels that have had no sample yet."""
    state = np.zeros((_ODD + 1, channels))
    state[_LAST], state[_CHANCE] = math.nan, 1.0
    return state


@sample_kernel
def judge(samples: Floats, start: int, state: Floats, rules: Rules, report: Integers) -> int:
    """Judge the rows from ``start`` on, and return the position of the first row not yet judged.

    It stops after a row whose worth differs from the last, or at which a channel was left out or
    taken back. ``report`` then describes that row.
    """
    channels, stop = samples.shape[1], start
    report[CHANGED] = 0
    while stop < len(samples):
        used, jumping, troubled = channels, 0, 0
        for c in range(channels if _follow_quiet(samples[stop], state, rules) else 0):
            if not state[_ODD, c]:
                continue
            _follow(samples[stop, c], state, c, rules, report)
            trouble = state[_SPOILS, c] + state[_AGE, c] + state[_COST, c] + state[OUT, c] > 0
            settled = state[_GRADED, c] and state[_MOVED, c] and not state[_RUN, c]
            state[_QUIET, c], troubled = settled and not trouble, troubled + trouble
            used -= state[OUT, c] > 0
            jumping += state[_JUMPS, c] > 0 and not state[OUT, c]
        stop, before = stop + 1, report[WORTH]
        report[WORTH] = report[BACK] = report[DOUBTED] = 0
        if troubled:
            _weigh_row(state, rules, used, jumping, report)
        if report[WORTH] != before or report[CHANGED]:
            break
    return stop


@subroutine
def _follow_quiet(row: Floats, state: Floats, rules: Rules) -> int:
    """Update all channels with an ordinary step at once, as a vectorised form of `_follow`.

    The other channels are marked in `_ODD`, and their number is returned.
    """
    last, steps, power, repeats = state[_LAST], state[_STEPS], state[_POWER], state[_REPEATS]
    level, spread, quiet, odd = state[_LEVEL], state[_SPREAD], state[_QUIET], state[_ODD]
    memory, limit, others = rules.memory, rules.limit, 0
    for c in range(len(row)):
        square, off = (row[c] - last[c]) ** 2, abs(row[c] - level[c])
        usual = (quiet[c] > 0) & (square > 0) & (square <= _JUMP**2 * power[c]) & (off <= limit)
        odd[c], others = 0.0 if usual else 1.0, others + (not usual)
    for c in range(len(row)):  # Short loops over few arrays can be vectorised.
        step = 0.0 if odd[c] else row[c] - last[c]
        last[c], steps[c] = last[c] if odd[c] else row[c], steps[c] + 1 - odd[c]
        power[c] += (1 - odd[c]) * (step * step - power[c]) / min(max(steps[c], 1.0), memory)
    for c in range(len(row)):
        repeats[c] -= (1 - odd[c]) * repeats[c] / min(max(steps[c], 1.0), 10 * memory)
    for c in range(len(row)):
        off = 0.0 if odd[c] else row[c] - level[c]
        weight = (1 - odd[c]) / min(steps[c] + 1, 2 * memory)
        level[c] += weight * off
        spread[c] += weight * (abs(off) - spread[c])
    return others


@subroutine
def _follow(value: float, state: Floats, c: int, rules: Rules, report: Integers) -> None:
    """Update channel ``c``'s statistics and fault with its next value."""
    if not abs(value) <= LARGEST:
        state[_SPOILS, c] = MISSING
        _end_doubt(state, c)
        return
    first = math.isnan(state[_LAST, c])
    if first:
        state[_LAST, c] = state[_LEVEL, c] = value
    step, state[_LAST, c] = value - state[_LAST, c], value
    if not state[_GRADED, c] and not (0 <= value <= _MOST_COUNTED and value % 1 == 0):
        state[_GRADED, c] = 1
    if step:
        _move(step, state, c, rules, report)
    elif not state[TRUSTED, c] and (state[_GRADED, c] or not state[_MOVED, c]):
        _repeat(state, c, rules, report)
    off = value - state[_LEVEL, c]
    if not state[FAULT, c] and not state[_JUMPS, c]:
        weight = 1 / min(state[_STEPS, c] + 1, 2 * rules.memory)
        state[_LEVEL, c] += weight * off
        state[_SPREAD, c] += weight * (abs(off) - state[_SPREAD, c])
    beyond = abs(off) > rules.limit and not state[TRUSTED, c]
    state[_SPOILS, c] = state[FAULT, c] or _LOUD * beyond


@subroutine
def _repeat(state: Floats, c: int, rules: Rules, report: Integers) -> None:
    """Handle a value equal to the last, and declare the channel flat if the run is too unlikely."""
    if state[FAULT, c] == _FLAT or state[FAULT, c] == _RAILED:
        return
    state[_RUN, c] += 1
    if state[_MOVED, c]:
        state[_CHANCE, c] *= state[_REPEATS, c] + 1 / min(state[_STEPS, c] + 1, 10 * rules.memory)
        # A wild jump sets the chance to 0. One repeat is then enough: the channel has saturated.
        enough = state[_RUN, c] >= _FEWEST_REPEATS or not state[_CHANCE, c]
        flat = state[_CHANCE, c] < _IMPOSSIBLE and enough
    else:
        state[_CHANCE, c], flat = 0.0, state[_RUN, c] > rules.doubt
    if state[_AGE, c] or state[_CHANCE, c] < _DOUBTFUL:
        state[_AGE, c] += 1
    if flat:
        far = abs(state[_LAST, c] - state[_LEVEL, c]) > _RAIL * state[_SPREAD, c]
        state[FAULT, c] = _RAILED if far and state[_LAST, c] else _FLAT
        if state[_JUMPS, c]:
            state[_POWER, c] = state[_BEFORE, c]
            report[ROUGH] |= not state[OUT, c]


@subroutine
def _move(step: float, state: Floats, c: int, rules: Rules, report: Integers) -> None:
    """Handle a value that differs from the last: end any flat fault, and check for a jump."""
    stuck = state[FAULT, c] == _FLAT or state[FAULT, c] == _RAILED
    if stuck:
        state[FAULT, c] = 0
        _end_doubt(state, c)
    # Repeats during a fault are not counted, or clipping would come to look normal.
    run = 0.0 if stuck else state[_RUN, c] * state[_MOVED, c]
    state[_STEPS, c] += run + 1
    weight = min(1.0, (run + 1) / min(state[_STEPS, c], 10 * rules.memory))
    state[_REPEATS, c] += weight * (run / (run + 1) - state[_REPEATS, c])
    state[_RUN, c], state[_CHANCE, c], state[_MOVED, c] = 0, 1.0, 1

    square = step * step
    if state[_STEPS, c] > _WARM_UP and state[_GRADED, c] and not state[TRUSTED, c]:
        usual = state[_BEFORE, c] if state[_JUMPS, c] else state[_POWER, c]
        jump = usual > 0 and square > _JUMP**2 * usual
        if jump or state[_JUMPS, c]:
            _doubt(square, jump, state, c, rules)
        else:
            state[_AGE, c] = 0
        if jump:
            square = min(square, _WILD**2 * state[_POWER, c])
        report[ROUGH] |= stuck and jump and not state[OUT, c]
    else:
        state[_AGE, c] = 0
        report[ROUGH] |= stuck and not state[OUT, c]
    state[_POWER, c] += (square - state[_POWER, c]) / min(state[_STEPS, c], rules.memory)


@subroutine
def _doubt(square: float, jump: bool, state: Floats, c: int, rules: Rules) -> None:
    """Update the doubt with a jump, or a step after one. ``square`` is the squared step."""
    if not state[_JUMPS, c]:
        state[_AGE, c], state[_BEFORE, c] = 0, state[_POWER, c]
    state[_AGE, c] += 1
    state[_JUMPS, c] += jump
    state[_CALM, c] = 0 if jump else state[_CALM, c] + 1
    age, usual = state[_AGE, c], state[_BEFORE, c]
    if state[_STEPS, c] > _WILD_WARM_UP * rules.memory:
        state[_SINCE, c] += (square - state[_SINCE, c]) / min(age, _LOUD_MEMORY * rules.doubt)
    if jump:
        wild = min(square, state[_SINCE, c] * age) > _WILD**2 * usual
        state[_CHANCE, c] = 0.0 if wild else _DOUBTFUL
    if state[FAULT, c] != _LOUD:
        if state[_CALM, c] >= 2 or age > rules.doubt + 1:
            _end_doubt(state, c)
    elif state[_CALM, c] >= rules.doubt:
        state[_POWER, c] = usual
        _end_doubt(state, c)
    elif age <= _LOUD_MEMORY * rules.doubt and state[_SINCE, c] < _LOUD_UNTIL**2 * usual:
        _end_doubt(state, c)


@subroutine
def _end_doubt(state: Floats, c: int) -> None:
    if state[FAULT, c] == _LOUD:
        state[FAULT, c] = 0
    state[_AGE, c] = state[_JUMPS, c] = state[_SINCE, c] = state[_CALM, c] = 0


@subroutine
def _weigh_row(state: Floats, rules: Rules, used: int, jumping: int, report: Integers) -> None:
    """Compare the channels, leave out or take back any that are due, and fill in the report."""
    spoiling = 0
    for c in range(state.shape[1]):
        wild = state[_SINCE, c] > _LOUD_FROM**2 * state[_BEFORE, c]
        wild &= state[_JUMPS, c] >= max(_FEWEST_JUMPS, state[_AGE, c] / 2)
        # Jumps in most channels at once come from a stimulus or an event, not a bad electrode.
        if wild and not state[FAULT, c] and (state[OUT, c] or 2 * jumping <= state.shape[1]):
            state[FAULT, c] = state[_SPOILS, c] = _LOUD
            report[ROUGH] |= not state[OUT, c]
        spoiling += state[_SPOILS, c] > 0 and not state[OUT, c]
    faulty = silent = left = 0
    for c in range(state.shape[1]):
        if state[OUT, c] or spoiling < used:  # If all fail together, none is to blame.
            _account(state, c, rules, report)
        if state[OUT, c]:
            continue
        left += 1
        silent += MISSING <= state[_SPOILS, c] <= _RAILED
        if state[FAULT, c] and state[_SPOILS, c] != MISSING:
            faulty += 1
            report[BACK] = max(report[BACK], state[_AGE, c] - 1)
        else:
            report[DOUBTED] = max(report[DOUBTED], state[_AGE, c])
    report[WORTH] = SOUND if not faulty else DEAD if silent == left else SPOILT


@subroutine
def _account(state: Floats, c: int, rules: Rules, report: Integers) -> None:
    """Count channel ``c``'s faulty and good samples, and leave it out or take it back when due."""
    spoils, out = state[_SPOILS, c], state[OUT, c]
    if spoils:
        patience = rules.patience_missing if spoils == MISSING else rules.patience
        if state[_COST, c] and state[_CLEAN, c]:
            state[_BROKEN, c] = 1
        state[_COST, c], state[_CLEAN, c] = min(state[_COST, c] + 1, patience), 0
        state[_EASE, c] = _RELIEF_MISSING if spoils == MISSING else _RELIEF
        if (not out and state[_COST, c] >= patience) or (out == MISSING < spoils < _LOUD):
            state[OUT, c], report[CHANGED] = spoils, 1
            report[BACK] = max(report[BACK], (state[_AGE, c] - 1) * (not out))
            used = state[_STEPS, c] - state[_RETURNED, c]
            if not out and state[_RETURNED, c] and used < rules.probation * 2**_MOST_RELAPSES:
                state[_RELAPSES, c] = min(state[_RELAPSES, c] + 1, _MOST_RELAPSES)
            elif not out:
                state[_RELAPSES, c] = 0
        return
    state[_CLEAN, c] += 1
    if state[_CLEAN, c] > 1:
        state[_COST, c] = max(0.0, state[_COST, c] - state[_EASE, c])
    if not out:
        state[_BROKEN, c] *= state[_COST, c] > 0
        return
    proven = state[_CLEAN, c] > rules.probation * 2 ** state[_RELAPSES, c]
    if proven or (out == MISSING and not (state[_BROKEN, c] and state[_COST, c])):
        state[_RETURNED, c] = state[_STEPS, c]
        state[OUT, c], state[_COST, c], report[CHANGED] = 0, rules.patience / 2, 1
