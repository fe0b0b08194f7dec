"""Makes a pipeline from the flags that ``segment`` and ``run`` share."""

from __future__ import annotations

import argparse
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamlls._base.errors import InputError
from streamlls._pipeline.settings import DEFAULTS
from streamlls._signal.events import KINDS

if TYPE_CHECKING:
    from streamlls import Pipeline, Sink


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the pipeline's options that the user gave."""
    given = {name: getattr(arguments, name, None) for name in DEFAULTS}
    return {name: value for name, value in given.items() if value is not None}


def pipeline_options(arguments: argparse.Namespace, left_out: Sequence[str] = ()) -> dict[str, Any]:
    """Return the given options, with a baseline file opened without the channels ``left_out``."""
    from streamlls._signal.recording import only_channels

    options = given_options(arguments)
    if isinstance(options.get("baseline"), str):
        baseline = _baseline(arguments)
        kept = [at for at, name in enumerate(baseline.channels) if name not in left_out]
        options["baseline"] = only_channels(baseline, kept) if left_out else baseline
    return options


def make_pipeline(
    arguments: argparse.Namespace,
    sinks: Sequence[Sink],
    channels: str | None = None,
    left_out: Sequence[str] = (),
) -> Pipeline:
    """Return the pipeline that the flags describe, on ``channels`` or on all but ``left_out``."""
    from streamlls import Pipeline

    options = pipeline_options(arguments, left_out)
    return Pipeline(
        arguments.output,
        sinks,
        overwrite=arguments.overwrite,
        resume=getattr(arguments, "resume", False),
        paused=getattr(arguments, "paused", False),
        channels=[f"!{name}" for name in left_out] or channels,
        states=load_states(arguments),
        **options,
    )


def load_states(arguments: argparse.Namespace) -> Any:
    """Load ``--states``: a state model, a cluster tree cut into ``--clusters``, or None."""
    from streamlls._base.disk.database import is_log
    from streamlls._model.state_file import holds_states

    path = None if arguments.states is None else Path(arguments.states)
    if path is not None and path.is_file() and (is_log(path) or not zipfile.is_zipfile(path)):
        raise InputError(
            f"{path} is damaged or not a tree or state model; save one with --save-states or "
            "--save-tree of 'streamlls analyze'"
        )
    if path is not None and not holds_states(path):
        from streamlls.offline import Tree

        return Tree.load(arguments.states).states(arguments.clusters)
    if arguments.clusters is not None:
        raise InputError("--clusters needs a cluster tree as --states; give both, or neither")
    if arguments.states is None:
        return None
    from streamlls import StateModel

    return StateModel.load(arguments.states)


def check_outputs(arguments: argparse.Namespace, inputs: Sequence[str] = ()) -> None:
    """Refuse outputs that would replace each other, or an input."""
    from streamlls.adapters._open import file_of

    paths = [
        os.path.normcase(os.path.realpath(path))
        for path in (arguments.output, *map(file_of, arguments.emit))
        if path
    ]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"two outputs would both be written to {path}; give each its own file")
        for given in filter(os.path.exists, inputs) if os.path.exists(path) else ():
            if os.path.samefile(given, path):
                raise InputError(
                    f"the run would replace its own input, {given}; name another output"
                )


def printed_kinds(arguments: argparse.Namespace) -> list[str] | None:
    """Return the kinds for ``--json``: None for the usual, or those and ``stability`` if asked."""
    if arguments.stability_rate is None:
        return None
    return [kind for kind, event in KINDS.items() if not event.on_request] + ["stability"]


def _baseline(arguments: argparse.Namespace) -> Any:
    """Read the baseline from a log, or from a file in the way that the input is read."""
    from streamlls._base.disk.database import is_log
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
