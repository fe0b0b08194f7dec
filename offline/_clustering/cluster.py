"""Ward's clustering of segments, with checks for those that would distort the tree."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, flag, whole_number
from streamlls._base.jobs import Mapper
from streamlls._base.words import counted
from streamlls._detectors.segmenter.windows import shortest_fit
from streamlls.offline._clustering.linkage import branches
from streamlls.offline._clustering.tree import Tree
from streamlls.offline._clustering.ward import ward
from streamlls.offline._distance.costs import affordable_pairs, side_of
from streamlls.offline._distance.dissimilarity import most_in_memory, nearest, tiles
from streamlls.offline._distance.frame import Deferred, Frame, Modelled, Windows, models_of
from streamlls.offline._parallel import workers

# The paper's largest tree has 28,600 leaves.
MOST_LEAVES = 30_000
# The default number of leaves is limited so that their dissimilarities take about this long.
_MATRIX_SECONDS = 60.0
_ASSIGNING_SECONDS, _ASSIGNED_VALUES = 30.0, 4_000_000
# A branch among the top `_TOP` is an outlier if it has one leaf, or at most `_OUTLIER_SHARE` of
# them.
_TOP = 4
_OUTLIER_SHARE = 0.01


def cluster(
    segments: Modelled,
    *,
    max_models: int | None = None,
    drop_outliers: bool = False,
    scheduler: str | None = None,
    seed: int = 0,
) -> Tree:
    """Group segments with similar dynamics into a `Tree`, by `dissimilarity` and Ward's linkage.

    The tree's ``notes`` say whether segments were left out, sampled or found to distort the tree.
    The notes that need your attention are also given as warnings.

    Args:
        segments: Segments or models, all of the same channels, rate and order. You can also pass a
            log or a recording, to cluster its segments.
        max_models: With more segments than this, build the tree from a random sample, and assign
            each of the others to a similar leaf. By default 30,000, or fewer if memory is short or
            there are many channels.
        drop_outliers: Leave out the few segments, often artefacts, that are so unusual that they
            form a top-level branch by themselves. They get the label -1.
        scheduler: The address of a Dask scheduler; by default this machine's cores do the work.
        seed: Seeds the random sample.

    Example:
        >>> from streamlls import offline, simulate
        >>> spirals = simulate.lorenz_spirals()[::7]
        >>> segments = [s for one in spirals for s in offline.segment(one.samples, one.rate)]
        >>> lobes = offline.cluster(segments).cut(2)
        >>> bool(lobes[0] != lobes[-1])
        True
    """
    with workers(scheduler) as spread:
        tree, cautions = grow(segments, spread, max_models, drop_outliers, seed)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)
    return tree


def grow(
    segments: Modelled,
    spread: Mapper,
    max_models: int | None,
    drop_outliers: bool,
    seed: int,
    place: Callable[[int], str] = "position {}".format,
    usual_most: int = MOST_LEAVES,
) -> tuple[Tree, list[str]]:
    """Return the tree, and those of its notes that deserve a warning.

    ``place`` turns a segment's position into its name in messages. ``usual_most`` limits the
    number of leaves when ``max_models`` is None.
    """
    flag("drop_outliers", drop_outliers)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    models = models_of(segments)
    members = np.flatnonzero([model is not None for model in models])
    if not len(members):
        raise InputError(
            f"none of the {len(models):,} segments has a usable model, so there is nothing to "
            "cluster; they are too short, or flat"
        )
    with threadpool_limits(1, "blas"):
        frame, windows = Frame.of([model for model in models if model is not None])
    most = _most_leaves(side_of(frame.packed(windows[:1])[0]), max_models, usual_most)
    merges, leaves, leaf_of, faulty = _ward(frame, windows, most, random, spread)
    degenerate, kept, cautions = members[faulty], np.arange(len(members)), []
    if len(degenerate):
        cautions.append(
            f"Degenerate: {_listed(degenerate, place)}, with no noise in some direction, as when "
            "samples are interpolated or a channel is stuck. To bound its likelihood, each was "
            "given one sample's worth of typical noise."
        )

    needed = shortest_fit(frame.width, frame.order)
    if frame.basis is None and np.median(windows.counts) + frame.order < 1.1 * needed:
        cautions.append(
            f"Most windows are hardly longer than the {needed} samples that a fit needs, so their "
            "models and this tree are largely noise. Segment with a larger --min-window, or with "
            "fewer channels (--pca)."
        )

    outliers = np.empty(0, np.int64)
    for attempt in range(4):
        lonely = np.isin(leaf_of, _lonely(merges))
        if not (drop_outliers and lonely.any()) or attempt == 3:
            break
        outliers, kept = np.union1d(outliers, members[kept[lonely]]), kept[~lonely]
        merges, leaves, leaf_of, _ = _ward(frame, windows[kept], most, random, spread)
    if len(outliers):
        cautions.append(f"Left out as outliers, with label -1: {_listed(outliers, place)}.")
    if lonely.any():
        outliers = np.union1d(outliers, members[kept[lonely]])
        cautions.append(
            f"A top branch of the tree holds only {_listed(members[kept[lonely]], place)}. "
            "Look there for an artefact; cut deeper, or drop outliers (--drop-outliers)."
        )
    if len(leaves) < len(kept):
        cautions.append(
            f"The tree was built from a random sample of {len(leaves):,} of the {len(kept):,} "
            "models, and the others were assigned to it (--max-models sets the size)."
        )
    notes = list(cautions)
    if unusable := len(models) - len(members):
        notes.append(f"Too short or flat for a model, with label -1: {unusable:,} of the segments.")
    if frame.basis is not None:
        notes.append(
            f"The models are regularised, so they are compared in the {frame.width} leading "
            "principal components of all windows together."
        )
    elif frame.width < len(frame.origin):
        notes.append(
            f"Channels are flat or dependent, so models are compared in the {frame.width} "
            f"directions that the {len(frame.origin)} channels span."
        )
    tree = Tree._of(
        frame=frame,
        windows=windows[kept] if len(kept) < len(members) else windows,
        merges=merges,
        members=members[kept],
        leaves=leaves,
        leaf_of=leaf_of,
        count=len(models),
        degenerate=degenerate,
        outliers=outliers,
        notes=tuple(notes),
    )
    return tree, cautions


def _most_leaves(side: int, wanted: int | None, usual: int) -> int:
    fitting = most_in_memory()
    if wanted is None:
        timely = math.isqrt(2 * affordable_pairs(side, _MATRIX_SECONDS))
        return min(usual, int(0.8 * fitting), max(timely, 100))
    return min(whole_number("max_models", wanted, 2), fitting)


def _ward(
    frame: Frame,
    windows: Windows | Deferred,
    most: int,
    random: np.random.Generator,
    spread: Mapper,
) -> tuple[Floats, Integers, Integers, NDArray[np.bool_]]:
    """Build a tree from at most ``most`` windows, and assign the others to its leaves.

    Returns the linkage matrix, the positions of the windows that are leaves, each window's leaf,
    and a mask of the degenerate windows.
    """
    count = len(windows.counts)
    leaves, leaf_of = np.sort(random.permutation(count)[:most]), np.full(count, -1)
    degenerate = np.zeros(count, bool)

    def packed(chosen: Integers) -> Floats:
        with threadpool_limits(1, "blas"):
            rows, degenerate[chosen] = frame.packed(windows[chosen])
        return rows

    rows, leaf_of[leaves] = packed(leaves), np.arange(len(leaves))
    merges = ward(len(leaves), tiles(rows, frame.width, spread))
    if len(rest := np.flatnonzero(leaf_of < 0)):
        affordable = affordable_pairs(side_of(rows), _ASSIGNING_SECONDS) // len(rest)
        guides = np.sort(random.permutation(len(leaves))[: max(affordable, 100)])
        for some in np.array_split(rest, 1 + len(rest) * rows.shape[1] // _ASSIGNED_VALUES):
            leaf_of[some] = guides[nearest(packed(some), rows[guides], frame.width, spread)]
    return merges, leaves, leaf_of, degenerate


def _lonely(merges: Floats) -> Integers:
    """Return the outliers: the leaves of top-level branches that have very few leaves."""
    count = len(merges) + 1
    if count < 8:
        return np.empty(0, np.int64)
    high = int(np.sum(merges[:, 2] > merges[-1, 2] / 3))
    labels = branches(merges, min(_TOP, 1 + count // 8, 1 + high))
    return np.flatnonzero((np.bincount(labels) <= max(1, _OUTLIER_SHARE * count))[labels])


def _listed(positions: Integers, place: Callable[[int], str]) -> str:
    count = len(positions)
    shown = "; ".join(map(place, positions[:5].tolist())) + f"; {count - 5:,} more" * (count > 5)
    return f"{counted(count, 'window')} ({shown})"
