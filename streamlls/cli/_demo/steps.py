"""The demo's steps in order, with the text that explains each to a newcomer."""

import math
import os
import shutil
import sys
import textwrap
from pathlib import Path

from streamlls import StateModel, offline, read_log
from streamlls._base.system import typed
from streamlls._base.words import counted, printable
from streamlls._pipeline.warm_up import announcing_compilation
from streamlls.adapters import read_recordings
from streamlls.cli._console import print_status
from streamlls.cli._demo import loop
from streamlls.cli._demo.files import Files
from streamlls.cli._demo.outcome import outcome
from streamlls.cli._demo.rats import EPISODE, Rat, write_rat
from streamlls.cli._signals import Signals

_BUDGET = 10  # False alarms an hour.


def run_demo(files: Files, signals: Signals) -> None:
    """Run every step. A signal raises `Stopped`, once the log of the loop is closed."""
    *marked, new = _simulate(files)
    with announcing_compilation(print_status):
        scores = signals.during(lambda: _learn(marked, files))
        states = StateModel.load(files.states)
        _close_the_loop(new, states, scores, files, signals)
        signals.during(lambda: _report(new, states, files))
    _suggest(new, files)


def _simulate(files: Files) -> list[Rat]:
    _heading("1. Simulate marked recordings")
    rats = [write_rat(*pair, seed=seed) for seed, pair in enumerate(files.rats)]
    marked = rats[:-1]
    _paragraph(
        f"All data in this demo are simulated. Each of {len(marked)} rats has "
        f"{marked[0].seconds:g} s of EEG, with its own gain and spectrum. Their "
        f"{counted(sum(len(rat.seizures) for rat in marked), 'seizure')} are marked. Their "
        "chewing and slow waves are just as loud, and are not marked."
    )
    _line(f"Recordings: {marked[0].recording} to {marked[-1].recording.name}")
    _line(f"Labels:     {marked[0].labels} to {marked[-1].labels.name}")
    return rats


def _learn(rats: list[Rat], files: Files) -> offline.Evaluation:
    _heading("2. Learn what a seizure looks like, and score that on held-out rats")
    _paragraph(
        f"Each rat is scored by a model that learnt from the other {len(rats) - 1}, with a budget "
        f"of {_BUDGET} false alarms an hour."
    )
    recordings, labels = [rat.recording for rat in rats], [rat.labels for rat in rats]
    scores = offline.evaluate(
        recordings, labels, EPISODE, learn=True, false_alarms_per_hour=_BUDGET
    )
    assert scores.model is not None
    scores.model.save(files.states)
    scores.report(files.scores)
    print()
    _line(_row("", "seizures found", "median delay", "false alarms", "F1"))
    for name, score in (("learnt model", scores), ("trivial rule", scores.trivial)):
        if score is not None:
            delay = "" if math.isnan(score.median_delay) else f"{1000 * score.median_delay:,.0f} ms"
            found = f"{score.found} of {score.episodes}"
            false = f"{score.false_alarms_per_hour:.1f} an hour"
            _line(_row(name, found, delay, false, f"{score.f1:.2f}"))
    _line(_row("chance", "", "", "", f"{scores.chance_f1:.2f}"))
    print()
    _paragraph(
        "The trivial rule is a threshold on the signal's size in its best frequency band. Chance "
        "is as many triggers at random times. F1 is 1 if nothing is missed and nothing is false."
    )
    _line(f"State model, learnt from all {len(rats)} rats: {files.states}")
    _line(f"Intervals, and each error on the signal: {files.scores}")
    return scores


def _row(name: str, found: str, delay: str, false: str, f1: str) -> str:
    return f"{name:<13}{found:>15}{delay:>15}{false:>15}{f1:>7}"


def _close_the_loop(
    rat: Rat, states: StateModel, scores: offline.Evaluation, files: Files, signals: Signals
) -> None:
    _heading("3. Run a guarded closed loop on a new rat")
    _paragraph(
        f"A rat that the model has never seen ({rat.recording.name}) is streamed through ZeroMQ on "
        f"this machine, at {loop.SPEED} times real time, which takes {rat.seconds / loop.SPEED:g} "
        "s. Each detected seizure sends a trigger to a stand-in for a stimulator. The simulated "
        "rat does not react to it. The triggers have these limits:"
    )
    _line(f"  refractory  at least {loop.REFRACTORY_SECONDS} s from one trigger to the next")
    _line(f"  cap         at most {loop.CAP_PER_MINUTE} triggers a minute")
    _line(f"  sham        1 trigger in {loop.ONE_SHAM_IN} is a control trial: logged, but not sent")
    _line(f"  blank       {loop.BLANK_SECONDS:g} s of signal after a trigger are ignored")
    print()
    (recording,) = read_recordings(rat.recording)
    received = loop.run_loop(recording, states, files.log, _line, signals)
    (logged,) = read_log(files.log)
    print()
    _line("What happened, beside the true seizures (times are those of the recording):")
    for line in outcome(rat.seizures, logged.deliveries, received, logged.rate, scores.tolerances):
        _line(line)


def _report(rat: Rat, states: StateModel, files: Files) -> None:
    _heading("4. Write a report on the run")
    _line(f"Log, with every sample and trigger: {files.log}")
    offline.analyze(files.log).report(files.report, labels=rat.truth, states=states)
    _line(f"Report, to open in a browser:       {files.report}")


def _suggest(rat: Rat, files: Files) -> None:
    _heading("Try next")
    scored = [rat.recording, "--labels", rat.labels, "--states", files.states]
    for purpose, words in (
        ("Describe a recording, and get settings for it", ["inspect", rat.recording]),
        ("Score the saved model on the new rat", ["evaluate", *scored]),
        ("Look through the run in a browser (Ctrl-C stops it)", ["monitor", files.log]),
        ("See how to run on your own stream", ["run", "--help"]),
    ):
        _line(f"# {purpose}")
        _line(typed([*_program(), *map(str, words)]))


def _program() -> list[str]:
    """Return the words that start streamlls again; after ``make demo`` it is not on the PATH."""
    started, found = Path(sys.argv[0]), shutil.which("streamlls")
    if started.stem != "streamlls":
        return [sys.executable, "-m", "streamlls"]
    on_path = found and os.path.realpath(Path(found).parent) == os.path.realpath(started.parent)
    return ["streamlls" if on_path else sys.argv[0]]


def _heading(text: str) -> None:
    print(f"\n{text}", flush=True)


def _paragraph(text: str) -> None:
    for line in textwrap.wrap(text, min(shutil.get_terminal_size().columns, 100) - 4):
        _line(line)


def _line(text: str) -> None:
    print(f"   {printable(text)}", flush=True)
