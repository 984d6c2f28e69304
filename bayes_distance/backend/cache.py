"""Where compiled code is kept, and the stamps under which it is kept."""

import atexit
import configparser
import hashlib
import logging
import os
import re
import shlex
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path

from ..version import __version__

# Where compiled code is kept. PyTensor cannot be imported until it has a folder to write to.


@cache
def cache_folder() -> Path:
    """The folder for the compiled code of this release.

    It is under `NUMBA_CACHE_DIR` if that is set, and otherwise under PyTensor's `base_compiledir`.
    A private temporary folder stands in for either if it cannot be written. The environment is
    changed to match, because PyTensor cannot be imported without a folder, and so that worker
    processes use the same one without saying so again.
    """
    pytensor_base = _pytensor_base()
    numba_base = os.environ.get("NUMBA_CACHE_DIR")
    base = Path(numba_base) if numba_base else pytensor_base
    refused = {path for path in (base, pytensor_base) if not _is_writable(path)}
    if refused:
        private = _private_folder()
        logging.getLogger("bayes_distance").warning(
            "bayes_distance cannot write to %s, so it keeps compiled code in the temporary folder "
            "%s. To choose a lasting one, set PYTENSOR_FLAGS=base_compiledir=FOLDER%s.",
            " or ".join(sorted(map(str, refused))),
            private,
            " and NUMBA_CACHE_DIR=FOLDER" if numba_base and base in refused else "",
        )
        if pytensor_base in refused:
            flags = os.environ.get("PYTENSOR_FLAGS", "")
            os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={shlex.quote(str(private))}"
        if base in refused:
            base = private
            if numba_base:
                os.environ["NUMBA_CACHE_DIR"] = str(private)
    return base.absolute() / "bayes_distance" / __version__


def _pytensor_base() -> Path:
    """PyTensor's `base_compiledir`: from its flags, else its settings file, else its default."""
    chosen = _base_in_flags() or _base_in_settings_file()
    if chosen:
        return Path(os.path.expanduser(chosen))
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        return Path(os.environ["LOCALAPPDATA"]) / "PyTensor"
    return Path(os.path.expanduser("~/.pytensor"))


def _base_in_flags() -> str | None:
    flags = shlex.shlex(os.environ.get("PYTENSOR_FLAGS", ""), posix=True)
    flags.whitespace, flags.whitespace_split = ",", True
    settings = dict(flag.strip().split("=", 1) for flag in flags if "=" in flag)
    return settings.get("base_compiledir")


def _base_in_settings_file() -> str | None:
    files = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    if sys.platform == "win32" and "PYTENSORRC" not in os.environ:
        files.append("~/.pytensorrc.txt")
    names = ("USER", "LSCRATCH", "TMPDIR", "TEMP", "TMP")  # that the file may refer to
    variables = {name: os.environ.get(name, "") for name in names} | {"PID": str(os.getpid())}
    settings = configparser.ConfigParser(variables)
    try:
        settings.read(map(os.path.expanduser, files))
        return settings.get("global", "base_compiledir", fallback=None)
    except configparser.Error:
        return None


def _is_writable(folder: Path) -> bool:
    """One try, since on Windows `tempfile` takes a refusal for a name in use, and tries on."""
    probe = folder / f"{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def _private_folder() -> Path:
    """A temporary folder that nobody else can write to, since what is in it will be run.

    It is the same from run to run where its owner can be checked, and otherwise lasts for one.
    """
    if sys.platform != "win32":
        folder = Path(tempfile.gettempdir()) / f"bayes_distance-{os.getuid()}"
        if _claim(folder, os.getuid()):
            return folder
    folder = Path(tempfile.mkdtemp(prefix="bayes_distance-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _claim(folder: Path, user: int) -> bool:
    """Make `folder` if need be. Returns whether it is a real folder, open to `user` alone."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return False
    is_closed = found.st_mode & 0o777 == 0o700
    return stat.S_ISDIR(found.st_mode) and found.st_uid == user and is_closed


# The source files that compiled code is made from, and stamps that change when they do.
#
# Numba notices a change only in the file that defines a function, not in the functions that it
# calls. So compiled code is kept under a stamp of that file and of every file of the package that
# it imports, directly or not.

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
