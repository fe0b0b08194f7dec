"""A listing of the source reads as a table of contents. `make lint` checks the layers."""

import ast
import re

from tests.conftest import ROOT

FOLDERS = sorted(
    {
        path.parent
        for top in ("streamlls", "adapters", "offline")
        for path in (ROOT / top).rglob("*.py")
    }
)


def test_each_folder_is_small_and_says_what_belongs_there():
    assert len(FOLDERS) > 25
    for folder in FOLDERS:
        assert len([*folder.glob("*.py")]) <= 16, folder  # With its __init__.
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder


def test_one_module_knows_the_operating_system():
    asks = r"sys\.platform|os\.(name|nice|access|sysconf|sched_)|windll|winreg|SIG(HUP|BREAK)|shlex"
    paths = [path for folder in FOLDERS for path in folder.glob("*.py")]
    assert [p.name for p in paths if re.search(asks, p.read_text("utf-8"))] == ["system.py"]


def test_only_the_model_knows_where_it_keeps_its_statistics():
    paths = [path for folder in FOLDERS for path in folder.glob("*.py")]
    reaching = [
        p.name
        for p in paths
        if re.search(r"(?<!self)\._(moments|fit)\b(?!\()", p.read_text("utf-8"))
    ]
    assert reaching == ["linear.py"]
