import pickle
import random
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from river import base, checks, compose, drift, ensemble, forest, linear_model, preprocessing, tree

import streamlls
from streamlls import InputError, LinearModel, simulate
from streamlls.adapters.river import (
    BreakDrift,
    ChangeDrift,
    InstabilityDrift,
    ModelFeatures,
    RegimeDrift,
    StatusWarning,
)

pytestmark = pytest.mark.filterwarnings("ignore::streamlls.adapters.river.StatusWarning")

KEYS = "a", "b"
SAMPLES = simulate.switching_var(
    [simulate.rotation(0.9, 0.3), simulate.rotation(1.03, -0.3), simulate.rotation(0.5, 0.3)],
    [500, 200, 300],
    seed=0,
).samples
DICTS = [dict(zip(KEYS, row, strict=True)) for row in SAMPLES.tolist()]
DETECTORS = [
    (BreakDrift, streamlls.Segmenter, "break", {"seed": 3, "alpha": 0.05}),
    (ChangeDrift, streamlls.ChangeDetector, "change", {"baseline": 3.0, "ignore_spikes": True}),
    (InstabilityDrift, streamlls.InstabilityTrigger, "unstable", {"refractory": 1.0}),
]
WRAPPERS = [BreakDrift, ChangeDrift, InstabilityDrift, ModelFeatures]


def feed(estimator, samples):
    events = []
    for sample in samples:
        estimator.learn_one(sample)
        events += estimator.events
    return events


@pytest.mark.parametrize("wrapper", [*WRAPPERS, RegimeDrift])
def test_rivers_own_checks_pass_with_none_skipped(wrapper):
    assert not wrapper()._unit_test_skips()
    checks.check_estimator(wrapper())


@pytest.mark.parametrize(("wrapper", "core", "kind", "options"), DETECTORS)
def test_drift_is_flagged_at_the_cores_events_whatever_the_key_order(wrapper, core, kind, options):
    expected = core(100.0, channels=KEYS, **options).update(SAMPLES)
    detector, events, flagged = wrapper(100.0, **options), [], []
    assert isinstance(detector, base.DriftDetector) and not detector.drift_detected
    shuffle = random.Random(1).sample
    for index, sample in enumerate([{"b": DICTS[0]["b"], "a": DICTS[0]["a"]}, *DICTS[1:]]):
        detector.update(dict(shuffle(list(sample.items()), 2)) if index else sample)
        events += detector.events
        flagged += [index] * detector.drift_detected
    assert events == expected
    assert flagged and flagged == [e.detected_index for e in expected if e.kind == kind]


@pytest.mark.parametrize(("wrapper", "core", "kind", "options"), DETECTORS)
def test_a_number_is_one_channel(wrapper, core, kind, options):
    expected = core(100.0, order=2, channels=["value"], **options).update(SAMPLES[:, :1])
    assert any(event.kind == kind for event in expected)
    assert feed(wrapper(100.0, order=2, **options), SAMPLES[:, 0]) == expected


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_pickle_carries_on_and_a_clone_starts_afresh(wrapper):
    original = wrapper(100.0, order=2)
    before = feed(original, DICTS[:450])
    stored, clone = pickle.dumps(original), original.clone()
    after = feed(original, DICTS[450:])
    assert after and feed(pickle.loads(stored), DICTS[450:]) == after
    assert feed(clone, DICTS) == before + after
    assert len(stored) < 1 << 20
    assert original.clone({"order": 3})._get_params()["order"] == 3


@pytest.mark.parametrize(("wrapper", "core", "kind", "options"), DETECTORS)
def test_a_detector_can_end_a_pipeline(wrapper, core, kind, options):
    detector, events = wrapper(100.0, **options), []
    pipeline = compose.Discard("note") | detector
    for sample in DICTS:
        pipeline.learn_one(sample | {"note": "text"})
        events += detector.events
    assert events == feed(detector.clone(), DICTS)


def test_regimes_are_the_cores_and_survive_a_pickle_that_names_no_private_module():
    expected = streamlls.RegimeDetector(100.0, 2.0, channels=KEYS).update(SAMPLES)
    detector = RegimeDrift(100.0, 2.0)
    before = feed(detector, DICTS[:555])
    stored = pickle.dumps(detector)
    assert b"streamlls._" not in stored
    assert before + feed(pickle.loads(stored), DICTS[555:]) == expected
    assert feed(detector.clone(), DICTS[: expected[0].detected_index + 1]) == expected[:1]


def test_a_detector_retrains_a_river_classifier():
    model = drift.DriftRetrainingClassifier(
        linear_model.LogisticRegression(), ChangeDrift(100.0), train_in_background=False
    )
    rng, resets = np.random.default_rng(0), []
    for index, (x, noise) in enumerate(rng.normal(size=(1200, 2)).tolist()):
        before = model.model
        model.learn_one({"x": x}, (x + 0.5 * noise > 0) == (index < 1000))
        resets += [index] * (model.model is not before)
    assert any(1000 <= index < 1100 for index in resets)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "detector", [BreakDrift(), ChangeDrift(), RegimeDrift(), InstabilityDrift()]
)
def test_rivers_wrappers_take_each_detector_with_their_defaults(detector):
    models = [
        drift.DriftRetrainingClassifier(linear_model.LogisticRegression(), detector.clone()),
        tree.HoeffdingAdaptiveTreeClassifier(drift_detector=detector, seed=0),
        forest.ARFClassifier(2, drift_detector=detector, warning_detector=detector, seed=0),
        ensemble.SRPClassifier(
            n_models=2, drift_detector=detector, warning_detector=detector, seed=0
        ),
    ]
    for model in models:
        for x, noise in np.random.default_rng(0).normal(size=(400, 2)).tolist():
            model.learn_one({"x": x}, x + 0.5 * noise > 0)
        assert model.predict_proba_one({"x": 2.0}).keys() == {False, True}


def test_a_missing_key_is_a_gap_and_a_new_one_is_ignored_each_with_one_warning():
    samples = [dict(sample) for sample in DICTS[:100]]
    del samples[40]["b"], samples[41]["b"]
    samples[42]["a"] = None
    for sample in samples[60:]:
        sample["c"] = 1.0
    with pytest.warns(StatusWarning) as caught:
        events = feed(BreakDrift(), samples)
    assert [re.match(r"(.*?):.*('\w')", str(w.message)).groups() for w in caught] == [
        ("keys missing", "'b'"),
        ("keys ignored", "'c'"),
    ]
    holed = SAMPLES[:100].copy()
    holed[40:43] = np.nan
    assert [e for e in events if e.kind != "status"] == streamlls.Segmenter().update(holed)
    assert [e.index for e in events if e.kind == "status"] == [40, 60]


def test_ever_new_keys_are_reported_only_so_often():
    with pytest.warns(StatusWarning) as caught:
        feed(BreakDrift(), [sample | {n or "a": 0.5} for n, sample in enumerate(DICTS[:100])])
    assert len(caught) == 20


def test_named_channels_pick_keys_quietly_and_in_their_order():
    with warnings.catch_warnings(action="error"):
        events = feed(BreakDrift(channels=["b", "a"]), [x | {"who": "me"} for x in DICTS[:200]])
    assert events == streamlls.Segmenter().update(SAMPLES[:200, ::-1])


def test_whole_number_keys_keep_the_order_of_columns():
    samples = np.random.default_rng(0).normal(size=(26, 12))
    features = ModelFeatures()
    feed(features, [dict(enumerate(row)) for row in samples])
    assert np.allclose(features.model.coupling, LinearModel.fit(samples).coupling)


def test_empty_samples_before_the_first_are_counted():
    gap, *rest = feed(BreakDrift(test="analytic"), [{}] * 5 + DICTS[:300])
    assert (gap.kind, gap.start, gap.stop) == ("gap", 0, 5)
    assert next(event.start for event in rest if event.kind == "segment") == 5


def test_statuses_become_warnings_at_the_callers_line():
    detector = ChangeDrift()
    with pytest.warns(StatusWarning, match="no baseline: .*Gaussian") as caught:
        for sample in DICTS[:5]:
            detector.update(sample)
    assert caught[0].filename == __file__


def test_a_baseline_may_be_earlier_samples():
    backwards = [dict(reversed(sample.items())) for sample in DICTS[:400]]
    core = streamlls.ChangeDetector(100.0, baseline=SAMPLES[:400], channels=KEYS)
    assert feed(ChangeDrift(100.0, baseline=backwards).clone(), DICTS) == core.update(SAMPLES)


@pytest.mark.parametrize("bad", [{"a": "1.0", "b": 2.0}, {"a": [1, 2], "b": 0}, [1.0, 2.0]])
@pytest.mark.parametrize("position", [0, 50])
def test_a_refused_sample_changes_nothing(bad, position):
    detector = BreakDrift()
    events = feed(detector, DICTS[:position])
    with pytest.raises(InputError, match=r"must be a (number|dict)"):
        detector.update(bad)
    assert events + feed(detector, DICTS[position:200]) == feed(BreakDrift(), DICTS[:200])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BreakDrift(alpha=2), "alpha"),
        (lambda: BreakDrift(alhpa=0.1), "unknown option 'alhpa'"),
        (lambda: BreakDrift(channels="ab"), "list of different keys"),
        (lambda: BreakDrift(channels=["a", "a"]), "list of different keys"),
        (lambda: ChangeDrift(baseline=SAMPLES), "list of samples"),
        (lambda: ChangeDrift(baseline=DICTS[:10]), "baseline needs"),
        (lambda: InstabilityDrift(confidence=0.1), "confidence"),
        (lambda: ModelFeatures(n_modes=-1), "n_modes"),
    ],
)
def test_bad_settings_are_refused_at_once(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_features_are_those_of_a_plain_least_squares_fit():
    features = ModelFeatures(100.0, coupling=True, test="analytic", alpha=1e-9)
    assert features.transform_one(DICTS[0]) == {}
    feed(features, DICTS[:60])
    design = np.column_stack([np.ones(59), SAMPLES[:59]])
    weights, scatter = np.linalg.lstsq(design, SAMPLES[1:60])[:2]
    mode = np.log(np.linalg.eigvals(weights[1:])[0]) * 100
    expected = {"window": 60, "growth_rate_0": mode.real, "frequency_0": abs(mode.imag) / 2 / np.pi}
    for to, key in enumerate(KEYS):
        expected[f"noise[{key}]"] = np.sqrt(scatter[to] / 59)
        expected |= {f"coupling[{key},{k},1]": weights[1 + at, to] for at, k in enumerate(KEYS)}
    features.transform_one(DICTS[60]).clear()
    assert features.transform_one(DICTS[60]) == pytest.approx(expected)


def test_features_hold_through_breaks_and_gaps_in_a_pipeline():
    pipeline = ModelFeatures(test="analytic") | preprocessing.StandardScaler()
    for index, sample in enumerate([*DICTS[:300], {}, *DICTS[300:400]]):
        pipeline.learn_one(sample)
        values = list(pipeline.transform_one(sample).values())
        assert np.isfinite(values).all() and (index < 10 or len(values) >= 5)


@pytest.mark.slow
def test_the_example_finds_the_reversals_and_beats_raw_samples(tmp_path):
    script = Path(__file__).parents[2] / "examples" / "river_pipeline.py"
    output = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    found = np.array(re.findall(r"at sample (\d+)", output), int)
    assert len(found) == 7 and (abs(found - np.arange(1, 8) * 600 - 10) <= 10).all()
    raw, modelled = map(float, re.findall(r"accuracy from .*: (.*)", output))
    assert raw < 0.6 and modelled > 0.8


def test_break_drift_recommends_the_alarm_that_the_manual_does():
    manual = (Path(__file__).parents[2] / "docs" / "river.md").read_text("utf-8")
    assert re.search(r"start with `\w+`", manual)[0] in BreakDrift.__doc__
