"""The layers of docs/architecture.md, held against every form of import."""

import ast
import functools
import graphlib
import importlib.util
from pathlib import Path

import pytest

import qtm

PACKAGE = Path(qtm.__file__).parent
LAYERS = [
    {"numerics"},
    {"model"},
    {"lattice", "bethe", "exact"},
    {"formats"},
    {"plots"},
    {"solve"},
    {"tasks"},
    {"studies"},
    {"cli"},
    {"__main__"},
]
HEIGHTS = {name: height for height, names in enumerate(LAYERS) for name in names}
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
}


def dotted(node):
    if isinstance(node, ast.Attribute):
        return f"{dotted(node.value)}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else "?"


def mentions(file, source):
    """Every dotted name that a file imports, reaches through `qtm.`, or spells out for importlib."""
    tree, package = ast.parse(source), file.rpartition(".")[0]
    aliases = {
        name.asname or "qtm"
        for node in ast.walk(tree)
        if isinstance(node, ast.Import)
        for name in node.names
        if name.name == "qtm" or not name.asname
    }
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Attribute) and dotted(node).partition(".")[0] in aliases:
            yield "qtm." + dotted(node).partition(".")[2]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            name = package + node.value if node.value.startswith(".") else node.value
            if name in SOURCES or f"{name}.__init__" in SOURCES:
                yield name


def home(name):
    """The file that a dotted name lives in. A public name of qtm counts as the file that defines it."""
    parts = name.split(".")
    if len(parts) > 1 and parts[1] in qtm.__all__ and parts[1] not in HEIGHTS:
        return getattr(qtm, parts[1]).__module__
    for end in range(len(parts), 1, -1):
        for file in (".".join(parts[:end]), ".".join([*parts[:end], "__init__"])):
            if file in SOURCES:
                return file
    return None


@functools.cache
def imported_by(file, source):
    return {home(name) for name in mentions(file, source) if name.startswith("qtm.")} - {None, file}


def faults(sources):
    imports = {file: imported_by(file, source) for file, source in sources.items()}
    del imports["qtm.__init__"]
    for file, others in imports.items():
        for other in others:
            own, theirs = file.split(".")[1], other.split(".")[1]
            if own != theirs and HEIGHTS[theirs] >= HEIGHTS[own]:
                yield f"{file} imports {other}"
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        yield f"a circle: {error.args[1]}"


def test_imports_run_one_way_without_a_circle_and_the_three_routes_never_meet():
    assert list(faults(SOURCES)) == []


@pytest.mark.parametrize(
    "line",
    [
        "import qtm.exact.method",
        "import qtm.exact.method as other",
        "from qtm import bethe",
        "from qtm import propagator",
        "from qtm.exact import *",
        "from ..exact import method",
        "from .. import bethe",
        "import qtm\nqtm.evolve",
        "import qtm as q\nq.bethe.energy",
        "def late():\n    from qtm.exact.basis import Basis",
        "importlib.import_module('qtm.exact.method')",
        "__import__('qtm.bethe')",
    ],
)
def test_every_form_of_a_forbidden_import_is_seen(line):
    changed = SOURCES | {"qtm.lattice.network": SOURCES["qtm.lattice.network"] + line}
    assert any(fault.startswith("qtm.lattice.network imports") for fault in faults(changed))


def test_a_circle_within_one_folder_is_seen():
    line = "if TYPE_CHECKING:\n    from qtm.studies.sweep import run"
    changed = SOURCES | {"qtm.studies.crosscheck": SOURCES["qtm.studies.crosscheck"] + line}
    assert [fault[:8] for fault in faults(changed)] == ["a circle"]


def test_every_public_name_exists_and_is_documented():
    manual = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (qtm, qtm.lattice, qtm.bethe):
        for name in module.__all__:
            assert getattr(module, name).__doc__ and (f"`{name}" in manual or f"`qtm.{name}" in manual), name
