"""``--resume``: a live run stores its flags in its log, and a resumed run reads them back."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from streamlls._base import system
from streamlls._base.errors import InputError
from streamlls._base.words import printable
from streamlls._pipeline.settings import DEFAULTS

# These flags define the experiment. The others, such as --duration, apply to one command only.
_KEPT = (*DEFAULTS, "rate", "channels", "emit", "markers", "states", "clusters", "lsl_local")
_PATHS = "baseline", "pca_from", "states"


def flags_to_keep(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the flags to store in the log, with the paths of input files made absolute."""
    given = {name: value for name in _KEPT if _is_given(name, value := getattr(arguments, name))}
    paths = (name for name in _PATHS if isinstance(given.get(name), str))
    return given | {name: os.path.abspath(given[name]) for name in paths}


def apply_logged_flags(arguments: argparse.Namespace) -> None:
    """Fill in the flags that were not given from the log that is resumed, and print them."""
    from streamlls._advice.flags import as_flags
    from streamlls._log.reader import read_kinds

    if arguments.output is None or arguments.overwrite:
        raise InputError("--resume continues a log; name it with -o, and leave out --overwrite")
    if not (path := Path(arguments.output)).exists():
        raise InputError(f"there is no log at {path} to resume; leave out --resume")
    if not system.is_own(path):  # A log's flags name devices to drive and files to write.
        raise InputError(f"{path} is another user's; only they can resume it")
    logged = next((one.settings.get("flags") for one in read_kinds(path, ())[::-1]), None) or {}
    taken = {
        name: value
        for name, value in logged.items()
        if name in _KEPT and not _is_given(name, getattr(arguments, name))
    }
    vars(arguments).update(taken)
    arguments.auto = arguments.auto and not logged  # The logged flags include the advice.
    words = [word for address in taken.pop("emit", ()) for word in ("--emit", address)]
    if words := as_flags(taken) + words:
        print(printable(f"from the log: {system.typed(words)}"), file=sys.stderr)


def _is_given(name: str, value: Any) -> bool:
    return value is not None and value != [] and (value is not False or name in DEFAULTS)
