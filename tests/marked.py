"""Simulated subjects with marked bursts, in backgrounds that differ."""

import numpy as np
from scipy.signal import lfilter

RATE = 100.0


def subject(seed, *, seconds=200, gain=1.0, pole=0.9, channels=1, where=0, hertz=(13.0,)):
    """Return samples and labels: a burst of 1.5 s about every 12 s, each frequency by turns.

    Between them come loud, broad artefacts, which are not marked.
    """
    random, time = np.random.default_rng(seed), np.arange(150) / RATE
    x = lfilter([1], [1, -pole], random.normal(size=(round(seconds * RATE), channels)), axis=0)
    labels = np.zeros(len(x), int)
    for turn, slot in enumerate(range(500, len(x) - 1200, 1200)):
        at, kind = slot + random.integers(400), turn % len(hertz)
        x[at : at + 150, where] += 3 * np.sin(2 * np.pi * hertz[kind] * time)
        labels[at : at + 150] = 1 + kind
        if turn % 3 == 0:
            x[slot + 800 : slot + 860] += 4 * random.normal(size=(60, channels))
    return gain * x, labels


def onsets(labels, label=1):
    return np.flatnonzero(np.diff(labels == label, prepend=False) & (labels == label))
