"""Every notebook runs, with few draws. Select these tests with `-m notebooks`."""

import os

import nbclient
import nbformat
import pytest
from support import ROOT

pytestmark = pytest.mark.notebooks


@pytest.mark.parametrize("name", sorted(p.stem for p in (ROOT / "notebooks").glob("*.ipynb")))
def test_notebooks_run(name, tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4)
    first = next(cell for cell in notebook.cells if cell.cell_type == "code")
    assert "DRAWS = 1000" in first.source
    first.source = first.source.replace("DRAWS = 1000", "DRAWS = 50")
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    client = nbclient.NotebookClient(
        notebook, timeout=1800, resources={"metadata": {"path": tmp_path}}
    )
    client.execute(env=environment)
    assert any(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )
