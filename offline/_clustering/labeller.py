"""Labels live segments with the clusters of a tree."""

from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, option
from streamlls._base.words import listed
from streamlls._signal.events import Segment
from streamlls.offline._clustering.tree_file import Contents
from streamlls.offline._distance.costs import interleave, joint
from streamlls.offline._distance.frame import check_timing, models_of


class Labeller:
    """Gives a segment the cluster of its nearest leaf. It implements the `States` protocol.

    ``rows`` are the leaves' packed rows (see `costs`), and ``labels`` their clusters.
    """

    def __init__(self, contents: Contents, rows: Floats, labels: Integers) -> None:
        self._frame, self.channels = contents.frame, contents.channels
        self._components = contents.components
        self._table, self._labels = interleave(rows), labels
        self.n_states = int(labels.max()) + 1
        self.units = contents.units
        self.size = float(np.linalg.norm(np.linalg.pinv(contents.frame.whiten)))

    def check(self, channels: tuple[str, ...], rate: float, order: int, basis: Any) -> None:
        """Raise `InputError` unless such segments can be labelled, and load the kernel."""
        known, count = self.channels, len(self._frame.origin)
        if known is not None and not same_components(basis, self._components):
            raise InputError(
                f"the tree was made without principal components; leave out {option('pca')} and "
                f"{option('pca_from')}"
                if self._components is None
                else "the tree was made in other principal components; "
                f"give {option('pca_from')} with a log that it was made from"
            )
        if len(channels) != count or known not in (None, tuple(channels)):
            raise InputError(
                f"the tree was made from {count} channels{f' ({listed(known)})' if known else ''}, "
                f"but these are {len(channels)} ({listed(channels)}); choose the same, in order"
            )
        check_timing(rate, order, self._frame.rate, self._frame.order)
        joint(self._table[:1, :, 0].copy(), self._table[:1].copy(), self._frame.width)

    def label(self, segment: Segment) -> int | None:
        """Return the segment's cluster, or None if it has no usable model."""
        frame, (model,) = self._frame, models_of([segment])
        if model is None:
            return None
        found = joint(frame.packed(frame.windows([model]))[0], self._table, frame.width)
        return int(self._labels[found[0, : len(self._labels)].argmin()])


def same_components(one: dict[str, Any] | None, other: dict[str, Any] | None) -> bool:
    """Whether two logged ``pca`` bases, or their absence, give the same coordinates."""
    if one is None or other is None:
        return one is other
    return all(np.array_equal(one[key], other[key]) for key in ("channels", "mean", "components"))
