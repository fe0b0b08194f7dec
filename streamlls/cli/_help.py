"""A command's two help pages: ``--help`` for a first run, and ``--help-all`` with every option."""

import argparse
import textwrap
from typing import Any, NamedTuple, NoReturn


class Guide(NamedTuple):
    """What a command's help says beside its options. Each command's module has one as ``GUIDE``.

    Attributes:
        about: Full sentences on what the command is for.
        examples: For each example, its purpose and the words that follow the command's name.
        essential: The flags that ``--help`` shows, separated by spaces; all of them if empty.
    """

    about: str
    examples: tuple[tuple[str, str], ...] = ()
    essential: str = ""


class Parser(argparse.ArgumentParser):
    """Reports a mistake in two lines, without the usage that argparse would print."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\nSee '{self.prog} --help'.\n")


class CommandParser(Parser):
    """The parser of one command."""

    guide = Guide("")

    def __init__(self, **options: Any) -> None:
        # Abbreviated flags would stop working as soon as a later release added a similar one.
        super().__init__(**options, allow_abbrev=False, formatter_class=_Formatter)
        self.add_argument("--help-all", action=_HelpAll, nargs=0, help="show every option")

    def format_help(self, everything: bool = False) -> str:
        """Return the page of ``--help``, or with ``everything`` that of ``--help-all``."""
        essential = set() if everything else set(self.guide.essential.split())
        own = [one for one in self._actions if one.dest not in ("help", "help_all")]
        shown = [
            one
            for one in own
            if not essential or one.required or essential.intersection(one.option_strings)
        ]
        usage, page = _Formatter(self.prog), _Formatter(self.prog)
        usage.add_usage(None, [one for one in own if one.required or not one.option_strings], [])
        page.add_text(self.guide.about)
        for group in self._action_groups:
            page.start_section("arguments" if group is self._positionals else group.title)
            page.add_arguments([one for one in group._group_actions if one in shown])
            page.end_section()
        options = " [options]" * any(one.option_strings for one in own)
        parts = [usage.format_help().rstrip() + options, page.format_help().rstrip()]
        if self.guide.examples:
            lines = (f"  # {why}\n  {self.prog} {words}" for why, words in self.guide.examples)
            parts.append("\n".join(["examples:", *lines]))
        if hidden := len(own) - len(shown):
            parts.append(f"'{self.prog} --help-all' shows {hidden} more options.")
        return "\n\n".join(parts) + "\n"


class _HelpAll(argparse.Action):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options, default=argparse.SUPPRESS)

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        assert isinstance(parser, CommandParser)
        print(parser.format_help(everything=True), end="", flush=True)
        parser.exit()


class _Formatter(argparse.HelpFormatter):
    """Wraps lines only at spaces, so that a flag or an address can be copied whole."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return "\n".join(indent + line for line in self._split_lines(text, width - len(indent)))
