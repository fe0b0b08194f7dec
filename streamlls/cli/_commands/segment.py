"""``streamlls segment``: run the pipeline over recorded files."""

import argparse
import os
import time

from streamlls._base.errors import InputError
from streamlls.cli._config import apply_config
from streamlls.cli._options import add_pipeline_options, make_pipeline, printed_kinds
from streamlls.cli._reading import add_reading_options, open_recordings


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings, or earlier logs")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread recordings over a Dask cluster, not cores"
    )
    add_reading_options(parser)
    add_pipeline_options(parser, live=False)


def execute(arguments: argparse.Namespace) -> None:
    """Segment the files and print a summary."""
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    from streamlls.adapters import JsonLinesSink
    from streamlls.cli._console import Notices, terminal
    from streamlls.cli._summary import summary
    from streamlls.offline._parallel import workers

    apply_config(arguments)
    _protect_inputs(arguments)
    recordings = open_recordings(arguments.files, arguments)
    left_out: list[str] = []
    if arguments.auto:
        from streamlls.cli._advice.auto import for_files

        make_pipeline(arguments, [])  # A mistake should show before the trials.
        recordings, left_out = for_files(arguments, recordings)
    total = sum(recording.n_samples for recording in recordings)
    console = terminal()
    sinks = [Notices(console, named=len(recordings) > 1, most=10)]
    printers = [JsonLinesSink(kinds=printed_kinds(arguments))] * arguments.json
    pipeline = make_pipeline(arguments, [*sinks, *printers], left_out=left_out)

    def bar() -> Table:
        done, line = pipeline.progress.n_samples, Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(total, done, width=30), f"{done:,} of {total:,} samples")
        return line

    with pipeline, workers(arguments.scheduler) as spread:
        pipeline.prepare()
        started = time.perf_counter()
        with Live(console=console, get_renderable=bar, transient=True, redirect_stdout=False):
            pipeline.process(recordings, spread)
    rates = {recording.rate for recording in recordings}
    rate = rates.pop() if len(rates) == 1 else None
    console.print(summary(pipeline.progress, time.perf_counter() - started, rate, arguments.output))


def _protect_inputs(arguments: argparse.Namespace) -> None:
    output = arguments.output
    for path in arguments.files if output and os.path.exists(output) else ():
        if os.path.exists(path) and os.path.samefile(path, output):
            raise InputError(f"the log would replace its own input, {path}; choose another name")
