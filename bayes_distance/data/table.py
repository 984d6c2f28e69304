"""Tables of text, and what their cells mean."""

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from .columns import DECLARED_ONLY, IF_ASKED_FOR, MAY_BE_LISTS, SPELLINGS, fold, spellings
from .errors import InputError, SurveyWarning, mapping, suggest
from .files import UNSAVED, check_size, read_sheet
from .units import Units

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


# A table whose columns are read as numbers, flags or labels, with errors that name the cell.

type Rows = np.ndarray | None  # positions, or None for every row
type Columns = Mapping[str, str | Sequence[str] | None]  # our names to the user's headers
type Covariate = np.ndarray | pd.Categorical
type Source = str | os.PathLike[str] | pd.DataFrame | Table


class Table:
    """Cells under headers. Methods take our name for a column, and positions for rows.

    `columns` gives the user's header for each of our names, and `ignored` the names that no column
    is to be read as. `lists` has the headers of names that stand for several columns, or that only
    `columns` can give. `read_as` records the name under which each header has been read.
    """

    def __init__(
        self, cells: pd.DataFrame, name: str, columns: Columns, separator: str = ""
    ) -> None:
        self.cells = cells
        self.name = name
        self.columns = single_headers(columns)
        self.lists = {
            ours: [theirs] if isinstance(theirs, str) else list(theirs)
            for ours, theirs in columns.items()
            if theirs and ours not in self.columns
        }
        self.ignored = frozenset(ours for ours, theirs in columns.items() if not theirs)
        self.separator = separator
        self.read_as: dict[str, str] = {}
        self._for_blanks: dict[str, np.ndarray] = {}
        self._distinct: dict[str, tuple[np.ndarray, list[str]]] = {}

    def __len__(self) -> int:
        return len(self.cells)

    def unrecorded(self) -> "Table":
        """The same table, to look at without its columns counting as read."""
        return self.with_cells(self.cells)

    def with_cells(self, cells: pd.DataFrame, **headers: str | None) -> "Table":
        """Other cells, read as these are, apart from the `headers` given for some of our names."""
        columns = {**dict.fromkeys(self.ignored), **self.columns, **self.lists, **headers}
        return Table(cells, self.name, columns, self.separator)

    def column(self, header: str) -> "Table":
        """The column under exactly this header, as 'x', and without it counting as read."""
        return Table(self.cells[[header]], self.name, {"x": header}, self.separator)

    def without_rows(self, rows: np.ndarray) -> "Table":
        """The table without the flagged `rows`. Columns that it reads count as read here too."""
        rest = self.with_cells(self.cells[~rows])
        rest.read_as = self.read_as
        return rest

    def candidates(self, name: str) -> list[str]:
        """Every header that could stand for our `name`."""
        if name in self.ignored:
            return []
        if name in self.columns:
            wanted = {fold(self.columns[name])}
        else:
            parts = [*self.lists.get("size", ()), *self.lists.get("frequency", ())]
            taken = {*map(fold, [*self.columns.values(), *parts])} if name in SPELLINGS else ()
            wanted = spellings(name).difference(taken)
        return [header for header, folded in self._folded if folded in wanted]

    @cached_property
    def _folded(self) -> list[tuple[str, str]]:
        return [(header, fold(header)) for header in self.cells.columns]

    def header(self, name: str) -> str | None:
        """The header that stands for our `name`, if there is one."""
        theirs, found = self.columns.get(name), self.candidates(name)
        # R heads its row numbers X, so a coordinate x beside them is told apart by its case.
        if len(found) > 1 and (theirs or name not in SPELLINGS or len(name) == 1):
            found = [header for header in found if header == (theirs or name)] or found
        if len(found) > 1:
            raise InputError(
                f"{self.name}: the columns {found[0]!r} and {found[1]!r} could both be '{name}'. "
                f"Rename one, or choose with columns={{'{name}': {found[0]!r}}}."
            )
        return found[0] if found else None

    def has(self, name: str) -> bool:
        """Whether the table has this column."""
        return self.header(name) is not None

    def require(self, name: str) -> str:
        """The header for `name`, or an error."""
        header = self.header(name)
        if name in self.ignored:
            raise InputError(
                f"columns: '{name}' is turned off, but {self.name} needs it. Give its header."
            )
        if header is None:
            sought = self.columns.get(name, name)
            raise InputError(
                f"{self.name}: there is no column '{sought}'. Add it, or name yours with "
                f"columns={{'{name}': ...}}. {suggest(sought, self.cells.columns)}"
            )
        if self.read_as.get(header) not in (*SPELLINGS, *DECLARED_ONLY):
            self.read_as[header] = name
        return header

    def place(self, row: int, name: str | None = None) -> str:
        """'file, row 7, column 'x'': a file's line number, or a DataFrame's index label."""
        column = f", column '{self.header(name) or name}'" if name else ""
        return f"{self.name}, row {self.row_label(row)}{column}"

    def row_label(self, row: int) -> str:
        """Its line number or index label, and its position too if a DataFrame's labels repeat."""
        index = self.cells.index
        return str(index[row]) if index.is_unique else f"{index[row]} (iloc {row})"

    def refuse(
        self, bad: np.ndarray, name: str | None, problem: str, rows: np.ndarray | None = None
    ) -> None:
        """Raise for the first true entry of `bad`. `{cell}` in `problem` is that cell."""
        found = np.flatnonzero(bad) if rows is None else np.asarray(rows)[bad]
        if found.size:
            row = int(found.min())
            cell = as_text(self.cells[self.require(name)].iloc[row])[:60] if name else ""
            more = f" ({found.size - 1:,} more rows are like it.)" if found.size > 1 else ""
            raise InputError(f"{self.place(row, name)}: {problem.replace('{cell}', cell)}{more}")

    def _coded(self, header: str) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the column's distinct texts."""
        if header not in self._distinct:
            column = self.cells[header]
            if column.dtype == object:
                column = pd.Series([as_text(cell) for cell in column], dtype=object)
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            texts = [as_text(cell) for cell in distinct.tolist()]
            if UNSAVED in texts:
                row = self.row_label(int(np.argmax(codes == texts.index(UNSAVED))))
                raise InputError(
                    f"{self.name}, row {row}, column '{header}': the cell is a formula with no "
                    "saved value. Open the workbook in a spreadsheet program, and save it again."
                )
            self._distinct[header] = codes, texts
        return self._distinct[header]

    def blank(self, name: str) -> np.ndarray:
        """Which rows have no value."""
        codes, texts = self._coded(self.require(name))
        return np.array([not text for text in texts], dtype=bool)[codes]

    def _select(self, values: np.ndarray, name: str, rows: Rows, optional: bool) -> np.ndarray:
        rows = np.arange(len(self)) if rows is None else rows
        if not optional:
            is_size = self.require(name) in self.candidates("size")  # its row is a sighting
            remedy = "Fill in an estimate." if is_size else "Fill it in, or remove the row."
            problem = f"the value is missing, as the cell is empty. {remedy}"
            self.refuse(self.blank(name)[rows], name, problem, rows)
        return values[rows]

    def text(self, header: str) -> np.ndarray:
        """The labels under exactly this header, without the column counting as read."""
        codes, texts = self._coded(header)
        tidy = [match[1] if (match := WHOLE.fullmatch(text)) else text for text in texts]
        return np.array(tidy, dtype=object)[codes]

    def labels(self, name: str, rows: Rows = None, optional: bool = False) -> np.ndarray:
        """A column as text, with 3.0 read as '3'."""
        labels = self.text(self.require(name))
        if name in ("stratum", "transect"):
            self._refuse_near_twins(name, labels)
        return self._select(labels, name, rows, optional)

    def _refuse_near_twins(self, name: str, labels: np.ndarray) -> None:
        """'North' and 'north.' would split one place in two, and count its area or effort twice."""
        first: dict[str, str] = {}
        for label in pd.unique(labels):
            key = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,")
            if label and first.setdefault(key, label) != label:
                problem = (
                    f"'{{cell}}' is nearly the label '{first[key]}'. Spell them alike if they are "
                    "the same, or else more differently."
                )
                self.refuse(labels == label, name, problem)

    def levels(self, name: str, labels: np.ndarray) -> list[str]:
        """The distinct `labels`, in a categorical column's own order or else in natural order."""
        column = self.cells[self.require(name)]
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return natural_order(labels)
        rank = dict(zip(self.labels(name, optional=True), column.cat.codes, strict=True))
        return sorted(set(labels), key=rank.__getitem__)

    @cached_property
    def _decimal_commas(self) -> bool:
        """Whether the table writes decimals with a comma."""
        for i in range(self.cells.shape[1]):
            column = self.cells.iloc[:, i]
            if column.dtype.kind in "fiub":
                continue
            texts = [text for cell in column if "," in (text := as_text(cell))]
            commas = [text for text in without_thousands(texts) if COMMA.fullmatch(text)]
            if commas and (self.separator == ";" or not all(map(GROUPED.fullmatch, commas))):
                return True
        return False

    def _parse(self, name: str) -> np.ndarray:
        """A column as floats, with NaN for whatever is not a number."""
        column = self.cells[self.require(name)]
        if column.dtype.kind in "fiu":
            values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
            return np.where(np.isfinite(values), values, np.nan)
        codes, texts = self._coded(self.require(name))
        texts = without_thousands(texts)
        values = np.array([float(t) if POINT.fullmatch(t) else np.nan for t in texts])
        commas = np.array(["," in t and bool(COMMA.fullmatch(t)) for t in texts], dtype=bool)
        points = np.array(["." in t for t in texts], dtype=bool) & ~np.isnan(values)
        advice = "Write every number with one decimal mark and no thousands separator."
        if commas.any() and (points.any() or not self._decimal_commas):
            problem = "the comma in '{cell}' could mark decimals or thousands. "
            self.refuse(commas[codes], name, problem + advice)
        if points.any() and self.separator == ";":
            grouped = all(GROUPED.fullmatch(texts[i]) for i in np.flatnonzero(points))
            if grouped and self._decimal_commas:
                problem = "the file has decimal commas, so the point in '{cell}' is unclear. "
                self.refuse(points[codes], name, problem + advice)
        values[commas] = [float(texts[i].replace(",", ".")) for i in np.flatnonzero(commas)]
        return np.where(np.isfinite(values), values, np.nan)[codes]

    def numbers(self, name: str, rows: Rows = None, optional: bool = False) -> np.ndarray:
        """A column of finite numbers. With `optional`, a missing value is NaN."""
        values = self._parse(name)
        bad = np.isnan(values)
        if bad.any():
            problem = "'{cell}' is not a finite number. Correct it; units belong in `units`."
            self.refuse(bad & ~self.blank(name), name, problem)
        self.refuse(np.abs(values) > 1e100, name, "{cell} is too large to be real. Correct it.")
        if not optional and self.require(name) in self._for_blanks:
            values = np.where(bad, self._for_blanks[self.require(name)], values)
            bad = np.isnan(values if rows is None else values[rows])
        return self._select(values, name, rows, optional or not bad.any())

    def read_blanks_as(self, name: str, rows: np.ndarray, values: np.ndarray) -> None:
        """Where a number is required at `rows` and the cell is blank, take it from `values`."""
        self._for_blanks.setdefault(self.require(name), np.full(len(self), np.nan))[rows] = values

    def positive(self, name: str, rows: Rows = None) -> np.ndarray:
        """A column of numbers above zero."""
        values = self.numbers(name, rows)
        self.refuse(values < 1e-100, name, "{cell} is not above zero. Correct it.", rows)
        return values

    def quantities(self, name: str, kind: str, units: Units, rows: np.ndarray) -> np.ndarray:
        """A column of positive numbers, any of which may be written with its unit."""
        labels = self.labels(name, rows)
        if not any(re.search(r"[0-9.] *[A-Za-z/ ]+$", label) for label in set(labels)):
            return self.positive(name, rows)
        distinct, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        places = (self.place(rows[k], name) for k in first)
        pairs = zip(distinct, places, strict=True)
        return np.array([units.quantity(label, kind, place) for label, place in pairs])[inverse]

    def _truths(self, name: str) -> np.ndarray:
        codes, distinct = pd.factorize(self.labels(name, optional=True))
        return np.array([TRUTHS.get(text.casefold(), np.nan) for text in distinct])[codes]

    def says_yes(self, name: str) -> np.ndarray:
        """Which cells say yes, in a column that may hold anything else too."""
        return self._truths(name) == 1

    def flags(self, name: str, rows: Rows = None, optional: bool = False) -> np.ndarray:
        """A column of yes and no. With `optional`, a missing value is no."""
        values = self._truths(name)
        problem = "'{cell}' is neither yes nor no. Write 1 or 0, TRUE or FALSE, or yes or no."
        self.refuse(np.isnan(values) & ~self.blank(name), name, problem)
        return self._select(values == 1, name, rows, optional)

    def covariate(self, name: str, rows: np.ndarray, factor: bool = False) -> Covariate:
        """A column as numbers or as flags if it holds those, and as a Categorical otherwise."""
        column = self.cells[self.require(name)]
        if not factor and not isinstance(column.dtype, pd.CategoricalDtype):
            if column.dtype.kind in "fiu":
                return self.numbers(name, rows)
            codes, texts = self._coded(self.require(name))
            if {text.casefold() for text in texts} <= {"", "true", "false", "yes", "no"}:
                return self.flags(name, rows)
            texts = without_thousands(texts)
            numeric = np.array([bool(POINT.fullmatch(t) or COMMA.fullmatch(t)) for t in texts])
            words = ~numeric & np.array([bool(text) for text in texts])
            if numeric.sum() >= words.sum() or numeric[codes].sum() >= 4 * words[codes].sum():
                problem = (
                    "'{cell}' is not a number, though the column is mostly numbers. Correct it, "
                    f"or write C({name}) in the formula if these are categories."
                )
                self.refuse(words[codes], name, problem)
                return self.numbers(name, rows)
        return self.factor(name, rows)

    def factor(self, name: str, rows: np.ndarray) -> pd.Categorical:
        """A column as categories, whatever it holds."""
        labels = self.labels(name, rows)
        self._refuse_near_twins(name, self.labels(name, optional=True))
        return pd.Categorical(labels, categories=self.levels(name, labels))

    def typed(self) -> pd.DataFrame:
        """A copy of the cells, with a file's numeric columns as numbers. Labels stay text."""
        frame = self.cells.copy()
        labels = {self.header(name) for name in ("object", "stratum", "transect")}
        for header in frame.columns[~frame.columns.duplicated(keep=False)]:
            if frame[header].dtype == object and header not in labels:
                own = Table(self.cells, self.name, {"x": header}, self.separator)
                with suppress(InputError):
                    frame[header] = own.numbers("x", optional=True)
        return frame

    def to_record(self) -> dict[str, Any]:
        """The table as plain JSON values, from which `from_record` rebuilds it exactly."""
        columns = []
        for i, header in enumerate(self.cells.columns):
            column = self.cells.iloc[:, i]
            entry: dict[str, Any] = {"header": header, "cells": [*map(as_text, column.tolist())]}
            if isinstance(column.dtype, pd.CategoricalDtype):
                entry["levels"] = [*dict.fromkeys(map(as_text, column.cat.categories.tolist()))]
                entry |= {"ordered": True} if column.cat.ordered else {}
            columns.append(entry)
        rows = [str(label) for label in self.cells.index]
        return {"name": self.name, "separator": self.separator, "rows": rows, "columns": columns}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Table":
        """The inverse of `to_record`."""
        series = [
            pd.Series(
                [cell or None for cell in entry["cells"]],
                dtype=pd.CategoricalDtype(entry["levels"], "ordered" in entry),
            )
            if "levels" in entry
            else pd.Series(entry["cells"], dtype=object)
            for entry in record["columns"]
        ]
        cells = pd.DataFrame(dict(enumerate(series)))
        cells.columns = [entry["header"] for entry in record["columns"]]
        cells.index = record["rows"]
        return cls(cells, record["name"], {}, record["separator"])


def filled_rows(
    data: Table, name: str, rows: np.ndarray, transect: np.ndarray | None
) -> np.ndarray:
    """`rows`, with each one that is blank replaced by a row of the same object that is not."""
    if not data.has("object") or len(rows) == len(data):
        return rows
    cells = pd.DataFrame(
        {
            "transect": 0 if transect is None else transect,
            "object": data.labels("object", optional=True),
            "label": data.labels(name, optional=True),
        }
    )
    filled = cells[(cells["object"] != "") & (cells["label"] != "")].reset_index(names="row")
    objects = filled.groupby(["transect", "object"]).agg(
        row=("row", "first"), labels=("label", "nunique")
    )
    own = objects.reindex(pd.MultiIndex.from_frame(cells.iloc[rows][["transect", "object"]]))
    differs = own["labels"].to_numpy() > 1
    if differs.any():
        warn(
            f"{data.place(rows[differs][0], name)}: this column differs between the rows of an "
            f"object, for {differs.sum():,} of them. Each is counted at the level in one row "
            "(its first sighting, or observer 1's). Give each object one value.",
            SurveyWarning,
            stacklevel=2,
        )
    borrow = data.blank(name)[rows] & own["row"].notna().to_numpy()
    return np.where(borrow, own["row"].to_numpy(), rows).astype(int)


def single_headers(columns: Columns) -> dict[str, str]:
    """Those of our names that are read straight from one column, each with its header."""
    return {
        ours: theirs
        for ours, theirs in columns.items()
        if theirs and isinstance(theirs, str) and ours not in DECLARED_ONLY
    }


def column_names(columns: object) -> dict[str, str | Sequence[str] | None]:
    """The checked `columns=` argument. False, which TOML has in place of None, becomes None."""
    names = mapping("columns", columns, "{'distance': 'PD'}")
    for ours, theirs in names.items():
        if ours not in (known := [*DECLARED_ONLY, *SPELLINGS, *IF_ASKED_FOR]):
            raise InputError(
                f"columns: '{ours}' is not one of our names, which go on the left. "
                f"{suggest(ours, known)}"
            )
        if theirs is None or theirs is False:
            continue
        is_list = ours in MAY_BE_LISTS and isinstance(theirs, list | tuple)
        headers = theirs if is_list else [theirs]
        are_text = len(headers) > 0 and all(isinstance(each, str) and each for each in headers)
        if not are_text or len({*map(fold, headers)}) < len(headers):
            several = "a list of different headers, " if ours in MAY_BE_LISTS else ""
            raise InputError(
                f"columns: '{ours}' is given {theirs!r}. Give a header, as text, {several}or None "
                "(false in an analysis file) if no column is to be read as it."
            )
        names[ours] = headers[0] if len(headers) == 1 else list(headers)
    return {ours: theirs or None for ours, theirs in names.items()}


def read_table(source: Source, argument: str, columns: Columns | None = None) -> Table:
    """A `Table` from a path or a DataFrame, which is copied."""
    columns = columns or {}
    if isinstance(source, Table):
        return Table(source.cells, source.name, columns, source.separator)
    if isinstance(source, pd.DataFrame):
        check_size(argument, *source.shape)
        is_shapes = [dtype.name == "geometry" for dtype in source.dtypes]  # of a GeoDataFrame
        cells = pd.DataFrame(source.loc[:, np.logical_not(is_shapes)], copy=True)
        cells.columns = [str(header).strip() for header in cells.columns]
        for i in np.flatnonzero(cells.dtypes == np.dtype(object)).tolist():
            if not all(map(pd.api.types.is_hashable, cells.iloc[:, i])):  # such as lists
                cells.isetitem(i, cells.iloc[:, i].map(as_text).to_numpy(object))
        return Table(cells, argument, columns)
    if not isinstance(source, str | os.PathLike) or "\0" in str(source):
        raise InputError(
            f"{argument}: this {type(source).__name__} cannot be read as a table. "
            "Give the path of a CSV, TSV or xlsx file, or a pandas DataFrame."
        )
    path = Path(source).expanduser()
    sheet = read_sheet(path, list(single_headers(columns).values()))
    return Table(sheet.cells, path.name, columns, sheet.separator)
