"""The flags that say how to read a file, for every command that takes one."""

from __future__ import annotations

import argparse
import os
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamlls._signal.recording import Recording

_FLAGS: dict[str, dict[str, Any]] = {
    "key": {
        "metavar": "PATH",
        "help": "the series to read from a file that holds several; a glob such as '*/tseries' "
        "makes a recording of each match",
    },
    "rate": {"type": float, "metavar": "HZ", "help": "samples per second (default: the source's)"},
    "channels": {
        "metavar": "LIST",
        "help": "names, indices from 0, ranges or globs, such as 'Cz,0-9,EEG*'; '!EOG' excludes",
    },
    "layout": {
        "choices": ("samples-by-channels", "channels-by-samples"),
        "help": "how an array or table is stored (default: time is the longer axis)",
    },
    "min_likelihood": {
        "type": float,
        "metavar": "P",
        "help": "tracked points less likely than this are missing (default: 0.6 for DeepLabCut)",
    },
    "time_column": {
        "metavar": "NAME",
        "help": "the column or array of timestamps, by name or index, or 'none'",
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
    "separator": {"metavar": "CHAR", "help": "what parts the columns: a character, tab or space"},
    "decimal": {"metavar": "CHAR", "help": "the decimal mark, '.' or ','"},
}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `open_recordings` reads. All default to None."""
    group = parser.add_argument_group("input")
    for name, settings in _FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def given_flags(arguments: argparse.Namespace) -> dict[str, str]:
    """Return those of these flags that were given, as they would be typed."""
    values = {f"--{name.replace('_', '-')}": getattr(arguments, name) for name in _FLAGS}
    return {
        flag: f"{value:.12g}" if isinstance(value, float) else value
        for flag, value in values.items()
        if value is not None
    }


def open_recordings(paths: Sequence[str], arguments: argparse.Namespace) -> list[Recording]:
    """Open the files' recordings, and print their notes to stderr.

    Where recordings of different files have one name, each gets its file's in front.
    """
    from streamlls.adapters import read_recordings

    options = {name: getattr(arguments, name) for name in _FLAGS}
    recordings: list[Recording] = []
    for path in paths:
        opened = read_recordings(path, **options)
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
