"""What the text of one cell can mean."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL"})
TRUTHS = {"1": 1.0, "true": 1.0, "t": 1.0, "yes": 1.0, "y": 1.0}
TRUTHS |= {"0": 0.0, "false": 0.0, "f": 0.0, "no": 0.0, "n": 0.0}

# Numbers with a decimal point or comma, those whose mark could group thousands, and such as 3.0.
POINT = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+([eE][+-]?[0-9]+)?")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
WHOLE = re.compile(r"(-?[0-9]+)[.,]0+")


def _in_thousands(mark: str) -> str:
    return rf"[+-]?[1-9][0-9]{{0,2}}({mark}[0-9]{{3}})"


_SPACES = (
    "[ '\N{RIGHT SINGLE QUOTATION MARK}\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}]"
)
_SPACED = re.compile(_in_thousands(_SPACES) + r"+([.,][0-9]+)?")


def without_thousands(texts: list[str]) -> list[str]:
    """A column's texts, with any marks for thousands removed where the column shows what they are.

    A space is always such a mark. A comma or a point is one if some number has it twice, or before
    the other mark.
    """
    texts = [re.sub(_SPACES, "", text) if _SPACED.fullmatch(text) else text for text in texts]
    for mark, decimal in ((",", "."), (".", ",")):
        start, fraction = _in_thousands(f"[{mark}]"), f"[{decimal}][0-9]+"
        clear = re.compile(f"{start}+{fraction}|{start}{{2,}}")
        if any(map(clear.fullmatch, texts)):
            number = re.compile(f"({start}+|[+-]?[0-9]+)({fraction})?")
            return [
                text.replace(mark, "").replace(decimal, ".") if number.fullmatch(text) else text
                for text in texts
            ]
    return texts


def natural_order(labels: Iterable[str]) -> list[str]:
    """Distinct labels, sorted so that '2' comes before '10', whatever the order of the rows."""

    def key(label: str) -> tuple[float, list[str], str]:
        value = float(label) if POINT.fullmatch(label) else np.inf
        parts = re.split(r"([0-9]+)", label.casefold())
        return value, [part.zfill(20) if part.isdecimal() else part for part in parts], label

    return sorted(set(labels), key=key)


def as_text(cell: object) -> str:
    """One cell as tidy text. Missing is ''."""
    if not isinstance(cell, str):
        if cell is None or cell is pd.NA or cell is pd.NaT:
            return ""
        cell = str(cell)
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\N{MINUS SIGN}", "-")
    return "" if cell in MISSING else cell
