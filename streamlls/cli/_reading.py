"""The flags that say how to read a file, for every command that takes one."""

from __future__ import annotations

import argparse
import os
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from streamlls._signal.layouts import LAYOUTS, STACKS

if TYPE_CHECKING:
    from streamlls._signal.recording import Recording

FLAGS: dict[str, dict[str, Any]] = {
    "key": {
        "metavar": "PATH",
        "help": "which series to read from a file that holds several; a glob such as "
        "'*/tseries' makes a recording of each match",
    },
    "rate": {
        "type": float,
        "metavar": "HZ",
        "help": "samples per second (default: the rate that the file or stream states)",
    },
    "channels": {
        "metavar": "LIST",
        "help": "the channels to use: names, indices from 0, ranges or globs, such as "
        "'Cz,0-9,EEG*'; '!EOG' leaves a channel out",
    },
    "layout": {
        "choices": (*LAYOUTS, *STACKS),
        "metavar": "AXES",
        "help": "the order of an array's axes: samples-by-channels or channels-by-samples, "
        "either of them after recordings-by-, or channels-by-samples-by-recordings "
        "(default: time is the longest axis)",
    },
    "min_likelihood": {
        "type": float,
        "metavar": "P",
        "help": "treat a tracked point as missing when its likelihood is below this (default: "
        "0.6 for DeepLabCut)",
    },
    "time_column": {
        "metavar": "NAME",
        "help": "the column or array that holds the timestamps, by name or index, or 'none'",
    },
    "time_unit": {
        "choices": ("s", "ms", "us", "ns", "min", "h", "d"),
        "help": "the unit of the timestamps (default: as the file says, or seconds)",
    },
    "date_order": {
        "choices": ("day-first", "month-first"),
        "help": "how to read a date such as 01/02/2024",
    },
    "encoding": {"metavar": "NAME", "help": "a text file's encoding, such as cp1252"},
    "separator": {
        "metavar": "CHAR",
        "help": "what separates a text file's columns: a character, or the word tab or space",
    },
    "decimal": {"metavar": "CHAR", "help": "a text file's decimal mark, '.' or ','"},
    "join": {
        "action": argparse.BooleanOptionalAction,
        "help": "read the series that --key matches as the channels of one recording",
    },
    "lenient": {
        "action": argparse.BooleanOptionalAction,
        "help": "treat a text table's unreadable cells and lines as missing samples",
    },
}


def add_reading_options(
    parser: argparse.ArgumentParser, names: Iterable[str] = tuple(FLAGS), title: str = "input"
) -> None:
    """Add the flags that `open_recordings` reads, or some of them. All default to None."""
    group = parser.add_argument_group(title)
    for name in names:
        group.add_argument(f"--{name.replace('_', '-')}", **FLAGS[name])


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the reading options that the user gave."""
    values = {name: getattr(arguments, name, None) for name in FLAGS}
    return {name: value for name, value in values.items() if value is not None}


def open_recordings(paths: Sequence[str], arguments: argparse.Namespace) -> list[Recording]:
    """Open the files' recordings, and print the readers' notes to stderr.

    If two recordings have the same name, every recording's name is prefixed with its file's.
    """
    from streamlls.adapters import read_recordings

    recordings: list[Recording] = []
    for path in paths:
        opened = read_recordings(path, **reading_options(arguments))
        _print_notes(os.path.basename(path), opened)
        recordings += opened
    if len({recording.name for recording in recordings}) == len(recordings):
        return recordings
    short = len({os.path.basename(path) for path in paths}) == len(set(paths))
    return [replace(recording, name=_full_name(recording, short)) for recording in recordings]


def _full_name(recording: Recording, short: bool) -> str:
    base = os.path.basename(recording.source)
    file = base if short else recording.source
    return file if recording.name == os.path.splitext(base)[0] else f"{file}:{recording.name}"


def _print_notes(file: str, recordings: Sequence[Recording]) -> None:
    shared = Counter(note for recording in recordings for note in set(recording.notes))
    owners = {note: recording.name for recording in recordings for note in recording.notes}
    for note, owner in owners.items():
        if shared[note] == len(recordings):
            scope = ""
        else:
            scope = f" ({owner})" if shared[note] == 1 else f" ({shared[note]} recordings)"
        print(f"{file}{scope}: {note}", file=sys.stderr)
