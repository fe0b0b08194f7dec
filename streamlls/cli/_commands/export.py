"""``streamlls export``: write segments and models, events or bouts, for other programs."""

import argparse
from pathlib import Path

from streamlls._base.errors import InputError
from streamlls.cli._help import Guide
from streamlls.cli._logs import add_log_options, add_state_options

GUIDE = Guide(
    "Write what one or more logs hold for other programs to read. The ending of the output's "
    "name chooses the format.",
    examples=(
        ("A table of the segments", "rest.db -o segments.csv"),
        (
            "A table of the bouts of a saved state model",
            "rest.db --bouts --states three.states -o bouts.csv",
        ),
    ),
    essential="--clusters --n-states --states --output --bouts --metadata --overwrite",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_log_options(
        parser, "cluster the models into K clusters, and add each segment's cluster to the output"
    )
    states = add_state_options(parser, "states, for --bouts and NWB", "chosen from the data")
    states.add_argument(
        "--states", metavar="FILE", help="use this saved state model instead of finding states"
    )
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="the file to write: .csv, .h5 or .mat for segments and models; .tsv for the "
        "logged events, as in BIDS; .nwb for bouts, segments and events",
    )
    output.add_argument(
        "--bouts",
        action="store_true",
        help="write a row for each bout (one visit to a state) to the .csv or .tsv",
    )
    output.add_argument(
        "--metadata",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a fact for the NWB file, such as sex=F, age=P90D or 'species=Mus musculus'; "
        "may be repeated",
    )
    output.add_argument("--overwrite", action="store_true", help="replace the file if it exists")


def execute(arguments: argparse.Namespace) -> None:
    """Write the file, and say on stderr what it holds."""
    from streamlls._base.words import printable
    from streamlls._model.states import StateModel
    from streamlls.cli._console import terminal
    from streamlls.cli._logs import analysed
    from streamlls.offline._export.export import Target
    from streamlls.offline._logs.gather import entries_of, recheck_summary, second_looks
    from streamlls.offline._logs.states import LoggedStates, Wanted
    from streamlls.offline._logs.subjects import of_entries
    from streamlls.offline._parallel import workers

    path, say = Path(arguments.output), terminal().print
    wanted = Wanted(arguments.n_states, arguments.bout_length)
    chosen = {*wanted, arguments.movement} != {None}
    if chosen and arguments.states is not None:
        raise InputError("--states is a finished model; leave out the options for finding states")
    metadata = {
        name: value for name, _, value in (one.partition("=") for one in arguments.metadata)
    }
    of_states = chosen or arguments.states is not None
    target = Target(path, arguments.overwrite, arguments.bouts, of_states, metadata)
    if arguments.clusters is None and (arguments.max_models or arguments.drop_outliers):
        raise InputError("--max-models and --drop-outliers are for clustering; give --clusters too")
    if arguments.clusters is not None and arguments.bouts and not target.has_segments:
        raise InputError("bouts are visits to states, not to clusters; give --n-states instead")
    if arguments.clusters is not None and not target.has_segments:
        raise InputError("a .tsv holds the events as they were logged; for clusters, write a .csv")
    model = None if arguments.states is None else StateModel.load(arguments.states)
    entries, labels, notes = entries_of(arguments.logs, arguments.recordings), None, []
    if arguments.clusters is not None:
        analysis = analysed(entries, arguments, say)
        entries, labels, notes = analysis._entries, analysis.labels, list(analysis.tree.notes)
    elif target.has_segments:
        with workers(arguments.scheduler) as spread:
            entries = second_looks(entries, arguments.recheck, spread)
    how = wanted, True, arguments.movement, arguments.scheduler, say
    logged = LoggedStates(entries, of_entries(None, entries), *how)
    held, more = target.write(logged, model, labels, arguments.convention)
    for note in (*[recheck_summary(entries)] * target.has_segments, *notes, *more):
        say(printable(note))
    say(f"{path}: {held}")
