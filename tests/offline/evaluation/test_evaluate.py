import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from benchmarks.episodes import entries
from streamlls import ChangeDetector, Guard, InputError, Pipeline, offline
from streamlls.adapters import CallbackSink, read_recordings
from streamlls.offline._evaluation import learning
from tests.marked import RATE, onsets, subject
from tests.offline.report.test_report import figures, words

SUBJECTS = [subject(seed, gain=4.0**seed) for seed in range(3)]
SAMPLES, LABELS = map(list, zip(*SUBJECTS, strict=True))
NEW, MARKS = subject(7, gain=0.1)
SECONDS = [(at / RATE, at / RATE + 1.5) for at in onsets(MARKS)]


@pytest.fixture(scope="module")
def learnt():
    return offline.evaluate(SAMPLES, LABELS, rate=RATE, learn=True)


def tracked(learnt, labels=MARKS, samples=NEW, **options):
    return offline.evaluate(samples, labels, rate=RATE, states=learnt.model, **options)


def test_it_learns_scores_each_subject_and_sweeps(learnt):
    assert (learnt.episodes, learnt.held_out, learnt.too_few) == (48, "subjects", False)
    assert learnt.f1 > 0.95 and 0 < learnt.median_delay < 0.6 and learnt.p_value == 0.001
    assert [one.episodes for one in learnt.recordings] == [16] * 3
    assert learnt.intervals["f1"][0] < learnt.f1 <= learnt.intervals["f1"][1]
    usual = next(one for one in learnt.curve if one["value"] == 0.8)
    assert (usual["found"], usual["false_alarms"]) == (learnt.found, learnt.false_alarms)
    assert learnt.curve[-1]["found"] < learnt.found and "11.3 to 16 Hz over" in learnt.trivial.name
    assert json.loads(json.dumps(learnt.to_dict(), allow_nan=False))["f1"] == learnt.f1


@pytest.mark.parametrize("subjects", [["a", "a", "b"], ["a"] * 3])
def test_no_model_is_scored_on_labels_that_it_saw(monkeypatch, subjects):
    seen, real = [], learning.states_of

    def spy(samples, rate, count, labels, *rest):
        pairs = zip(samples, labels.codes, strict=True)
        seen.append(set(np.concatenate([x[own >= 0, 0] for x, own in pairs]).tolist()))
        return real(samples, rate, count, labels, *rest)

    monkeypatch.setattr(learning, "states_of", spy)
    monkeypatch.setattr(learning, "held_out", lambda *given: (_ for _ in ()).throw(EOFError(given)))
    short = [one[:5000] for one in SAMPLES]
    with pytest.raises(EOFError) as stopped:
        offline.evaluate(
            short, [one[:5000] for one in LABELS], rate=RATE, learn=True, subjects=subjects
        )
    folds = stopped.value.args[0][0]
    assert len(folds.parts) == (2 if "b" in subjects else 5)
    for part, learnt in zip(folds.parts, seen, strict=True):
        scored = {value for at, a, b in part for value in short[at][a:b, 0].tolist()}
        assert not scored & learnt and len(scored | learnt) == 15_000


@pytest.mark.slow
def test_labels_that_mean_nothing_are_no_better_than_chance():
    shuffled = [subject(seed + 9)[1][::-1] for seed in range(3)]
    noise = list(np.random.default_rng(0).normal(size=(3, 20_000, 4)))
    found = offline.evaluate(noise, shuffled, rate=RATE, learn=True)
    assert found.p_value > 0.05 and "NO BETTER THAN CHANCE" in str(found)


def test_a_state_model_is_scored_as_a_tracker_fires(learnt):
    found = tracked(learnt)
    np.testing.assert_allclose(
        found.events[0]["delays"], (entries(learnt.model, NEW) - onsets(MARKS)) / RATE
    )
    assert found.held_out is None and found.kinds == ("state:1",)


def test_a_model_is_not_scored_on_the_recordings_that_it_learnt_from(learnt):
    copy = SAMPLES[0].round(2) * 1e-6
    copy[3000:5000] = np.nan
    mixed = tracked(learnt, [MARKS, LABELS[0]], [NEW, copy])
    assert len(mixed.recordings) == 1 and "which the model learnt from" in mixed.notes[0]
    again = tracked(learnt, LABELS[:2], SAMPLES[:2])
    assert again.held_out == "subjects" and "learnt again" in again.notes[0]


def test_an_alarm_is_scored_after_its_baseline_and_swept_for_a_budget():
    found = offline.evaluate(NEW, MARKS, rate=RATE, baseline=5, false_alarms_per_hour=100)
    events = ChangeDetector(RATE, baseline=5, false_alarms_per_hour=100).update(NEW)
    fired = np.array([event.detected_index for event in events if event.kind == "change"])
    starts = onsets(MARKS)[onsets(MARKS) >= 500]
    hits = sum(((fired >= at - 37.5) & (fired <= at + 150)).any() for at in starts)
    assert (found.episodes, found.found) == (len(starts), hits) and hits > 0
    assert found.hours * 3600 == pytest.approx(195 - len(starts) * (0.375 + 1.5 + 0.75))
    assert {one["option"] for one in found.curve} == {"false_alarms_per_hour"}


def test_a_calibrated_triggers_sweep_has_the_budget_that_was_given():
    options = {"baseline": 20, "growth_rate": 0, "false_alarms_per_hour": 70}
    found = offline.evaluate(NEW[:9000], MARKS[:9000], rate=RATE, **options)
    assert {one["option"] for one in found.curve} == {"false_alarms_per_hour"}
    (own,) = [one for one in found.curve if one["value"] == 70]
    assert (own["found"], own["false_alarms"]) == (found.found, found.false_alarms)
    assert found.kinds == ("unstable",) and found.curve[0]["found"] < found.curve[-1]["found"]


def test_the_budget_chooses_the_threshold_that_finds_most_within_it(learnt):
    noisy = NEW + 0.4 * np.random.default_rng(0).normal(size=NEW.shape)
    found = tracked(learnt, samples=noisy, false_alarms_per_hour=100)
    allowed = [one for one in found.curve if one["false_alarms_per_hour"] <= 100]
    assert 0 < len(allowed) < len(found.curve) and list(found.options) == ["state_confidence"]
    again = tracked(learnt, samples=noisy, **found.options)
    assert (
        again.found == max(one["found"] for one in allowed) and again.false_alarms_per_hour <= 100
    )


def test_a_guarded_protocol_is_scored_by_what_its_sink_gets(learnt):
    guard, sent = Guard(refractory=15, total=6), []
    sink = CallbackSink(sent.append, kinds="state:1", guard=guard)
    with Pipeline(sinks=[sink], states=learnt.model, blank=0.5, test="analytic") as pipeline:
        pipeline.process(read_recordings(NEW, rate=RATE))
    found = tracked(learnt, guard=guard, blank=0.5)
    times = np.add(found.events[0]["onsets"], found.events[0]["delays"])
    assert found.found == 6 and "(refractory)" in " ".join(found.notes)
    np.testing.assert_allclose(times[~np.isnan(times)], [event.detected_time for event in sent])


def test_tolerances_ignored_labels_and_few_episodes(learnt):
    assert tracked(learnt, within=0.05).found == 0
    named = np.array(["rest", "burst"], object)[MARKS]
    named[10_000:] = np.where(MARKS[10_000:], "unsure", "rest")
    strict, lenient = (tracked(learnt, named, target="b*", ignore=one) for one in (None, "unsure"))
    assert (strict.episodes, strict.false_alarms, lenient.false_alarms) == (8, 8, 0)
    assert lenient.too_few and "TOO FEW EPISODES" in str(lenient)


def test_labels_in_every_form_mark_the_same_episodes(learnt, tmp_path):
    rows = "".join(f"{start}\t1.5\tburst\n{start + 0.5}\t5\tN2\n" for start, _ in SECONDS)
    (tmp_path / "l.tsv").write_text("onset\tduration\ttrial_type\n" + rows)
    expected = tracked(learnt).to_dict()["events"]
    for labels, target in (
        (SECONDS, None),
        (MARKS == 1, None),
        (np.array([f"{one:e}" for one in MARKS]), 1),
        (pd.DataFrame({"onset": np.array(SECONDS)[:, 0], "duration": 1.5}), None),
        (np.where(MARKS, "burst", None), None),
        (tmp_path / "l.tsv", "burst"),
    ):
        found = tracked(learnt, labels, target=target)
        assert found.to_dict()["events"] == expected and found.hours > 0.04


@pytest.mark.parametrize("form", ["own", "object", "l-annot.fif", "l.csv", "l.txt"])
def test_mne_annotations_of_a_cropped_recording(learnt, tmp_path, form):
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(NEW.T, mne.create_info(["ch0"], RATE, "eeg"), first_samp=700, verbose=0)
    raw.set_meas_date(datetime(2024, 5, 1, 9, 30, tzinfo=UTC))
    starts = [start for start, _ in SECONDS]
    raw.set_annotations(mne.Annotations([*starts, 1], 1.5, ["burst"] * len(starts) + ["BAD_x"]))
    labels = {"own": None, "object": raw.annotations}.get(form, tmp_path / form)
    if "." in form:
        raw.annotations.save(labels)
    found = offline.evaluate(raw, labels, states=learnt.model)
    assert found.events[0]["onsets"] == pytest.approx(starts, abs=0.011)  # FIF has float32.
    assert "BAD_x" in " ".join(found.notes)


def test_the_annotations_of_a_raw_without_a_date(learnt):
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(NEW.T, mne.create_info(["ch0"], RATE, "eeg"), first_samp=700, verbose=0)
    raw.set_annotations(mne.Annotations([start for start, _ in SECONDS], 1.5, "burst"))
    assert offline.evaluate([raw], [raw.annotations], states=learnt.model).found == len(SECONDS)


def test_a_control_has_only_a_header_and_its_firings_are_false(learnt, tmp_path):
    (tmp_path / "none.tsv").write_text("onset\tduration\ttrial_type\n")
    found = tracked(learnt, [SECONDS, tmp_path / "none.tsv"], [NEW, subject(8)[0]])
    assert [(one.episodes, one.false_alarms) for one in found.recordings] == [(16, 0), (0, 16)]
    assert found.intervals["f1"][0] < found.f1


def test_a_mark_in_a_jump_of_the_clock_is_left_out(learnt):
    times = np.arange(len(NEW)) / RATE + 30 * (np.arange(len(NEW)) >= 19_500)
    frame = pd.DataFrame({"time": times, "ch0": NEW[:, 0]})
    found = tracked(learnt, [*SECONDS, (200.0, 205.0)], frame)
    assert found.episodes == len(SECONDS) and "Left out 1 mark" in " ".join(found.notes)


def test_learning_after_filters_and_components_gives_a_model_for_the_raw_stream():
    made = [subject(seed, channels=3, seconds=150) for seed in range(3)]
    samples, labels = ([np.repeat(one[k], 2, axis=0) for one in made] for k in (0, 1))
    found = offline.evaluate(samples[:2], labels[:2], rate=200, learn=True, decimate=2, pca=3)
    assert found.f1 > 0.85 and found.options == {"decimate": 2}
    later = offline.evaluate(samples[2], labels[2], rate=200, states=found.model, **found.options)
    assert later.f1 > 0.85


def test_the_page_shows_every_miss_and_false_alarm(learnt, tmp_path):
    named = np.array(["rest", "<b>$x$"], object)[np.r_[np.roll(MARKS[:5000], 400), MARKS[5000:]]]
    found = tracked(learnt, named, target="<b>$x$")
    found.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    drawn, events = " ".join(figures(page)), found.events[0]
    missed = np.array(events["onsets"])[np.isnan(events["delays"])]
    assert len(missed) == len(events["false_alarms"]) == 4
    assert all(f"at {at:.2f} s" in drawn for at in [*missed, *events["false_alarms"]])
    assert "false alarms an hour" in drawn and "by the trivial rule" in words(page)


@pytest.mark.parametrize(
    ("samples", "labels", "options", "word"),
    [
        (NEW, MARKS, {}, "nothing to score"),
        (NEW, None, {"regimes": True}, "no markers"),
        (NEW, MARKS[1:], {"regimes": True}, "19,999 labels"),
        (NEW, MARKS, {"regimes": True, "target": "fit"}, "there are 0, 1"),
        (NEW, MARKS + 1, {"regimes": True}, "say which label"),
        (NEW, MARKS, {"regimes": True, "kinds": "unstable"}, "detectors that are on"),
        (NEW, MARKS, {"regimes": True, "late": -1}, "0 or more"),
        (NEW, MARKS, {"regime": True}, "did you mean 'regimes'"),
        (NEW, [(1, 2), (3,)], {"regimes": True}, "pairs of seconds"),
        (NEW, MARKS, {"regimes": True, "subjects": 3}, "a subject for each"),
        (NEW, SECONDS[:1], {"learn": True}, "too few episodes"),
        (SAMPLES, LABELS[:2], {"learn": True}, "labels for 2 of 3"),
        ([NEW, 2 * NEW], [MARKS] * 2, {"learn": True}, "the same samples"),
        ([NEW, np.c_[NEW, SAMPLES[0]]], [MARKS] * 2, {"learn": True}, "different channels"),
        (SAMPLES, LABELS, {"learn": True, "subjects": r"rat(\d)"}, "matches neither"),
    ],
)
def test_mistakes_are_named(samples, labels, options, word):
    with pytest.raises(InputError, match=word):
        offline.evaluate(samples, labels, rate=RATE, **options)
