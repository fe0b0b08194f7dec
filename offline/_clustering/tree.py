"""A tree of models: its cuts, its clusters' models, and where new segments belong."""

import math
import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.display import Shown
from streamlls._base.errors import InputError, whole_number
from streamlls._engine.track import States
from streamlls._model.linear import LinearModel
from streamlls.offline._clustering.labeller import Labeller
from streamlls.offline._clustering.linkage import branches, left_to_right
from streamlls.offline._clustering.tree_file import Contents, read_tree, write_tree
from streamlls.offline._distance.costs import affordable_pairs, side_of
from streamlls.offline._distance.dissimilarity import between, nearest
from streamlls.offline._distance.frame import Modelled, models_of
from streamlls.offline._parallel import workers

_LABEL_SECONDS = 0.002


class Tree(Shown):
    """A hierarchy of segments with similar dynamics, as `cluster` returns it.

    Cutting the tree gives clusters, which are numbered from 0, left to right in a dendrogram. In
    every method, ``k`` is the number of clusters, and None means `n_clusters`.

    Example:
        >>> from streamlls import offline, simulate
        >>> turns = [simulate.rotation(0.9, angle) for angle in (0.5, -0.5)]
        >>> signal = simulate.switching_var(turns * 4, [150] * 8)
        >>> tree = offline.cluster(offline.segment(signal.samples))
        >>> sorted(round(float(model.coupling[1, 0]), 1) for model in tree.models(2))
        [-0.4, 0.4]
    """

    _contents: Contents

    _drawn_by = "dendrogram"

    def __init__(self) -> None:
        raise TypeError("use offline.cluster(segments), or Tree.load(path)")

    @classmethod
    def _of(cls, **contents: Any) -> "Tree":
        tree = cls.__new__(cls)
        tree._contents = Contents(**contents)
        return tree

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Tree":
        """Read a tree that `save` wrote."""
        return cls._of(**vars(read_tree(Path(path))))

    def save(
        self, path: str | os.PathLike[str], k: int | None = None, *, overwrite: bool = False
    ) -> None:
        """Write the tree to one file, with ``k`` as its `n_clusters`."""
        write_tree(Path(path), replace(self._contents, chosen=self._depth(k)), overwrite)

    @property
    def linkage(self) -> Floats:
        """SciPy's linkage matrix, shape (len(leaves) - 1, 4). Heights are in nats."""
        return self._contents.merges.copy()

    @property
    def leaves(self) -> Integers:
        """For each leaf of `linkage`, its position among the segments that were clustered."""
        return self._contents.members[self._contents.leaves]

    @property
    def degenerate(self) -> Integers:
        """The positions of segments with no noise in some direction, as from a stuck channel."""
        return self._contents.degenerate.copy()

    @property
    def outliers(self) -> Integers:
        """The positions of the few segments, if any, that formed a top-level branch alone."""
        return self._contents.outliers.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that say which segments were left out, sampled or found suspect."""
        return self._contents.notes

    @property
    def n_clusters(self) -> int:
        """The default number of clusters.

        This is the number that was chosen or saved with the tree. Otherwise it is the number from 2
        to 8 at which the ratio between successive merge heights is largest.
        """
        if self._contents.chosen is not None:
            return self._contents.chosen
        heights = self._contents.merges[::-1, 2][: min(8, len(self.leaves) // 2)]
        if len(heights) < 2:
            return min(2, len(self.leaves))
        return 2 + int(np.argmax(heights[:-1] / np.maximum(heights[1:], 1e-9)))

    def cut(self, k: int | None = None) -> Integers:
        """Cut the tree into ``k`` clusters, and return each segment's label, shape (segments,).

        The label is -1 for a segment that has no usable model, or was dropped as an outlier.
        """
        labels = np.full(self._contents.count, -1)
        labels[self._contents.members] = self._branches(k)[self._contents.leaf_of]
        return labels

    def models(self, k: int | None = None) -> list[LinearModel]:
        """Return for each cluster the one model that fits all its windows best."""
        contents = self._contents
        labels = self._branches(k)[contents.leaf_of]
        return [
            contents.frame.pooled(contents.windows[labels == label])
            for label in range(self._depth(k))
        ]

    def assign(self, segments: Modelled, k: int | None = None) -> Integers:
        """Label new segments, each with the cluster of the leaf that it resembles most.

        The result has shape (segments,), with -1 for a segment that has no usable model.
        """
        frame, known = self._contents.frame, self._branches(k)
        models = models_of(segments)
        labels = np.full(len(models), -1)
        if present := [model for model in models if model is not None]:
            rows = frame.packed(frame.windows(present))[0]
            with workers() as spread:
                found = known[nearest(rows, self._rows, frame.width, spread)]
            labels[[model is not None for model in models]] = found
        return labels

    def states(self, k: int | None = None) -> States:
        """Return a labeller to pass to a `Pipeline` as ``states``, to label segments live.

        It works like `assign`. To stay fast with a large tree, it compares each segment with only
        an evenly spaced sample of each cluster's leaves.
        """
        labels = self._branches(k)
        share = affordable_pairs(side_of(self._rows), _LABEL_SECONDS) / len(labels)
        chosen = []
        for label in range(labels.max() + 1):
            own = np.flatnonzero(labels == label)
            count = min(len(own), max(10, int(share * len(own))))
            chosen.append(own[np.linspace(0, len(own) - 1, count).round().astype(int)])
        guides = np.sort(np.concatenate(chosen))
        return Labeller(self._contents, self._rows[guides], labels[guides])

    def __repr__(self) -> str:
        return f"<Tree: {len(self.leaves)} leaves, {self._contents.count} segments>"

    @cached_property
    def _rows(self) -> Floats:
        return self._contents.frame.packed(self._contents.windows[self._contents.leaves])[0]

    def _depth(self, k: int | None) -> int:
        if k is None:
            return self.n_clusters
        count = len(self._contents.leaves)
        if whole_number("the number of clusters", k, 1) > count:
            raise InputError(f"a tree of {count:,} models cannot give {k} clusters; ask for fewer")
        return int(k)

    def _branches(self, k: int | None) -> Integers:
        return branches(self._contents.merges, self._depth(k))

    def _ordered(self, most: int) -> tuple[Integers, Floats]:
        """Return up to ``most`` evenly spaced leaves in dendrogram order, and their distances."""
        most = min(most, max(50, math.isqrt(affordable_pairs(side_of(self._rows), 2.0))))
        order = left_to_right(self._contents.merges)
        order = order[np.linspace(0, len(order) - 1, min(most, len(order))).round().astype(int)]
        rows = self._rows[order]
        return order, between(self._contents.frame.width, (rows, rows))
