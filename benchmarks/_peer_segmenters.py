"""Other people's segmenters with their default settings, as a script for the peers' environment.

``python _peer_segmenters.py NAME INPUT.npz`` prints each series' (onset, decided at) as JSON.
"""

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

Found = list[tuple[int, int]]


def _standard(samples: np.ndarray) -> np.ndarray:
    return (samples - samples.mean(axis=0)) / (samples.std(axis=0) + 1e-300)


def _class(samples: np.ndarray) -> Found:
    """It takes one channel, so it gets the first principal component.

    It chooses its window from the first 10,000 samples and then goes through them again. Its
    delays are counted as if it had known that window from the start.
    """
    from claspy.streaming.segmentation import StreamingClaSPSegmentation
    from claspy.window_size import suss

    values = _standard(samples)
    series = values @ np.linalg.eigh(values.T @ values)[1][:, -1]
    window = suss(series[:10_000])
    detector = StreamingClaSPSegmentation(n_warmup=1, window_size=window, log_cps=True)
    found: Found = []
    for index, value in enumerate(series):
        detector.update(value)
        found += [(int(onset), index) for onset in detector.change_points[len(found) :]]
    return found


def _clasp(samples: np.ndarray) -> Found:
    from claspy.segmentation import BinaryClaSPSegmentation

    series = samples[:, 0] if samples.shape[1] == 1 else samples
    return [(int(at), len(samples)) for at in BinaryClaSPSegmentation(n_jobs=1).fit_predict(series)]


def _river(name: str, samples: np.ndarray) -> Found:
    """One detector a channel; all start afresh when any fires. They give no onset."""
    from river import drift

    found: Found = []
    detectors: list[Any] = []
    for index, sample in enumerate(_standard(samples).tolist()):
        detectors = detectors or [getattr(drift, name)() for _ in sample]
        for detector, value in zip(detectors, sample, strict=True):
            detector.update(value)
        if any(detector.drift_detected for detector in detectors):
            found, detectors = [*found, (index, index)], []
    return found


def _ruptures(samples: np.ndarray) -> Found:
    """It has no default penalty, so it gets the Bayesian information criterion's."""
    from ruptures import Binseg

    count, width = samples.shape
    penalty = (width * (width + 3) / 2 + 1) * np.log(count)
    search = Binseg("normal", min_size=20, jump=max(5, count // 1000))
    return [(int(at), count) for at in search.fit_predict(_standard(samples), pen=penalty)[:-1]]


SEGMENTERS: dict[str, Callable[[np.ndarray], Found]] = {
    "ClaSS": _class,
    "ADWIN": partial(_river, "ADWIN"),
    "Page-Hinkley": partial(_river, "PageHinkley"),
    "ClaSP": _clasp,
    "ruptures": _ruptures,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps([*map(SEGMENTERS[sys.argv[1]], np.load(sys.argv[2]).values())]))
