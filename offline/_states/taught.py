"""Fits a chain to a user's labels, with its settings chosen by cross-validation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Integers
from streamlls._model.hidden import forward
from streamlls._model.switching import MAX_PARTS
from streamlls.offline._states.blocks import Blocks, Signal
from streamlls.offline._states.refine import Chain, clusters, place_weight
from streamlls.offline._states.search import typical_of

# A label such as "not freezing" covers several kinds of dynamics, so it may have up to this many
# parts, each fitted to at least this many windows.
_PARTS, _WINDOWS_A_PART = 3, 8
_STEPS, _WINDOW, _BLOCKS_A_VISIT = 5, 16, 16
# Each label's samples are cut into this many pieces, of which every other one is held out.
_PIECES = 8
# A choice must beat the simpler and finer ones before it by this much balanced accuracy.
_BETTER = 0.01


class Recipe(NamedTuple):
    """The chosen settings: order (in ``signal``), scale, parts for each label, weight of place."""

    signal: Signal
    scale: int
    n_labels: int
    parts: int
    place: float

    def chain(self, labels: Sequence[Integers]) -> tuple[Chain, Integers]:
        """Return the chain of these labels, and the label of each of its parts."""
        blocks = self.signal.blocks(self.scale, labels)
        return _trained(blocks, self.signal.width, self.n_labels, self.parts, self.place)


def best_recipe(signals: Sequence[Signal], labels: Sequence[Integers], count: int) -> Recipe:
    """Return the settings with the best held-out accuracy, for labels from 0 to ``count`` - 1.

    ``signals`` holds the same recordings at each order to try.
    """
    visits = sum(1 + np.count_nonzero(np.diff(one[one >= 0])) for one in labels)
    longest = sum(np.count_nonzero(one >= 0) for one in labels) / visits / _BLOCKS_A_VISIT
    scales = [1 << power for power in range(max(1, int(longest).bit_length()))]
    top, sizes = -np.inf, sorted({1, min(_PARTS, MAX_PARTS // count)})
    for signal, scale in product(signals, scales):
        blocks = signal.blocks(scale, labels)
        for parts, place in product(sizes, (0.0, place_weight(scale))):
            if (found := _held_out(blocks, signal.width, count, parts, place)) > top + _BETTER:
                top, best = found, Recipe(signal, scale, count, parts, place)
    return best


def _trained(
    blocks: Blocks, width: int, count: int, parts: int, place: float
) -> tuple[Chain, Integers]:
    typical, groups, together = typical_of(blocks), [], max(4, _WINDOW // blocks.scale)
    for label in range(count):
        own = blocks.grams[(blocks.labels == label) & (blocks.grams[:, 0, 0] > 0)]
        whole = len(own) // together
        if (wanted := min(parts, whole // _WINDOWS_A_PART)) <= 1:
            groups.append(own.sum(axis=0)[None])
        else:
            windows = own[: whole * together].reshape(whole, together, *typical.shape).sum(axis=1)
            groups.append(clusters(windows, wanted, width, typical, place))
    owners = np.repeat(np.arange(count), [len(group) for group in groups])
    barred = np.where((blocks.labels[:, None] == owners) | (blocks.labels[:, None] < 0), 0.0, -1e9)
    chain = Chain.of(np.concatenate(groups), width, typical, blocks.scale, place)
    return chain.refined(blocks, _STEPS if len(owners) > count else 1, barred), owners


def _held_out(blocks: Blocks, width: int, count: int, parts: int, place: float) -> float:
    """Learn from half of each label, and return the balanced accuracy on the other halves."""
    labels, odd = blocks.labels, np.zeros(len(blocks.labels), bool)
    for label in range(count):
        own = np.flatnonzero(labels == label)
        odd[own] = np.arange(len(own)) * _PIECES // max(1, len(own)) % 2
    right = np.zeros(len(labels))
    for held in (odd, ~odd):
        kept = replace(
            blocks, grams=blocks.grams * ~held[:, None, None], labels=np.where(held, -1, labels)
        )
        if kept.grams[:, 0, 0].sum() < 2 * len(blocks.grams[0]):
            continue
        chain, owners = _trained(kept, width, count, parts, place)
        shares = chain.logs(blocks)
        forward(shares, blocks.fresh, chain.moves, np.zeros(len(owners)))
        found = (shares @ np.eye(count)[owners]).argmax(axis=1)
        # A block's decision comes at its end, so on average half its samples get the previous one.
        right[held] = ((found == labels) / 2 + (np.roll(found, 1) == labels) / 2)[held]
    totals = np.bincount(labels[labels >= 0], minlength=count)
    hits = np.bincount(labels[labels >= 0], right[labels >= 0], count)
    return float(np.mean(hits[totals > 0] / totals[totals > 0]))
