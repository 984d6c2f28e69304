"""The source files that compiled code is made from, and stamps that change when they do.

Numba notices a change only in the file that defines a function, not in the functions that it
calls. So compiled code is kept under a stamp of all the sources that could have gone into it.
"""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

PACKAGE = Path(__file__).parents[1]

# A model's graph is shaped by every file that imports PyTensor or PyMC at its top, and by the
# files with these names, in whichever folders they stand.
GRAPH_FILE_NAMES = ("compiled.py", "layout.py", "likelihood.py", "priors.py")
_IMPORTS_GRAPH_LIBRARY = re.compile(rb"^(import|from) (pytensor|pymc)\b", re.MULTILINE)


def _shapes_graph(path: Path) -> bool:
    return path.name in GRAPH_FILE_NAMES or bool(_IMPORTS_GRAPH_LIBRARY.search(path.read_bytes()))


def _modules(folder: Path) -> list[Path]:
    """Every module under `folder`. Editors' lock and backup files are not modules."""
    return sorted(path for path in folder.rglob("*.py") if path.stem.isidentifier())


def stamp(paths: Sequence[Path]) -> str:
    """A hash of the files' contents and places in the package, wherever that is installed."""
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.relative_to(PACKAGE).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


KERNEL_SOURCES = _modules(PACKAGE / "kernels")
OP_SOURCES = KERNEL_SOURCES + _modules(PACKAGE / "ops")
GRAPH_SOURCES = sorted({*OP_SOURCES, *filter(_shapes_graph, _modules(PACKAGE))})

KERNEL_STAMP = stamp(KERNEL_SOURCES)
OP_STAMP = stamp(OP_SOURCES)
GRAPH_STAMP = stamp(GRAPH_SOURCES)


def unchanged_since_import() -> bool:
    """False once the package is upgraded or edited under a running process."""
    try:
        return stamp(GRAPH_SOURCES) == GRAPH_STAMP
    except OSError:
        return False
