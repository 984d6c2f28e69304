"""The layout, the docstrings, the notebooks and the wheel."""

import ast
import doctest
import importlib
import inspect
import os
import pkgutil
import subprocess
import sys
import zipfile

import nbclient
import nbformat
import pytest
from support import ROOT, example_fit

import bayes_distance as bd

PACKAGE = ROOT / "bayes_distance"
LEVELS = {
    "version": 0,
    "data": 1,
    "kernels": 2,
    "ops": 3,
    "abundance": 3,
    "core": 4,
    "designs": 5,
    "workflow": 6,
    "plots": 6,
    "report": 7,
    "cli": 8,
}
UNKNOWN_TO = {
    "kernels": {"pytensor", "pymc", "data"},
    "ops": {"data"},
    "workflow": {"designs"},
    "plots": {"designs"},
}
UNKNOWN_TO |= {"report": {"kernels"}, "cli": {"kernels"}, "data": {"pymc", "pytensor"}}


def imports(path):
    """The dotted names that a file imports when it runs."""
    tree, here = ast.parse(path.read_text(encoding="utf-8")), path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            node.body.clear()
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
        for name in imports(path) if room in LEVELS else ():
            ours = name[0] == "bayes_distance"
            assert name[ours] not in UNKNOWN_TO.get(room, ()), (path, name)
            if ours:
                checked += 1
                assert LEVELS[name[1]] <= LEVELS[room], (path, name)
                if room == name[1] == "designs" and len(rest) > 1:
                    assert name[2] == rest[0], (path, name)
    assert checked > 100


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
    if m.name.split(".")[1] not in ("kernels", "ops")
]


@pytest.mark.parametrize(
    "name", [m for m in MODULES if ">>>" in inspect.getsource(importlib.import_module(m))]
)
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


@pytest.mark.parametrize(
    "name", ["mrds", "lce", "mmpp", "cue_hazard", "prior_sensitivity", "predictive_checks"]
)
def test_notebooks_run(name, tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    first = next(cell for cell in notebook.cells if cell.cell_type == "code")
    assert "DRAWS = 1000" in first.source
    first.source = first.source.replace("DRAWS = 1000", "DRAWS = 50")
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    client = nbclient.NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": tmp_path}}
    )
    client.execute(env=environment)
    assert any(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )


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
