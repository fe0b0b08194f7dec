"""The kernel that judges each channel by its own past, a sample at a time.

A channel has a *fault* while it is missing, flat, railed or loud. A fault that lasts, or keeps
coming back, has it *left out*. A jump or an unlikely repeat may be a fault's start, and puts the
channel in *doubt* until the next few samples tell.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._base.compiler import sample_kernel, subroutine

FAULTS = "", "missing", "flat", "railed", "loud"
MISSING, _FLAT, _RAILED, _LOUD = 1, 2, 3, 4
# What a row is worth: no channel in use is flat or loud, some are, or none has a signal.
SOUND, SPOILT, DEAD = range(3)

# Steps from sample to sample of these many times their root mean square are jumps, and wild.
_JUMP, _WILD = 5.0, 15.0
# A spike makes two wild steps, so a loud channel needs three.
_FEWEST_WILD = 3
# Jumps count after so many steps. Wild ones wait for so many memories, which hold a heartbeat.
_WARM_UP, _WILD_WARM_UP = 50, 1.5
# Repeats raise doubt, and make a fault, when they are this unlikely in a channel.
_DOUBTFUL, _IMPOSSIBLE, _FEWEST_REPEATS = 1e-3, 1e-9, 3
# A flat channel is railed if it lies this many mean deviations from its level.
_RAIL = 5.0
# Whole numbers from 0 to this are counts or codes, which may stand still or leap as they like.
_MOST_COUNTED = 32
# A sound sample that follows another makes up for so many missing ones, or otherwise faulty ones.
_RELIEF_MISSING, _RELIEF = 2.0, 1 / 3
# Each relapse doubles the probation, so many times at most. The longest, passed in use, ends that.
_MOST_RELAPSES = 6

# The columns of a channel's state. First its past: the last value, how many steps it has made,
# their mean square, the share of repeats, its level, and its mean deviation from that.
_LAST, _STEPS, _POWER, _REPEATS, _LEVEL, _SPREAD = range(6)
# Whether it has moved, and whether it has had a value that is no count.
_MOVED, _GRADED = range(6, 8)
# The present run of repeats, and its chance.
_RUN, _CHANCE = range(8, 10)
# The present doubt: its age, whether it has a jump, the power before, wild steps, and calm ones.
_AGE, _JUMPED, _BEFORE, _WILDS, _CALM = range(10, 15)
# Its fault; what spoils this row, which may be the limit; and the fault that it is left out for.
FAULT, _SPOILS, OUT = range(15, 18)
# Its recent faulty samples, the sound ones since, whether those alternated, and its relapses.
_COST, _CLEAN, _BROKEN, _RELAPSES = range(18, 22)
# When it was last taken back, in its own steps, and whether the user trusts it.
_RETURNED, TRUSTED = range(22, 24)
# What a sound sample makes up for, after its last fault.
_EASE = 24
# The entries of a report: the last row's worth, the rows before it that share that, whether a
# channel was left out or taken back there, whether a fault had a jump, and the rows in doubt.
WORTH, BACK, CHANGED, ROUGH, DOUBTED = range(5)


class Rules(NamedTuple):
    """Lengths in samples, and the artefact limit.

    Attributes:
        memory: Over which the size of steps is averaged. Repeats are counted over ten times that.
        doubt: The longest that a doubt lasts.
        patience, patience_missing: Of a fault, until its channel is left out.
        probation: For which it must then be sound.
    """

    memory: float
    doubt: float
    patience: float
    patience_missing: float
    probation: float
    limit: float


def new_state(channels: int) -> Floats:
    """Return the state of channels that have had no sample yet."""
    state = np.zeros((channels, _EASE + 1))
    state[:, _LAST], state[:, _CHANCE] = math.nan, 1.0
    return state


@sample_kernel
def judge(samples: Floats, start: int, state: Floats, rules: Rules, report: Integers) -> int:
    """Go on from row ``start`` until the report has news, and return the row after that."""
    channels, stop = samples.shape[1], start
    report[CHANGED] = 0
    while stop < len(samples):
        used = jumping = troubled = 0
        for c in range(channels):
            _follow(samples[stop, c], state, c, rules, report)
            troubled += state[c, _SPOILS] + state[c, _AGE] + state[c, _COST] + state[c, OUT] > 0
            if not state[c, OUT]:
                used += 1
                jumping += state[c, _JUMPED] > 0
        stop, before = stop + 1, report[WORTH]
        report[WORTH] = report[BACK] = report[DOUBTED] = 0
        if troubled:
            _weigh_row(state, rules, used, jumping, report)
        if report[WORTH] != before or report[CHANGED]:
            break
    return stop


@subroutine
def _follow(value: float, state: Floats, c: int, rules: Rules, report: Integers) -> None:
    """Take a channel's next value."""
    if not abs(value) <= LARGEST:
        state[c, _SPOILS] = MISSING
        _end_doubt(state, c)
        return
    first = math.isnan(state[c, _LAST])
    if first:
        state[c, _LAST] = state[c, _LEVEL] = value
    step, state[c, _LAST] = value - state[c, _LAST], value
    if not state[c, _GRADED] and not (0 <= value <= _MOST_COUNTED and value % 1 == 0):
        state[c, _GRADED] = 1
    if step:
        _move(step, state, c, rules, report)
    elif not state[c, TRUSTED] and (state[c, _GRADED] or not state[c, _MOVED]):
        _repeat(state, c, rules, report)
    off = value - state[c, _LEVEL]
    if not state[c, FAULT] and not state[c, _JUMPED]:
        weight = 1 / min(state[c, _STEPS] + 1, 2 * rules.memory)
        state[c, _LEVEL] += weight * off
        state[c, _SPREAD] += weight * (abs(off) - state[c, _SPREAD])
    beyond = abs(off) > rules.limit and not state[c, TRUSTED]
    state[c, _SPOILS] = state[c, FAULT] or _LOUD * beyond


@subroutine
def _repeat(state: Floats, c: int, rules: Rules, report: Integers) -> None:
    if state[c, FAULT] == _FLAT or state[c, FAULT] == _RAILED:
        return
    state[c, _RUN] += 1
    if state[c, _MOVED]:
        state[c, _CHANCE] *= state[c, _REPEATS] + 1 / min(state[c, _STEPS] + 1, 10 * rules.memory)
        flat = state[c, _CHANCE] < _IMPOSSIBLE and state[c, _RUN] >= _FEWEST_REPEATS
    else:
        state[c, _CHANCE], flat = 0.0, state[c, _RUN] > rules.doubt
    if state[c, _AGE] or state[c, _CHANCE] < _DOUBTFUL:
        state[c, _AGE] += 1
    if flat:
        far = abs(state[c, _LAST] - state[c, _LEVEL]) > _RAIL * state[c, _SPREAD]
        state[c, FAULT] = _RAILED if far and state[c, _LAST] else _FLAT
        if state[c, _JUMPED]:
            state[c, _POWER] = state[c, _BEFORE]
            report[ROUGH] |= not state[c, OUT]


@subroutine
def _move(step: float, state: Floats, c: int, rules: Rules, report: Integers) -> None:
    stuck = state[c, FAULT] == _FLAT or state[c, FAULT] == _RAILED
    if stuck:
        state[c, FAULT] = 0
        _end_doubt(state, c)
    run = 0.0 if stuck else state[c, _RUN] * state[c, _MOVED]  # Clipping must not become usual.
    state[c, _STEPS] += run + 1
    weight = min(1.0, (run + 1) / min(state[c, _STEPS], 10 * rules.memory))
    state[c, _REPEATS] += weight * (run / (run + 1) - state[c, _REPEATS])
    state[c, _RUN], state[c, _CHANCE], state[c, _MOVED] = 0, 1.0, 1

    square = step * step
    if state[c, _STEPS] > _WARM_UP and state[c, _GRADED] and not state[c, TRUSTED]:
        usual = state[c, _BEFORE] if state[c, _JUMPED] else state[c, _POWER]
        jump = usual > 0 and square > _JUMP**2 * usual
        if jump or state[c, _JUMPED]:
            known = state[c, _STEPS] > _WILD_WARM_UP * rules.memory
            _doubt(jump, known and square > _WILD**2 * usual, state, c, rules)
        else:
            state[c, _AGE] = 0
        if jump:
            square = min(square, _WILD**2 * state[c, _POWER])
        report[ROUGH] |= stuck and jump and not state[c, OUT]
    else:
        state[c, _AGE] = 0
        report[ROUGH] |= stuck and not state[c, OUT]
    state[c, _POWER] += (square - state[c, _POWER]) / min(state[c, _STEPS], rules.memory)


@subroutine
def _doubt(jump: bool, wild: bool, state: Floats, c: int, rules: Rules) -> None:
    """Take a jump, or a step that follows one."""
    if not state[c, _JUMPED]:
        state[c, _AGE], state[c, _JUMPED], state[c, _BEFORE] = 0, 1, state[c, _POWER]
    state[c, _AGE] += 1
    state[c, _WILDS] += wild
    if jump:
        state[c, _CHANCE] = _DOUBTFUL
    if state[c, FAULT] == _LOUD:
        state[c, _CALM] = 0 if wild else state[c, _CALM] + 1
        if state[c, _CALM] >= rules.doubt:
            if 3 * state[c, _WILDS] >= state[c, _AGE] - rules.doubt:  # It was no new normal.
                state[c, _POWER] = state[c, _BEFORE]
            _end_doubt(state, c)
        return
    state[c, _CALM] = 0 if jump else state[c, _CALM] + 1
    if state[c, _CALM] >= 2 or state[c, _AGE] > rules.doubt + 1:
        _end_doubt(state, c)


@subroutine
def _end_doubt(state: Floats, c: int) -> None:
    if state[c, FAULT] == _LOUD:
        state[c, FAULT] = 0
    state[c, _AGE] = state[c, _JUMPED] = state[c, _WILDS] = state[c, _CALM] = 0


@subroutine
def _weigh_row(state: Floats, rules: Rules, used: int, jumping: int, report: Integers) -> None:
    """Compare the channels, leave out or take back any that are due, and fill in the report."""
    spoiling = 0
    for c in range(len(state)):
        wild = state[c, _WILDS] >= max(_FEWEST_WILD, state[c, _AGE] / 2)
        # What strikes most channels at once is a stimulus or an event, and no electrode's fault.
        if wild and not state[c, FAULT] and (state[c, OUT] or 2 * jumping <= used):
            state[c, FAULT] = state[c, _SPOILS] = _LOUD
            state[c, _CALM] = 0
            report[ROUGH] |= not state[c, OUT]
        spoiling += state[c, _SPOILS] > 0 and not state[c, OUT]
    faulty = silent = left = 0
    for c in range(len(state)):
        if state[c, OUT] or spoiling < used:  # If all fail together, none is to blame.
            _account(state, c, rules, report)
        if state[c, OUT]:
            continue
        left += 1
        silent += MISSING <= state[c, _SPOILS] <= _RAILED
        if state[c, FAULT] and state[c, _SPOILS] != MISSING:
            faulty += 1
            report[BACK] = max(report[BACK], state[c, _AGE] - 1)
        else:
            report[DOUBTED] = max(report[DOUBTED], state[c, _AGE])
    report[WORTH] = SOUND if not faulty else DEAD if silent == left else SPOILT


@subroutine
def _account(state: Floats, c: int, rules: Rules, report: Integers) -> None:
    spoils, out = state[c, _SPOILS], state[c, OUT]
    if spoils:
        patience = rules.patience_missing if spoils == MISSING else rules.patience
        if state[c, _COST] and state[c, _CLEAN]:
            state[c, _BROKEN] = 1
        state[c, _COST], state[c, _CLEAN] = min(state[c, _COST] + 1, patience), 0
        state[c, _EASE] = _RELIEF_MISSING if spoils == MISSING else _RELIEF
        if (not out and state[c, _COST] >= patience) or (out == MISSING < spoils < _LOUD):
            state[c, OUT], report[CHANGED] = spoils, 1
            used = state[c, _STEPS] - state[c, _RETURNED]
            if not out and state[c, _RETURNED] and used < rules.probation * 2**_MOST_RELAPSES:
                state[c, _RELAPSES] = min(state[c, _RELAPSES] + 1, _MOST_RELAPSES)
            elif not out:
                state[c, _RELAPSES] = 0
        return
    state[c, _CLEAN] += 1
    if state[c, _CLEAN] > 1:
        state[c, _COST] = max(0.0, state[c, _COST] - state[c, _EASE])
    if not out:
        state[c, _BROKEN] *= state[c, _COST] > 0
        return
    proven = state[c, _CLEAN] > rules.probation * 2 ** state[c, _RELAPSES]
    if proven or (out == MISSING and not (state[c, _BROKEN] and state[c, _COST])):
        state[c, _RETURNED] = state[c, _STEPS]
        state[c, OUT], state[c, _COST], report[CHANGED] = 0, rules.patience / 2, 1
