"""Each command's --help is short, --help-all is complete, and the examples in them parse."""

import re
import shlex

import pytest

from streamlls.cli import _COMMANDS, _parser, main


def page(capsys, *words):
    with pytest.raises(SystemExit) as exit:
        main(words)
    assert exit.value.code == 0
    return capsys.readouterr().out


def flags_in(text):
    heads = re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE)
    return [re.findall(r"(?<![\w-])--?[a-z][\w-]*", head) for head in heads]


@pytest.mark.parametrize("name", _COMMANDS)
def test_help_is_short_and_help_all_is_complete(capsys, name):
    (commands,) = _parser(name)._subparsers._group_actions
    parser = commands.choices[name]
    short, full = page(capsys, name, "--help"), page(capsys, name, "--help-all")
    assert page(capsys, name, "-h") == short and len(short.splitlines()[0]) < 70

    declared = {flag for action in parser._actions for flag in action.option_strings}
    shown, everything = flags_in(short), flags_in(full)
    assert {flag for own in everything for flag in own} == declared - {"-h", "--help", "--help-all"}
    assert set(parser.guide.essential.split()) <= declared and len(shown) <= 12
    hidden = len(everything) - len(shown)
    assert (f"--help-all' shows {hidden} more" in short) == bool(hidden)
    for _, words in parser.guide.examples:
        assert f"streamlls {name} {words}" in short
        parser.parse_args(shlex.split(words))


@pytest.mark.parametrize("flag", ["-h", "--he", "--hel", "--help-all"])
def test_every_spelling_lists_the_commands(capsys, flag):
    assert page(capsys, flag) == page(capsys, "--help")
