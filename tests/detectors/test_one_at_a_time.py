"""A lone sample takes a shorter way through a detector, which must change nothing."""

import pickle
from functools import partial

import numpy as np
import pytest

from streamlls import ChangeDetector, InstabilityTrigger, RegimeDetector, Segmenter
from tests.signals import changing, steady

DETECTORS = {
    "segmenter": (partial(Segmenter, test="analytic"), "break"),
    "change": (partial(ChangeDetector, 100.0, 20), "change"),
    "spikes": (partial(ChangeDetector, 100.0, 20, ignore_spikes=True, order=2), "change"),
    "baseline": (partial(ChangeDetector, 50.0, 20, baseline=steady(4000, seed=9)), "change"),
    "trigger": (partial(InstabilityTrigger, 250.0), "unstable"),
    "warning": (partial(InstabilityTrigger, 250.0, -3.0, stability_rate=3), "stability"),
    "regime": (partial(RegimeDetector, 100.0), "regime"),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", DETECTORS)
def test_lone_samples_give_the_events_of_one_chunk(name, seed):
    random, (make, kind) = np.random.default_rng(seed), DETECTORS[name]
    x = np.vstack([changing(1500, 200, (1.03, 0.9), seed=seed), changing(1200, 1200, seed=seed)])
    x[random.integers(0, len(x), 4)] *= 30
    x[random.integers(0, len(x), 8)] = np.nan
    x = np.asfortranarray(x, (np.float32, np.float64)[seed])  # So no row is contiguous.
    times = np.cumsum(random.uniform(0.003, 0.005, len(x)))
    whole, single = make(), make()
    expected = whole.update(x, times) + whole.flush()
    found = [
        event for row, time in zip(x, times, strict=True) for event in single.update(row, time)
    ]
    found += single.flush()
    assert kind in {event.kind for event in expected}
    assert [event.to_json() for event in found] == [event.to_json() for event in expected]


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_goes_on_from_read_only_memory_and_leaves_it_alone(name):
    x, detector, buffers = changing(1500, 600), DETECTORS[name][0](), []
    detector.update(x[:1000])
    stored = pickle.dumps(detector, 5, buffer_callback=buffers.append)
    frozen, before = ([bytes(buffer) for buffer in buffers] for _ in range(2))
    found = pickle.loads(stored, buffers=frozen).update(x[1000:])
    assert [e.to_json() for e in found] == [e.to_json() for e in detector.update(x[1000:])]
    assert frozen == before
