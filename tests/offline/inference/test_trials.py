"""Sent against sham, in a simulated loop."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks._loops import ARTEFACTS, loop_log
from streamlls import offline, read_log
from streamlls.offline._inference.artefact import without_mean
from streamlls.offline._inference.trials import effect_of
from streamlls.offline._logs.gather import entries_of

pytestmark = pytest.mark.slow


def effect(log, artefact=None, after=None):
    return effect_of(entries_of(log, None), None, artefact, after, "log", 0)


def test_an_artefact_alone_is_no_effect_though_it_outlasts_the_blank(tmp_path):
    cases = [(kind, seed) for kind in ARTEFACTS for seed in range(3)]
    found = [effect(loop_log(tmp_path / "a.db", kind, 0, seed, blank=0.05)) for kind, seed in cases]
    assert all(one.window[0] == one.artefact > 0.1 > one.blank for one in found)
    assert sum(any(test.significant for test in one.comparisons) for one in found) <= 2


def test_the_command_finds_a_change_of_damping_behind_an_artefact(command, tmp_path):
    loop_log(tmp_path / "a.db", "tail", -6, 0, blank=0.8)
    command("analyze", "a.db", "--results", "n.json", "--after", 2)
    results = json.loads((tmp_path / "n.json").read_text())
    growth, amplitude, _ = results["comparisons"]
    assert results["trials"]["window"] == pytest.approx([0.8, 2.0], abs=0.01)
    assert growth["conditions"] == ["sent", "sham"] and sum(growth["units"]) == 60
    assert growth["low"] < -6 < growth["high"] < -3
    assert growth["significant"] and amplitude["significant"] and amplitude["high"] < 0
    assert "“sent” against “sham”" in results["verdict"]["What was found"][0]


def test_too_few_trials_and_no_room_are_said(tmp_path):
    few = effect(loop_log(tmp_path / "a.db", "pulse", 0, 1, trials=4))
    assert not few.comparisons and "No inference is possible" in few.notes[0]
    log = loop_log(tmp_path / "a.db", "noise", 0, 1, trials=20)
    assert "--artefact" in effect(log, after=0.6).notes[0]
    assert effect(log, artefact=0.55, after=0.9).window == pytest.approx((0.55, 0.9), abs=0.01)


def test_a_sham_trial_stays_one_though_another_sink_was_told(tmp_path):
    (record,) = read_log(loop_log(tmp_path / "a.db", "pulse", 0, 1, trials=20))
    told = [replace(one, sink="markers", outcome="sent") for one in record.deliveries]
    shams = sum(one.outcome == "sham" for one in record.deliveries)
    results = offline.analyze(replace(record, deliveries=record.deliveries + told)).results()
    assert results["trials"]["counts"] == [20 - shams, shams]


def test_trials_without_their_mean_are_independent_and_as_large():
    turned = without_mean(np.eye(6))
    np.testing.assert_allclose(turned @ turned.T, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(turned.sum(axis=1), 0, atol=1e-12)
