"""A failing channel is named, fires nothing, and leaves the others to be watched."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamlls import InputError, offline, read_log, simulate
from streamlls._pipeline.settings import Settings
from streamlls._preprocess.chain import LEAVE_OUT, Preprocessor
from streamlls._preprocess.steps import Block
from tests.recordings import processed, recording
from tests.signals import assert_tiled, of_kind, states, steady

RATE, ALARMS = 250.0, ("change", "unstable", "regime")
FAULTS = {
    "missing": lambda x: np.nan,
    "flickering": lambda x: np.where(np.arange(len(x)) % 2, np.nan, x),
    "flat": lambda x: 0.0,
    "frozen": lambda x: x[0],
    "railed": lambda x: 32767.0,
    "loud": lambda x: x.mean() + 100 * (x - x.mean()),
    "noisy": lambda x: x + 150 * np.random.default_rng(1).normal(size=len(x)),
    "clipped hum": lambda x: np.clip(9000 * np.sin(0.4 * np.pi * np.arange(len(x)) + 1), -999, 999),
}
NAMED = {"flickering": "missing", "frozen": "flat", "noisy": "loud", "clipped hum": "railed"}
CHAINS = [
    {},
    {"notch": 50, "pca": 4},
    {"bandpass": (0.1, np.inf), "decimate": 2, "reference": "average"},
    {"bridge": 0.2, "artefact_limit": 60},
]
CALM, FAST = (simulate.rotation(0.9, angles) for angles in ([0.3, 0.5, 0.7], [0.9, 1.3, -0.7]))


def signal(*lengths, seed=0):
    """Six channels with an offset, whose rhythms change after each of these lengths."""
    couplings = ([CALM, FAST] * len(lengths))[: len(lengths)]
    return simulate.switching_var(couplings, lengths, seed=seed).samples + 300


def run(x, **options):
    return processed(recording(x, RATE), **options)


def said(events, state):
    return [one for one in of_kind(events, "status") if one.state == state]


def fired(events, *kinds):
    return [one.detected_index for one in of_kind(events, *kinds or ALARMS)]


@pytest.mark.parametrize("chain", CHAINS, ids=str)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_fires_nothing_and_changes_are_still_found(fault, chain):
    x = signal(8000, 4500, 1500)
    x += 8 * np.sin(2 * np.pi * 50 / RATE * np.arange(len(x)))[:, None] * ("notch" in chain)
    x[6000:10_000, 2] = FAULTS[fault](x[6000:10_000, 2])
    events = run(x, baseline=20.0, growth_rate=0, timescale=2.0, **chain)
    (bad,), (back,) = said(events, "bad channel"), said(events, "channel back")
    assert f"c2 is {NAMED.get(fault, fault)}" in bad.message and 6000 < bad.index <= 6000 + 2 * RATE
    assert "c2" in back.message and 10_000 <= back.index <= 10_000 + 2 * RATE
    assert [round(at / 500 - 0.5) for at in fired(events, "change")] == [16, 25]
    assert [at for at in fired(events) if at < 8000 or 10_000 <= at < 12_500] == []
    assert any(at < 9000 for at in fired(events, "regime"))
    named = (one.channel_names for one in of_kind(events, "regime") if one.detected_index < 9000)
    assert not any("c2" in names for names in named)
    assert_tiled(events, len(x))


def test_the_segmenter_waits_for_a_missing_channel_and_the_log_is_rechecked_alike(tmp_path):
    x = signal(3000)
    x[1000:2000, 0], x[2400:, 1] = np.nan, 0.0
    events = run(x, log=tmp_path / "a.db", false_alarms_per_hour=1, notch=50)
    assert sum(gap.stop - gap.start for gap in of_kind(events, "gap")) == 1000
    assert not any(one.start < 2000 and one.stop > 1000 for one in of_kind(events, "segment"))
    (record,) = read_log(tmp_path / "a.db")
    assert np.array_equal(record.samples, x, equal_nan=True)
    assert sum(one.stop - one.start for one in offline.recheck(record).segments) == 2000


def test_with_only_the_segmenter_on_a_channel_is_named_and_nothing_else_changes():
    x = signal(3000)
    x[1000:2000, 0], x[2200:, 1] = np.nan, 0.0
    events = run(x)
    assert [one.message for one in said(events, "bad channel")] == ["c0 is missing", "c1 is flat"]
    assert "c0 is missing" in said(events, "blind")[0].message
    assert [(gap.start, gap.stop) for gap in of_kind(events, "gap")] == [(1000, 2000)]


@pytest.mark.parametrize(
    ("spoil", "options", "why"),
    [
        ((slice(None), 0.0), {"notch": 50}, "c0, c1, c2, c3, c4, c5 are flat"),
        ((slice(None), 0.0), {"pca": 2}, "are flat"),
        ((slice(None), np.nan), {}, "values are missing"),
        ((5, 0.0), {"reference": "c5"}, "depends on one that has failed: c5 is flat"),
    ],
)
def test_with_no_signal_left_it_is_blind_until_there_is(spoil, options, why):
    x = signal(10_000, 1000)
    x[6000:8000, spoil[0]] = spoil[1]
    events = run(x, baseline=20.0, growth_rate=0, **options)
    (blind,), (sees,) = said(events, "blind"), said(events, "not blind")
    assert blind.index == 6250 and "BLIND" in blind.message and why in blind.message
    assert 8000 <= sees.index < 8500 and blind.time == 25
    assert fired(events)[0] // 500 == 20


@pytest.mark.parametrize("options", [{}, {"pca": 3, "pca_lead_in": 2}])
def test_a_baseline_and_a_lead_in_wait_for_a_signal(options):
    x = signal(10_000, 1000)
    x[:6000] = 0.0
    events = run(x, baseline=20.0, **options)
    assert "from 10.0 s of baseline" in said(events, "armed")[0].message
    assert fired(events)[0] // 500 == 20


def test_a_channel_that_is_dead_for_part_of_the_baseline_is_watched_once_it_is_back():
    x = signal(9000)
    x[1000:3000, 0] = 0.0
    x[8000:, 0] += 8 * np.random.default_rng(0).normal(size=1000)
    assert [at // 100 for at in fired(run(x, baseline=20.0))][:1] == [80]


def test_a_channel_that_keeps_failing_stays_out_for_longer_each_time():
    x = signal(20_000)
    x[np.arange(len(x)) % 1000 >= 800, 0] = 0.0
    events = run(x, false_alarms_per_hour=1)
    assert (len(said(events, "bad channel")), fired(events)) == (3, [])


def test_a_trigger_that_is_on_is_ended_when_a_channel_fails():
    x = simulate.switching_var(
        [simulate.rotation(m, 0.3) for m in (0.9, 1.01)], [1000, 800]
    ).samples
    x[1500:, 0] = np.nan
    assert [one.kind for one in of_kind(run(x[:1650], growth_rate=0), "unstable", "stable")] == [
        "unstable",
        "stable",
    ]


def test_one_burst_fires_once_whatever_befalls_another_channel():
    x = signal(12_000)
    x[6000:10_000, 0] += 15 * np.sin(0.2 * np.arange(4000))
    x[6500:6550, 3], x[7000:8000, 3], x[8700:9000, 4] = np.nan, np.nan, 0.0
    events = run(x, baseline=20.0, growth_rate=0, frequency_band=(6, 10))
    assert [at // 1000 for at in fired(events, "unstable", "stable")] == [6, 10]


@pytest.mark.parametrize("length", [2, 3, 500])
def test_a_coarse_channel_that_strikes_its_rail_fires_nothing(length):
    x = np.round(signal(8000) / 2)
    x[6000 : 6000 + length, 0] = 32767
    assert fired(run(x, baseline=20.0)) == []


def test_the_last_channel_that_is_left_can_be_loud_too():
    x = steady(8000, 2)
    x[5500:, 0] = np.nan
    x[6500:, 1] *= 100
    events = run(x, baseline=20.0)
    assert fired(events) == [] and "c1 is loud" in said(events, "blind")[0].message


def sound_cases():
    rng, x = np.random.default_rng(0), steady(3000)
    struck, spiked = x.copy(), x.copy()
    struck[1500:2500] *= 100
    spiked[1500, 0] = 500
    growing = simulate.rotation([1.03, 0.9], [0.3, 0.5])
    swelling = simulate.switching_var([simulate.rotation(0.9, [0.3, 0.5]), growing], [1000, 400])
    beats = 60 * np.exp(-(((np.arange(3000) % 220 - 100) / 3) ** 2))
    return {
        "a stimulus on all channels": struck,
        "a lone spike": spiked,
        "a growing rhythm in half of them": swelling.samples,
        "a tenfold rise in one": x * np.where(np.arange(3000)[:, None] > 1500, [10, 1, 1, 1], 1),
        "a coarse converter": np.round(x / 3) - 40,
        "heartbeats": x / 5 + np.outer(beats, [1, 0, 0, 0]),
        "counts": rng.poisson([0.3, 0.5, 1, 5], (3000, 4)),
    }


@pytest.mark.parametrize("case", sound_cases())
def test_a_sound_channel_is_not_blamed(case):
    events = run(sound_cases()[case], false_alarms_per_hour=1)
    assert not {"bad channel", "blind"}.intersection(states(events))


def test_a_trusted_channel_may_stand_still_and_that_is_a_change():
    x = signal(8000)
    x[7000:, 3] = 300.0
    events = run(x, baseline=20.0, trust="c3")
    assert not said(events, "bad channel") and fired(events)[0] // 100 == 70
    with pytest.raises(InputError, match="no channel matches 'wheel'"):
        run(x, trust="wheel")


@given(st.integers(0, 10**6), st.sampled_from(CHAINS))
def test_verdicts_do_not_depend_on_the_chunks(seed, chain):
    rng, x = np.random.default_rng(seed), signal(3000, seed=seed)
    for _ in range(rng.integers(1, 7)):
        start, fault = rng.integers(2900), FAULTS[rng.choice([*FAULTS])]
        rows = slice(start, start + rng.choice([2, 5, 40, 300, 900]))
        for channel in rng.permutation(6)[: rng.choice([1, 1, 2, 6])]:
            x[rows, channel] = fault(x[rows, channel])

    def steps(cuts):
        source = recording(x, RATE, cuts, 50 + np.arange(3000) / RATE)
        found = []
        chain_ = Preprocessor(source.info, Settings(**chain), screening=LEAVE_OUT)
        for step in chain_.steps(source.chunks()):
            if isinstance(step, Block):
                rows = enumerate(step.samples.round(6).tolist())
                marks = step.hidden, step.failed
                found += [(step.start + at * step.stride, *marks, row) for at, row in rows]
            else:
                where = ("kind", "state", "index", "start", "stop", "cause")
                found.append([getattr(step, name, None) for name in where])
        return found

    assert steps(np.cumsum(rng.choice([1, 1, 2, 7, 90], 140)).clip(max=2999)) == steps(())


@cache
def switching_model():
    taught = simulate.switching_var([CALM, FAST] * 4, [1000] * 8, seed=5)
    return offline.fit_states(taught.samples + 300, RATE, labels=taught.labels % 2)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_tracker_goes_on_with_the_other_channels(fault):
    x = signal(*[1500] * 6)
    x[2000:6500, 1] = FAULTS[fault](x[2000:6500, 1])
    found = of_kind(run(x, states=switching_model()), "state")
    assert [(one.state, round(one.detected_index / 1500, 1)) for one in found] == [
        (at % 2, at) for at in range(6)
    ]


def test_states_that_differ_only_in_the_failed_channel_are_held_and_not_guessed():
    couplings = [np.diag([pole, 0.8, 0.5]) for pole in (0.9, -0.5)]
    taught = simulate.switching_var(couplings * 4, [800] * 8, seed=1)
    model = offline.fit_states(taught.samples, RATE, labels=taught.labels % 2)
    for seed in range(4):
        x = simulate.switching_var([couplings[seed % 2]], [9000], seed=seed).samples
        x[1000:8000, 0] = 0.0
        events = run(x, states=model)
        assert [one.state for one in of_kind(events, "state")] == [seed % 2]
        assert [one for one in states(events) if "states " in one] == [
            "states alike",
            "states resumed",
        ]


def test_a_tree_labels_nothing_while_a_channel_is_out(tmp_path):
    run(signal(*[1000] * 4), log=tmp_path / "a.db")
    tree = offline.analyze([tmp_path / "a.db"]).tree
    x = signal(6000)
    x[2000:4000, 0] = 0.0
    events = run(x, states=tree.states(2))
    labelled = [one for one in of_kind(events, "segment") if one.state is not None]
    assert {one.start // 2000 for one in labelled} == {0, 2}
    assert all(one.stop <= 2000 or one.start >= 4000 for one in labelled)
    assert [one for one in states(events) if "state" in one] == ["no state", "states resumed"]
