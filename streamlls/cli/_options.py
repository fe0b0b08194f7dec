"""The flags of a pipeline, shared by ``segment`` and ``run``."""

from __future__ import annotations

import argparse
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamlls._base.errors import InputError
from streamlls._base.options import Option
from streamlls._pipeline.settings import DEFAULTS, GROUPS, LIVE
from streamlls._signal.events import KINDS

if TYPE_CHECKING:
    from streamlls import Pipeline, Sink


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _number_or_path(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


_numbers.__name__ = "list of numbers"  # argparse names the type in its message.
_PARSERS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(("X", "S", "K"), float),
    **dict.fromkeys(("X,...", "HZ,...", "LOW,HIGH"), _numbers),
    "N": int,
    "S|FILE": _number_or_path,
}


def add_pipeline_options(parser: argparse.ArgumentParser, *, live: bool) -> None:
    """Add the output flags and one flag for each of a pipeline's options."""
    output = parser.add_argument_group("output")
    output.add_argument(
        "-o", "--output", metavar="LOG", help="write samples and events to this log"
    )
    output.add_argument("--overwrite", action="store_true", help="replace the log if it exists")
    output.add_argument("--json", action="store_true", help="print each event as a line of JSON")
    parser.add_argument("--config", metavar="TOML", help="read options from a file; flags win")
    parser.add_argument(
        "--auto",
        action=argparse.BooleanOptionalAction,
        help="try settings on a sample, as inspect does, and use the advice; given ones stay",
    )

    for group in GROUPS:
        if live or group is not LIVE:
            flags = parser.add_argument_group(group.title)
            for option in group.options:
                flags.add_argument(f"--{option.name.replace('_', '-')}", **_flag(option))
    states = parser.add_argument_group("states")
    states.add_argument(
        "--states", metavar="FILE", help="track a saved state model, or label segments from a tree"
    )
    states.add_argument(
        "--clusters", type=int, metavar="K", help="how many states to cut a tree into"
    )


def _flag(option: Option) -> dict[str, Any]:
    _, default, value, text = option
    if not value:
        return {"help": text, "action": argparse.BooleanOptionalAction}
    if default is not None:
        text += f" (default: {default if isinstance(default, str) else format(default, 'g')})"
    return {"help": text, "type": _PARSERS.get(value, str), "metavar": value}


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those of a pipeline's options that were given."""
    given = {name: getattr(arguments, name, None) for name in DEFAULTS}
    return {name: value for name, value in given.items() if value is not None}


def make_pipeline(
    arguments: argparse.Namespace,
    sinks: Sequence[Sink],
    channels: str | None = None,
    left_out: Sequence[str] = (),
) -> Pipeline:
    """Return the pipeline that the flags describe, on ``channels`` or on all but ``left_out``."""
    from streamlls import Pipeline
    from streamlls._signal.recording import only_channels

    options = given_options(arguments)
    if isinstance(options.get("baseline"), str):
        baseline = _baseline(arguments)
        kept = [at for at, name in enumerate(baseline.channels) if name not in left_out]
        options["baseline"] = only_channels(baseline, kept) if left_out else baseline
    return Pipeline(
        arguments.output,
        sinks,
        overwrite=arguments.overwrite,
        channels=[f"!{name}" for name in left_out] or channels,
        states=_states(arguments),
        **options,
    )


def _states(arguments: argparse.Namespace) -> Any:
    from streamlls._base.database import is_log
    from streamlls._model.state_file import holds_states

    path = None if arguments.states is None else Path(arguments.states)
    if path is not None and path.is_file() and (is_log(path) or not zipfile.is_zipfile(path)):
        raise InputError(
            f"{path} is damaged or not a tree or state model; 'streamlls analyze' saves either"
        )
    if path is not None and not holds_states(path):
        from streamlls.offline import Tree

        return Tree.load(arguments.states).states(arguments.clusters)
    if arguments.clusters is not None:
        raise InputError("--clusters says where to cut a tree as --states; give both, or neither")
    if arguments.states is None:
        return None
    from streamlls import StateModel

    return StateModel.load(arguments.states)


def printed_kinds(arguments: argparse.Namespace) -> list[str] | None:
    """Return the kinds for ``--json``: the usual, and the running value if it was given a rate."""
    if arguments.stability_rate is None:
        return None
    return [kind for kind, event in KINDS.items() if not event.on_request] + ["stability"]


def _baseline(arguments: argparse.Namespace) -> Any:
    """Read the baseline from a log, or from a file in the way that the input is read."""
    from streamlls._base.database import is_log
    from streamlls._log.reader import read_log
    from streamlls.cli._reading import open_recordings

    path = arguments.baseline
    if is_log(path):
        # A log holds the channels that were chosen for it, so the choice is not made again.
        recordings: Sequence[Any] = read_log(path)
    else:
        recordings = open_recordings([path], arguments)
    if len(recordings) != 1:
        raise InputError(f"a baseline is one recording, but {path} holds {len(recordings)}")
    return recordings[0]
