"""Sphinx's settings for `make docs`, whose source folder is the project's root.

The pages are plain Markdown, so that a git host shows them too. What only the site needs is added
here: the sidebar, the commands' flags, and links between docstrings.
"""

import argparse
import inspect
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext import napoleon
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode

import streamlls
from streamlls.cli import _COMMANDS, _parser
from streamlls.cli._help import CommandParser

project = "streamlls"
release = streamlls.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.rst"]
exclude_patterns = [".*", "build"]  # Saves walking through the virtual environments.
nitpicky = True
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
myst_heading_anchors = 4

default_role = "py:obj"
add_module_names = False
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": True}
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # NumPy's types unfold to several lines; docstrings give the shapes.

# This theme uses the system's fonts, and Sphinx's search also works from file://.
html_theme = "furo"
html_title = f"streamlls {release}"
html_show_copyright = False
html_copy_source = False

_STYLE = napoleon.Config(
    napoleon_use_param=False, napoleon_custom_sections=[("Attributes", "params_style")]
)
_REFERENCE = ("commands", "streamlls", "adapters", "river", "offline", "plot", "simulate")


def add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the sidebar from the README's table of pages, so that they are listed only once."""
    if name != root_doc:
        return
    manual = source[0].partition("\n## Manual\n")[2].partition("\n## ")[0]
    sections = {
        title: re.findall(r"\((docs/[\w-]+)\.md\)", links)
        for title, links in re.findall(r"^\| (.+?) \| (\[.*)", manual, re.MULTILINE)
    }
    sections["Reference"] = [f"docs/reference/{page}" for page in _REFERENCE]
    for title, pages in sections.items():
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```\n"]
        )


def add_index_page(app: Sphinx, error: Exception | None) -> None:
    """Give the home page the name that browsers and servers look for."""
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


class Commands(SphinxDirective):
    """A section for each command, with its examples and every flag that ``--help-all`` shows."""

    def run(self) -> list[nodes.Node]:
        lines = [line for name in _COMMANDS for line in _describe(name)]
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def _command_parser(name: str) -> CommandParser:
    (commands,) = (action for action in _parser(name)._actions if action.choices)
    return commands.choices[name]


def _describe(name: str) -> Iterator[str]:
    parser = _command_parser(name)
    formatter = parser._get_formatter()
    operands = [action for action in parser._actions if not action.option_strings]
    usage = [parser.prog, *(formatter._format_args(one, one.dest) for one in operands), "[options]"]
    yield from (parser.prog, "-" * len(parser.prog), "", f".. program:: {parser.prog}", "")
    yield from (f"``{' '.join(usage)}``", "", _escaped(parser.guide.about), "")
    for purpose, words in parser.guide.examples:
        yield from (f"{_escaped(purpose)}:", "", ".. code-block:: sh", "")
        yield from (f"   {parser.prog} {words}", "")
    for group in parser._action_groups:
        actions = [one for one in group._group_actions if one.help != argparse.SUPPRESS]
        actions = [one for one in actions if one.dest not in ("help", "help_all")]
        if actions and group not in (parser._positionals, parser._optionals):
            yield from (f".. rubric:: {_sentence(group.title).rstrip('.')}", "")
        for action in actions:
            value = formatter._format_args(action, action.dest.upper()) if action.nargs != 0 else ""
            flags = ", ".join(f"{flag} {value}".strip() for flag in action.option_strings)
            yield from (f".. option:: {flags or action.metavar}", "")
            yield from (f"   {_escaped(formatter._expand_help(action))}", "")


def _escaped(text: str) -> str:
    return re.sub(r"([\\*`|_])", r"\\\1", text)


def _sentence(text: str) -> str:
    return _escaped(f"{text[0].upper()}{text[1:]}.")


def read_sections(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list) -> None:
    """Format a docstring's sections, such as ``Args:``.

    napoleon is called directly because, as an extension, it takes the text before a colon in a
    property's first line for a type.
    """
    lines[:] = napoleon.GoogleDocstring(lines, _STYLE).lines()


def skip_member(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Leave out what a class inherits from other libraries, and fields that its signature shows."""
    if skip or inspect.ismodule(member):
        return True
    function = getattr(member, "fget", None) or getattr(member, "func", None) or member
    return not (callable(function) and str(getattr(function, "__module__", "")).startswith(project))


def link_short_name(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Find a name that a docstring gives without its module; one that is not public still fails."""
    if node.get("refdomain") != "py":
        return None
    target, objects = node["reftarget"], env.domains.python_domain.objects
    found = [
        one for name, one in objects.items() if name.endswith(f".{target}") and not one.aliased
    ]
    if len(found) != 1:
        return None
    return make_refnode(app.builder, node["refdoc"], found[0].docname, found[0].node_id, text)


def setup(app: Sphinx) -> None:
    app.add_directive("commands", Commands)
    app.connect("source-read", add_sidebar)
    app.connect("autodoc-process-docstring", read_sections)
    app.connect("autodoc-skip-member", skip_member)
    app.connect("missing-reference", link_short_name)
    app.connect("build-finished", add_index_page)
