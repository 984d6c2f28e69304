"""Occasions: the repeat surveys of one region, such as years, seasons or visits.

A column is an occasion if `columns={"occasion": ...}` names it. If that is unset, a column with the
name of a time is one. Other names and the values themselves are only ever grounds for a warning.
"""

import calendar
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .arrays import Floats, Integers
from .columns import fold, words
from .table import POINT, Table, as_text, natural_order

_NUMBERED = "year|yr|season|month|week|day|night|visit|survey|round|rep|replicate|repeat|occasion"
_TIME_NAME = re.compile(
    rf"(survey|sampling)?[ _.]*({_NUMBERED}|date|time|period|quarter)[ _.]*(id|no|label|f|factor)?"
)

# These match a header once `words` has made it lower-case words between spaces.
_SUFFIX = r"( ?(id|no|nr|n|num|number|label|code|name|index|f|factor))?"
_LIKE_A_REPEAT = re.compile(
    r"((survey|sampling|sample|count|field) ?)?(year|yr|season|visit|survey|round|rep|replicate"
    r"|repeat|repetition|occasion|occ|cruise|campaign|session|trip|voyage|census|pass|run|walk"
    rf"|jahr|année|annee|año|saison|passage|visite|visita|begehung|durchgang){_SUFFIX}"
)
_LIKE_A_DATE = re.compile(
    r"(\w+ )?(date|day|night|week|month|period|quarter|flight|julian|jday|yday|doy|datum|fecha)"
    rf"( ?time)?{_SUFFIX}"
)

_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|"
    "oct(ober)?|nov(ember)?|dec(ember)?"
)
_SEASONS = "spring|summer|autumn|fall|winter|wet|dry|before|after|pre|post"
_YEAR = r"(19[5-9]\d|20[0-6]\d)(\d\d|\d{4}|([-/._]\d\d?){1,2})?"
_DATE = r"\d\d?[-/.]\d\d?[-/.](\d\d){1,2}"
TIME_IN_LABEL = re.compile(
    rf"(?<![a-z])({_MONTHS}|{_SEASONS}|({_NUMBERED})[ _.-]*\d*)(?![a-z])"
    rf"|(?<!\d)({_DATE}|{_YEAR})(?!\d)"
)
_PART_OF_DAY = re.compile(r"morning|midday|afternoon|evening|dawn|dusk|[ap]\.?m\.?")
_TIME_OF_DAY = re.compile(r"[ T]?\d\d?:\d\d.*")
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y-%m", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %Y", "%B %Y", "%b %d, %Y", "%B %d, %Y", "%m/%Y"),
    *("%d.%m.%y", "%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%b-%y"),
)
_CYCLES = (12, 100, 366)  # of months, years in a century, and days
_MONTH_NUMBERS = {calendar.Month(k).name[:3].casefold(): k for k in range(1, 13)}


@dataclass(frozen=True)
class Occasions:
    """When each transect was searched. A survey that was made once has no `columns`.

    Attributes
    ----------
    columns
        For each column that defines the occasion, the label of every transect.
    declared
        Whether `columns={"occasion": ...}` was given, even as None.
    identify
        Whether a transect is known by its occasion as well as by its label.
    implied
        Other columns that only describe the occasion, such as the year of each cruise.
    orders
        Each column's distinct labels, from first to last.
    in_doubt
        The columns whose labels do not show that order, and are sorted as text.
    """

    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    declared: bool = False
    identify: bool = False
    implied: Sequence[str] = ()
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    in_doubt: Sequence[str] = ()

    def is_time(self, name: str) -> bool:
        """Whether each value of the column `name` is a survey of the whole region."""
        if fold(name) in map(fold, [*self.columns, *self.implied, *self.years]):
            return True
        return not self.declared and is_time_name(name)

    @cached_property
    def years(self) -> dict[str, np.ndarray]:
        """For each column of dates, every transect's year, under a name such as 'year of date'."""
        return {
            name: dates.astype(int).astype(str).astype(object) for name, dates in self.dates.items()
        }

    @cached_property
    def dates(self) -> dict[str, Floats]:
        """Under those names, every transect's date as a decimal year."""
        return {
            f"year of {name}": read[0][pd.Index(self.orders[name]).get_indexer(labels)]
            for name, labels in self.columns.items()
            if (read := _as_dates(self.orders[name]))
        }

    @cached_property
    def _distinct(self) -> tuple[Integers, Integers]:
        ranks = [pd.Index(self.orders[name]).get_indexer(v) for name, v in self.columns.items()]
        found, index = np.unique(np.column_stack(ranks), axis=0, return_inverse=True)
        return found, index.ravel()

    @property
    def labels(self) -> list[str]:
        """The occasions from first to last, as `by=` labels them, such as '2024 / spring'."""
        if not self.columns:
            return []
        orders = [self.orders[name] for name in self.columns]
        return [
            " / ".join(order[k] for order, k in zip(orders, ranks, strict=True))
            for ranks in self._distinct[0]
        ]

    @property
    def of_transect(self) -> Integers:
        """Each transect's position in `labels`. It is empty if there are none."""
        return self._distinct[1] if self.columns else np.zeros(0, dtype=np.int64)

    @property
    def times(self) -> Floats | None:
        """The time of each of `labels`, if one column of numbers or of dates defines them.

        Numbers are in the column's own unit, and dates are decimal years. Dates that could have
        either the day or the month first have no times.
        """
        return as_times(self.labels) if len(self.columns) == 1 else None


def is_time_name(header: str) -> bool:
    """Whether a header, such as 'year' or 'Survey.ID', is an occasion without being declared."""
    return _TIME_NAME.fullmatch(header.casefold()) is not None


def _as_dates(labels: Sequence[str]) -> list[Floats]:
    """The labels as decimal years, under each format of date that fits them all."""
    days, formats = [*without_time_of_day(np.array(labels, dtype=object))], [*_DATE_FORMATS]
    if all(re.fullmatch(r"\d{7,8}", day) for day in days):
        days, formats = [day.zfill(8) for day in days], ["%Y%m%d", "%d%m%Y", "%m%d%Y"]
    elif all(re.fullmatch(r"\d\d?\.(19|20)\d\d?", day) for day in days):
        # As a number, 11.2020 loses its last digit.
        days, formats = [re.sub(r"\.\d{3}$", r"\g<0>0", day) for day in days], ["%m.%Y"]
    tried = (pd.to_datetime(days, format=form, errors="coerce") for form in formats)
    return [
        np.asarray(dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year), dtype=float)
        for dates in tried
        if not dates.hasnans and dates.year.min() >= 1900 and dates.year.max() < 2100
    ]


def _readings(labels: Sequence[str]) -> list[Floats]:
    """The labels as dates, or else as numbers, in every way that fits them all."""
    are_numbers = all(map(POINT.fullmatch, labels))
    return _as_dates(labels) or ([np.array(labels, dtype=float)] if are_numbers else [])


def as_times(labels: Sequence[str]) -> Floats | None:
    """Labels as numbers, or dates as decimal years. It is None if they are neither."""
    read = _readings(labels)
    return read[0] if read and all(np.array_equal(read[0], other) for other in read) else None


def chronological(labels: Sequence[str]) -> tuple[list[str], bool]:
    """The distinct labels from first to last, and whether they themselves show that order."""
    order = natural_order(labels)
    if readings := _readings(order):
        first, *others = (np.argsort(times, kind="stable") for times in readings)
        share_a_day = len(set(readings[0])) < len(order)
        by_twelve_hours = share_a_day and re.search(r"[ap]\.?m", " ".join(order).casefold())
        is_unclear = by_twelve_hours or _may_start_again(readings[0])
        agree = all(np.array_equal(first, other) for other in others)
        return [order[k] for k in first], agree and not is_unclear
    times = {label: _year_and_month(label) for label in order}
    if len({*times.values()}) == len(order) and all(map(any, times.values())):
        years, months = np.array([*times.values()]).T
        if years.any():
            is_clear = years.all() and all(
                (years == year).sum() == 1 for year in years[months == 0]
            )
        else:
            is_clear = not _may_start_again(months)
        return sorted(order, key=times.__getitem__), bool(is_clear)
    are_numbered = len({re.sub(r"\d+|^[A-Z]$|^[IV]+$", "", label) for label in order}) == 1
    is_one_number = all(len(re.findall(r"\d+", label)) <= 1 for label in order)
    by_year = sorted(order, key=lambda label: times[label][0])
    return by_year, len(order) == 1 or (are_numbered and is_one_number)


def _may_start_again(numbers: np.ndarray) -> bool:
    """Whether they lie at both ends of a cycle, as the months 11, 12, 1 or the years 99, 01 do."""
    cycle = next((length for length in _CYCLES if numbers.max() <= length), np.inf)
    return bool(np.diff(np.sort(numbers)).max(initial=0) > 2 / 3 * cycle)


def _year_and_month(label: str) -> tuple[int, int]:
    """Those that a label names, with 0 for either that it does not."""
    year = re.search(r"(?<!\d)(19[5-9]\d|20[0-6]\d)(?!\d)", label)
    month = re.search(rf"(?<![a-z])({_MONTHS})(?![a-z])", label.casefold())
    return int(year[0]) if year else 0, _MONTH_NUMBERS[month[0][:3]] if month else 0


def has_own_order(table: Table, name: str) -> bool:
    """Whether a column is a pandas Categorical whose order the user chose, and pandas did not."""
    kind = table.cells[table.require(name)].dtype
    if not isinstance(kind, pd.CategoricalDtype):
        return False
    texts = [as_text(category) for category in kind.categories]
    return bool(kind.ordered) or texts not in (sorted(texts), natural_order(texts))


def in_time_order(table: Table, name: str, labels: np.ndarray) -> list[str]:
    """A column's distinct `labels`, in its own order, or as the calendar has months and dates."""
    order = table.levels(name, labels)
    return order if has_own_order(table, name) else chronological(order)[0]


def declared_occasion(table: Table) -> Sequence[str] | None:
    """The headers that `columns` gives for the occasion. None is for an argument that is unset."""
    return () if "occasion" in table.ignored else table.lists.get("occasion")


def other_headers(table: Table) -> list[str]:
    """The headers that could describe an occasion, with the fewest distinct values first."""
    ours = "stratum", "transect", "effort", "object", "distance", "size"
    taken = {header for name in ours for header in table.candidates(name)}
    headers = [h for h in table.cells.columns.drop_duplicates(keep=False) if h not in taken]
    return sorted(headers, key=lambda header: table.cells[header].nunique())


def occasion_headers(table: Table) -> list[str]:
    """The table's columns that are declared as the occasion, or else are named as times."""
    declared = declared_occasion(table)
    if declared is None:
        return [header for header in other_headers(table) if is_time_name(header)]
    return [header for header in declared if table.has(header)]


def telling_apart(places: Integers, columns: Mapping[str, np.ndarray]) -> list[str]:
    """As many of `columns`, in order, as it takes to tell apart the rows that share a place."""
    chosen, keys = [], places
    for name, labels in columns.items():
        finer = combined(keys, labels)
        if len(set(finer)) > len(set(keys)):
            chosen.append(name)
            keys = finer
    return chosen


def combined(*columns: np.ndarray) -> Integers:
    """A code for each row's combination of values, in order of appearance."""
    keys = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        keys = pd.factorize(keys * len(distinct) + codes)[0]
    return keys


def is_constant_within(labels: np.ndarray, group: np.ndarray) -> bool:
    """Whether the rows of each group share one label."""
    return len(set(combined(group, labels))) == len(set(group))


def transect_headers(table: Table) -> list[str]:
    """The columns of a table of sightings that together say which transect a row is on."""
    return list(filter(table.has, ("stratum", "transect", *(declared_occasion(table) or ()))))


def is_named_like_a_repeat(header: str) -> bool:
    """Whether a header, such as 'cruise' or 'Visit number', suggests repeat surveys."""
    return _LIKE_A_REPEAT.fullmatch(words(header)) is not None


def may_be_a_time(header: str, labels: Sequence[str]) -> bool:
    """Whether a column's name or its labels suggest a time. This is grounds for a warning only."""
    if is_named_like_a_repeat(header) or _LIKE_A_DATE.fullmatch(words(header)):
        return True
    folded = {label.casefold() for label in labels} - {""}
    are_times = all(TIME_IN_LABEL.fullmatch(x) or _PART_OF_DAY.fullmatch(x) for x in folded)
    return bool(folded) and are_times and not {"wet", "dry", "day", "night"} & folded


def without_time_of_day(labels: np.ndarray) -> np.ndarray:
    """Labels such as '2024-05-01 10:32' as their dates."""
    codes, distinct = pd.factorize(labels)
    return np.array([_TIME_OF_DAY.sub("", label) for label in distinct], dtype=object)[codes]


def declaration(*headers: str) -> str:
    """The argument that makes `headers` the occasion, for messages."""
    return f"columns={{'occasion': {headers[0] if len(headers) == 1 else list(headers)!r}}}"
