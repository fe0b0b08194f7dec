"""``streamlls segment``: run the pipeline over recorded files."""

from __future__ import annotations

import argparse
import time
from typing import TYPE_CHECKING

from streamlls._base.errors import InputError
from streamlls.cli._config import apply_config
from streamlls.cli._flags import declare_segment
from streamlls.cli._help import Guide
from streamlls.cli._options import check_outputs, make_pipeline, printed_kinds
from streamlls.cli._reading import open_recordings

if TYPE_CHECKING:
    from streamlls import Sink

GUIDE = Guide(
    "Run the detectors on recordings, as 'streamlls run' does on a live stream. The segmenter "
    "always runs; the options below add alarms or a state tracker. 'streamlls analyze' turns "
    "the log into a report.",
    examples=(
        ("Segment a recording with the recommended settings", "rest.edf --auto -o rest.db"),
        (
            "Also find lasting changes, in a table without timestamps",
            "signal.csv --rate 250 --regimes -o signal.db",
        ),
    ),
    essential="--key --rate --channels --output --overwrite --auto --test "
    "--false-alarms-per-hour --baseline --growth-rate --regimes --states",
)

configure = declare_segment


def execute(arguments: argparse.Namespace) -> None:
    """Segment the files and print a summary."""
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    from streamlls.adapters import JsonLinesSink
    from streamlls.adapters._local_sinks import ensure_written
    from streamlls.cli._console import Notices, terminal
    from streamlls.cli._summary import summary
    from streamlls.offline._parallel import workers

    console, flagged = terminal(), arguments.emit
    apply_config(arguments)
    if arguments.emit != flagged:  # The file's sinks are the live experiment's devices and files.
        console.print(
            f"the sinks in {arguments.config} are left to 'streamlls run', and get nothing here; "
            "give --emit jsonl:PATH to try out a protocol"
        )
        arguments.emit = flagged
    check_outputs(arguments, arguments.files)
    tried = _open_sinks(arguments)
    recordings = open_recordings(arguments.files, arguments)
    left_out: list[str] = []
    if arguments.auto:
        from streamlls.cli._auto import for_files

        make_pipeline(arguments, [])  # Report a bad option before the slow trials.
        recordings, left_out = for_files(arguments, recordings)
    if len(arguments.files) > 1 and (arguments.regimes or arguments.timescale):
        console.print(
            "note: each file is a recording of its own, so no change from one to the next is "
            "reported. Join them into one file if they follow each other"
        )
    total = sum(recording.n_samples for recording in recordings)
    sinks = [Notices(console, named=len(recordings) > 1, most=10)]
    printers = [JsonLinesSink(kinds=printed_kinds(arguments))] * arguments.json
    pipeline = make_pipeline(arguments, [*tried, *sinks, *printers], left_out=left_out)

    def bar() -> Table:
        done, line = pipeline.progress.n_samples, Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(total, done, width=30), f"{done:,} of {total:,} samples")
        return line

    with pipeline, workers(arguments.scheduler) as spread:
        pipeline.prepare()
        started = time.perf_counter()
        with Live(console=console, get_renderable=bar, transient=True, redirect_stdout=False):
            pipeline.process(recordings, spread)
        for sink in tried:
            ensure_written(sink)
    rates = {recording.rate for recording in recordings}
    rate = rates.pop() if len(rates) == 1 else None
    seconds = time.perf_counter() - started
    console.print(summary(pipeline.progress, seconds, rate, arguments.output, tried=True))


def _open_sinks(arguments: argparse.Namespace) -> list[Sink]:
    """Open the sinks of ``--emit``, but no device: a file runs far faster than real time."""
    from streamlls.adapters._open import is_local, open_sink

    for address in arguments.emit:
        if not is_local(address):
            raise InputError(
                f"segment does not send to {address}, which may drive hardware. Try the protocol "
                "with jsonl:-?trigger=true and the same limits, or send the file at its pace with "
                "'streamlls replay' and follow that with 'streamlls run'"
            )
    return [open_sink(address, overwrite=arguments.overwrite) for address in arguments.emit]
