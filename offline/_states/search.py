"""Finds states without labels: their time scale and, unless it is given, their number.

Where linear models leave white Gaussian errors, the likelihood decides, at the finest scale. Real
signals rarely do, and more and briefer states always predict them a little better. A fit is then
scored by its gain in likelihood, times powers of its mean dwell time and of its number of states,
which favour few and lasting states.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError
from streamlls._model.switching import factorised
from streamlls.offline._states.blocks import Blocks, Signal
from streamlls.offline._states.refine import Chain, clusters, costs, place_weight
from streamlls.offline._time.state_sequence import identity_share

# Exponents in the score. Doubling the dwell time makes up for a sixth less gain in likelihood, and
# halving the number of states for a twentieth less.
_LASTING, _FEWER = 0.25, 0.08
# Rewarding long dwell times would favour one state for each subject. So the score is also
# multiplied by this power of the share of the states' entropy that the subject does not explain.
_SHARED = 2
# Where the likelihood decides, parts that differ only between subjects, and not within any, are
# merged as long as this share of the gain is kept.
_KEPT = 0.85
# A finer scale decides sooner, so it is taken if it scores this share of the best.
_AS_GOOD = 0.95
_FIRST_SCALE, _FINER_STEPS = 4, 4
# Without a given number of states, the scale is chosen with _TRIED states, and the number from up
# to _MOST_FOUND. With one, the search may start from _SPARE more and merge them.
_TRIED, _MOST_FOUND, _SPARE = 6, 16, 3
# A fit is rejected if over this share of its visits last at most this many blocks. Its parts then
# model spikes and not states.
_FLICKER, _BRIEF = 0.3, 2
# Errors pass for white and Gaussian if two of their moments are within this factor.
_WHITE = 1.3


def typical_of(blocks: Blocks) -> Floats:
    """Return the mean Gram matrix of one row, made positive definite."""
    total = blocks.grams.sum(axis=0)
    if total[0, 0] < 2 * len(total):
        raise InputError(
            f"states need {2 * len(total)} samples that follow each other without a gap, and "
            f"there are {total[0, 0]:.0f}; record longer, or use fewer channels"
        )
    return total / total[0, 0] + 1e-9 * np.eye(len(total))


def search(signal: Signal, count: int | None) -> Chain:
    """Return the best chain of ``count`` parts, or of as many as score best."""
    blocks, width = signal.blocks(_FIRST_SCALE), signal.width
    typical, windows = typical_of(blocks), _windows(blocks.paired())
    if len(windows) < (count or 1):
        raise InputError(
            f"there are only enough samples to fit {len(windows)} states, not {count}; ask for "
            "fewer"
        )
    chain = _started(windows, count or _most(windows), blocks, width, typical)
    if _is_white(chain, blocks):
        return _likeliest(chain, blocks, signal, count)

    tried = count or min(_TRIED, _most(windows))
    chain = chain if count else _started(windows, tried, blocks, width, typical)
    top, best, coarser = _score(chain, blocks), (chain, blocks, windows), blocks.paired()
    while True:
        blocks = signal.blocks(coarser.scale) if signal.sampled(blocks.scale) else coarser
        windows = _windows(coarser := blocks.paired())
        if len(windows) < 2 * tried or 2 * blocks.scale > max(map(len, signal.recordings)):
            break
        chain = _started(windows, tried, blocks, width, typical)
        if (found := _score(chain, blocks)) > top and (found > 0 or top == -math.inf):
            top, best = found, (chain, blocks, windows)
    chain, blocks, windows = best
    if count is None:
        chain = _started(windows, _most(windows), blocks, width, typical)
        chain = _refitted(max(_merges(chain), key=partial(_worth, blocks=blocks)), blocks)
    chain = _sharpened(chain, blocks, signal)
    kept = chain.grams[:, 0, 0] > len(typical)
    if count is None and 0 < kept.sum() < len(kept):
        moves = chain.moves[kept][:, kept]
        chain = replace(chain, grams=chain.grams[kept], moves=moves / moves.sum(axis=1)[:, None])
    return chain


def _likeliest(chain: Chain, blocks: Blocks, signal: Signal, count: int | None) -> Chain:
    """Choose by likelihood: fit more parts than are needed, and then merge them.

    Windows and blocks that contain a switch are left out, or they would get parts of their own.
    """
    calm, firsts = _calm(chain, blocks), np.arange(0, len(chain.path) - 3, 4)
    members = firsts[:, None] + np.arange(4)
    windows = blocks.grams[members[calm[members].all(axis=1)]].sum(axis=1)
    if len(windows) >= 2 * (most := count + _SPARE if count else _MOST_FOUND):
        chain = _started(windows, most, blocks, chain.width, chain.typical)
        calm = _calm(chain, blocks)
    shares = np.eye(len(chain.grams))[chain.path] * calm[:, None]
    chain = replace(chain, grams=np.tensordot(shares.T, blocks.grams, 1))
    tried = _merges(chain)
    fitting = [one for one in tried if len(one.grams) == count] or tried
    chain = _refitted(fitting[0] if count else _most_telling(tried, blocks), blocks)
    return chain.at(1) if signal.sampled(1) else chain.at(1).refined(signal.blocks(1), _FINER_STEPS)


def _calm(chain: Chain, blocks: Blocks) -> NDArray[np.bool_]:
    """Return a mask of the non-empty blocks that are in the same part as both their neighbours."""
    path, filled = chain.path, blocks.grams[:, 0, 0] > 0
    return np.asarray(filled & (path == np.roll(path, 1)) & (path == np.roll(path, -1)))


def _windows(halves: Blocks) -> Floats:
    grams = halves.paired().grams
    return np.asarray(grams[grams[:, 0, 0] > 0])


def _most(windows: Floats) -> int:
    return min(_MOST_FOUND, len(windows) // 2 or 1)


def _started(windows: Floats, count: int, blocks: Blocks, width: int, typical: Floats) -> Chain:
    place = place_weight(blocks.scale)
    grams = clusters(windows, count, width, typical, place)
    return Chain.of(grams, width, typical, blocks.scale, place).refined(blocks)


def _is_white(chain: Chain, blocks: Blocks) -> bool:
    """Whether the errors' sums and sizes over blocks vary as those of white Gaussian noise do."""
    inside = np.flatnonzero(_calm(chain, blocks) & (blocks.grams[:, 0, 0] == blocks.scale))
    if len(inside := inside[:: 1 + len(inside) // 1000]) < 50:
        return False
    factors = factorised(chain.grams, chain.typical, chain.width)[0][
        chain.path[inside], chain.width :
    ]
    products = factors @ blocks.grams[inside]
    sizes = np.sum(products * factors, axis=(1, 2))
    drift = np.sum(products[:, :, 0] ** 2) / max(sizes.sum(), 1e-200)
    spread = sizes.std() / max(sizes.mean(), 1e-200) * math.sqrt(chain.width * blocks.scale / 2)
    return bool(1 / _WHITE < drift < _WHITE and spread < _WHITE)


def _sharpened(chain: Chain, blocks: Blocks, signal: Signal) -> Chain:
    """Refine the chain at ever finer scales, for as long as its score stays nearly as high."""
    top = _score(chain, blocks, net=False)
    while chain.scale > 1:
        blocks = signal.blocks(chain.scale // 2)
        if sampled := signal.sampled(blocks.scale):  # Only the same samples can be compared.
            top = _score(chain.refined(coarse := blocks.paired(), 1), coarse, net=False)
        finer = chain.at(blocks.scale).refined(blocks, 1 if sampled else _FINER_STEPS)
        if (found := _score(finer, blocks, net=False)) < _AS_GOOD * top or found == -math.inf:
            break
        # A smaller sample may lack some states, so it must not replace what is known of them.
        chain, top = chain.at(blocks.scale) if sampled else finer, max(top, found)
    return chain


def _gain(chain: Chain, place: float = 0.0, net: bool = True) -> float:
    """Return the nats a sample that the parts gain over one model.

    The ``net`` gain is less what chance gives, by the Bayesian information criterion.
    """
    grams, width = chain.regular, chain.width
    rows, gain = grams[:, 0, 0].sum(), -costs(grams, width, place).sum()
    gain += costs(grams.sum(axis=0), width, place)
    parameters = (len(grams) - 1) * width * (len(chain.typical) - (width - 1) / 2)
    return float((gain - net * parameters * math.log(rows) / 2) / rows)


def _score(chain: Chain, blocks: Blocks, place: float = 0.0, net: bool = True) -> float:
    """Return the `_gain` times a power of the mean dwell time, or -inf if the parts flicker."""
    switches = np.flatnonzero((chain.path[1:] != chain.path[:-1]) & ~blocks.fresh[1:])
    if np.count_nonzero(np.diff(switches) <= _BRIEF) > _FLICKER * len(switches):
        return -math.inf
    dwell = chain.grams[:, 0, 0].sum() / (1 + len(switches))
    gain, shared = _gain(chain, place, net), 1.0
    if blocks.subjects.any() and gain > 0:
        rows = np.zeros((blocks.subjects.max() + 1, len(chain.grams)))
        np.add.at(rows, (blocks.subjects, chain.path), blocks.grams[:, 0, 0])
        shared = max(0.0, 1 - identity_share(rows)) ** _SHARED
    return float(gain * dwell**_LASTING * shared)


def _worth(chain: Chain, blocks: Blocks) -> float:
    """Return the score by which the number of parts is chosen.

    The parts' dynamics must differ by more than chance, so stationary data get a single part.
    """
    if len(chain.grams) > 1 and _gain(chain) <= 0:
        return -math.inf
    return float(_score(chain, blocks, chain.place) / len(chain.grams) ** _FEWER)


def _most_telling(tried: list[Chain], blocks: Blocks) -> Chain:
    """Choose the chain of highest `_gain`, or a smaller one that is as good within subjects.

    That drops parts which only model the differences between subjects that normalising left.
    """
    best = max(tried, key=_gain)
    if not blocks.subjects.any():
        return best
    least, within = _KEPT * _gain(best), _gain_within(best, blocks)
    fewer = (one for one in tried if one is best or _gain(one) >= least)
    return next(one for one in fewer if _gain_within(one, blocks) >= within - 0.005 * abs(within))


def _gain_within(chain: Chain, blocks: Blocks) -> float:
    """Return the net nats that the parts gain over one model, with all fitted to each subject."""
    cells = np.zeros((blocks.subjects.max() + 1, *chain.grams.shape))
    np.add.at(cells, (blocks.subjects, chain.path), blocks.grams)
    each = [replace(chain, grams=own[own[:, 0, 0] > 0]) for own in cells if own.any()]
    return sum(_gain(own) * own.grams[:, 0, 0].sum() for own in each)


def _refitted(chain: Chain, blocks: Blocks) -> Chain:
    return Chain.of(chain.grams, chain.width, chain.typical, chain.scale, chain.place).refined(
        blocks
    )


def _merges(chain: Chain) -> list[Chain]:
    """Repeatedly merge the most similar two parts; return every chain, fewest parts first."""
    tried = [chain]
    while (count := len(chain.grams)) > 1:
        grams, (first, second) = chain.regular, np.triu_indices(count, 1)
        own = costs(grams, chain.width, chain.place)
        lost = (
            costs(grams[first] + grams[second], chain.width, chain.place) - own[first] - own[second]
        )
        pair = int(lost.argmin())
        into = np.arange(count) - (np.arange(count) > second[pair])
        into[second[pair]] = first[pair]
        grams = np.tensordot(np.eye(count - 1)[into].T, chain.grams, 1)
        chain = replace(chain, grams=grams, path=into[chain.path])
        tried.append(chain)
    return tried[::-1]
