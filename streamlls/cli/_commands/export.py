"""``streamlls export``: write segments and models, or events, for other programs."""

import argparse
from pathlib import Path

from streamlls._base.errors import InputError
from streamlls.cli._logs import add_log_options


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_log_options(parser, "cluster the models, and add each segment's cluster")
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".csv, .h5 or .mat for segments and models; .tsv for the logged events, as in BIDS",
    )
    output.add_argument("--overwrite", action="store_true", help="replace the file if it exists")


def execute(arguments: argparse.Namespace) -> None:
    """Write the file, and say on stderr what it holds."""
    from streamlls._base.words import counted, printable
    from streamlls.cli._console import terminal
    from streamlls.cli._logs import analysed
    from streamlls.offline._export.export import format_of, write
    from streamlls.offline._logs.gather import entries_of, recheck_summary, second_looks
    from streamlls.offline._parallel import workers

    path, say = Path(arguments.output), terminal().print
    events = format_of(path, arguments.overwrite) == "bids"
    if arguments.clusters is None and (arguments.max_models or arguments.drop_outliers):
        raise InputError("--max-models and --drop-outliers are for clustering; give --clusters too")
    if arguments.clusters is not None and events:
        raise InputError("a .tsv holds the events as they were logged; for clusters, write a .csv")
    entries, labels, notes = entries_of(arguments.logs, arguments.recordings), None, []
    if arguments.clusters is not None:
        analysis = analysed(entries, arguments, say)
        entries, labels, notes = analysis._entries, analysis.labels, list(analysis.tree.notes)
    elif not events:
        with workers(arguments.scheduler) as spread:
            entries = second_looks(entries, arguments.recheck, spread)
    notes += write(entries, labels, path, arguments.convention, arguments.overwrite)
    for note in notes if events else (recheck_summary(entries), *notes):
        say(printable(note))
    count = sum(
        len(one.record.events) + len(one.record.deliveries) if events else len(one.segments)
        for one in entries
    )
    say(f"{path}: {counted(count, 'event' if events else 'segment')}")
