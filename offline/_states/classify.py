"""Fits a `Classifier` to frames with scikit-learn, and keeps only its numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from streamlls._base.arrays import Floats, Integers
from streamlls._model.bands import Features
from streamlls._model.episodes import DEPTH, Classifier

_TREES, _NODES = 100, 2**DEPTH - 1
# Features are quantised for the trees: this many steps a standard deviation, up to this many steps.
_STEPS, _MOST_STEPS = 6, 31
# The constant log-odds of a classifier whose examples were all of one class.
_NEVER = -20.0


def logistic_regression(penalty: float, **options: Any) -> Any:
    """Return an unfitted logistic regression with an L2 penalty of this strength."""
    from sklearn.linear_model import LogisticRegression

    # scikit-learn 1.10 deprecates the argument C for its inverse, alpha.
    regression = LogisticRegression(**options)
    strength = {"alpha": penalty} if "alpha" in regression.get_params() else {"C": 1 / penalty}
    return regression.set_params(**strength)


class Examples(NamedTuple):
    """Frames to learn one kind of episode from.

    Attributes:
        columns: The position of each of their features among all ``width`` of a frame.
        relative: True for each feature that is a rise over the background, and not a band's share.
    """

    features: Features
    is_episode: NDArray[np.bool_]
    weights: Floats
    columns: Integers
    relative: NDArray[np.bool_]
    width: int


def fitted(examples: Examples) -> Classifier:
    """Return the mean of a logistic regression and of boosted trees.

    The regression sees only the features that are relative to a subject's own background, which
    transfer best to other subjects. The trees also see the spectrum's shape, and can model a
    background that is a mix of several kinds of activity.
    """
    from sklearn.ensemble import HistGradientBoostingClassifier

    features, wanted, weights, columns, relative, width = examples
    linear, splits = np.zeros((1, width)), np.zeros((1, _TREES, _NODES), np.int64)
    cuts, leaves, offset = np.zeros(splits.shape), np.zeros((1, _TREES, _NODES + 1)), 2 * _NEVER
    if wanted.any() and not wanted.all():
        # Weight rare episodes up, but not to parity: the background decides the false alarms.
        odds = weights[wanted].sum() / weights[~wanted].sum()
        weights = np.where(wanted, weights / np.sqrt(odds), weights)
        weights *= len(weights) / weights.sum()
        mean, spread = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float) + 1e-3
        scores = (features - mean) / spread
        regression = logistic_regression(100.0, max_iter=1000)
        trees = HistGradientBoostingClassifier(
            max_iter=_TREES,
            learning_rate=0.08,
            max_depth=DEPTH,
            max_features=0.15,
            min_samples_leaf=40,
            l2_regularization=10.0,
            early_stopping=False,
            random_state=0,
        )
        with threadpool_limits(1, "openmp"):
            regression.fit(scores[:, relative], wanted, weights)
            trees.fit(np.round(scores * _STEPS).clip(-_MOST_STEPS, _MOST_STEPS), wanted, weights)
        slopes = regression.coef_[0] / spread[relative]
        linear[0, columns[relative]] = slopes / 2
        offset = regression.intercept_[0] - slopes @ mean[relative] + _start_of(trees)
        # scikit-learn has no public access to these trees.
        for at, [tree] in enumerate(trees._predictors):
            own, steps, values = _complete(tree.nodes)
            splits[0, at], leaves[0, at] = columns[own], values / 2
            cuts[0, at] = mean[own] + spread[own] * (np.floor(steps) + 0.5) / _STEPS
    offsets = np.array([offset / 2])
    return Classifier(weights=linear, offsets=offsets, splits=splits, cuts=cuts, leaves=leaves)


def side_by_side(kinds: Sequence[Classifier]) -> Classifier:
    """Return one classifier for the kinds of episode of all these."""
    arrays = {name: [vars(one)[name] for one in kinds] for name in vars(kinds[0])}
    return Classifier(**{name: np.concatenate(each) for name, each in arrays.items()})


def mean_of(members: Sequence[Classifier]) -> Classifier:
    """Return the classifier whose log-odds are the mean of those that had something to learn."""
    offsets = np.array([one.offsets for one in members])
    counts = np.maximum(np.sum(offsets != _NEVER, axis=0), 1)
    total = np.sum(offsets, axis=0, where=offsets != _NEVER)
    return Classifier(
        weights=np.sum([one.weights for one in members], axis=0) / counts[:, None],
        offsets=np.where(total == 0, _NEVER, total / counts),
        splits=np.concatenate([one.splits for one in members], axis=1),
        cuts=np.concatenate([one.cuts for one in members], axis=1),
        leaves=np.concatenate([one.leaves for one in members], axis=1) / counts[:, None, None],
    )


def _start_of(trees: Any) -> float:
    return float(np.ravel(trees._baseline_prediction)[0])


def _complete(nodes: Any) -> tuple[Integers, Floats, Floats]:
    """Return a tree's features, cuts and leaf values, padded to full depth by repeating leaves."""
    places = [0]
    for node in range(_NODES):
        own = nodes[places[node]]
        places += [places[node]] * 2 if own["is_leaf"] else [own["left"], own["right"]]
    inner = nodes[places[:_NODES]]
    return inner["feature_idx"], inner["num_threshold"], nodes[places[_NODES:]]["value"]
