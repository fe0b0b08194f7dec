"""Reads the branches of a SciPy linkage matrix."""

import numpy as np
from scipy.cluster.hierarchy import leaves_list

from streamlls._base.arrays import Floats, Integers


def left_to_right(merges: Floats) -> Integers:
    """Return the leaves in the order of a dendrogram."""
    return leaves_list(merges).astype(np.int64) if len(merges) else np.zeros(1, np.int64)


def tops(merges: Floats, k: int) -> list[tuple[int, int, int]]:
    """Cut the tree into ``k`` branches, and return them from left to right.

    Each is (its first leaf's position in the dendrogram, its number of leaves, its node).
    """
    count = len(merges) + 1
    sizes = np.concatenate([np.ones(count), merges[:, 3]]).astype(int).tolist()
    places = {2 * count - 2: 0}
    for node in range(2 * count - 2, 2 * count - 1 - k, -1):
        left, right = int(merges[node - count, 0]), int(merges[node - count, 1])
        places[left] = places.pop(node)
        places[right] = places[left] + sizes[left]
    return sorted((place, sizes[node], node) for node, place in places.items())


def branches(merges: Floats, k: int) -> Integers:
    """Return each leaf's cluster. There are exactly ``k`` clusters, even where heights tie."""
    count, children = len(merges) + 1, merges[:, :2].astype(int).tolist()
    labels = [-1] * (2 * count - 1)
    for label, (_, _, node) in enumerate(tops(merges, k)):
        labels[node] = label
    for step in reversed(range(count - k)):
        left, right = children[step]
        labels[left] = labels[right] = labels[count + step]
    return np.array(labels[:count], np.int64)
