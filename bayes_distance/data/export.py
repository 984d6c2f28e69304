"""Write files so that a failure leaves the old one whole, and text stays text."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from .errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a scratch path beside `path`, and move it into place once it is written."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        cause = "this is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"{path}: cannot be written, as {cause}. Choose another path.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except PermissionError:
        raise InputError(f"{path}: there is no permission to write. Choose another path.") from None
    finally:
        scratch.unlink(missing_ok=True)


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
