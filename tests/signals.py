"""Signals and checks that several test files share."""

import numpy as np

from streamlls import simulate


def steady(n, channels=4, seed=0, modulus=0.9):
    """Rotations at 0.3 to 0.48 radians a sample, in unit noise."""
    coupling = simulate.rotation(modulus, np.linspace(0.3, 0.48, (channels + 1) // 2))
    return simulate.switching_var([coupling], [n], seed=seed).samples[:, :channels].copy()


def changing(before, after, modulus=(0.9, 0.9), angles=(-0.3, -0.48), seed=0):
    """`steady` on four channels, then other dynamics; by default the rotations reverse."""
    couplings = [simulate.rotation(0.9, [0.3, 0.48]), simulate.rotation(modulus, angles)]
    return simulate.switching_var(couplings, [before, after], seed=seed).samples


def feed(detector, samples, cuts=(), times=None):
    """All events of a recording that is fed in chunks, cut at the given indices."""
    events = []
    for rows in np.split(np.arange(len(samples)), sorted(cuts)):
        events += detector.update(samples[rows], None if times is None else times[rows])
    return events + detector.flush()


def of_kind(events, *kinds):
    return [event for event in events if event.kind in kinds]


def states(events):
    return [event.state for event in of_kind(events, "status")]


def assert_tiled(events, length):
    edges = [(event.start, event.stop) for event in of_kind(events, "segment", "gap")]
    assert [start for start, _ in edges] + [length] == [0] + [stop for _, stop in edges]
    assert all(event.start < event.stop for event in of_kind(events, "segment"))


def f1(found, truth, tolerance):
    """The F1 score of two lists of indices, each matched at most once."""
    unmatched, hits = list(truth), 0
    for index in found:
        near = [other for other in unmatched if abs(other - index) <= tolerance]
        if near:
            unmatched.remove(min(near, key=lambda other: abs(other - index)))
            hits += 1
    return 2 * hits / (len(found) + len(truth))
