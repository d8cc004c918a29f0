import ast
import inspect
import re
import typing
from collections import Counter
from pathlib import Path

import pytest

import sesync_py as sesync

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sesync_py"

BASE = {"arrays", "caching", "errors", "limits", "geometry", "_core"}
SOLVER = {"factors", "graph", "linalg", "verification", "sdp", "problem", "local", "bounds", "robust"}
LIBRARY = {
    *SOLVER,
    "diagnosis",
    "estimation",
    "incremental",
    "auditing",
    "formats",
    "plotting",
    "interop",
    "synthetic",
    "datasets",
}
# What each room may import, besides BASE. docs/architecture.md shows the same.
KNOWS = {
    **{room: set() for room in (*BASE, "factors", "linalg")},
    "graph": {"factors"},
    "verification": {"linalg"},
    "sdp": {"linalg", "verification"},
    "problem": {"factors", "graph", "linalg", "sdp"},
    "local": {"linalg", "sdp", "problem"},
    "bounds": {"graph", "linalg", "sdp"},
    "robust": {"graph", "linalg", "problem", "local"},
    "estimation": {*SOLVER - {"factors"}, "interop"},
    "incremental": {"factors", "graph", "linalg", "problem", "robust", "estimation", "interop"},
    "diagnosis": {"graph", "linalg", "problem", "robust", "estimation", "formats"},
    "auditing": {"factors", "graph", "interop"},
    "synthetic": {"factors", "graph"},
    "formats": {"factors", "graph", "interop"},
    "interop": {"factors", "graph"},
    "plotting": {"graph", "formats", "estimation"},
    "datasets": {"formats"},
    "bench": LIBRARY,
    "cli": {*LIBRARY, "bench"},
}


def rooms_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (f"{name}.".split(".")[1] for name in names if name.split(".")[0] == "sesync_py")


@pytest.mark.parametrize("room", [path.stem for path in PACKAGE.glob("[!_]*") if path.suffix in ("", ".py")])
def test_imports_point_only_downwards(room):
    files = [*PACKAGE.glob(f"{room}/*.py"), *PACKAGE.glob(f"{room}.py")]
    imported = {name for path in files for name in rooms_imported_by(path)}
    public = {"", "__version__", *sesync.__all__} if room == "cli" else set()
    assert imported - {room} - BASE - public <= KNOWS[room]


@pytest.mark.parametrize("name", sesync.__all__)
def test_a_public_name_loads_and_is_documented(name):
    assert getattr(sesync, name).__doc__
    assert re.search(rf"`{name}\b", (ROOT / "docs" / "api.md").read_text())


def test_the_auditor_shares_no_geometry_and_no_kernel_with_the_solver():
    imported = {name for path in PACKAGE.glob("auditing/*.py") for name in rooms_imported_by(path)}
    assert not {"geometry", "_core"} & imported


def test_a_file_name_is_used_once_unless_a_command_is_named_after_its_call():
    commands = {PACKAGE / "cli" / f"{name}.py" for name in ("audit", "certify", "datasets", "diagnose", "solve")}
    names = Counter(path.name for path in PACKAGE.rglob("[!_]*.py") if path not in commands)
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("name", sesync.__all__)
def test_the_type_hints_of_a_public_name_and_its_methods_resolve(name):
    thing = getattr(sesync, name)
    members = [member for key, member in inspect.getmembers(thing) if key == "__init__" or key[0] != "_"]
    calls = [each for each in (thing, *members) if inspect.isfunction(each) or inspect.ismethod(each)]
    assert all("return" in typing.get_type_hints(call) for call in calls if call.__module__.startswith("sesync_py"))
    assert typing.get_type_hints(thing).keys() >= getattr(thing, "__dataclass_fields__", {}).keys()


@pytest.mark.parametrize("page", [ROOT / "README.md", *(ROOT / "docs").glob("*.md")], ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
