"""The ``streamlls`` command. Its flags and output are public; the modules here are not."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from typing import NoReturn

from streamlls._base import system
from streamlls._base.errors import InputError, naming_flags
from streamlls._version import __version__

__all__ = ["main"]

# Each is a module of `_commands`. Only the one that runs is imported, which keeps `--help` quick.
_COMMANDS = {
    "demo": "stream a simulated signal, segment it live and write a report",
    "inspect": "describe a file or stream and recommend a command for it",
    "segment": "segment recorded files",
    "evaluate": "score a trigger against your labels, or learn one from them",
    "run": "follow a live stream",
    "control": "arm or pause a live run, or add a note to its log",
    "rehearse": "check a source, and send test triggers to sinks",
    "replay": "send a file as a live stream",
    "monitor": "watch a log in the browser while it is written",
    "analyze": "cluster the models of logs and write an HTML report",
    "export": "write a log's segments, models or events in another format",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 2 for a user's mistake."""
    words = [system.unquoted(word) for word in (sys.argv[1:] if argv is None else argv)]
    system.escape_unprintable_output()
    try:
        arguments = _parser(words[0] if words else None).parse_args(words)
        _expand_paths(arguments)
        with naming_flags():
            return arguments.execute(arguments) or 0
    except (InputError, OSError) as error:
        if system.is_closed_pipe(error):  # Whoever read our output has left, as `head` does.
            system.discard_output()
            return 1
        print(f"streamlls: {error}", file=sys.stderr)
        return 2
    except MemoryError as error:
        cause = f" ({error})" * bool(str(error))
        remedy = "use fewer channels or recordings, or in an analysis a lower --max-models"
        print(f"streamlls: out of memory{cause}; {remedy}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _expand_paths(arguments: argparse.Namespace) -> None:
    for name in ("files", "logs", "labels", "file", "input", "log"):
        given = getattr(arguments, name, None)
        if isinstance(given, list):
            setattr(arguments, name, system.expanded(given))
        elif given is not None:
            if len(found := system.expanded([given])) > 1:
                raise InputError(f"{given} matches {len(found):,} files; name one")
            setattr(arguments, name, found[0])


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="streamlls",
        description="Find breaks and local linear models in live or recorded signals.",
        epilog="Start with 'streamlls demo'. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"streamlls {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", title="commands")
    for name, summary in _COMMANDS.items():
        # Abbreviated flags would stop working as soon as a later release added a similar one.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"{__name__}._commands.{name}")
            module.configure(command)
            command.set_defaults(execute=module.execute)
    return parser
