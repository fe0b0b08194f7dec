"""One guarded experiment through all that can befall it, with a real rig and a real browser."""

import json
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from streamlls import Guard, Pipeline, read_log
from streamlls.adapters import CallbackSink, read_recordings
from tests.browser import WIDE, open_chromium
from tests.harness import endpoint, until

pytest.importorskip("bokeh")

RATE, TOTAL = 250, 6
OPTIONS = {"notch": 50, "pca": 4, "baseline": 10, "blank": 0.3}
FLAGS = [word for name, x in OPTIONS.items() for word in (f"--{name.replace('_', '-')}", x)]
LIMITS = f"kinds=change&total={TOTAL}&sham=0.5&sham_block=2&seed=3"


class Experiment:
    def __init__(self, stage, browser, stack):
        self.stage, self.browser, self.source = stage, browser, endpoint()
        self.stimulator = stack.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))
        self.stimulator.bind(("127.0.0.1", 0))
        self.sink = f"udp:127.0.0.1:{self.stimulator.getsockname()[1]}?{LIMITS}"
        self.log, self.rig, self.states, self.rigs = stage.folder / "a.db", None, set(), 0
        self.changes = 0
        stack.callback(self.stop_rig)

    def start_run(self, *words):
        self.run = self.stage.command(
            "run", f"zmq:{self.source}", "-o", "a.db", "--monitor", *words
        )
        found = until(lambda: re.search(r"Monitor: (\S+)", self.run.said), lambda: self.run.said)
        self.browser.get(found[1])

    def start_rig(self):
        self.rigs += 1
        script = Path(__file__).parents[1] / "failing_rig.py"
        words = [sys.executable, script, self.source, str(self.rigs), *self.states]
        self.rig = subprocess.Popen(words, stdin=subprocess.PIPE, text=True)

    def stop_rig(self):
        self.rig.kill()
        self.rig.communicate()

    def toggle(self, state):
        self.states ^= {state}
        print(state, file=self.rig.stdin, flush=True)

    def text(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return "\n".join(self.browser.execute_script(script, selector))

    def shows(self, selector, words):
        until(lambda: words in self.text(selector), lambda: (self.text(selector), self.run.said))

    def click(self, button):
        self.browser.find_element("id", button).click()

    def let_pass(self, seconds):
        stop = read_log(self.log)[-1].n_samples + seconds * RATE
        until(lambda: read_log(self.log)[-1].n_samples >= stop, lambda: self.run.said)

    def change(self):
        """Change the rhythms once the alarm has had time to learn them, and wait for the fate."""
        self.let_pass(4)
        self.toggle("turned")
        self.changes += 1
        until(lambda: len(self.fates()) >= self.changes, lambda: self.run.said)

    def fates(self):
        return [d.reason or d.outcome for one in read_log(self.log) for d in one.deliveries]

    def stimuli(self):
        self.stimulator.setblocking(False)
        try:
            while True:
                yield json.loads(self.stimulator.recv(65536))["detected_index"]
        except BlockingIOError:
            return


def live_through(it):
    it.start_rig()
    it.start_run(*FLAGS, "--test", "analytic", "--max-lag", 5, "--paused", "--emit", it.sink)
    it.shows("#state b", "Paused")
    it.stage.command("control", "a.db", "arm", read=False).wait()
    it.shows("#state", "s of calibration are left")
    it.shows("#state.good b", "Armed")
    it.change()

    it.let_pass(1)
    it.toggle("nan")
    it.shows("#warnings", "missing: Fp2")
    it.change()
    it.let_pass(1)
    it.toggle("flat")
    it.shows("#warnings", "flat: O1")
    it.shows("#channels em", "ok\nmissing\nok\nok\nflat\nok")
    it.change()

    it.let_pass(1)
    it.stop_rig()
    it.shows("#state.bad b", "No samples")
    it.start_rig()
    it.shows("#tile-losses p", "1 outage")
    it.shows("#state.warn b", "Armed")
    it.click("pause")
    it.shows("#state b", "Paused")
    it.change()
    it.browser.find_element("id", "note").send_keys("<b>lights</b> off\n")
    it.shows("#events", "<b>lights</b> off")
    it.click("arm")
    it.shows("#state b", "Armed")
    it.change()
    it.shows("#sinks", "2 sent, 2 sham, 1 withheld2 left of 6 trials")

    it.run.close()
    it.toggle("nan")
    it.start_run("--resume")
    it.shows("#announcement", "the run was resumed")
    for _ in range(3):
        it.change()
    it.shows("#warnings", "has reached its total")
    it.shows("#sinks", "3 sent, 3 sham, 2 withheld0 left of 6 trials")


def test_each_real_change_while_armed_gives_one_trial_and_nothing_else_gives_any(stage):
    with open_chromium(WIDE) as browser, ExitStack() as stack:
        it = Experiment(stage, browser, stack)
        live_through(it)
        it.run.stop()
        stimuli, fates = list(it.stimuli()), it.fates()

    assert len(fates) == it.changes == 8 and (fates[3], fates[7]) == ("paused", "total")
    trials = fates[:3] + fates[4:7]
    assert all({*trials[at : at + 2]} == {"sent", "sham"} for at in (0, 2, 4))
    first, second = read_log(it.log)
    logged = [one for own in (first, second) for one in own.deliveries]
    assert stimuli == [one.detected_index for one in logged if one.outcome == "sent"]
    assert second.basis == first.basis and (first.complete, second.complete) == (False, True)
    said = [{getattr(e, "state", "") for e in own.events} for own in (first, second)]
    assert "baseline" in said[0] - said[1] and "bad channel" in said[0] & said[1]
    assert [path.name for path in stage.folder.iterdir()] == ["a.db"]

    again = []
    guard = Guard(total=TOTAL, sham=0.5, sham_block=2, seed=3)
    sinks = [CallbackSink(id, kinds="change", guard=guard)]
    sinks.append(CallbackSink(again.append, kinds="delivery", trigger=False))
    with Pipeline(sinks=sinks, test="analytic", **OPTIONS) as pipeline:
        pipeline.process(read_recordings(it.log))
    assert [(one.detected_index, one.outcome, one.reason) for one in again] == [
        (one.detected_index, one.outcome, one.reason) for one in logged
    ]
