"""The site that `make docs` builds is complete, can be searched offline, and fails if broken."""

import html
import importlib
import inspect
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from streamlls._pipeline.settings import DEFAULTS
from streamlls.cli import _COMMANDS, main
from tests.browser import WIDE, open_chromium
from tests.conftest import ROOT

pytestmark = pytest.mark.slow
pytest.importorskip("sphinx")

MODULES = {
    "streamlls": "streamlls",
    "streamlls.adapters": "adapters",
    "streamlls.adapters.river": "river",
    "streamlls.offline": "offline",
    "streamlls.offline.plot": "plot",
    "streamlls.simulate": "simulate",
}


def build(folder, additions):
    """Run the Makefile's own command on a copy of the manual, with text added to some pages."""
    for name in ("docs", "examples", "tests/detectors/level"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    for name, addition in additions.items():
        with (folder / name).open("a", encoding="utf-8") as page:
            page.write(f"\n{addition}\n")
    (flags,) = re.findall(r"-m sphinx (.*)", (ROOT / "Makefile").read_text("utf-8"))
    words = [sys.executable, "-m", "sphinx", *shlex.split(flags)]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    result = build(folder, {})
    assert result.returncode == 0, result.stderr
    return folder / "build" / "docs"


def reference(site, page):
    return (site / "docs" / "reference" / f"{page}.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("page", "addition", "named"),
    [
        ("README.md", "[a page](docs/nowhere.md)", "nowhere"),
        ("docs/live.md", "[a heading](wire.md#nowhere)", "nowhere"),
        ("docs/live.md", "![a picture](pictures/nowhere.png)", "nowhere.png"),
        ("docs/reference/offline.rst", "`Nowhere` is no public name.", "Nowhere"),
    ],
    ids=["link", "anchor", "picture", "name"],
)
def test_what_is_broken_fails_the_build(tmp_path, page, addition, named):
    result = build(tmp_path, {page: addition})
    assert result.returncode != 0
    (warning,) = [line for line in result.stderr.splitlines() if "WARNING" in line]
    assert named in warning


@pytest.mark.parametrize("name", MODULES)
def test_every_public_name_is_in_the_reference(site, name):
    module, page = importlib.import_module(name), reference(site, MODULES[name])
    for member in module.__all__:
        value = getattr(module, member)
        assert value.__doc__, member
        if inspect.ismodule(value):
            assert value.__name__ in MODULES
            continue
        assert f'id="{name}.{member}"' in page
        for key, inner in vars(value).items() if inspect.isclass(value) else ():
            if key[0] != "_" and isinstance(inner, property | classmethod | type(build)):
                assert f'id="{name}.{member}.{key}"' in page


def test_every_flag_and_option_is_in_the_reference(site, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")  # No flag is broken at a hyphen.
    page = reference(site, "commands")
    sections = dict(re.findall(r'<section id="streamlls-(\w+)">(.*?)</section>', page, re.DOTALL))
    listed = {
        name: set(re.findall(r'"sig-name descname"><span class="pre">(--[\w-]+)<', section))
        for name, section in sections.items()
    }
    for name in _COMMANDS:
        with pytest.raises(SystemExit):
            main([name, "--help-all"])
        shown = [
            flag
            for line in re.findall(r"^  (-.*?)(?:  |$)", capsys.readouterr().out, re.MULTILINE)
            for flag in re.findall(r"--[\w-]+", line)
        ]
        assert listed[name] == set(shown)
    assert {f"--{option.replace('_', '-')}" for option in DEFAULTS} <= listed["run"]


def test_the_search_index_holds_the_manual_and_the_reference(site):
    index = (site / "searchindex.js").read_text("utf-8")
    for term in ("arduino", "RegimeDetector", "--timescale"):
        assert f'"{term}"' in index


def test_no_page_loads_anything_from_the_network(site):
    remote = r"""(?:\bsrc=|<link[^>]*href=|url\(|@import )["']?(?:https?:)?//"""
    for path in [*site.rglob("*.html"), *site.rglob("*.css")]:
        assert not re.search(remote, html.unescape(path.read_text("utf-8"))), path


def test_search_works_from_a_file(site):
    with open_chromium(WIDE) as browser:
        browser.implicitly_wait(30)
        browser.get((site / "index.html").as_uri())
        browser.find_element("name", "q").send_keys("RegimeDetector\n")
        browser.find_element("link text", "streamlls.RegimeDetector").click()
        assert "timescale" in browser.find_element("id", "streamlls.RegimeDetector").text
