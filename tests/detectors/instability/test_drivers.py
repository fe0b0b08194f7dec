"""Events name the channels that drive a mode, and not those in which it is loudest."""

import numpy as np
import pytest

from streamlls import InstabilityTrigger, Pipeline, simulate
from streamlls._detectors.strongest import strongest_channels
from streamlls.adapters import CallbackSink, read_recordings
from tests.signals import of_kind, steady

RATE = 250.0
PAIR = {2, 3}
# Least squares finds the first, and the spectra find the second.
GROWTH = pytest.mark.parametrize(("modulus", "length"), [(1.02, 520), (1.002, 2500)])


def followed(modulus, length, gain, seed):
    """Channels 2 and 3 grow for a while, channel 0 follows channel 2, and channel 1 is apart."""
    couplings = [np.diag([0.5, 0.5, 0.0, 0.0]) for _ in range(3)]
    for coupling, own in zip(couplings, (0.9, modulus, 0.9), strict=True):
        coupling[2:, 2:] = simulate.rotation(own, 0.25)
    x = simulate.switching_var(couplings, [1500, length, 600], seed=seed).samples.copy()
    for t in range(1, len(x)):
        x[t, 0] = 0.5 * x[t - 1, 0] + gain * x[t - 1, 2] + x[t, 0]
    return x


def episode(events):
    """The first `Unstable`, the `Stable` after it, and the running values between them."""
    first, last = (events.index(of_kind(events, kind)[0]) for kind in ("unstable", "stable"))
    return of_kind(events[first : last + 1], "unstable", "stability", "stable")


def watched(samples, **options):
    return episode(InstabilityTrigger(RATE, stability_rate=1, **options).update(samples))


@GROWTH
@pytest.mark.parametrize(("gain", "order"), [(30, 1), (1000, 1), (30, 2)])
def test_a_loud_follower_comes_after_the_pair_that_feeds_it(modulus, length, gain, order):
    for seed in range(3):
        events = watched(followed(modulus, length, gain, seed), order=order)
        assert of_kind(events, "stability")
        for event in events:
            assert set(event.channels[:2]) == PAIR and sum(event.weights[:2]) > 0.8


@GROWTH
def test_units_do_not_change_the_weights(modulus, length):
    x = followed(modulus, length, 3, seed=0)
    plain, rescaled = (watched(x * units)[0] for units in (1, [1e6, 1e4, 1e-3, 1]))
    assert rescaled.channels == plain.channels
    assert rescaled.weights == pytest.approx(plain.weights, rel=1e-3)


@GROWTH
def test_components_are_mapped_back_to_the_drivers(modulus, length):
    events = []
    sink = CallbackSink(events.append, kinds=["unstable", "stable"])
    with Pipeline(sinks=[sink], test="analytic", growth_rate=0, pca=4, pca_lead_in=4) as pipeline:
        pipeline.process(read_recordings(followed(modulus, length, 30, seed=0), rate=RATE))
    assert [set(event.channels[:2]) for event in episode(events)] == [PAIR, PAIR]


@pytest.mark.parametrize("after", [0.0, 1.0], ids=["stops", "saturates"])
@pytest.mark.parametrize("modulus", [0.0, 0.98], ids=["white", "resonant"])
def test_a_rhythm_that_is_added_to_one_channel_names_it_to_the_end(modulus, after):
    times = np.arange(7000) / RATE
    sizes = 0.15 * np.exp(1.2 * np.clip(times - 8, 0, 6.5)) * np.where(times < 14.5, 1, after)
    for seed in range(3):
        x = steady(len(times), 4, seed, modulus)
        x[:, 2] += sizes * np.sin(2 * np.pi * 12 * times)
        on, *_, off = watched(x * [1000, 1, 1, 1])
        assert on.channels[0] == off.channels[0] == 2 and min(off.weights) > 0


def test_a_channel_without_a_part_is_never_named():
    assert strongest_channels(np.zeros(3), None)["channels"] == ()
    assert strongest_channels(np.array([0.0, 2.0, 0.0]), "abc")["channel_names"] == ("b",)
