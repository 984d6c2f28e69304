"""Read a survey's occasions, and warn of repeat surveys that its tables do not declare."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .arrays import Integers
from .errors import InputError, plural, suggest
from .forms import stands_for_nothing
from .occasions import (
    Occasions,
    chronological,
    combined,
    declaration,
    declared_occasion,
    has_own_order,
    in_time_order,
    is_constant_within,
    is_named_like_a_repeat,
    is_time_name,
    may_be_a_time,
    occasion_headers,
    other_headers,
    telling_apart,
    transect_headers,
    without_time_of_day,
)
from .spare_columns import NOT_PASSES, spare_columns, splits_into_passes
from .table import Table

MOST_OCCASIONS = 1000
MOST_TRANSECTS = 0.5  # a long line may take two days, so dates must vary on this share of them


def identifying_labels(transects: Table, places: Integers, is_flat: bool) -> dict[str, np.ndarray]:
    """The columns that tell a transect's occasions apart, each with a label for every row.

    A flat file has none unless they are declared, since its effort may be the sum over visits.
    """
    declared = declared_occasion(transects)
    if declared is None:
        named = [] if is_flat else occasion_headers(transects)
        declared = telling_apart(places, _labels_of(transects, named))
    for header in declared:
        if not transects.has(header):
            raise InputError(
                f"{transects.name}: there is no column '{header}', which `columns` gives as the "
                "occasion. Add it, with a row for each transect and occasion that holds the effort "
                f"of that occasion alone. {suggest(header, transects.cells.columns)}"
            )
        transects.factor(header, np.arange(len(transects)))  # refuses 'May' beside 'may'
        transects.read_as[transects.require(header)] = "occasion"
    return {header: transects.labels(header) for header in declared}


def _labels_of(table: Table, headers: Sequence[str]) -> dict[str, np.ndarray]:
    """Columns as text. Measurements, which have a great many values, are passed over."""
    return {
        header: table.text(header)
        for header in headers
        if table.cells[header].nunique() <= MOST_OCCASIONS or may_be_a_time(header, ())
    }


def likely_occasion(table: Table, places: Integers) -> list[str]:
    """The columns that look like times, and that tell apart the rows which share a place."""
    columns = _labels_of(table, other_headers(table))
    likely = {name: v for name, v in columns.items() if may_be_a_time(name, pd.unique(v).tolist())}
    return telling_apart(places, likely)


def occasion_remedy(table: Table, places: Integers) -> str:
    """What to do if the rows that share a place are repeat surveys."""
    headers = [*(declared_occasion(table) or ()), *likely_occasion(table, places)[:2]]
    argument = declaration(*headers) if headers else "columns={'occasion': ...}"
    return f"If these are repeat surveys, name the column that tells them apart with {argument}."


def occasion_once_guessed(tables: Sequence[Table]) -> list[str]:
    """The columns that told repeated transects apart in format 2, if they now need declaring."""
    for table in tables:
        if table.has("effort") and table.has("transect"):
            places = combined(*map(table.labels, transect_headers(table)))
            named = _labels_of(table, occasion_headers(table))
            if len(set(combined(places, *named.values()))) < len(table):
                return likely_occasion(table, places)
    return []


def by_transect(data: Table, transect: Integers) -> Table:
    """The columns of a flat file that could be occasions, as they give each transect one value."""
    headers = other_headers(data) if declared_occasion(data) else occasion_headers(data)
    columns = _labels_of(data, headers)
    kept = [header for header, labels in columns.items() if is_constant_within(labels, transect)]
    return data.with_cells(data.cells[kept])


def describe_occasions(
    table: Table,
    sources: Sequence[tuple[Table, Integers]],
    keys: Mapping[str, np.ndarray],
    places: Integers,
) -> Occasions:
    """The record of the occasions. `keys` are the `identifying_labels` of `table`, by transect.

    `sources` are the tables that describe transects, each with the row of every transect.
    """
    declared = declared_occasion(table) is not None
    if not keys and declared:
        return Occasions(declared=True)
    described = [
        (source, header, labels[rows])
        for source, rows in sources
        for header, labels in _labels_of(source, other_headers(source)).items()
        if keys or (is_time_name(header) and is_named_like_a_repeat(header))
    ]
    if not keys:  # no transect was searched twice, but each may belong to one year
        for source, header, labels in described:
            if len(set(labels)) > 1 and "" not in labels:
                return _in_order(source.unrecorded(), Occasions({header: labels}))
        return Occasions()
    occasion = combined(*keys.values())
    implied = [
        header
        for _, header, labels in described
        if header not in keys
        and is_constant_within(labels, occasion)
        and (is_time_name(header) or not is_constant_within(labels, places))
    ]
    return _in_order(table, Occasions(keys, declared, True, implied))


def _in_order(table: Table, occasions: Occasions) -> Occasions:
    orders = {name: in_time_order(table, name, own) for name, own in occasions.columns.items()}
    in_doubt = [
        name
        for name, order in orders.items()
        if not has_own_order(table, name) and not chronological(order)[1]
    ]
    return replace(occasions, orders=orders, in_doubt=in_doubt)


def undeclared_warnings(
    data: Table, transect: Integers, names: np.ndarray, occasions: Occasions, is_flat: bool
) -> list[str]:
    """A warning if a transect's rows seem to be from several surveys, which share its one effort.

    `transect` gives each row's position in `names`, and is negative for a row that is on none.
    """
    if occasions.declared and not occasions.columns:
        return []
    unnamed = {spare.header for spare in spare_columns(data) if not spare.is_named(NOT_PASSES)}
    is_placed = (transect >= 0) & _is_first_row_of_group(data)
    for header, labels in _labels_of(data, other_headers(data)).items():
        days = without_time_of_day(labels)
        if are_clock_times := not any(days):  # a few may label passes, and many time the sightings
            days = labels
        rows = np.flatnonzero((transect >= 0) & (days != ""))
        own = rows[is_placed[rows]]
        is_repeat = is_named_like_a_repeat(header)
        is_time = not occasions.declared and may_be_a_time(header, [*pd.unique(days)])
        is_split = header in unnamed and splits_into_passes(days[own], transect[own])
        if not is_split and (are_clock_times or not (is_repeat or is_time)):
            continue
        if not may_be_a_time(header, ()) and len(set(days[rows])) > len(rows) / 2:
            continue  # labels such as 20240017 number the sightings
        first = np.unique(combined(transect[rows], days[rows]), return_index=True)[1]
        values = np.bincount(transect[rows[first]], minlength=1)
        if values.max() > 1 and not is_repeat:
            values = values - _midnights(data, rows, days[rows], transect[rows], len(values))
        could_vary = (np.bincount(transect[rows], minlength=1) > 1).sum()
        is_common = is_repeat or is_split or (values > 1).sum() >= MOST_TRANSECTS * could_vary
        if values.max() < 2 or not is_common:
            continue
        keys = [*(occasions.columns if occasions.identify else ()), header]
        where = "a row" if is_flat else "a row in the table of transects"
        if_summed = "remove the column" if occasions.declared else "give columns={'occasion': None}"
        return [
            f"{data.name}: '{header}' looks like repeat surveys, as transect "
            f"'{names[values.argmax()]}' has rows with {values.max()} of its values. A transect's "
            "effort is taken to be the sum over them. If it is that of one survey, abundance is up "
            f"to {values.max()} times too high: give {declaration(*keys)}, with {where} for each "
            f"transect and occasion. If the effort is already the sum, {if_summed}."
        ]
    return []


def _is_first_row_of_group(data: Table) -> np.ndarray:
    """A group may have a row for each observer or cue, and its rows are then alike."""
    headers = data.candidates("object")
    if len(headers) != 1:
        return np.ones(len(data), dtype=bool)
    return ~pd.Index(data.text(headers[0])).duplicated()


def _midnights(
    data: Table, rows: Integers, days: np.ndarray, transect: Integers, transects: int
) -> Integers:
    """By transect, how many of its `days` only go on from the one before, by the table's clock."""
    for header in data.cells.select_dtypes(exclude="number").columns.drop_duplicates(keep=False):
        clock = pd.Series(data.text(header)[rows]).str.extract(r"(\d\d?):\d\d")[0].astype(float)
        if clock.notna().all():
            hours = clock.groupby([transect, days]).agg(["min", "max"])
            ends_late, starts_early = (
                each.groupby(level=0).sum() for each in (hours["max"] >= 22, hours["min"] < 2)
            )
            crossings = np.minimum(ends_late, starts_early)
            return crossings.reindex(range(transects), fill_value=0).to_numpy()
    return np.zeros(transects, dtype=np.int64)


def missing_row_warnings(
    data: Table, places: np.ndarray, occasions: Occasions, effort: np.ndarray, lines: bool
) -> list[str]:
    """Warnings for a flat file with occasions. `places` and `effort` are by transect."""
    occasion, labels = occasions.of_transect, occasions.labels
    place, distinct = pd.factorize(places)
    if not occasions.identify or len(distinct) == len(places):
        return []
    warnings = []
    if not lines and (effort == len(labels)).all():
        warnings.append(
            f"{data.name}: every point's effort is {len(labels)}, which is the number of "
            "occasions. It is read as the visits on each occasion. If it is their sum, abundance "
            f"is {len(labels)} times too low: set the effort to 1."
        )
    searched = np.bincount(place)
    lists_its_zeros = "frequency" in data.lists and stands_for_nothing(data).any()
    if not lists_its_zeros and (missing := len(distinct) * len(labels) - len(place)):
        example = int(np.argmax(searched < len(labels)))
        when = np.setdiff1d(np.arange(len(labels)), occasion[place == example])[0]
        warnings.append(
            f"{data.name}: transect '{distinct[example]}' has no row for the occasion "
            f"'{labels[when]}' ({plural(missing, 'such gap')} in all), so it is taken not to have "
            "been searched then. If it was searched and nothing was seen, abundance is too high: "
            "add a row with its effort and no sighting. If it was not, give `effort` a table of "
            "the transects and occasions that were searched."
        )
    return warnings
