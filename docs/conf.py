"""How Sphinx builds the manual. docs/developing/developing.md has the command."""

import base64
import json
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import bayes_distance

DOCS = Path(__file__).parent
COPIES = DOCS / "notebooks"  # Sphinx reads only what is under docs/


def pages(folder: str, names: str) -> list[str]:
    return [f"{folder}/{name}" for name in names.split()]


CONTENTS = {
    "Tutorials": ["notebooks"],
    "Guides": pages(
        "guides",
        "choosing single-observer own-key planning repeat-surveys density intervals "
        "field-errors availability species joint segments dung workflow report "
        "command-line saved-fits extending coming-from-mrds ",
    ),
    "Survey designs": pages(
        "designs", "mrds multi-observer unmatched lce mmpp cue-hazard detection-functions tracks "
    ),
    "Reference": pages(
        "reference", "data models abundance likelihoods warnings glossary references "
    )
    + ["api"],
    "Validation": pages("validation", "validation designs features false-alarms performance "),
    "For developers": pages("developing", "developing file-format "),
}
NOTEBOOK_LINK = re.compile(r"\[([^\]]+)\]\((?:\.\./)+notebooks/(\w+)\.ipynb\)")

project = "bayes_distance"
release = bayes_distance.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "jupyter_execute"]
templates_path = ["_templates"]
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks keep their outputs, and the tests run them

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = "bayes_distance"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]


def copy_notebooks(app: Sphinx) -> None:
    """Copy each notebook, and save one of its figures for the gallery."""
    shutil.rmtree(COPIES, ignore_errors=True)
    COPIES.mkdir()
    for path in (DOCS.parent / "notebooks").glob("*.ipynb"):
        text = path.read_text(encoding="utf-8")
        (COPIES / path.name).write_text(text.replace("](../docs/", "](../"), encoding="utf-8")
        (COPIES / f"{path.stem}.png").write_bytes(thumbnail(json.loads(text)["cells"]))


def thumbnail(cells: list[dict]) -> bytes:
    """The figure of the cell that has the tag `thumbnail`, or else the notebook's first."""
    tagged = [cell for cell in cells if "thumbnail" in cell["metadata"].get("tags", [])]
    outputs = [
        output.get("data", {}) for cell in tagged or cells for output in cell.get("outputs", [])
    ]
    figures = [output["image/png"] for output in outputs if "image/png" in output]
    return base64.b64decode("".join(figures[0]))


def toctree(pages: list[str], caption: str = "") -> str:
    """A list of pages that shows only in the side bar."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Add what only the site needs, so that the pages' own text stays plain Markdown."""
    text = source[0]
    if page == "index":
        text += "".join(toctree(pages, caption) for caption, pages in CONTENTS.items())
    if page == "notebooks":
        text += toctree([f"notebooks/{name}" for _, name in NOTEBOOK_LINK.findall(text)])
        text = NOTEBOOK_LINK.sub(r"[![\1](notebooks/\2.png) \1](notebooks/\2.ipynb)", text)
    source[0] = NOTEBOOK_LINK.sub(r"[\1](/notebooks/\2.ipynb)", text)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", add_navigation)
