"""The layout, the docstrings and the wheel."""

import ast
import doctest
import graphlib
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
import zipfile

import pytest
from support import ROOT, example_fit

import bayes_distance as bd

PACKAGE = ROOT / "bayes_distance"
# Each room may import only from those before it.
ROOMS = [
    *("version", "data", "backend", "ops", "parameters", "survey", "abundance", "inference"),
    *(
        "plots",
        "workflow",
        "report",
        "designs",
        "terms",
        "accelerators",
        "builder",
        "joint",
        "segmenting",
        "api",
    ),
    *("registry", "analysis", "outputs", "cli", "__init__", "__main__"),
]
UNKNOWN_TO = {
    "data": {"pymc", "pytensor"},
    "backend": {"pymc"},
    "abundance": {"pymc", "nutpie"},
    "designs": {"pymc"},
    "report": {"backend"},
    "cli": {"backend"},
}
SHARED_BY_DESIGNS = {"tracks", "distances", "pairings", "weighted", "distance_errors", "duplicates"}
SHARED_BY_DESIGNS |= {"dives", "tagging"}
# These import by name, from a table whose entries are below them.
IMPORTS_BY_NAME = {"__init__.py", "backend/theta_op.py"}


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imports(path):
    """The dotted names that a file imports: at its top, in functions, and for type checks."""
    tree, here = ast.parse(path.read_text(encoding="utf-8")), path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [
                *(here[: len(here) - node.level + 1] if node.level else ()),
                *filter(None, (node.module or "").split(".")),
            ]
            yield from ([*base, alias.name] for alias in node.names)


def test_imports_point_down():
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        room, *rest = path.relative_to(PACKAGE).with_suffix("").parts
        for name in imports(path):
            ours = name[0] == "bayes_distance"
            assert name[ours] not in UNKNOWN_TO.get(room, ()), (path, name)
            if ours:
                checked += 1
                assert ROOMS.index(name[1]) <= ROOMS.index(room), (path, name)
                if room == name[1] == "designs" and len(rest) > 1:
                    assert name[2] in {rest[0], *SHARED_BY_DESIGNS}, (path, name)
    assert checked > 100


def test_only_the_builder_knows_of_accelerators_and_terms():
    for folder in ("accelerators", "terms"):
        importers = {
            path.relative_to(PACKAGE).parts[0]
            for path in PACKAGE.rglob("*.py")
            if ["bayes_distance", folder] in [name[:2] for name in imports(path)]
        }
        assert importers == {folder, "builder.py"}


def test_no_modules_import_each_other_in_a_circle():
    paths = {module_of(path): path for path in PACKAGE.rglob("*.py")}
    graph = {
        module: {".".join(part) for name in imports(path) for part in (name, name[:-1])} & {*paths}
        for module, path in paths.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths)


def test_only_the_tables_of_names_import_by_name():
    found = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if re.search(r"import_module|__import__", path.read_text(encoding="utf-8"))
    }
    assert found == IMPORTS_BY_NAME


def test_every_public_name_has_an_example():
    for name in bd.__all__:
        value = getattr(bd, name)
        assert ">>>" in value.__doc__, name
        for own, member in vars(value).items() if inspect.isclass(value) else ():
            if not own.startswith("_") and (callable(member) or isinstance(member, property)):
                assert ">>>" in member.__doc__, (name, own)


MODULES = [
    m.name
    for m in pkgutil.walk_packages([str(PACKAGE)], "bayes_distance.")
    if ".kernels" not in m.name
]


@pytest.mark.parametrize(
    "name", [m for m in MODULES if ">>>" in inspect.getsource(importlib.import_module(m))]
)
@pytest.mark.compiles
def test_docstring_examples(name, tmp_path):
    names = {
        "bd": bd,
        "fit": example_fit("mrds"),
        "track_fit": example_fit("cue_hazard"),
        "folder": tmp_path,
    }
    result = doctest.testmod(
        importlib.import_module(name),
        extraglobs=names,
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    assert result.attempted and not result.failed


def test_the_wheel_holds_one_package_with_its_examples(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0] for name in names if "dist-info" not in name} == {"bayes_distance"}
    assert "bayes_distance/report/page.html" in names
    script = "import bayes_distance as bd; print(bd.__file__, bd.example('mrds'))"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path / "site",
        capture_output=True,
        text=True,
        check=True,
    )
    assert str(tmp_path) in done.stdout and "Groups used" in done.stdout
