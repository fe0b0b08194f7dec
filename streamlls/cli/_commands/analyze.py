"""``streamlls analyze``: cluster the models of logs and write a report."""

import argparse
import os
from pathlib import Path

from streamlls._base.errors import InputError, whole_number
from streamlls._detectors.registry import WORDINGS
from streamlls.cli._help import Guide
from streamlls.cli._logs import add_log_options, add_state_options
from streamlls.cli._reading import add_reading_options

_DIALECT = ("encoding", "separator", "decimal")

GUIDE = Guide(
    "Cluster the local linear models in one or more logs, find the states that recur, and write "
    "a report as one HTML page. The logs are not changed.",
    examples=(
        ("Write report.html for one log", "rest.db"),
        (
            "Find three states in two logs, and keep them for live tracking",
            "day1.db day2.db --n-states 3 --save-states three.states",
        ),
    ),
    essential="--clusters --output --save-states --overwrite --n-states --labels --condition "
    "--subjects --align --epochs",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_log_options(
        parser,
        "how many clusters to group the models into (default: from 2 to 8, where the "
        "cluster tree has its widest gap)",
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o",
        "--output",
        default="report.html",
        metavar="HTML",
        help="the report to write (default: report.html)",
    )
    output.add_argument(
        "--results", metavar="JSON", help="also write the report's numbers to this JSON file"
    )
    output.add_argument(
        "--save-tree",
        metavar="FILE",
        help="also save the cluster tree, for --states of 'run' and 'segment'",
    )
    output.add_argument(
        "--save-states",
        metavar="FILE",
        help="also save the state model, for --states of 'run' and 'segment'",
    )
    output.add_argument(
        "--overwrite", action="store_true", help="replace output files that exist already"
    )
    states = add_state_options(parser, "states", "as many as --clusters, or chosen from the data")
    states.add_argument(
        "--learn-states", action="store_true", help="learn the states from --labels"
    )
    states.add_argument(
        "--normalize",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="remove each subject's offset, gain and mixing of channels before finding "
        "states (default: yes)",
    )
    states.add_argument(
        "--states-for",
        metavar="SUBJECT",
        help="adapt the saved state model to this subject of the cohort, for live tracking",
    )
    more = parser.add_argument_group("further analyses")
    more.add_argument(
        "--labels",
        action="append",
        metavar="FILE",
        help="compare the results with your own labels: an NPY or text file with one label "
        "for each sample, or a table of onset, duration and label. Repeat it for each "
        "recording. The word 'markers' uses the log's markers",
    )
    more.add_argument(
        "--condition",
        action="append",
        default=[],
        metavar="NAME=GLOB",
        help="name a condition and its recordings or logs, such as control='ctl*'. Repeat it "
        "to compare conditions",
    )
    more.add_argument(
        "--subjects",
        metavar="REGEX",
        help="a regular expression that finds the subject in the name of a recording or log, "
        r"such as 'mouse(\d+)' (default: each recording is a different subject)",
    )
    more.add_argument(
        "--frequency-band",
        metavar="LOW,HIGH",
        help="look for the least stable mode only in this band, in Hz (default: the log's "
        "band, or else all rhythms)",
    )
    more.add_argument(
        "--align",
        action="append",
        default=[],
        metavar="EVENT",
        help="average the dynamics around these events: a marker's name or glob, or one of marker, "
        f"{', '.join(WORDINGS)}, break, gap, state:N, label:NAME, sent and sham (the last two are "
        "triggers); may be repeated",
    )
    for side in ("before", "after"):
        text = f"seconds to show {side} each event of --align (default: five median windows)"
        more.add_argument(f"--{side}", type=float, metavar="S", help=text)
    more.add_argument(
        "--artefact",
        type=float,
        metavar="S",
        help="seconds from a trigger until its artefact is over (default: estimated from the "
        "trials)",
    )
    add_reading_options(parser, _DIALECT, "how the files of labels are written")
    more.add_argument(
        "--epochs",
        action="store_true",
        help="also split each recording into a few long epochs with different dynamics",
    )
    more.add_argument(
        "--n-changes",
        type=int,
        metavar="N",
        help="as --epochs, with exactly this many changes in each recording",
    )


def execute(arguments: argparse.Namespace) -> None:
    """Write the report, and say on stderr what was found."""
    from streamlls._base.disk.safe_write import check_target
    from streamlls._base.words import counted, listed, printable
    from streamlls._model.states import MAX_STATES
    from streamlls.adapters._files.options import Options
    from streamlls.cli._console import terminal
    from streamlls.cli._logs import analysed
    from streamlls.offline._logs.gather import entries_of, recheck_summary
    from streamlls.offline._logs.label_files import read_labels
    from streamlls.offline._logs.states import Wanted
    from streamlls.offline._logs.subjects import of_entries
    from streamlls.offline._report.options import ReportOptions
    from streamlls.offline._report.verdict import analysis_notes

    outputs = [arguments.output, arguments.results, arguments.save_tree, arguments.save_states]
    outputs = [path for path in outputs if path is not None]
    if arguments.learn_states and (arguments.labels is None or arguments.n_states is not None):
        raise InputError(
            "--learn-states takes its states from the labels; give --labels, and leave out "
            "--n-states"
        )
    if arguments.states_for is not None and arguments.save_states is None:
        raise InputError(
            "--states-for needs a file for the subject's model; give --save-states too"
        )
    if arguments.n_states is not None:
        whole_number("--n-states", arguments.n_states, 1, MAX_STATES)
    files = [*outputs, *dict.fromkeys(arguments.labels or ())]
    if len(set(map(os.path.realpath, files))) < len(files):
        raise InputError(
            "the report, results, tree, states and labels need different files; rename one"
        )
    for path in outputs:
        check_target(Path(path), arguments.overwrite)
    entries = entries_of(arguments.logs, arguments.recordings)
    dialect = {name: getattr(arguments, name) for name in _DIALECT}
    options = {
        "labels": read_labels(arguments.labels, entries, Options(**dialect), terminal().print),
        "conditions": _conditions(arguments.condition),
        "align": arguments.align,
        "before": arguments.before,
        "after": arguments.after,
        "epochs": arguments.epochs if arguments.n_changes is None else arguments.n_changes,
        "frequency_band": arguments.frequency_band and arguments.frequency_band.split(","),
        "artefact": arguments.artefact,
    }
    ReportOptions.of(entries, **options)  # Report a bad option before the slow work.
    subjects = of_entries(arguments.subjects, entries)
    if arguments.states_for not in (None, *subjects):
        known = listed(list(dict.fromkeys(subjects)), 12)
        raise InputError(f"there is no subject {arguments.states_for!r}; there are {known}")

    say = terminal().print
    wanted, kinds = Wanted(arguments.n_states, arguments.bout_length), ("normalize", "movement")
    how = {name: getattr(arguments, name) for name in kinds}
    analysis = analysed(entries, arguments, say, subjects=subjects, wanted=wanted, **how)
    for line in (recheck_summary(analysis._entries), *analysis_notes(analysis)):
        say(line)
    tree = analysis.tree if arguments.save_tree is not None else None
    states = None
    if arguments.learn_states:
        states = analysis.fit_states(labels=options["labels"], bout_length=arguments.bout_length)
        for line in states.describe().splitlines():
            say(printable(line))
    elif arguments.save_states is not None or {*wanted, arguments.movement} != {None}:
        states = analysis.states
    options |= {"states": states, "results": arguments.results}
    analysis.report(arguments.output, overwrite=arguments.overwrite, **options)
    if states is not None and arguments.save_states is not None:
        if arguments.states_for is not None:
            states = analysis._states.for_subject(states, arguments.states_for)
        states.save(arguments.save_states, overwrite=arguments.overwrite)
        names = printable(listed(states.names, 12))
        say(f"states {names}: {arguments.save_states} (next: --states on run or segment)")
    if tree is not None:
        tree.save(arguments.save_tree, overwrite=arguments.overwrite)
        say(f"tree: {arguments.save_tree} (next: --states {arguments.save_tree} on run or segment)")
    if arguments.results is not None:
        say(f"results: {arguments.results}")
    models, clusters = analysis.spectra.n_models, analysis.sequence.n_states
    say(f"report: {arguments.output} ({counted(models, 'model')}, {counted(clusters, 'cluster')})")


def _conditions(given: list[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in given:
        name, _, pattern = text.partition("=")
        if not name or not pattern:
            raise InputError(f"a condition is NAME=GLOB, such as control='ctl*', not {text!r}")
        conditions.setdefault(name, []).append(pattern)
    return conditions
