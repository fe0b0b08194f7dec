"""A closed loop through the real commands, with a second process as the rig."""

import json
import subprocess
import sys
import uuid

import h5py
import numpy as np
import pandas as pd

from streamlls import Guard, Pipeline, read_log, simulate
from streamlls.adapters import CallbackSink, read_recordings
from tests import rig
from tests.harness import PATIENCE, endpoint, until
from tests.offline.report.test_report import figures, words

ALARM = ("--test", "analytic", "--false-alarms-per-hour", 1)


def experiment(stage, *flags, query=""):
    source, sink = endpoint(), endpoint()
    emit = f"zmq:{sink}?kinds=change{query}"
    run = stage.run(f"zmq:{source}", "--emit", emit, "--once", "--max-lag", 3, *ALARM, *flags)
    stimuli = subprocess.check_output(
        [sys.executable, rig.__file__, source, sink], timeout=PATIENCE
    )
    run.wait()
    return run, json.loads(stimuli)


def test_unguarded_it_runs_away_and_says_so(stage):
    run, stimuli = experiment(stage)
    assert len(stimuli) > 5 and "--blank" in run.expect("chain")["message"]
    kinds = [event.get("state") or event["kind"] for event in run.events]
    assert kinds[: kinds.index("chain")].count("change") <= 4


def test_a_cap_stops_it(stage):
    run, stimuli = experiment(stage, query="&total=2")
    assert len(stimuli) == 2 and run.expect("capped") and "2 sent" in run.said


def test_with_a_blank_each_change_gives_one_stimulus_and_the_log_repeats_it(stage, command):
    run, stimuli = experiment(stage, "--blank", 0.6)
    changes = [event["detected_index"] for event in run.of("change")]
    assert len(stimuli) == len(changes) == 2
    assert all(0 <= at - real < 25 for at, real in zip(changes, rig.CHANGES, strict=True))
    (live,) = read_log(stage.folder / "log.db")
    assert live.n_samples == rig.LENGTH and np.abs(live.samples).max() > 50
    assert [(one.detected_index, one.outcome) for one in live.deliveries] == [
        (at, "sent") for at in changes
    ]
    command("segment", "log.db", *ALARM, "--blank", 0.6, "-o", "again.db")
    first, second = (
        sorted(repr(event) for event in record.events if event.kind != "status")
        for record in (live, *read_log(stage.folder / "again.db"))
    )
    assert first == second


def test_a_loop_over_lsl_delivers_each_trigger_that_its_log_calls_sent(stage):
    name, peer = uuid.uuid4().hex, stage.peer()
    emit = f"lsl:{name}-out?kinds=change"
    run = stage.run(f"lsl:{name}", "--emit", emit, "--max-lag", 30, *ALARM)
    peer(f"outlet({name!r}, rate=250), inlet('{name}-out')")
    turn = simulate.rotation(0.9, 0.4)
    x = simulate.switching_var([turn, turn.T], [1000, 500]).samples
    np.save(stage.folder / "x.npy", x)
    peer(f"play(np.load({str(stage.folder / 'x.npy')!r}), rate=250)")
    until(lambda: sum(one.n_samples for one in read_log(stage.folder / "log.db")) == len(x))
    run.expect("change")
    run.stop()
    (live,) = read_log(stage.folder / "log.db")
    assert live.complete and np.array_equal(live.samples, x)
    assert [one.outcome for one in live.deliveries] == ["sent"]
    assert [json.loads(peer("held['in'].pull_sample(5)")[0][0])] == run.of("change")
    assert 1000 <= run.of("change")[0]["detected_index"] < 1100


def test_the_report_and_the_export_show_sent_and_sham(command, tmp_path):
    turn = simulate.rotation(0.9, 0.4)
    x = simulate.switching_var([turn, turn.T] * 6, [500] * 12).samples
    sink = CallbackSink(lambda event: None, kinds="change", guard=Guard(sham=0.5, total=10))
    options = {"false_alarms_per_hour": 1, "growth_rate": 0, "blank": 0.2, "test": "analytic"}
    with Pipeline(tmp_path / "a.db", [sink], **options) as pipeline:
        pipeline.process(read_recordings(x, rate=250.0))
    counts = pipeline.progress.deliveries
    assert min(counts["sent"], counts["sham"]) > 1 == counts["withheld"]

    command("analyze", "a.db", "--align", "sent", "--align", "sham")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the callback <lambda> change withheld total 1" in words(page) and "<lambda>" not in page
    both = f"sent ({counts['sent']})", f"sham ({counts['sham']})"
    assert any(all(label in text for label in both) for text in figures(page))
    assert "as the instability alarm logged it" in words(page)

    command("export", "a.db", "-o", "events.tsv")
    table = pd.read_csv(tmp_path / "events.tsv", sep="\t")
    assert table[table.trial_type == "delivery"].value.value_counts().to_dict() == counts
    assert table[table.trial_type == "blank"].duration.tolist() == [0.2] * 10
    assert table.reason.dropna().tolist() == ["total"]
    for name in ("a.h5", "a.mat"):
        command("export", "a.db", "-o", name)
    with h5py.File(tmp_path / "a.h5") as file:
        assert list(file["recordings/0/deliveries/outcome"].asstr()).count("sham") == counts["sham"]
        assert len(file["recordings/0/stability/growth_rate"]) > 15


def test_the_report_says_when_sensor_noise_biases_the_papers_eigenvalues(command, tmp_path):
    x = simulate.switching_var([simulate.rotation(0.98, 0.25)], [3000]).samples
    for noise in (0, 4):
        np.save(tmp_path / "x.npy", x + noise * np.random.default_rng(1).normal(size=x.shape))
        flags = "--rate", 250, "--test", "analytic", "--stability-rate", 2, "--json", "--overwrite"
        lines = command("segment", "x.npy", "-o", "a.db", *flags).stdout.splitlines()
        assert [json.loads(line)["kind"] for line in lines].count("stability") == 24
        command("analyze", "a.db", "--overwrite")
        page = words((tmp_path / "report.html").read_text(encoding="utf-8"))
        assert ("eigenvalues disagree with unbiased" in page) == bool(noise)
