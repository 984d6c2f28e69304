"""The parts into which `by=` divides a survey: kinds of sighting, sets of transects, or both."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.effort import Effort, transect_rows
from ..data.errors import InputError, SurveyWarning, suggest
from ..data.occasions import in_time_order
from ..data.table import Table, filled_rows

MOST_LEVELS = 1000
FEWEST_AGREEING = 20  # sightings that match others on their transect, before that is no accident
NOT_RECORDED = "(not recorded)"


@dataclass(frozen=True)
class Level:
    """One row of a table of totals.

    `sightings` flags those that it counts, and `transects` those whose effort it rests on. A
    species rests on all of the effort, and a habitat on its own transects. `kind` flags the
    sightings that it would count, had they been on those transects. `among` flags the transects
    of its own occasion, which stand for the whole region. It is None if `by` names no occasion.
    """

    name: str
    sightings: np.ndarray
    transects: np.ndarray
    kind: np.ndarray
    among: np.ndarray | None = None
    species: int | None = None  # its label, if `by` names the species of a model that has them
    rest: tuple[str, ...] = ()  # its levels of the other columns


def read_by(given: object) -> list[str]:
    """The checked `by=` argument, as a list of column names."""
    names = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"by: {given!r} cannot be used. Give a column's name, or a list of them.")
    return [str(name) for name in names]


def read_levels(
    by: Sequence[str],
    data: Table,
    rows: np.ndarray,
    transect: np.ndarray,
    effort: Effort | None,
    known: Mapping[str, list[Level]] | None = None,
) -> list[Level]:
    """Every combination of the `by` columns' values that has effort.

    The sightings are at `rows` of `data`, and `transect` gives each one's place in `effort`.
    The levels of some columns may be `known` already.
    """
    columns = {
        name: (known or {}).get(name)
        or [replace(k, rest=(k.name,)) for k in _column_levels(name, data, rows, transect, effort)]
        for name in by
    }
    levels = _crossed(list(columns.values()), by)
    times = [] if effort is None else [name for name in by if effort.occasions.is_time(name)]
    if not times:
        return levels
    occasions = [each.transects for each in _crossed([columns[name] for name in times], times)]
    return [
        replace(level, among=next(own for own in occasions if own[level.transects].all()))
        for level in levels
    ]


def _crossed(columns: Sequence[list[Level]], by: Sequence[str]) -> list[Level]:
    levels = columns[0]
    for column in columns[1:]:
        crossed = (
            Level(
                f"{a.name} / {b.name}",
                a.sightings & b.sightings,
                a.transects & b.transects,
                a.kind & b.kind,
                species=b.species if a.species is None else a.species,
                rest=a.rest + b.rest,
            )
            for a, b in itertools.product(levels, column)
        )
        with_effort = (level for level in crossed if level.transects.any())
        species = max(len({level.species for level in each}) for each in (levels, column))
        levels = list(itertools.islice(with_effort, species * (MOST_LEVELS + 1)))
        refuse_too_many(len(levels) // species, by)
    return levels


def refuse_too_many(count: int, by: Sequence[str]) -> None:
    """Refuse columns that are not of categories."""
    if count > MOST_LEVELS:
        raise InputError(
            f"by: {' and '.join(by)} would give more than {MOST_LEVELS:,} levels. Give columns "
            "of categories, such as species or year."
        )


def _column_levels(
    name: str, data: Table, rows: np.ndarray, transect: np.ndarray, effort: Effort | None
) -> list[Level]:
    """The levels of one column, whichever table has it."""
    if effort is not None and (found := transect_labels(name, data, effort)) is not None:
        labels, order = found
        refuse_too_many(len(order), [name])
        any_kind = np.ones(len(rows), dtype=bool)
        return [
            Level(label, labels[transect] == label, labels == label, any_kind) for label in order
        ]
    if not data.has(name):
        tables = [data] if effort is None else [data, *(table for table, _ in effort.sources)]
        headers = dict.fromkeys(header for table in tables for header in table.cells.columns)
        places = " or ".join(table.name for table in tables)
        raise InputError(f"by: there is no column '{name}' in {places}. {suggest(name, headers)}")
    filled = filled_rows(data, name, rows, None if effort is None else effort.of_row)
    labels, order = column_labels(data, name, filled)
    refuse_too_many(len(order), [name])
    if effort is not None and len(order) > 1 and follows_transects(labels, transect):
        _warn(
            f"by: '{name}' never varies within a transect, but some transects have no value. So "
            "it is read as a kind of sighting, and each level's density is over all of the "
            "effort. If it describes transects, fill it in for every one, empty ones included."
        )
    everywhere = np.ones(1 if effort is None else len(effort), dtype=bool)
    return [Level(label, labels == label, everywhere, labels == label) for label in order]


def _warn(message: str) -> None:
    warnings.warn(message, SurveyWarning, stacklevel=2)


def follows_transects(labels: np.ndarray, transect: np.ndarray) -> bool:
    """Whether the sightings on each transect share a label, too often for it to be chance."""
    transects = len(set(transect))
    agree = len(set(zip(transect, labels, strict=True))) == transects
    return agree and len(labels) - transects >= FEWEST_AGREEING


def column_labels(
    table: Table, name: str, rows: np.ndarray, is_time: bool = False
) -> tuple[np.ndarray, list[str]]:
    """A column's labels at `rows`, and the distinct ones in order. Blanks are a level too."""
    labels = table.labels(name, rows, optional=True)
    blank = labels == ""
    # Reading it as a factor refuses labels such as 'Hare' and 'hare', which would split a level.
    order = list(table.factor(name, rows[~blank]).categories)
    if is_time:
        order = in_time_order(table, name, labels[~blank])
    if blank.any():
        order.append(NOT_RECORDED)
    return np.where(blank, NOT_RECORDED, labels), order


def _stands_for(ours: str, name: str, data: Table, effort: Effort) -> bool:
    """Whether the user's column `name` is the one that is read as `ours`."""
    tables = [data, *(table for table, _ in effort.sources)]
    holder = next((table for table in tables if table.has(name)), None)
    return name == ours if holder is None else holder.header(name) == holder.header(ours)


def is_by_stratum(by: Sequence[str], data: Table, effort: Effort) -> bool:
    """Whether `by` asks for several strata and nothing else, which every fit already has."""
    several = len(effort.strata) > 1
    return several and len(by) == 1 and _stands_for("stratum", by[0], data, effort)


def transect_labels(name: str, data: Table, effort: Effort) -> tuple[np.ndarray, list[str]] | None:
    """Each transect's label and their order, if the column describes transects or strata."""
    if _stands_for("stratum", name, data, effort):
        return np.array(effort.strata, dtype=object)[effort.stratum], effort.strata
    if _stands_for("transect", name, data, effort):
        return effort.names, list(effort.names)
    if (years := effort.occasions.years.get(name)) is not None:
        return years, sorted(set(years))
    found = transect_rows(name, data, effort)
    if found is None:
        return None
    return column_labels(found[0], name, found[1], effort.occasions.is_time(name))
