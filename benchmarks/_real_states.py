"""States on real recordings, beside dynamax, k-means and a random forest."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import normalized_mutual_info_score

from benchmarks import _peer_states, _peers, _state_sets
from benchmarks._measure import seconds, table
from benchmarks._state_sets import Stated
from streamlls import State, StateModel, StateTracker, offline

Row = list[object]


def tracked(model: StateModel, samples: np.ndarray) -> np.ndarray:
    """Return the state that a tracker had announced at each sample, or -1."""
    labels = np.full(len(samples), -1)
    for event in StateTracker(model).update(samples):
        if isinstance(event, State) or vars(event).get("state") == "no state":
            at = vars(event).get("detected_index", vars(event)["index"])
            labels[at:] = event.state if isinstance(event, State) else -1
    return labels


def information(series: Sequence[Stated], found: Sequence[np.ndarray]) -> float:
    """Return the mean normalised mutual information with the labels."""
    pairs = zip(series, map(np.asarray, found), strict=True)
    scores = [
        normalized_mutual_info_score(one.labels[one.labels >= 0], own[one.labels >= 0])
        for one, own in pairs
    ]
    return float(np.mean(scores))


def ours(series: Sequence[Stated], told: bool = True) -> tuple[float, float, list[int]]:
    """Return the information of `label` and of the tracker, and the numbers of states."""
    models = [
        offline.fit_states(one.samples, one.rate, one.count if told else None) for one in series
    ]
    scores = (
        information(
            series, [method(model, one.samples) for model, one in zip(models, series, strict=True)]
        )
        for method in (StateModel.label, tracked)
    )
    return next(scores), next(scores), [model.n_states for model in models]


def _tree(one: Stated) -> np.ndarray:
    segments = offline.segment(one.samples, one.rate)
    return offline.StateSequence(segments, offline.cluster(segments).cut(one.count)).per_sample()


def dynamax(series: Sequence[Stated]) -> list[dict] | None:
    """Return its results, if the peers' environment is there."""
    arrays = {f"s{at}": one.samples for at, one in enumerate(series)}
    return _peers.ask(
        "dynamax", _peer_states.__file__, counts=[one.count for one in series], **arrays
    )


def _fitting(series: Sequence[Stated]) -> float:
    return sum(
        seconds(lambda one=one: offline.fit_states(one.samples, one.rate, one.count), 3)
        for one in series
    )


def _found_rows(series: Sequence[Stated], peers: bool) -> Iterator[Row]:
    for name, told in (("fit_states", True), ("the same, count not given", False)):
        whole, live, counts = ours(series, told)
        yield [name, f"{whole:.3f}", f"{live:.3f}", f"{_fitting(series):.3f}" if told else counts]
    if peers and (theirs := dynamax(series)):
        scores = (information(series, [one[key] for one in theirs]) for key in ("labels", "live"))
        yield [
            "dynamax",
            *(f"{score:.3f}" for score in scores),
            f"{sum(one['seconds'] for one in theirs):.3f}",
        ]
    means = [
        KMeans(one.count, n_init=10, random_state=0).fit_predict(one.samples) for one in series
    ]
    yield ["k-means", *[f"{information(series, means):.3f}"] * 2, ""]
    yield ["the paper's tree", f"{information(series, [*map(_tree, series)]):.3f}", "", ""]


def onsets(truth: np.ndarray, found: np.ndarray) -> tuple[list[int], int, int]:
    """Return the delays of the visits that were found, how many there are, and false entries."""
    edges = [*(np.flatnonzero(np.diff(truth)) + 1), len(truth)]
    visits = [found[a:b] == truth[a] for a, b in pairwise(edges) if truth[a] >= 0]
    entries = np.flatnonzero(np.diff(found)) + 1
    false = np.sum(
        (found[entries] != truth[entries]) & (found[entries] >= 0) & (truth[entries] >= 0)
    )
    return [int(hits.argmax()) for hits in visits if hits.any()], len(visits), int(false)


def from_labels(first: Stated, later: Stated) -> np.ndarray:
    """Learn from one part's labels, and track the other."""
    return tracked(
        offline.fit_states(first.samples, first.rate, labels=first.labels), later.samples
    )


def _forest(first: Stated, later: Stated) -> np.ndarray:
    """A random forest on each channel's mean, spread and speed in the last second."""

    def features(one: Stated) -> np.ndarray:
        frame, window = pd.DataFrame(one.samples).ffill(), round(one.rate)
        parts = (
            frame.rolling(window, 2).mean(),
            frame.rolling(window, 2).std(),
            frame.diff().abs().rolling(window, 2).mean(),
        )
        return np.nan_to_num(np.hstack(parts))

    known = first.labels >= 0
    forest = RandomForestClassifier(50, class_weight="balanced", random_state=0)
    return forest.fit(features(first)[known], first.labels[known]).predict(features(later))


def accuracy(truth: np.ndarray, found: np.ndarray) -> float:
    """Return the mean, over the labels, of the share of their samples that were found."""
    return float(np.mean([np.mean(found[truth == k] == k) for k in np.unique(truth[truth >= 0])]))


def _taught_rows(data: Path) -> Iterator[Row]:
    for name in ("hapt", "freezing", "daphnet"):
        pairs = getattr(_state_sets, name)(data)
        for method, learn in (("StateTracker", from_labels), ("random forest", _forest)):
            runs = [(later.labels, learn(first, later)) for first, later in pairs]
            delays, visits, false = zip(*(onsets(*run) for run in runs), strict=True)
            late = np.concatenate(delays) / pairs[0][0].rate
            score = np.mean([accuracy(*run) for run in runs])
            yield [
                name,
                method,
                f"{score:.3f}",
                f"{len(late)} of {sum(visits)}",
                f"{np.median(late):.2f}",
                sum(false),
            ]


def state_tables(data: Path, peers: bool) -> None:
    """Print the tables of real recordings."""
    header = ["method", "whole recording", "live", "seconds to fit, or counts"]
    for name in ("kato", "mocap"):
        table(
            f"Normalised mutual information: {name}",
            header,
            _found_rows(getattr(_state_sets, name)(data), peers),
        )
    header = [
        "set",
        "method",
        "balanced accuracy",
        "visits found",
        "median delay (s)",
        "false entries",
    ]
    table("Learnt from labels, and tracked on the rest", header, _taught_rows(data))
