"""``streamlls evaluate``: score a trigger against labels, or learn one from them."""

from __future__ import annotations

import argparse
import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamlls._base.errors import InputError
from streamlls.cli._config import apply_config
from streamlls.cli._flags import add_detector_options
from streamlls.cli._help import Guide
from streamlls.cli._options import load_states, pipeline_options
from streamlls.cli._reading import add_reading_options, open_recordings

if TYPE_CHECKING:
    from streamlls.offline import Evaluation

_OUTPUTS = ("output", "results", "save_states")
_PASSED_ON = ("target", "learn", "subjects", "ignore", "early", "within", "late")

GUIDE = Guide(
    "Count the marked episodes that a detector finds, its delays and its false alarms, beside "
    "chance and a trivial rule. With --learn, learn a state model from the labels, and score it "
    "on held-out subjects. The last line printed is the command for a live run.",
    examples=(
        (
            "Learn seizures from four rats, and keep the model",
            "'rat[1-4].csv' --labels 'rat[1-4].tsv' --learn --save-states seizure.states -o "
            "scores.html",
        ),
        ("Score that model on another rat", "rat5.csv --labels rat5.tsv --states seizure.states"),
    ),
    essential="--labels --target --subjects --learn --emit --output --save-states --overwrite "
    "--rate --channels --false-alarms-per-hour --states",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="the marked recordings, or logs of them"
    )
    parser.add_argument(
        "--config",
        metavar="TOML",
        help="read options from the file that you give to 'streamlls run'; flags override it",
    )
    labels = parser.add_argument_group("labels")
    labels.add_argument(
        "--labels",
        action="append",
        metavar="FILE",
        help="a recording's labels: a table of onsets, annotations from EDF+, WFDB or MNE, "
        "or one label for each sample. Repeat it for each recording, in the same order "
        "(default: the recordings' own markers)",
    )
    for name, text in (
        ("target", "the labels or globs that mark the episodes to find, such as VT,VF"),
        (
            "ignore",
            "labels that mark stretches to leave out of scoring and learning; those that "
            "begin with BAD are always left out",
        ),
    ):
        labels.add_argument(f"--{name}", action="append", metavar="LABELS", help=text)
    labels.add_argument(
        "--subjects",
        metavar="REGEX",
        help="a regular expression that finds the subject in a recording's name, such as "
        r"'rat(\d+)' (default: each recording is a different subject)",
    )
    scoring = parser.add_argument_group("scoring (--false-alarms-per-hour sets the budget)")
    scoring.add_argument(
        "--learn",
        action="store_true",
        help="learn a state model from the labels, and score it on held-out subjects, or on "
        "held-out blocks of time if there is one subject",
    )
    scoring.add_argument(
        "--kinds",
        metavar="LIST",
        help="the kinds of event to score (default: the target's state, or else the first of "
        "unstable, change and regime whose alarm is on)",
    )
    scoring.add_argument(
        "--emit",
        action="append",
        default=[],
        metavar="SINK",
        help="score the triggers that this sink would get in a live run, with its kinds and "
        "guards; nothing is sent",
    )
    for name, text in (
        (
            "early",
            "a trigger up to this many seconds before an episode still finds it (default: "
            "1, or less for short episodes)",
        ),
        ("within", "an episode must be found within this many seconds of its start (default: 10)"),
        (
            "late",
            "a trigger up to this many seconds after an episode's end is not a false alarm "
            "(default: 2, or less for short episodes)",
        ),
    ):
        scoring.add_argument(f"--{name}", type=float, metavar="S", help=text)
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o",
        "--output",
        metavar="HTML",
        help="write a page that shows each miss and false alarm on the signal",
    )
    output.add_argument("--results", metavar="JSON", help="write all the scores to this JSON file")
    output.add_argument(
        "--save-states",
        metavar="FILE",
        help="with --learn, save the state model that is learnt from all the recordings",
    )
    output.add_argument(
        "--overwrite", action="store_true", help="replace output files that exist already"
    )
    add_reading_options(parser)
    add_detector_options(parser, live=False)


def execute(arguments: argparse.Namespace) -> None:
    """Print the score and the matching ``streamlls run`` command, and write the output files."""
    from streamlls._base.disk.safe_write import writing
    from streamlls._base.words import printable
    from streamlls._pipeline.warm_up import announcing_compilation
    from streamlls.cli._console import print_status, terminal
    from streamlls.offline import evaluate

    own = {"output": arguments.output, "overwrite": arguments.overwrite}
    apply_config(arguments)
    vars(arguments).update(own)  # In the --config file, these two refer to a run's log.
    _check(arguments)
    options = pipeline_options(arguments) | _sink(arguments)
    options |= {name: getattr(arguments, name) for name in _PASSED_ON}
    labels = None if arguments.labels == ["markers"] else arguments.labels
    recordings, console = open_recordings(arguments.files, arguments), terminal()
    if labels is not None:
        _check_pairs([recording.source for recording in recordings], labels)
        for recording, path in zip(recordings, labels, strict=True) if len(labels) > 1 else ():
            console.print(printable(f"{recording.name}: labels from {path}"))
    with console.status("reading the labels") as status, announcing_compilation(print_status):
        states = load_states(arguments)
        result = evaluate(recordings, labels, states=states, progress=status.update, **options)
    for note in result.notes:
        console.print(printable(note))
    command = _live_command(result, arguments)
    print(result, f"To run it live: {printable(command)}", sep="\n", flush=True)
    if arguments.save_states is not None and result.model is not None:
        result.model.save(arguments.save_states, overwrite=arguments.overwrite)
        console.print(f"states: {arguments.save_states}")
    elif arguments.learn:
        console.print("the model was not kept; --save-states FILE keeps it")
    if arguments.results is not None:
        with writing(Path(arguments.results), arguments.overwrite) as draft:
            text = json.dumps(result.to_dict() | {"command": command}, indent=1, allow_nan=False)
            draft.write_text(text + "\n", encoding="utf-8")
        console.print(f"results: {arguments.results}")
    if arguments.output is not None:
        result._write(Path(arguments.output), arguments.overwrite, command)
        console.print(f"page: {arguments.output}")


def _check(arguments: argparse.Namespace) -> None:
    """Refuse bad options and clashing outputs before the slow work."""
    from streamlls._base.disk.safe_write import check_target

    if arguments.save_states is not None and not arguments.learn:
        raise InputError("--save-states saves the model that --learn makes; give both")
    if getattr(arguments, "auto", None):
        raise InputError(
            "evaluate cannot use auto; give the settings that 'streamlls inspect' "
            "recommends instead"
        )
    outputs = [path for name in _OUTPUTS if (path := getattr(arguments, name)) is not None]
    inputs = [*arguments.files, *(arguments.labels or ()), arguments.states, arguments.config]
    taken = {
        os.path.realpath(path) for path in [*inputs, arguments.baseline] if isinstance(path, str)
    }
    for path in outputs:
        if os.path.realpath(path) in taken:
            raise InputError(f"{path} is an input or another output too; give each its own file")
        taken.add(os.path.realpath(path))
        check_target(Path(path), arguments.overwrite)


def _check_pairs(sources: list[str], labels: list[str]) -> None:
    """Refuse a wrong number of label files, and label files that seem to be in the wrong order."""
    remedy = "give --labels once for each recording, in the same order"
    if len(labels) != len(sources):
        raise InputError(
            f"there are {len(labels)} files of labels and {len(sources)} recordings; {remedy}"
        )
    stems = [[Path(path).stem for path in paths] for paths in (sources, labels)]
    for key in (str, re.compile(r"\d+").findall):  # Compare names, then the numbers in them.
        ours, theirs = ([key(stem) for stem in each] for each in stems)
        for source, path, own, other in zip(sources, labels, ours, theirs, strict=True):
            if other and other != own and other in ours:
                raise InputError(
                    f"{path} would label {source}, but is named like another; {remedy}"
                )


def _sink(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the kinds and the guard to score."""
    from streamlls._detectors.registry import FIRING
    from streamlls.adapters._open import kinds_and_guard

    if not arguments.emit:
        return {"kinds": arguments.kinds}
    if len(arguments.emit) > 1:
        raise InputError("one sink is scored at a time; give --emit once")
    kinds, guard = kinds_and_guard(arguments.emit[0])
    if arguments.kinds is not None:
        raise InputError(
            "with --emit, put the kinds in its address as ?kinds=...; leave out --kinds"
        )
    return {"kinds": kinds or (*FIRING, "state"), "guard": guard}


def _live_command(result: Evaluation, arguments: argparse.Namespace) -> str:
    from streamlls._advice.flags import as_flags
    from streamlls._base.system import typed

    states = (arguments.save_states or "FILE") if arguments.learn else arguments.states
    options = result.options | {
        "channels": arguments.channels,
        "states": states,
        "clusters": arguments.clusters,
        "emit": next(iter(arguments.emit), f"lsl:Triggers?kinds={','.join(result.kinds)}"),
    }
    if isinstance(arguments.baseline, str):
        options["baseline"] = arguments.baseline
    flags = as_flags({name: value for name, value in options.items() if value is not None})
    return typed(["streamlls", "run", "lsl:STREAM", *flags])
