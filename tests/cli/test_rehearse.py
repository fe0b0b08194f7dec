import json
import re

import pytest

from tests.harness import endpoint, until

QUICK = ("--listen", 2, "--triggers", 2)


def rehearse(stage, sender, *words, status):
    """Return the lines of each verdict, and the sender."""
    where, peer = endpoint(), stage.peer()
    run = stage.command("rehearse", f"zmq:{where}", *QUICK, *words, read=False)
    peer(f"publish({where!r}), {sender}")
    lines = run.process.stdout.read().splitlines()
    run.wait(status)
    return ["\n".join(x for x in lines if x.startswith(word)) for word in ("ok", "WRONG")], peer


def test_a_sound_rig_passes_and_its_round_trip_is_measured(stage):
    sink = endpoint()
    words = ("--emit", f"zmq:{sink}", "--markers", "lsl:echoes", "--echo", "stim*")
    words += ("--emit", f"zmq:{(notes := endpoint())}?trigger=false")
    stage.peer()(f"stimulate({notes!r}, None, 'unstable')")
    stimulator = stage.peer()
    stimulator(f"outlet('echoes', 1, 0, 'string'), stimulate({sink!r}, 0.2)")
    (ok, wrong), _ = rehearse(stage, "flow()", *words, status=0)
    assert "2 channels at 1000 Hz" in ok and "compilation" in ok and not wrong
    delay = re.search(r"2 of 2 came back as 'stimulus' after ([\d.]+) ms", ok)
    assert delay and float(delay[1]) >= 200
    heard = [json.loads(text) for text in stimulator("held['heard']")]
    assert [(event["kind"], event["recording"]) for event in heard] == [("change", "rehearsal")] * 2


def test_a_wrong_rate_losses_and_bad_channels_are_named(stage):
    block = "np.random.default_rng(k).normal(size=(10, 4)).clip([-9, 0, -9, -9], [9, 0, 0.5, 9])"
    send = f"array({block} * [1, 1, 1, np.nan], index=10 * k, rate=1000, channels=[*'abcd'])"
    sender = f"[(time.sleep(0.02), k == 40 or {send}) for k in range(200)]"
    (_, wrong), _ = rehearse(stage, sender, status=1)
    for fault in ("not 1000", "1 gap, of 10", "flat: b", "at a rail: c", "missing: d"):
        assert fault in wrong


def test_sinks_that_are_deaf_or_give_no_echo_are_named_and_files_left_alone(stage):
    gui, idle, deaf = endpoint(), endpoint(), endpoint()
    plugin = stage.peer()
    plugin(f"network_events({gui!r})")
    stage.peer()(f"network_events({idle!r}, acquiring=False)")
    sinks = [f"openephys:{gui}?line=4&total=1", f"openephys:{idle}", f"zmq:{deaf}", "jsonl:a"]
    words = [word for sink in sinks for word in ("--emit", sink)]
    (_, wrong), _ = rehearse(stage, "flow()", *words, "--echo", "TTL 4", status=1)
    for fault in ("none came back", "not acquiring", f"{deaf}: nobody is listening"):
        assert fault in wrong
    edges = [text for text, _ in plugin("held['heard']") if text.startswith("TTL")]
    assert edges == ["TTL Line=4 State=1", "TTL Line=4 State=0"]
    assert not any(stage.folder.iterdir())


def test_a_marker_that_comes_anyway_is_no_echo_and_a_source_that_dies_is_a_fault(stage):
    source, sink, device, stimulator = endpoint(), endpoint(), stage.peer(), stage.peer()
    stimulator(f"stimulate({sink!r}, None)")
    words = ("rehearse", f"zmq:{source}", *QUICK, "--emit", f"zmq:{sink}", "--echo", "go")
    run = stage.command(*words, read=False)
    device(f"publish({source!r})")
    device("array(rows(0, 10), rate=1000, markers=[{'label': 'go'}]), flow()")
    until(lambda: stimulator("held['heard']"))
    device.close()
    said = run.process.stdout.read()
    run.wait(1)
    assert "'go' came before any trigger" in said and "WRONG  disconnected" in said


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_leaves_no_stimulus_on(stage, name):
    source, sink, stimulator = endpoint(), endpoint(), stage.peer()
    stimulator(f"stimulate({sink!r}, None)")
    emit = f"zmq:{sink}?kinds=unstable,stable&refractory=600"
    run = stage.command("rehearse", f"zmq:{source}", *QUICK, "--emit", emit, read=False)
    stage.peer()(f"publish({source!r}), flow()")
    until(lambda: stimulator("held['heard']"))
    run.stop(name, status=130)
    until(lambda: len(stimulator("held['heard']")) > 1)
    assert [json.loads(e)["kind"] for e in stimulator("held['heard']")] == ["unstable", "stable"]


def test_an_absent_source_is_a_fault(command):
    assert "no samples came" in command("rehearse", "lsl:absent", status=1).stdout


@pytest.mark.parametrize("words", [("--listen", 0), ("--triggers", -1), ("--emit", "tcp://a")])
def test_a_mistake_is_named(command, words):
    said = command("rehearse", f"zmq:{endpoint()}", *words, status=2).stderr
    assert len(said.splitlines()) == 1
