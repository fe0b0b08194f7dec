"""The finer rules by which the trigger switches on and off."""

import numpy as np
import pytest

from streamlls import InstabilityTrigger, simulate
from streamlls._detectors.detector import Runner
from tests.detectors.instability.test_instability import ANGLES, RATE, episodes
from tests.signals import of_kind, steady


def switched_on():
    x, trigger = episodes([0.9, 1.02], [1000, 600]), InstabilityTrigger(RATE)
    assert [event.kind for event in trigger.update(x[:1200])] == ["unstable"]
    return trigger, x


@pytest.mark.parametrize(("lost", "released"), [(24, False), (25, True)])
def test_a_gap_switches_it_off_once_its_rows_are_further_apart_than_the_shortest_window(
    lost, released
):
    trigger, x = switched_on()
    events = trigger.skip(lost) + trigger.update(x[1200 + lost : 1201 + lost])
    assert bool(of_kind(events, "stable")) == released


def test_it_stays_on_through_a_blank_but_not_through_the_next_gap():
    trigger, x = switched_on()
    trigger.skip(100)
    Runner(trigger, 4).begin_blank()
    assert not of_kind(trigger.update(x[1300:1310]), "stable")
    trigger.skip(100)
    assert len(of_kind(trigger.update(x[1410:1411]), "stable")) == 1


@pytest.mark.parametrize("faster", [0, 1])
def test_of_two_growing_modes_it_names_the_surer(faster):
    moduli = [1.01, 1.01]
    moduli[faster] = 1.03
    couplings = [simulate.rotation(one, ANGLES) for one in ([0.9, 0.9], moduli)]
    x, trigger = simulate.switching_var(couplings, [1000, 600]).samples, InstabilityTrigger(RATE)
    trigger._bar = 1e30  # It then waits for lasting growth, by when both modes are confident.
    first = of_kind(trigger.update(x), "unstable")[0]
    assert first.frequency == pytest.approx([10, 30][faster], abs=0.5)


def test_growth_in_the_baseline_never_switches_it_on():
    x, trigger = episodes([0.9, 1.02], [1000, 300]), InstabilityTrigger(RATE, baseline=8)
    for part in np.split(x, 130):
        assert not of_kind(trigger.update(part), "unstable", "stable") and not trigger.unstable
    (armed,) = [
        one for one in trigger.update(steady(800)) if getattr(one, "state", "") == "trigger armed"
    ]
    assert "from 8.0 s of baseline" in armed.message


def test_a_warning_of_an_approach_ends_when_the_rhythm_is_damped_again():
    couplings = [simulate.rotation(modulus, 0.25) for modulus in (0.9, 0.997, 0.9)]
    x = simulate.switching_var(couplings, [1500, 4000, 2000]).samples[:, :1]
    x = x + 3 * np.random.default_rng(0).normal(size=x.shape)
    found = of_kind(InstabilityTrigger(RATE, -8).update(x), "unstable", "stable")
    assert found and [event.kind for event in found] == ["unstable", "stable"] * (len(found) // 2)
