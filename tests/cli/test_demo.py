import re
import shlex
import urllib.request

import pandas as pd
import pytest

from streamlls import Delivery, StateModel, read_log
from streamlls.cli._demo.files import free_files
from streamlls.cli._demo.outcome import outcome
from tests.harness import until


def test_the_demo_learns_scores_and_triggers_and_its_suggestions_run(command, stage, tmp_path):
    result, folder = command("demo"), tmp_path / "streamlls-demo"
    said = result.stdout
    assert "simulated" in said and "NOT RECEIVED" not in said and "Warning" not in result.stderr
    learnt, trivial, chance = (
        float(re.search(rf"^ +{name} .* ([\d.]+)$", said, re.MULTILINE)[1])
        for name in ("learnt model", "trivial rule", "chance")
    )
    assert min(learnt, trivial) > 0.7 > 0.3 > chance
    assert "seizure" in StateModel.load(folder / "seizure.states").names
    assert all((folder / f"rat{n}.{end}").exists() for n in range(1, 5) for end in ("csv", "tsv"))

    (record,) = read_log(folder / "demo.db")
    assert record.complete and record.n_samples == 40_000
    assert {one.outcome for one in record.deliveries} == {"sent", "sham", "withheld"}
    sent = [one.detected_index / 100 for one in record.deliveries if one.outcome == "sent"]
    assert re.findall(r"([\d.]+) s  the stimulator received", said) == [f"{t:.1f}" for t in sent]
    assert len(record.blanks) >= len(sent)
    marks = pd.read_csv(folder / "rat5.tsv", sep="\t")
    assert re.findall(r"([\d.]+) s  seizure: ", said) == [f"{t:.1f}" for t in marks.onset]
    for time in sent:
        inside = marks[(marks.onset <= time) & (time <= marks.onset + marks.duration)]
        delays = [f"after {1000 * (time - onset):,.0f} ms, sent" for onset in inside.onset]
        assert (delays or [f"{time:.1f} s  no seizure: FALSE"])[0] in said

    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "States against your labels" in page and (folder / "scores.html").stat().st_size

    lines = said.partition("Try next\n")[2].splitlines()
    suggested = [shlex.split(line)[3:] for line in lines if "#" not in line]
    assert len(suggested) == 4
    for words in suggested:
        if words[0] != "monitor":
            command(*words)
            continue
        monitor = stage.command(*words)
        url = until(lambda run=monitor: re.search(r"http://\S+", run.said))[0]
        with urllib.request.urlopen(url) as answer:
            assert answer.status == 200


@pytest.mark.parametrize("step", ["2. Learn", "received a trigger"])
def test_ctrl_c_ends_the_demo_cleanly(stage, step):
    run = stage.command("demo", "-o", "here", read=False)
    next(line for line in run.process.stdout if step in line)
    run.stop("SIGINT", status=130)
    assert not (stage.folder / "here" / "report.html").exists()
    if "trigger" in step:
        assert read_log(stage.folder / "here" / "demo.db")[0].complete


@pytest.mark.parametrize("name", ["report.html", "rat3.tsv"])
def test_nothing_in_the_folder_is_replaced(tmp_path, name):
    assert free_files(tmp_path).log == tmp_path / "demo.db"
    (tmp_path / name).write_text("mine")
    assert [free_files(tmp_path).folder.name for _ in "ab"] == ["run-2", "run-3"]


def test_a_file_is_refused_as_the_folder(command, tmp_path):
    (tmp_path / "taken").write_text("mine")
    assert "name a folder" in command("demo", "-o", "taken", status=2).stderr


def test_the_outcome_owns_up_to_misses_losses_and_false_triggers():
    def fate(index, outcome, reason=""):
        rest = {"sink": "", "trigger": "state", "detected_time": 0.0, "clock": 0.0}
        return Delivery(detected_index=index, outcome=outcome, reason=reason, **rest)

    seizures = [(start, start + 2.0) for start in (10.0, 20.0, 30.0, 40.0, 50.0)]
    fates = [fate(102, "sent"), fate(110, "withheld", "refractory"), fate(150, "sent")]
    fates += [fate(205, "sham"), fate(301, "withheld", "cap"), fate(525, "sent")]
    lines = outcome(seizures, fates, {102, 525}, 10.0, {"early": 1.0, "late": 1.0})
    assert [" ".join(line.split()) for line in lines] == [
        "10.0 s seizure: detected after 200 ms, sent; "
        "detected after 1,000 ms, withheld by the refractory guard",
        "15.0 s no seizure: FALSE trigger, sent but NOT RECEIVED",
        "20.0 s seizure: detected after 500 ms, sham (logged, not sent)",
        "30.0 s seizure: detected after 100 ms, withheld by the cap guard",
        "40.0 s seizure: MISSED",
        "50.0 s seizure: MISSED; detected after 2,500 ms, sent",
        "5 seizures: 1 sent, 1 sham, 1 withheld, 2 missed. 1 false trigger.",
    ]
