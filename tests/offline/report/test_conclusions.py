"""What the report concludes about conditions, labels and events, where the truth is known."""

import csv
import json

import numpy as np
import pytest

from benchmarks._noises import STEADY, ringing
from benchmarks.conclusions import by_label
from streamlls import InputError, Marker, offline, read_log, simulate
from tests.offline.report.test_report import words

pytestmark = pytest.mark.slow


def growth(results):
    return next(one for one in results["comparisons"] if one["measure"] == "growth_rate")


@pytest.fixture
def mice(make_log):
    """Log a recording for each {name: growth rate}."""

    def make(rates, n=6000):
        random = np.random.default_rng(0)
        for name, rate in rates.items():
            yield make_log(f"{name}.db", {name: ringing(random, rate, n)}, rate=250.0)

    return lambda *given: list(make(*given))


def test_growth_rates_by_label_are_free_of_the_sensor_s_noise(tmp_path):
    found = by_label(tmp_path / "a.db", 0)
    for name, truth in (("slow", -2.5), ("fast", -13)):
        assert found[name]["growth_rate"] == pytest.approx(truth, rel=0.25)
        assert found[name]["frequency"] == pytest.approx(10, abs=0.5)
        assert found[name]["paper_growth_rate"] < -100


def test_the_command_compares_subjects_and_writes_every_number(mice, command, tmp_path):
    sides = {"wt": (range(5), -3), "ko": (range(5, 10), -15)}
    logs = mice({f"{k}_mouse{n}_{d}": g for k, (ns, g) in sides.items() for n in ns for d in "ab"})
    flags = "--condition", "wt=wt*", "--condition", "ko=ko*", "--subjects", r"mouse(\d+)"
    command("analyze", *logs, *flags, "--results", "numbers.json")
    results = json.loads((tmp_path / "numbers.json").read_text())
    found = growth(results)
    assert (found["conditions"], found["units"], found["paired"]) == (["wt", "ko"], [5, 5], 0)
    assert 5 < found["low"] < 12 < found["high"] and found["p_value"] == pytest.approx(2 / 252)
    assert found["significant"] and list(found["points"]["ko"]) == list("56789")
    means = [np.mean(list(found["points"][side].values())) for side in ("wt", "ko")]
    assert found["difference"] == pytest.approx(means[0] - means[1])
    page = words((tmp_path / "report.html").read_text("utf-8"))
    assert f"made {len(results['comparisons'])} comparisons" in page
    assert results["methods"] in page and "10 subjects" in results["methods"]
    assert "growth rate higher (less stable)" in page


def test_pairing_finds_what_the_spread_between_subjects_hides(mice):
    usual = -3 * 1.5 ** np.arange(7)
    rates = {
        f"{day}_m{n}": g - drop for day, drop in (("a", 0), ("b", 5)) for n, g in enumerate(usual)
    }
    logs, conditions = mice(rates, 20_000), {"before": "a_*", "after": "b_*"}
    paired = growth(offline.analyze(logs, subjects=r"m\d").results(conditions=conditions))
    assert paired["paired"] == 7 and paired["p_value"] < 0.05
    assert growth(offline.analyze(logs).results(conditions=conditions))["p_value"] > 0.2


def test_no_inference_from_one_subject_a_side_or_from_shared_recordings(mice):
    logs = mice({"a1": -3, "a2": -3, "b1": -15, "b2": -15})
    for subjects, second, cause in (("[ab]", "b*", "two subjects"), (None, "*", "in both")):
        analysis = offline.analyze(logs, subjects=subjects)
        results = analysis.results(conditions={"a": "a*", "b": second})
        assert growth(results)["difference"] is not None and results["n_comparisons"] == 0
        assert {one[key] for one in results["comparisons"] for key in ("p_value", "low")} == {None}
        said = results["verdict"]["What was not"][0]
        assert "no inference is possible" in said and cause in said


def test_recordings_of_different_neurons_are_compared_by_their_spectra(make_log, tmp_path):
    random, logs = np.random.default_rng(0), []
    for at in range(8):
        ring = simulate.switching_var(
            [simulate.rotation(0.98 if at % 2 else 0.85, 0.5)], [3000], seed=at
        )
        neurons = ring.samples @ random.normal(size=(2, 12 + at)) + random.normal(
            size=(3000, 12 + at)
        )
        logs.append(make_log(f"{'ab'[at % 2]}{at}.db", {f"fish{at}": neurons}, pca=3))
    analysis = offline.analyze(logs)
    analysis.report(tmp_path / "r.html", conditions={"a": "a?"}, results=tmp_path / "n.json")
    results = json.loads((tmp_path / "n.json").read_text())
    assert growth(results)["difference"] == pytest.approx(50 * np.log(0.85 / 0.98), rel=0.25)
    assert "only their eigenvalues are compared" in results["warnings"][0]
    for name in ("tree", "states"):
        with pytest.raises(InputError, match="same principal components"):
            getattr(analysis, name)


def test_after_is_compared_with_before_an_event(make_log):
    random = np.random.default_rng(0)
    samples = np.vstack([ringing(random, rate, 500) for rate in (-3, -15) * 30])
    markers = [Marker(label="tone", time=2.0 + 4 * at) for at in range(30)]
    log = make_log("a.db", {"a": samples}, rate=250.0, markers=markers)
    found = offline.analyze(log).results(align="tone", before=2, after=2)["events"]
    assert found["before tone"]["a"]["growth_rate"] == pytest.approx(-3, abs=1)
    assert found["after tone"]["a"]["growth_rate"] == pytest.approx(-15, abs=4)


def test_steady_noise_opens_with_nothing_found(make_log):
    samples = STEADY["smoothed"](np.random.default_rng(0), 3000)
    results = offline.analyze(make_log("a.db", {"a": samples}, regimes=True)).results()
    assert results["instability"]["share"] > 0.7
    missed = " ".join(results["verdict"]["What was not"])
    assert "No instability beyond chance" in missed and "regime alarm was on for 60 s" in missed


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--subjects", "mouse(\\d)"], "matches neither"),
        (["--frequency-band", "30,40"], "half the analysed rate"),
        (["--frequency-band", "alpha"], "two frequencies"),
        (["--artefact", "1"], "sham trials"),
        (["--results", "report.html"], "different files"),
        (["--states-for", "b", "--save-states", "s"], "no subject 'b'"),
    ],
)
def test_mistakes_are_named_before_the_work(make_log, switching, command, flags, cause):
    said = command("analyze", make_log("a.db", {"a": switching()[0]}), *flags, status=2).stderr
    assert cause in said and "clustering" not in said


def test_statuses_are_dated_and_states_last(make_log, switching, tmp_path):
    samples, truth = switching()
    model = offline.fit_states(samples, 50.0, labels=truth)
    samples[700:720, 0] = np.nan
    offline.export(log := make_log("a.db", {"a": samples}, states=model), tmp_path / "a.tsv")
    rows = list(csv.DictReader((tmp_path / "a.tsv").read_text().splitlines(), delimiter="\t"))
    onsets, lengths = np.array(
        [(row["onset"], row["duration"]) for row in rows if row["trial_type"] == "state"], float
    ).T
    np.testing.assert_allclose(onsets + lengths, [*onsets[1:], 24.0], atol=1e-5)
    (status,) = (e for e in read_log(log)[0].events if getattr(e, "state", "") == "dropouts")
    assert status.index is None
    assert [float(row["onset"]) > 20 for row in rows if row["value"] == "dropouts"] == [True]


def test_brief_labels_and_found_events_make_no_difference_in_steady_noise(mice):
    analysis = offline.analyze(mice({f"m{at}": -5 for at in range(10)}))
    results = analysis.results(labels=[np.arange(6000) % 300 < 40] * 10, align="break")
    tested = {one["among"] for one in results["comparisons"] if one["p_value"] is not None}
    assert tested == {"labels"} and not any(one["significant"] for one in results["comparisons"])
