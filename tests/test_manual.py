"""The manual agrees with the package. `.ci/run` builds it."""

import ast
import re
import shutil
from functools import partialmethod

import pytest
from support import ROOT

import bayes_distance as bd
from bayes_distance import ops
from bayes_distance.api.model import Model

DESIGN_PAGES = ["mrds", "multi-observer", "unmatched", "lce", "mmpp", "cue-hazard", "density"]
DESIGN_PAGES += ["availability"]
GUIDES = ["single-observer", "own-key", "dung", "species"]


def page(name):
    (path,) = [*(ROOT / "docs").glob(name), *(ROOT / "docs").glob(f"[a-z]*/{name}")]
    return path.read_text(encoding="utf-8")


def examples(name):
    return re.findall(r"```python\n(.*?)```", page(name), re.DOTALL)


@pytest.mark.notebooks
def test_the_first_page_does_what_it_says(tmp_path, monkeypatch, capsys):
    for path in (ROOT / "models" / "data").glob("simulated_seals*.csv"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(examples("index.md")), names)
    printed = capsys.readouterr().out
    assert re.search(r"```text\n(.*?)```", page("index.md"), re.DOTALL)[1] in printed
    assert "True []" in printed and "is sensitive to the prior for dependence_coef" in printed
    total = bd.load("fit.nc").abundance().loc[("abundance", "Total"), "median"]
    assert 4400 < total < 4700 and (tmp_path / "report.html").exists()


@pytest.mark.notebooks
@pytest.mark.parametrize("name", [*DESIGN_PAGES, *GUIDES])
def test_the_examples_run(name, tmp_path, monkeypatch):
    """A design's opening example, or all of a guide's steps, with the sampling cut short."""
    shutil.copytree(ROOT / "models" / "data", tmp_path / "models" / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Model, "fit", partialmethod(Model.fit, draws=100, tune=150, chains=2))
    blocks = examples(f"{name}.md")
    names = {}
    exec("\n".join(blocks if name in GUIDES else blocks[:1]), names)
    assert (names["fit"].abundance()["median"] > 0).all()


def test_the_reference_lists_every_public_name():
    listed = set(page("api.rst").split())
    assert {*bd.__all__, *(f"ops.{name}" for name in ops.__all__)} <= listed


def test_the_gallery_lists_every_notebook():
    listed = re.findall(r"notebooks/(\w+)\.ipynb", page("notebooks.md"))
    assert sorted(listed) == sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))


def test_the_page_of_warnings_quotes_real_messages():
    messages = "\n".join(
        node.value
        for path in (ROOT / "bayes_distance").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    cells = re.findall(r'^\| (".*?") \|', page("warnings.md"), re.MULTILINE)
    quoted = [words for cell in cells for words in re.findall(r'"(.*?)"', cell)]
    assert quoted
    assert [words for words in quoted if words not in messages] == []
