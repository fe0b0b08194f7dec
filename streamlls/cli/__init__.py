"""The ``streamlls`` command. Its flags and output are public; the modules here are not."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from streamlls._base import system
from streamlls._base.errors import InputError, naming_flags
from streamlls._version import __version__
from streamlls.cli._help import CommandParser, Parser

__all__ = ["main"]

# Each command is a module of `_commands`. Only the module of the command that runs is imported,
# which keeps `--help` quick.
_COMMANDS = {
    "demo": "learn a simulated seizure, score it and run a closed loop",
    "inspect": "describe a recording or stream, and recommend settings",
    "segment": "run the detectors on recordings",
    "evaluate": "score a detector against your labels, or learn from them",
    "run": "run the detectors on a live stream, and send triggers",
    "control": "arm or pause a live run, or add a note to its log",
    "rehearse": "check a rig's stream and sinks before an experiment",
    "compile": "compile the numerical code now, so that no run waits for it",
    "replay": "send a recording as a live stream",
    "monitor": "watch a run's log in the browser",
    "analyze": "find clusters and states in logs, and write a report",
    "export": "write a log's segments, events or bouts in another format",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 2 for a user's mistake."""
    words = [system.unquoted(word) for word in (sys.argv[1:] if argv is None else argv)]
    if words[:1] == ["--help-all"]:  # As a flag here, it would make "--he" ambiguous.
        words[0] = "--help"
    system.escape_unprintable_output()
    try:
        arguments = _parser(words[0] if words else None).parse_args(words)
        _expand_paths(arguments)
        with naming_flags():
            return arguments.execute(arguments) or 0
    except (InputError, OSError) as error:
        if system.is_closed_pipe(error):  # The reader of our output, such as `head`, has exited.
            system.discard_output()
            return 1
        print(f"streamlls: {error}", file=sys.stderr)
        return 2
    except MemoryError as error:
        cause = f" ({error})" * bool(str(error))
        remedy = "use fewer channels or recordings, or give analyze a lower --max-models"
        print(f"streamlls: out of memory{cause}; {remedy}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _expand_paths(arguments: argparse.Namespace) -> None:
    """Expand patterns such as ``rat*.csv``, which not every shell does for us."""
    for name in ("files", "logs", "labels", "file", "input", "log"):
        given = getattr(arguments, name, None)
        if isinstance(given, list):
            setattr(arguments, name, system.expanded(given))
        elif given is not None:
            if len(found := system.expanded([given])) > 1:
                raise InputError(f"{given} matches {len(found):,} files; name one")
            setattr(arguments, name, found[0])


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Return the parser, with the arguments of only the ``chosen`` command declared."""
    parser = Parser(
        prog="streamlls",
        description="Watch a signal's dynamics, trigger on their changes, and analyse recordings.",
        epilog="Start with 'streamlls demo'. Each command has its own --help and --help-all.",
    )
    parser.add_argument("--version", action="version", version=f"streamlls {__version__}")
    commands = parser.add_subparsers(
        required=True, metavar="COMMAND", title="commands", parser_class=CommandParser
    )
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name == chosen:
            module = importlib.import_module(f"{__name__}._commands.{name}")
            command.guide = module.GUIDE
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser
