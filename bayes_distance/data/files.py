"""Turn a CSV, TSV or xlsx file into a grid of text cells that remembers its line numbers."""

import codecs
import csv
import io
import itertools
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from . import limits
from .columns import KNOWN_HEADERS, fold
from .errors import InputError

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

Line = tuple[int, Sequence[str]]
HEADER_SEARCH_LINES = 50
UNSAVED = "(a formula with no saved value)"  # the text of such a cell, which no one may read
_UTF8_LETTER = rb"[\xc2-\xc5][\x80-\xbf]"  # an accented one, which Windows-1252 text seldom mimics


@dataclass
class Sheet:
    """Text cells under their headers, indexed by line number, and the separator (if any)."""

    cells: pd.DataFrame
    separator: str


def read_bytes(path: Path, most: int) -> bytes:
    """The content of a regular file of at most `most` bytes."""
    try:
        if not path.is_file():
            cause = "this is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"{path}: {cause}. Check the path.")
        if os.path.getsize(path) > most:
            raise InputError(
                f"{path}: the file is over the limit of {most // 2**20} MiB. "
                "Check that it is the right file, and remove what the analysis does not need."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def decode(raw: bytes, name: str) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with Unix line ends."""
    head = raw[:2000]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif head.count(0) > len(head) // 4:
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8-sig" and len(re.findall(_UTF8_LETTER, raw[:1_000_000])) > 2:
                line = raw.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{name}, row {line}: the file is UTF-8, but this row has a character in "
                    "another encoding. Type it again."
                ) from None
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    raise InputError(
        f"{name}: this is not text in UTF-8, UTF-16 or Windows-1252. Save it again as UTF-8 "
        "(or, for an old .xls workbook, as .xlsx)."
    )


def read_sheet(path: Path, headers: Iterable[str] = ()) -> Sheet:
    """Read a table file. `headers` are names to look for besides the usual ones."""
    raw = read_bytes(path, limits.MAX_FILE_BYTES)
    known = KNOWN_HEADERS | {fold(header) for header in headers}
    if raw.startswith(b"PK\x03\x04"):
        lines = _workbook_lines(raw, path.name, known)
        return Sheet(_grid(lines, path.name, known, ragged=True, row_names=False), "")
    text = decode(raw, path.name)
    if text.count("\n") > limits.MAX_ROWS + HEADER_SEARCH_LINES:
        raise _too_large(path.name)
    separator = _separator(text, known)
    lines = _text_lines(text, separator, path.name)
    # Among commas, one cell too many may be a decimal comma, unless R's quotes say otherwise.
    row_names = separator != "," or bool(re.search(r'\n"[0-9]+",', text[:200_000]))
    return Sheet(_grid(lines, path.name, known, ragged=False, row_names=row_names), separator)


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table over the limits."""
    if rows > limits.MAX_ROWS or columns > limits.MAX_COLUMNS or rows * columns > limits.MAX_CELLS:
        raise _too_large(name)


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name}: the table is over the limit of {limits.MAX_ROWS:,} rows, "
        f"{limits.MAX_COLUMNS:,} columns or {limits.MAX_CELLS:,} cells. "
        "Remove the rows and columns that the analysis does not need."
    )


def _header_score(cells: Sequence[str], known: frozenset[str]) -> tuple[int, int]:
    filled = [cell for cell in cells[: limits.MAX_COLUMNS + 1] if cell.strip()]
    return len({fold(cell) for cell in filled} & known), len(filled)


def _separator(text: str, known: frozenset[str]) -> str:
    """The one that shows the most known headers, or else cuts the most rows into equal parts."""
    top = text[:200_000].split("\n")[:HEADER_SEARCH_LINES]

    def score(separator: str) -> tuple[int, int, int]:
        rows = [line.replace('"', "").split(separator) for line in top]
        best = max((_header_score(row, known) for row in rows), key=lambda pair: pair[0])
        if best[0]:
            return *best, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, count = widths.most_common(1)[0] if widths else (1, 0)
        return 0, count, width

    return max(",;\t", key=score)


def _header_row(top: Sequence[Line], known: frozenset[str]) -> int:
    """The row with the most known headers, or else the first that is too full to be a title."""
    found, filled = np.array([_header_score(cells, known) for _, cells in top]).T
    if found.any():
        return int(found.argmax())
    usual = np.median(filled)
    return int(np.argmax(filled >= max(usual - 1, min(usual, 2))))


def _text_lines(text: str, separator: str, name: str) -> Iterator[Line]:
    stream = io.StringIO(text)
    reader = csv.reader(stream, delimiter=separator, strict=True, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            quote = " If there is none, look there for a quotation mark that is not closed."
            raise InputError(
                f"{name}, row {number}: a cell is over the limit of {csv.field_size_limit():,} "
                "characters. Remove the column of long text, such as a geometry, or pass the table "
                f"as a DataFrame.{quote if reader.line_num > number else ''}"
            ) from None
        raise InputError(
            f"{name}, row {number}: the row cannot be split into cells ({error}). "
            "Look there for a quotation mark that is not closed."
        ) from None


def _workbook_lines(raw: bytes, name: str, known: frozenset[str]) -> Iterator[Line]:
    import openpyxl

    def lines(sheet: "Worksheet", unsaved: Mapping[int, list[int]] | None = None) -> Iterator[Line]:
        sheet.reset_dimensions()  # the stated size is often wrong
        for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            check_size(name, number, 1)
            cells = ["" if cell is None else str(cell) for cell in row]
            for column in (unsaved or {}).get(number, ()):
                cells[column] = UNSAVED
            while cells and not cells[-1]:
                cells.pop()
            yield number, cells

    def has_table(sheet: "Worksheet") -> bool:
        top = itertools.islice(lines(sheet), HEADER_SEARCH_LINES)
        return any(_header_score(cells, known)[0] for _, cells in top)

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(item.file_size for item in archive.infolist()) > limits.MAX_FILE_BYTES:
                raise InputError(
                    f"{name}: unpacked, the workbook is over the limit of "
                    f"{limits.MAX_FILE_BYTES // 2**20} MiB. Save the survey's sheet as CSV."
                )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if has_table(sheet)] or book.worksheets[:1]
        if len(sheets) > 1:
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            raise InputError(
                f"{name}: the sheets {titles} all look like survey tables. Save each in a file of "
                "its own, or pass pandas.read_excel(path, sheet_name=...)."
            )
        yield from lines(sheets[0], _unsaved_formulas(raw, sheets[0]))
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in zip, zlib or XML code
        raise InputError(
            f"{name}: this is not a readable xlsx workbook ({error}). Save it again, or as CSV."
        ) from None


def _unsaved_formulas(raw: bytes, values: "Worksheet") -> dict[int, list[int]]:
    """By row number, the positions of formulas that no spreadsheet has yet worked out."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        if not any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts):
            return {}
        # A program that cannot calculate may save 0, and ask for a calculation on opening.
        settings = b"".join(archive.read(name) for name in parts if name.endswith("workbook.xml"))
        placeholders = (None, 0) if b'fullCalcOnLoad="1"' in settings else (None,)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)[values.title]
    formulas.reset_dimensions()
    values.reset_dimensions()
    results: dict[tuple[int, int], object] = {}
    for number, rows in enumerate(zip(formulas.rows, values.rows, strict=True), start=1):
        for column, (written, saved) in enumerate(zip(*rows, strict=True)):
            if written.data_type == "f" and saved.data_type != "str":  # "str" is saved empty text
                results[number, column] = saved.value
    if any(value not in placeholders for value in results.values()):  # then its zeros are results
        placeholders = (None,)
    unsaved: dict[int, list[int]] = {}
    for (number, column), value in results.items():
        if value in placeholders:
            unsaved.setdefault(number, []).append(column)
    return unsaved


def _grid(
    lines: Iterator[Line], name: str, known: frozenset[str], ragged: bool, row_names: bool
) -> pd.DataFrame:
    """Find the header, and line the rows up under it."""
    filled = ((number, cells) for number, cells in lines if "".join(cells).strip())
    top = list(itertools.islice(filled, HEADER_SEARCH_LINES))
    if not top:
        raise InputError(f"{name}: the file is empty. Give a table with a header row.")
    at = _header_row(top, known)
    header = [cell.strip() for cell in top[at][1]]
    while not header[-1]:
        header.pop()
    body = top[at + 1 :]
    if row_names and _has_row_names(top[at][1], body):
        header.insert(0, "")
    width = len(header)
    check_size(name, 0, width)
    most = min(limits.MAX_ROWS, limits.MAX_CELLS // width)
    numbers, rows = [], []
    for number, cells in itertools.chain(body, filled):
        if len(cells) != width:
            if "".join(cells[width:]).strip() or (not ragged and len(cells) < width):
                raise InputError(
                    f"{name}, row {number}: it has {len(cells)} cells, but the header in row "
                    f"{top[at][0]} has {width}. Look for a missing cell, a note below the table, "
                    "or a decimal comma in a file that is separated by commas."
                )
            cells = [*cells[:width], *[""] * (width - len(cells))]
        numbers.append(number)
        rows.append(tuple(cells))  # tuples of text escape the garbage collector's rescans
        if len(rows) > most:
            raise _too_large(name)
    grid = np.array(rows, dtype=object).reshape(len(rows), width)
    frame = pd.DataFrame(grid, index=numbers, columns=header, dtype=object)
    return frame.loc[:, [bool(column) for column in header]]


def _has_row_names(header: Sequence[str], body: list[Line]) -> bool:
    """R's write.table starts each row with a row number that has no header."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    first = [cells[0].strip() for _, cells in body]
    numbered = all(cell.isdecimal() for cell in first) and len(set(first)) == len(first)
    return numbered and any(cells[-1].strip() for _, cells in body)
