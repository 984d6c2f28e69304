"""The records of two unmatched observers: the arguments, the reading and the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ...abundance.multipliers import by_place, column_divisors, has_covered_area
from ...abundance.species import Species
from ...abundance.strata import Region, read_strata
from ...data.arrays import Flags, Floats, Integers
from ...data.columns import fold
from ...data.effort import Effort, gather_covariates
from ...data.errors import InputError, plural, suggest
from ...data.forms import has_no_band
from ...data.links import UNLINKED
from ...data.occasions import combined, transect_headers
from ...data.summary import DataSummary
from ...data.table import Source, Table, column_names, read_table
from ...parameters.formula import Formula
from ...parameters.predictors import patterns
from ...parameters.vector import wanted_columns
from ...survey.spec import Inputs, Spec, refuse_aliases
from ..distance_errors import read_field_errors
from ..distances.detection import KeyedSpec
from ..distances.groups import Groups, Selection, has_no_distance, select
from ..distances.recording import Recording
from ..pairings.line import (
    Detections,
    Line,
    members_of_runs,
    observer_labels,
    places,
    read_cells,
    read_transects,
    transect_column,
)
from ..pairings.pairs import Pairs, plan_pairs, refuse_too_many
from . import positions
from .positions import Clock


@dataclass(frozen=True, kw_only=True, eq=False)
class UnmatchedSpec(KeyedSpec):
    """Its own. `Unmatched` describes them all."""

    POSITIONAL = (
        *KeyedSpec.POSITIONAL,
        "max_gap",
        "length",
        "effort",
        "speed",
        "independence",
        "same",
    )
    TABLES = (*Spec.TABLES, "sections")

    max_gap: float | str | None = None
    length: float | str | None = None
    speed: float | str | None = None
    independence: str | None = "point"
    same: str | Sequence[str] = ()
    sections: Source | None = None

    # These are not arguments of this design.
    transect: str = field(default="line", init=False)
    errors: str | None = field(default="lognormal", init=False)
    encounter_variance: str = field(default="R2", init=False)

    def in_standard_form(self, data: Table, summary: DataSummary) -> Table:
        """A row cannot stand for several records, which `Spec` refuses."""
        if "frequency" in data.lists:
            return Spec.in_standard_form(self, data, summary)
        return super().in_standard_form(data, summary)

    def with_tables_read(self) -> Self:
        """See `Spec`. A list from each observer becomes one table."""
        if not isinstance(self.data, list | tuple):
            return super().with_tables_read()
        if len(self.data) != 2:
            raise InputError(
                f"data: it lists {len(self.data)} tables. Give one for each of the two observers, "
                "or one table with a column 'observer'."
            )
        columns = column_names(self.columns)
        lists = [read_table(source, f"data[{j}]", columns) for j, source in enumerate(self.data)]
        return self.changed(data=_as_one_table(lists)).with_tables_read()


def _as_one_table(lists: Sequence[Table]) -> Table:
    """Both lists under the first one's headers. A row's label says which list it is from."""
    first, parts = lists[0], []
    headers = {fold(header): header for header in first.cells.columns}
    for j, table in enumerate(lists):
        if table.cells.columns.has_duplicates:
            raise InputError(f"{table.name}: two columns have the same header. Rename one.")
        cells = table.cells.rename(columns=lambda header: headers.get(fold(header), header))
        if table.has("observer") and set(table.labels("observer", optional=True)) - {
            "",
            str(j + 1),
        }:
            raise InputError(
                f"{table.name}: this list is observer {j + 1}'s, but its column "
                f"'{table.header('observer')}' says otherwise. Remove or rename that column, or "
                "join the lists into one table."
            )
        own = table.header("observer")
        cells = cells.drop(columns=[headers.get(fold(own), own)] if own else [])
        cells[table.columns.get("observer", "observer")] = j + 1
        parts.append(cells.set_axis([f"{label} of {table.name}" for label in cells.index]))
    name = " and ".join(table.name for table in lists)
    return Table(pd.concat(parts), name, {}, first.separator)


# A survey by two unmatched observers, once it has been read, and its candidate pairs.

SPREAD, OFFSET, SIDE = "position_sd", "position_offset", "side_sd"  # parameters
NEAR_THE_LINE = 0.25  # in truncation distances. Beyond it, nobody mistakes the side
_TOO_DENSE = (
    "Lower max_gap if the observers' positions cannot differ by that much, list columns such as "
    "the species in `same`, and record animals that are together as one group with a size."
)


class Conditions(NamedTuple):
    """The distinct covariates of detection: a cell's crossed with those of a kind of group."""

    frame: pd.DataFrame
    row: Integers  # in `frame`, by (class of cell, kind)
    class_of_cell: Integers

    def of(self, cell: Integers, kind: Integers) -> Integers:
        """The rows for groups of these kinds in these cells."""
        return self.row[self.class_of_cell[cell], kind]


@dataclass(frozen=True, kw_only=True)
class ObserverLine(Line):
    """A `Line` whose detections are records with a distance.

    `side` is 1 for the right, -1 for the left and 0 if it is not known. Records of one `kind`
    agree on the columns in `same`, whose values are the rows of `kinds`.
    """

    OBSERVER, REACH = "observer", "max_gap"

    recording: Recording
    distance: Floats
    side: Floats
    kind: Integers
    kinds: pd.DataFrame
    detection_columns: list[str]  # those that detection and errors in distances depend on
    sides_watched: int
    available: Floats  # by transect: the product of the multipliers that are columns
    clock: Clock | None  # if the positions were made from times

    @property
    def cell_area(self) -> Floats:
        """As `Line`'s. A cell in which half of the groups were available counts as half."""
        return super().cell_area * self.available[self.cells.transect]

    @property
    def half_width(self) -> Floats:
        return np.full(len(self.effort), self.recording.window.right)

    @property
    def width(self) -> Floats:
        return self.sides_watched * (self.half_width - self.recording.window.left)

    @cached_property
    def conditions(self) -> Conditions:
        """What detection is needed at."""
        of_cells = [name for name in self.detection_columns if name not in self.kinds]
        classes, class_of_cell = patterns(self.cells.covariates[of_cells])
        frame, row = patterns(classes.merge(self.kinds, how="cross")[self.detection_columns])
        return Conditions(frame, row.reshape(len(classes), len(self.kinds)), class_of_cell)

    @cached_property
    def condition(self) -> Integers:
        """Each record's row of `conditions`."""
        return self.conditions.of(self.detection_cell, self.kind)

    @property
    def is_near_the_line(self) -> Flags:
        """Which records could have the wrong side."""
        intervals = self.recording.intervals(self.distance)
        least = self.distance if intervals is None else intervals[0]
        return least < NEAR_THE_LINE * self.recording.window.right

    def runs_within(self, reach: float) -> tuple[Integers, Integers, Integers, Integers]:
        """Both observers' records, and for each of the first's the run of the second's in reach.

        A run holds records of the same transect, kind and modelled species.
        """
        found, (one, two) = self.found, self.found.by_observer()
        lane = (found.transect * len(self.kinds) + self.kind) * self.cells.species + found.species
        two = two[np.argsort(lane[two], kind="stable")]
        second = places(lane[two], found.position[two])
        lowest = np.searchsorted(second, places(lane[one], found.position[one] - reach))
        beyond = np.searchsorted(second, places(lane[one], found.position[one] + reach), "right")
        return one, two, lowest, beyond

    def pairs_within(self, reach: float) -> tuple[Integers, Integers]:
        """The records by observer 1 and by observer 2 in those runs, on either side."""
        one, two, lowest, beyond = self.runs_within(reach)
        first, second = members_of_runs(lowest, beyond)
        return one[first], two[second]


def candidate_pairs(line: ObserverLine, side_may_be_wrong: bool) -> Pairs:
    """The pairs of records that could be one group, or a `TooDenseError`."""
    one, _, lowest, beyond = line.runs_within(line.reach)
    refuse_too_many(beyond - lowest, one, line, _TOO_DENSE)
    first, second = line.pairs_within(line.reach)
    is_possible = line.side[first] * line.side[second] >= 0
    if side_may_be_wrong:
        is_possible |= line.is_near_the_line[first] & line.is_near_the_line[second]
    return plan_pairs(first[is_possible], second[is_possible], line, _TOO_DENSE)


# Read the two observers' records, and the line that they lie on.

_LEFT, _RIGHT = ("left", "l", "port", "p"), ("right", "r", "starboard", "stbd", "s")
_ON_THE_LINE = ("", "centre", "center", "c")
_SIDES = dict.fromkeys(_LEFT, -1.0) | dict.fromkeys(_RIGHT, 1.0) | dict.fromkeys(_ON_THE_LINE, 0.0)
_FEWEST_ON_ONE_SIDE = 15  # records, before it is no accident that the other side has none
_NODES = 9  # for each exact record, and each candidate pair
_BUILT_IN = ("observer", "distance")
OF_THE_LINE = ("group_density", "position_sd", "position_offset")


def read_line(
    spec: UnmatchedSpec, inputs: Inputs, data_summary: DataSummary
) -> tuple[ObserverLine, Selection]:
    """The line, with no covariates yet, and its records in the order of the table."""
    data, units = inputs.data, inputs.units
    effort, effort_warnings = read_transects(data, inputs.effort_tables, spec.length, units)
    data_summary.warnings += effort_warnings
    chosen = _select_records(spec, inputs, effort, data_summary)
    rows, window = chosen.rows[:, 0], chosen.window
    labels = data.labels("observer", rows)
    observers = observer_labels(data, "observer", labels, rows)
    observer = (labels == observers[1]).astype(np.int64)

    speed = positions.read_speeds(spec.speed, inputs, effort, data_summary)
    reach = positions.read_max_gap(spec.max_gap, speed, units)
    position, clock = positions.read_positions(inputs, effort, rows, observer, speed, reach)
    sides = _sides_watched(spec.sampled_fraction)
    if sides == 1:
        side = np.ones(len(rows))
        data_summary.warnings += _both_sides_warnings(data, rows)
    else:
        side = _read_sides(data, rows, data_summary)
    across = np.where(side < 0, -chosen.distance, chosen.distance)
    found = Detections(effort.of_row[rows], position, observer, chosen.sizes, across)
    order = found.order
    kinds, kind = patterns(_read_same(spec.same, data, rows[order], {}))
    field = read_field_errors(spec, window.right, are_noisy=True)
    width = sides * (window.right - window.left)
    available = np.ones(len(effort))
    available *= column_divisors(by_place(spec.multipliers), data, effort, data_summary)
    has_key = spec.key is not None
    line = ObserverLine(
        found=found.take(order),
        rows=rows[order],
        observers=observers,
        region=_read_region(spec, inputs, effort, width * available, data_summary),
        available=available,
        cells=read_cells(data, effort, inputs.others.get("sections"), {}, ["speed"]),
        reach=reach,
        recording=Recording(
            window,
            False,
            has_key,
            field,
            chosen.rounding,
            tuple(observers),
            hermite_order=None if has_key else _NODES,
        ),
        distance=chosen.distance[order],
        side=side[order],
        kind=kind,
        kinds=kinds,
        detection_columns=[],
        sides_watched=sides,
        clock=clock,
    )
    return line, chosen


def _select_records(
    spec: UnmatchedSpec,
    inputs: Inputs,
    effort: Effort,
    data_summary: DataSummary,
) -> Selection:
    """The records in the window. A row with no distance and no position only lists a transect."""
    data = inputs.data
    unmeasured, is_linked = has_no_distance(data), effort.of_row != UNLINKED
    is_record = (~unmeasured | ~data.blank(positions.along_column(data))) & ~has_no_band(data)
    data_summary.leave_out((is_record & ~is_linked).sum(), "record", "not linked to a transect")
    if len(lacking := np.flatnonzero(is_record & is_linked & unmeasured)):
        data_summary.leave_out(len(lacking), "record", "no distance")
        data_summary.warnings.append(
            f"{data.place(lacking[0])}: the distance is missing, as it is for "
            f"{plural(len(lacking), 'record')} in all. Each counts as a miss by its observer. If "
            "both observers tended to leave out the same groups' distances, abundance is too low."
        )
    rows = np.flatnonzero(is_record & is_linked & ~unmeasured)[:, None]
    records, own = Groups(rows, np.ones(rows.shape, dtype=bool), ["1"], False), DataSummary()
    key = spec.key if isinstance(spec.key, str) else None
    chosen = select(spec, inputs, records, key, own)
    data_summary.counts |= {name.replace("groups", "records"): n for name, n in own.counts.items()}
    data_summary.notes += [note for note in own.notes if not note.startswith("Folded")]
    data_summary.warnings += own.warnings
    if not len(chosen.rows):
        raise InputError(
            f"{data.name}: no record lies between {chosen.window.left:g} and "
            f"{chosen.window.right:g}. Check `truncation`, and the distances' unit."
        )
    return chosen


def _sides_watched(fraction: object) -> int:
    if fraction not in (1, 0.5):
        raise InputError(
            f"sampled_fraction: {fraction!r} cannot be used in this design. Give 0.5 if one side "
            "of the line was watched, or 1 for both. For a blind strip, give `left`."
        )
    return 2 if fraction == 1 else 1


def _both_sides_warnings(data: Table, rows: Integers) -> list[str]:
    """A warning if one side is said to have been watched, but the records show two."""
    side = np.zeros(len(rows))
    if data.has("side"):
        labels = data.unrecorded().labels("side", rows, optional=True)
        side = np.array([_SIDES.get(label.casefold(), 0.0) for label in labels])
    elif data.has("distance") and not data.has("distbegin"):
        side = np.sign(data.numbers("distance", rows))
    # The side that is watched may change from one transect to the next.
    transect = combined(side * 0, *(data.labels(name, rows) for name in transect_headers(data)))
    on_other_side = np.minimum(*(np.bincount(transect, side == each) for each in (-1, 1))).sum()
    if on_other_side <= 0.1 * len(rows):
        return []
    return [
        f"{data.name}: sampled_fraction=0.5 says that one side of the line was watched, but there "
        "are records on both. If both were watched, density is twice what it should be: remove "
        "`sampled_fraction`. If one was watched at a time, make each such part a transect."
    ]


def _read_sides(data: Table, rows: Integers, data_summary: DataSummary) -> Floats:
    """1 for the right, -1 for the left, and 0 where the side is not known."""
    signed = np.zeros(len(rows))
    if data.has("distance") and not data.has("distbegin"):
        signed = np.sign(data.numbers("distance", rows))
    if data.has("side"):
        labels = data.labels("side", rows, optional=True)
        side = np.array([_SIDES.get(label.casefold(), np.nan) for label in labels])
        problem = "'{cell}' is not a side. Write left or right, or leave it blank if it is unknown."
        data.refuse(np.isnan(side), "side", problem, rows)
        problem = (
            "the distance is negative, which is the left, but the side is '{cell}'. Correct it."
        )
        data.refuse((signed < 0) & (side > 0), "side", problem, rows)
        side = np.where(signed < 0, -1.0, side)
    elif (signed < 0).any():
        side = signed
    elif "side" in data.ignored:
        side = np.zeros(len(rows))
    else:
        raise InputError(
            f"{data.name}: there is no column 'side', and no distance is negative. Add it, or name "
            "yours with columns={'side': ...}. If only one side of the line was watched, give "
            "sampled_fraction=0.5. If sides were not recorded, give columns={'side': None}."
        )
    if unknown := int((side == 0).sum()):
        data_summary.counts["records that may be on either side"] = unknown
    if abs(side.sum()) == abs(side).sum() >= _FEWEST_ON_ONE_SIDE:
        data_summary.warnings.append(
            f"{data.name}: every record is on one side, but both sides are taken to have been "
            "watched, so density is at most half of what it should be. Give sampled_fraction=0.5."
        )
    return side


def _read_region(
    spec: UnmatchedSpec, inputs: Inputs, effort: Effort, width: Floats, data_summary: DataSummary
) -> Region:
    combination, notes, warnings = read_strata(spec.strata, effort)
    data_summary.notes += notes
    data_summary.warnings += warnings
    if has_covered_area(inputs):
        data_summary.warnings.append(
            "The column of covered areas is not used: in this design they follow from the effort "
            "and `truncation`. Give columns={'covered_area': None}."
        )
    return Region(effort, width * effort.length / inputs.units.area_factor(), combination)


def _read_same(
    same: object, data: Table, rows: Integers, wanted: Mapping[str, bool]
) -> pd.DataFrame:
    """The columns in `same`. They are factors, unless a formula has `wanted` them as they are."""
    names = [same] if isinstance(same, str) else same
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"same: {same!r} cannot be used. Give a list of columns, such as ['species']."
        )
    modelled = ("observer", "distance", "side", "position", "time")
    for name in names:
        if not data.has(name):
            hint = suggest(name, data.cells.columns)
            raise InputError(f"same: there is no column '{name}' in {data.name}. {hint}")
        if data.header(name) in map(data.header, modelled):
            raise InputError(f"same: the model itself compares '{name}'. Remove it.")
    as_factor = {name: wanted.get(name, True) for name in names}
    return gather_covariates(as_factor, [(data, rows)], None, None)


def with_covariates(
    line: ObserverLine,
    inputs: Inputs,
    formulas: Mapping[str, Formula],
    of_terms: Mapping[str, bool],
    species: Species | None,
) -> ObserverLine:
    """The survey with what formulas and terms read. Only a column in `same` can describe groups."""
    data, effort, sections = inputs.data, line.effort, inputs.others.get("sections")
    wanted = {**of_terms, **wanted_columns([*formulas.values()], _BUILT_IN)}
    refuse_aliases(data, wanted, ("distance", "distbegin", "distend"), "Write distance.")
    # Modelled species have cells of their own, and so are not among the kinds of group.
    modelled = [] if species is None else [species.name]
    same = [name for name in line.kinds if data.header(name) not in map(data.header, modelled)]
    of_line = wanted_columns([formulas[name] for name in OF_THE_LINE if name in formulas])
    if both := [name for name in of_line if name in same]:
        raise InputError(
            f"formulas: '{both[0]}' describes groups, so only detection and errors in distances "
            f"can use it. For each one's density, use abundance(by='{both[0]}')."
        )
    of_cells = {name: factor for name, factor in wanted.items() if name not in same + modelled}
    for name in of_cells:
        if sections is None or not sections.has(name):
            _require_of_transects(name, data, effort)
    kinds, kind = patterns(_read_same(same, data, line.rows, wanted))
    of_detection = [formula for name, formula in formulas.items() if name not in OF_THE_LINE]
    return replace(
        line.with_cells(read_cells(data, effort, sections, of_cells, ["speed"]), species),
        kind=kind,
        kinds=kinds,
        detection_columns=list({**wanted_columns(of_detection, _BUILT_IN), **of_terms}),
    )


def _require_of_transects(name: str, data: Table, effort: Effort) -> None:
    try:
        transect_column(data, effort, name)
    except InputError as error:
        raise InputError(
            f"{error} If '{name}' describes groups, list it in `same`: a formula can use only what "
            "a group's two records agree on, such as a class of sizes."
        ) from None
