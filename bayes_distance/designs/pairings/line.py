"""Two observers' detections along a line, and how they are read from tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ...abundance.species import Species
from ...abundance.strata import Region, stratum_weights
from ...data.effort import Effort, constant_within, gather_covariates, read_effort
from ...data.errors import InputError
from ...data.links import UNLINKED, WHOLE_REGION
from ...data.occasions import Occasions
from ...data.repeats import undeclared_warnings
from ...data.settings import ColumnSource
from ...data.table import Table
from ...data.units import Units

# Places on the survey's lines, which sort by transect and then by position.

PLACE = np.dtype([("transect", np.int64), ("position", np.float64)])


def places(transect: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Records that `np.sort` and `np.searchsorted` order by transect, and then by position."""
    records = np.empty(len(transect), dtype=PLACE)
    records["transect"] = transect
    records["position"] = position
    return records


def stretch_of(starts: np.ndarray, sought: np.ndarray) -> np.ndarray:
    """The stretch of line that holds each `sought` place. The stretches begin at sorted `starts`.

    A place just before the first start on its transect belongs to that first stretch.
    """
    last_begun = np.searchsorted(starts, sought, side="right") - 1
    first_on_transect = np.searchsorted(starts["transect"], sought["transect"])
    return np.maximum(last_begun, first_on_transect)


def is_first(transect: np.ndarray) -> np.ndarray:
    """Which entries of the sorted `transect` are the first on theirs."""
    return np.diff(transect, prepend=-1) != 0


def is_last(transect: np.ndarray) -> np.ndarray:
    """Which entries of the sorted `transect` are the last on theirs."""
    return np.diff(transect, append=-1) != 0


def end_to_end(
    transect: np.ndarray, position: np.ndarray, length: np.ndarray, gap: float | np.ndarray
) -> np.ndarray:
    """Positions on one axis, with a `gap` after each transect of these lengths."""
    room = length + gap
    return (np.cumsum(room) - room)[transect] + position


def members_of_runs(lowest: np.ndarray, beyond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, j) with `lowest[i]` ≤ j < `beyond[i]`, in order."""
    count = beyond - lowest
    run = np.repeat(np.arange(len(count)), count)
    members_before = np.cumsum(count) - count
    rank_in_run = np.arange(len(run)) - members_before[run]
    return run, lowest[run] + rank_in_run


def pairs_within(
    transect: np.ndarray, position: np.ndarray, length: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """The number of pairs of sorted places within `radius`, on each transect made into a circle."""
    place = end_to_end(transect, position, length, 2 * length)
    twice_round = np.sort(np.concatenate([place, place + length[transect]]))
    count = np.bincount(transect, minlength=len(length))
    own_rank = np.arange(len(place)) + (np.cumsum(count) - count)[transect]
    ahead = np.searchsorted(twice_round, place + radius[transect], side="right") - own_rank - 1
    every_pair = count * (count - 1) / 2
    return np.where(2 * radius < length, np.bincount(transect, ahead, len(length)), every_pair)


# Two observers' detections, and the line that they lie on. Lengths are in the distance unit.


@dataclass(frozen=True)
class Detections:
    """Detections in order of transect and position. `observer` is 0 or 1, and `across` signed."""

    transect: np.ndarray
    position: np.ndarray
    observer: np.ndarray
    size: np.ndarray
    across: np.ndarray | None = None
    species: np.ndarray | int = 0  # if they are modelled

    def __len__(self) -> int:
        return len(self.position)

    def take(self, which: np.ndarray) -> "Detections":
        """Some of them, or all in another order."""
        across = None if self.across is None else self.across[which]
        return Detections(
            self.transect[which],
            self.position[which],
            self.observer[which],
            self.size[which],
            across,
            self.species[which] if isinstance(self.species, np.ndarray) else self.species,
        )

    def by_observer(self) -> tuple[np.ndarray, np.ndarray]:
        """Which are by the first observer, and which by the second."""
        return np.flatnonzero(self.observer == 0), np.flatnonzero(self.observer == 1)

    @property
    def order(self) -> np.ndarray:
        """The order that sorts them."""
        across = self.size if self.across is None else self.across
        return np.lexsort((across, self.size, self.observer, self.position, self.transect))


@dataclass(frozen=True)
class Cells:
    """Stretches of line on which the covariates are constant, in order.

    They are the sections, with `rows` for their rows in that table, or else the whole transects.
    If `species` are modelled, each stretch has a cell for each of them in turn.
    """

    transect: np.ndarray
    start: np.ndarray
    end: np.ndarray
    rows: np.ndarray
    covariates: pd.DataFrame
    species: int = 1

    def __len__(self) -> int:
        return len(self.transect)

    @property
    def length(self) -> np.ndarray:
        """Each cell's length."""
        return self.end - self.start

    def of(self, transect: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The first cell that holds each position."""
        starts = places(self.transect, self.start)[:: self.species]
        return self.species * stretch_of(starts, places(transect, position))


@dataclass(frozen=True, kw_only=True)
class Line:
    """The detections, with their `rows` in the data, and the labels of the two `observers`.

    Detections that are more than `reach` apart cannot be one group.
    """

    OBSERVER: ClassVar[str]  # the design's word for an observer, which is also its column
    REACH: ClassVar[str]  # the argument that gives `reach`

    found: Detections
    rows: np.ndarray
    observers: list[str]
    region: Region
    cells: Cells
    reach: float

    @property
    def half_width(self) -> np.ndarray:
        """How far from each transect the strip extends."""
        raise NotImplementedError

    @property
    def width(self) -> np.ndarray:
        """The width that is searched on each transect."""
        return 2 * self.half_width

    @property
    def effort(self) -> Effort:
        """The transects and strata."""
        return self.region.effort

    @property
    def cell_stratum(self) -> np.ndarray:
        """Each cell's stratum."""
        return self.effort.stratum[self.cells.transect]

    @property
    def cell_area(self) -> np.ndarray:
        """Each cell's covered area, in squared distance units."""
        return self.width[self.cells.transect] * self.cells.length

    @property
    def detection_cell(self) -> np.ndarray:
        """Each detection's cell."""
        return self.cells.of(self.found.transect, self.found.position) + self.found.species

    def with_cells(self, cells: Cells, species: Species | None) -> Self:
        """The line with these cells, each of them once for each of any modelled `species`."""
        if species is None:
            return replace(self, cells=cells)
        places = (cells.transect, cells.start, cells.end, cells.rows)
        transect, start, end, rows = (np.repeat(each, len(species)) for each in places)
        cells = Cells(transect, start, end, rows, species.crossed(cells.covariates), len(species))
        return replace(
            self, cells=cells, found=replace(self.found, species=species.of_row[self.rows])
        )

    @property
    def stratum_weight(self) -> np.ndarray:
        """Each stratum's weight in the region's density."""
        return stratum_weights(self.region)["density"]

    @property
    def stratum_counts(self) -> np.ndarray:
        """The number of detections in each stratum, by both observers."""
        stratum = self.effort.stratum[self.found.transect]
        return np.bincount(stratum, minlength=len(self.effort.strata))


# Read the transects, their sections and the two observers from tables.

NUMBERED = ["1", "2"]


def read_transects(
    data: Table,
    tables: Sequence[Table],
    length: float | str | None,
    units: Units,
) -> tuple[Effort, list[str]]:
    """The transects, from the effort columns or from the one `length`, with any warnings."""
    if length is not None:
        one = _one_transect(data, tables, length, units)
        occasions = Occasions(declared="occasion" in data.ignored)
        return one, undeclared_warnings(data, one.of_row, one.names, occasions, True)
    warnings: list[str] = []
    effort = read_effort(data, tables, units, True, warnings, subset=True)
    if effort is None:
        raise InputError(
            "length: it is missing. Give the length of the line, or give each transect's in a "
            "column 'effort'."
        )
    # Other designs learn detection from unlinked rows. Here they have no place on the line.
    elsewhere, here = "They shape detection, but", "They are left out of the pairing, and"
    return effort, [warning.replace(elsewhere, here) for warning in warnings]


def _one_transect(
    data: Table, tables: Sequence[Table], length: float | str, units: Units
) -> Effort:
    several = data.has("transect") and len(set(data.labels("transect"))) > 1
    if data.lists.get("occasion"):
        raise InputError(
            "length: it is for one transect on one occasion. With occasions, remove it and give "
            "the length that was covered on each in a column 'effort'."
        )
    if several or tables or data.has("effort") or data.has("area"):
        raise InputError(
            "length: it is for one transect with no area. With several transects, effort or areas, "
            "remove it and give each transect's length in a column 'effort'."
        )
    lengths = np.array([units.quantity(length, "length", "length")])
    return Effort(
        strata=[WHOLE_REGION],
        labels=np.array(["1"], dtype=object),
        stratum=np.zeros(1, dtype=int),
        length=lengths,
        given=lengths,
        area=None,
        of_row=np.zeros(len(data), dtype=int),
    )


def observer_labels(data: Table, name: str, labels: np.ndarray, rows: np.ndarray) -> list[str]:
    """The two observers in order, from the `labels` of the column `name`."""
    if set(labels) <= set(NUMBERED):
        return list(NUMBERED)
    found = data.levels(name, labels)
    if len(found) < 2:
        raise InputError(f"{data.name}: the only {name} is '{found[0]}'. Label them 1 and 2.")
    if len(found) > 2:
        commonest = list(pd.Series(labels).value_counts().index[:2])
        usual = NUMBERED if set(NUMBERED) <= set(found) else commonest
        problem = f"'{{cell}}' is a third {name}, besides {' and '.join(usual)}. Correct the label."
        data.refuse(~np.isin(labels, usual), name, problem, rows)
    return found


def transect_column(data: Table, effort: Effort, name: str) -> ColumnSource:
    """The table, and its row for each transect, that gives a column for whole transects."""
    for table, rows in effort.sources:
        if table.has(name):
            return table, rows
    if not data.has(name):
        return None
    rows = np.flatnonzero(effort.of_row != UNLINKED)
    transect = effort.of_row[rows]
    fix = "What varies along a transect belongs in `sections`."
    constant_within(data, name, data.labels(name, rows), transect, rows, "transect", fix)
    present, first = np.unique(transect, return_index=True)
    if len(present) < len(effort):
        raise InputError(
            f"{data.name}, column '{name}': transects with no detections need a value too. "
            "Move the column to the table of transects."
        )
    return data, rows[first]


def read_cells(
    data: Table,
    effort: Effort,
    sections: Table | None,
    wanted: Mapping[str, bool],
    settings: Iterable[str],
) -> Cells:
    """The sections, or else the whole transects, with the `wanted` covariates.

    `settings` are the columns that cannot change along a transect.
    """
    sources = []
    if sections is None:
        transect = rows = np.arange(len(effort))
        start, end = np.zeros(len(effort)), effort.length
    else:
        transect, start, end, rows = _read_sections(sections, effort, settings)
        sources.append((sections, rows))
    for name in wanted:
        if sections is not None and sections.has(name):
            continue
        if (source := transect_column(data, effort, name)) is not None:
            table, row_of_transect = source
            sources.append((table, row_of_transect[transect]))
    sources += [(table, row_of_transect[transect]) for table, row_of_transect in effort.sources]
    sources.append((data, np.zeros(len(transect), dtype=int)))  # only to name its columns
    return Cells(transect, start, end, rows, gather_covariates(wanted, sources, effort, transect))


def _read_sections(table: Table, effort: Effort, settings: Iterable[str]) -> tuple[np.ndarray, ...]:
    """Each section's transect, start, end and row, in order along the line."""
    for name in settings:
        if table.has(name):
            raise InputError(
                f"{table.name}: '{name}' cannot change along a transect. Give it by transect."
            )
    transect = _section_transects(table, effort)
    start, end = table.numbers("start"), table.numbers("end")
    table.refuse(end <= start, "end", "{cell} is not beyond the section's start. Correct it.")
    if missing := sorted(set(range(len(effort))) - set(transect)):
        raise InputError(
            f"{table.name}: transect '{effort.names[missing[0]]}' has no sections. Add them."
        )
    rows = np.lexsort((start, transect))
    transect, start, end = transect[rows], start[rows], end[rows]

    length = effort.length[transect]
    slack = 1e-6 * length
    previous_end = np.where(is_first(transect), 0, np.roll(end, 1))
    fix = "Sections must cover each transect from 0 to its length, without gaps or overlaps."
    table.refuse(abs(start - previous_end) > slack, "start", fix, rows)
    table.refuse(is_last(transect) & (abs(end - length) > slack), "end", fix, rows)
    return transect, start, end, rows


def _section_transects(table: Table, effort: Effort) -> np.ndarray:
    if len(effort) == 1:
        return np.zeros(len(table), dtype=int)
    labels = table.labels("transect")
    labels_restart_in_each_stratum = len(set(effort.labels)) < len(set(effort.places))
    if labels_restart_in_each_stratum:
        labels = table.labels("stratum") + "/" + labels
    visits = effort.visits if len(set(effort.line)) < len(effort) else {}
    for name in visits:
        if not table.has(name):
            raise InputError(
                f"{table.name}: the transects are listed for each '{name}', so their sections "
                f"must be too. Add a column '{name}'."
            )
        labels = labels + "/" + table.labels(name)
    transect = pd.Index(effort.names if visits else effort.places).get_indexer(labels)
    table.refuse(transect < 0, "transect", "'{cell}' is not a transect of the survey. Correct it.")
    return transect
