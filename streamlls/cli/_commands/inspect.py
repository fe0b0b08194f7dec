"""``streamlls inspect``: describe a file or a stream, and recommend a command for it."""

from __future__ import annotations

import argparse
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from streamlls._base.errors import InputError, number, whole_number
from streamlls.cli._lsl_local import add_local_option, apply_local_option
from streamlls.cli._reading import add_reading_options, given_flags, open_recordings

if TYPE_CHECKING:
    from streamlls import Recording

_WAIT_SECONDS = 10.0
_MOST_VALUES = 20_000_000


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", metavar="FILE|SOURCE", help="a recording, or a stream's address")
    parser.add_argument(
        "--order", type=int, default=1, metavar="N", help="of the model (default: 1)"
    )
    stream = parser.add_argument_group("stream")
    stream.add_argument(
        "--duration", type=float, default=5.0, metavar="S", help="seconds to listen (default: 5)"
    )
    add_local_option(stream)
    add_reading_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    """Print the description on stdout; its last line is the recommended command."""
    from threadpoolctl import threadpool_limits

    from streamlls._model.linear import MAX_ORDER
    from streamlls._pipeline.warm_up import announcing_compilation
    from streamlls.cli._assessment import Assessment

    order = whole_number("--order", arguments.order, 1, MAX_ORDER)
    live = arguments.input.startswith(("lsl:", "zmq:", "openephys:"))
    recordings, timed = ([_listen(arguments)], True) if live else _open(arguments)
    alike: dict[object, list[Recording]] = {}
    for recording in recordings:
        alike.setdefault((recording.channels, recording.rate), []).append(recording)

    announce = announcing_compilation(lambda status: print(status.message, file=sys.stderr))
    with announce, threadpool_limits(1, "blas"):
        for group in alike.values():
            assessment = Assessment(group, order, timed, live)
            for heading, text in assessment.lines():
                print(f"{heading:<16}{text}", flush=True)
            if assessment.flags is not None:
                flags = given_flags(arguments) | ({} if timed else {"--rate": "HZ"})
                if len(alike) > 1 and len(group) == 1:
                    flags["--key"] = group[0].name
                _leave_out(flags, [group[0].channels[at] for at in assessment.left_out])
                print(f"\nRecommended:\n{_command(arguments, live, flags, assessment.flags)}")
            print(end="\n" * (len(alike) > 1))


def _open(arguments: argparse.Namespace) -> tuple[list[Recording], bool]:
    """Return the file's recordings and whether their rate is known; all else can do without it."""
    from streamlls.adapters._files.series import NO_RATE

    try:
        return open_recordings([arguments.input], arguments), True
    except InputError as error:
        if NO_RATE not in str(error):
            raise
    untimed = argparse.Namespace(**vars(arguments) | {"rate": 1.0})
    return open_recordings([arguments.input], untimed), False


def _listen(arguments: argparse.Namespace) -> Recording:
    from streamlls import Chunk, Recording, Status, StreamInfo
    from streamlls._signal.channels import select_channels
    from streamlls._signal.recording import only_channels
    from streamlls.adapters import open_source

    duration = number("--duration", arguments.duration, above=0)
    apply_local_option(arguments)
    info, chunks, values = None, list[Chunk](), 0
    deadline = time.monotonic() + _WAIT_SECONDS
    with open_source(arguments.input, rate=arguments.rate, once=True) as source:
        while time.monotonic() < deadline and values < _MOST_VALUES:
            try:
                items = source.read(0.1)
            except EOFError:
                break
            for item in items:
                if isinstance(item, Status):
                    print(f"{item.state}: {item.message}", file=sys.stderr)
                elif isinstance(item, StreamInfo):
                    deadline = time.monotonic() + duration if info is None else deadline
                    info, chunks = item, []
                elif isinstance(item, Chunk):
                    chunks.append(item)
                    values += item.samples.size
    if info is None or not chunks:
        raise InputError(f"no samples came from {arguments.input}; is its sender running?")
    count = sum(len(chunk.samples) + (chunk.gap or 0) for chunk in chunks)
    recording = Recording(**vars(info), n_samples=count, chunks=lambda: iter(chunks))
    return only_channels(recording, select_channels(info.channels, arguments.channels))


def _leave_out(flags: dict[str, str], names: list[str]) -> None:
    if names:
        # A comma would end the item, so a glob's wildcard stands in for it.
        items = [f"!{name.replace(',', '?')}" for name in names]
        flags["--channels"] = ",".join([*filter(None, [flags.get("--channels")]), *items])


def _command(
    arguments: argparse.Namespace, live: bool, flags: dict[str, str], advised: list[str]
) -> str:
    words = ["streamlls", "run" if live else "segment", arguments.input]
    words += [word for pair in flags.items() for word in pair] + advised
    words += ["--lsl-local"] * (live and arguments.lsl_local)
    name = "live" if live else Path(arguments.input).stem
    words += ["-o", f"{name}-2.db" if Path(arguments.input).suffix == ".db" else f"{name}.db"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
