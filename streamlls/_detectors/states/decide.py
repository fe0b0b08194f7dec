"""The tracker's kernel: when to announce a state, and since when it has held."""

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel

# The entries of what it keeps: the announced state, and for how long that has been ruled out.
STATE, DOUBTED = 0, 1
# Other values of the state.
UNDECIDED, UNFIT = -1, -2
# Once it has fitted none, the misfit must come this share of the way back to its middle.
_RETURN = 0.25
_RULED_OUT = 0.05
# With no state to leave, no reluctance to switch guards against chance, so it takes this much.
_FIRST = 0.998


@kernel
def decide(
    shares: Floats,
    levels: Floats,
    first: int,
    owners: Integers,
    limits: tuple[float, float, float, float, float],
    kept: Integers,
    chances: Floats,
    absent: Integers,
    found: Floats,
) -> int:
    """Follow the parts' probabilities and the running misfits of the samples from ``first`` on.

    Args:
        limits: The confidence; the patience with a state that is ruled out; the usual misfits.
        chances: Receives the states' last probabilities.
        absent: For each state, the last sample at which it was ruled out.
        found: Receives (sample, new state, its onset, its probability). Their number is returned.
    """
    (confidence, patience, low, middle, high), count = limits, 0
    for t in range(len(shares)):
        for state in range(len(chances)):
            chances[state] = 0.0
        for part in range(len(owners)):
            chances[owners[part]] += shares[t, part]
        leader, now = 0, kept[STATE]
        for state in range(len(chances)):
            if chances[state] > chances[leader]:
                leader = state
            if chances[state] < _RULED_OUT or (now == UNFIT and levels[t] > high):
                absent[state] = first + t
        doubted = now == UNDECIDED or (now >= 0 and chances[now] < _RULED_OUT and leader != now)
        kept[DOUBTED] = kept[DOUBTED] + 1 if doubted else 0
        share = _RETURN if now == UNFIT else 0.0
        if not low + share * (middle - low) <= levels[t] <= high - share * (high - middle):
            leader = UNFIT
        elif chances[leader] < max(confidence, _FIRST * (now < 0)) and kept[DOUBTED] < patience:
            leader = UNDECIDED if now == UNFIT else now
        if leader != now:
            kept[STATE], kept[DOUBTED] = leader, 0
            found[count, 0], found[count, 1] = first + t, leader
            if leader >= 0:
                found[count, 2], found[count, 3] = (
                    min(absent[leader] + 1, first + t),
                    chances[leader],
                )
            count += 1
    return count
