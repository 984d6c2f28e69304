"""Write files so that a failure leaves the old one whole, and text stays text."""

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from .errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def require_writable(path: str | os.PathLike[str]) -> Path:
    """The full path, if a file can be made there. Call it before long work, as well as after."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        cause = "this is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"{path}: cannot be written, as {cause}. Choose another path.")
    probe = _scratch_beside(target)
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _no_room(error, path) from None
        why = "there is no permission to write" if error.errno == errno.EACCES else error.strerror
        raise InputError(f"{path}: cannot be written ({why}). Choose another path.") from None
    return target


def _scratch_beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.part")


def _no_room(error: OSError, path: str | os.PathLike[str]) -> OSError:
    remedy = "Any older file is unchanged. Make room, or choose another path."
    return OSError(error.errno, f"{path}: cannot be written ({error.strerror}). {remedy}")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place once it is written."""
    target = require_writable(path)
    scratch = _scratch_beside(target)
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except PermissionError:
        raise InputError(f"{path}: there is no permission to write. Choose another path.") from None
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise _no_room(error, path) from None
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()


def replace_together(folder: Path, files: Mapping[str, Path | None]) -> None:
    """Move `files` into `folder` under these names: all, or none. A name with None is removed."""
    aside = Path(tempfile.mkdtemp(prefix=".older-", dir=folder))
    try:
        for name in files:
            if os.path.lexists(folder / name):
                (folder / name).replace(aside / name)
        for name, new in files.items():
            if new is not None:
                new.replace(folder / name)
    except BaseException:
        for name, new in files.items():
            if new is not None and not new.exists():
                (folder / name).replace(new)
            if os.path.lexists(aside / name):
                (aside / name).replace(folder / name)
        aside.rmdir()
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _inert(cell: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame`, with no cell or header that a spreadsheet would run."""
    return frame.astype(object).map(_inert).rename(columns=_inert)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table that is safe to open in a spreadsheet. The index is left out."""
    safe = spreadsheet_safe(frame)
    plain = all(str(cell).isascii() for cell in [*safe.columns, *safe.to_numpy().ravel()])
    with replacing(path) as scratch:
        # Excel needs the byte-order mark to show accents.
        safe.to_csv(scratch, index=False, encoding="utf-8" if plain else "utf-8-sig")
