"""The source files that compiled code is made from, and stamps that change when they do.

Numba notices a change only in the file that defines a function, not in the functions that it
calls. So compiled code is kept under a stamp of that file and of every file of the package that
it imports, directly or not.
"""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

_as_read: dict[Path, bytes] = {}  # each stamped file's content, when it was first looked at


def _imported_by(path: Path) -> list[Path]:
    """The package's modules that a file imports. All such imports are relative."""
    if path not in _as_read:
        _as_read[path] = path.read_bytes()
    found = []
    for dots, module, names in _RELATIVE_IMPORT.findall(_as_read[path].decode()):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        found += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
        if module:
            found.append(base.with_suffix(".py"))
    return [path for path in found if path.is_file()]


@cache
def _stamp(module: str) -> str:
    waiting, sources = [PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")], set()
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources.add(path)
            waiting += _imported_by(path)
    digest = hashlib.sha256()
    for path in sorted(sources):
        digest.update(path.relative_to(PACKAGE).as_posix().encode())
        digest.update(_as_read[path])
    return digest.hexdigest()[:16]


def stamp_of(function: Callable[..., object]) -> str:
    """A hash of the sources of one of the package's functions, wherever that is installed."""
    return _stamp(function.__module__)


def unchanged_since_import() -> bool:
    """False once the package is upgraded or edited under a running process."""
    try:
        return all(path.read_bytes() == content for path, content in list(_as_read.items()))
    except OSError:
        return False
