"""Read the two observers' records, and the line that they lie on."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...abundance.coverage import by_place, column_divisors, has_covered_area
from ...abundance.strata import Region, read_strata
from ...data.arrays import Floats, Integers
from ...data.effort import UNLINKED, Effort, gather_covariates
from ...data.errors import InputError, plural, suggest
from ...data.forms import has_no_band
from ...data.occasions import combined, transect_headers
from ...data.summary import DataSummary
from ...data.table import Table
from ...parameters.formula import Formula
from ...parameters.predictors import patterns
from ...parameters.vector import wanted_columns
from ...survey.inputs import Inputs, refuse_aliases
from ..distances.groups import Groups
from ..distances.recording import Recording
from ..distances.rows import has_no_distance
from ..distances.selection import Selection, select
from ..field_errors.model import read_field_errors
from ..pairings.line import Detections
from ..pairings.reading import observer_labels, read_cells, read_transects, transect_column
from . import positions
from .spec import UnmatchedSpec
from .survey import ObserverSurvey

_LEFT, _RIGHT = ("left", "l", "port", "p"), ("right", "r", "starboard", "stbd", "s")
_ON_THE_LINE = ("", "centre", "center", "c")
_SIDES = dict.fromkeys(_LEFT, -1.0) | dict.fromkeys(_RIGHT, 1.0) | dict.fromkeys(_ON_THE_LINE, 0.0)
_FEWEST_ON_ONE_SIDE = 15  # records, before it is no accident that the other side has none
_NODES = 9  # for each exact record, and each candidate pair
_BUILT_IN = ("observer", "distance")
_OF_THE_LINE = ("group_density", "position_sd", "position_offset")


def read_survey(
    spec: UnmatchedSpec, inputs: Inputs, data_summary: DataSummary, placeholders: bool
) -> ObserverSurvey:
    """The survey, with no covariates yet. `with_covariates` adds them."""
    data, units = inputs.data, inputs.units
    effort, effort_warnings = read_transects(data, inputs.effort_tables, spec.length, units)
    data_summary.warnings += effort_warnings
    chosen = _select_records(spec, inputs, effort, data_summary, placeholders)
    rows, window = chosen.rows[:, 0], chosen.window
    labels = data.labels("observer", rows)
    observers = observer_labels(data, "observer", labels, rows)
    observer = (labels == observers[1]).astype(np.int64)

    speed = positions.read_speeds(spec.speed, inputs, effort, data_summary)
    reach = positions.read_max_gap(spec.max_gap, speed, units)
    position, clock = positions.read_positions(
        inputs, effort, rows, observer, speed, reach, placeholders
    )
    sides = _sides_watched(spec.sampled_fraction)
    if sides == 1:
        side = np.ones(len(rows))
        data_summary.warnings += _both_sides_warnings(data, rows)
    else:
        side = _read_sides(data, rows, data_summary, placeholders)
    across = np.where(side < 0, -chosen.distance, chosen.distance)
    found = Detections(effort.of_row[rows], position, observer, chosen.sizes, across)
    order = found.order
    kinds, kind = patterns(_read_same(spec.same, data, rows[order], {}))
    field = read_field_errors(spec.distances, window.right, are_noisy=True)
    width = sides * (window.right - window.left)
    available = np.ones(len(effort))
    available *= column_divisors(by_place(spec.multipliers), data, effort, data_summary)
    return ObserverSurvey(
        found=found.take(order),
        rows=rows[order],
        observers=observers,
        region=_read_region(spec, inputs, effort, width * available, data_summary),
        available=available,
        cells=read_cells(data, effort, inputs.others.get("sections"), {}, ["speed"]),
        reach=reach,
        recording=Recording(
            window, False, False, field, chosen.rounding, tuple(observers), hermite_order=_NODES
        ),
        distance=chosen.distance[order],
        side=side[order],
        kind=kind,
        kinds=kinds,
        detection_columns=[],
        sides_watched=sides,
        clock=clock,
    )


def _select_records(
    spec: UnmatchedSpec,
    inputs: Inputs,
    effort: Effort,
    data_summary: DataSummary,
    placeholders: bool,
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
    chosen = select(spec.distances, inputs, records, None, own, placeholders)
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


def _read_sides(
    data: Table, rows: Integers, data_summary: DataSummary, placeholders: bool
) -> Floats:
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
    if abs(side.sum()) == abs(side).sum() >= _FEWEST_ON_ONE_SIDE and not placeholders:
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
    if effort.area is None:
        data_summary.notes.append("No areas were given, so there is density but no abundance.")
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
    survey: ObserverSurvey, inputs: Inputs, formulas: Mapping[str, Formula]
) -> ObserverSurvey:
    """The survey with what the `formulas` read. Only a column in `same` can describe groups."""
    data, effort, sections = inputs.data, survey.effort, inputs.others.get("sections")
    wanted = wanted_columns([*formulas.values()], _BUILT_IN)
    refuse_aliases(data, wanted, ("distance", "distbegin", "distend"), "Write distance.")
    of_line = wanted_columns([formulas[name] for name in _OF_THE_LINE if name in formulas])
    if both := [name for name in of_line if name in survey.kinds]:
        raise InputError(
            f"formulas: '{both[0]}' describes groups, so only detection and errors in distances "
            f"can use it. For each one's density, use abundance(by='{both[0]}')."
        )
    of_cells = {name: factor for name, factor in wanted.items() if name not in survey.kinds}
    for name in of_cells:
        if sections is None or not sections.has(name):
            _require_of_transects(name, data, effort)
    kinds, kind = patterns(_read_same(list(survey.kinds), data, survey.rows, wanted))
    of_detection = [formula for name, formula in formulas.items() if name not in _OF_THE_LINE]
    return replace(
        survey,
        cells=read_cells(data, effort, sections, of_cells, ["speed"]),
        kind=kind,
        kinds=kinds,
        detection_columns=list(wanted_columns(of_detection, _BUILT_IN)),
    )


def _require_of_transects(name: str, data: Table, effort: Effort) -> None:
    try:
        transect_column(data, effort, name)
    except InputError as error:
        raise InputError(
            f"{error} If '{name}' describes groups, list it in `same`: a formula can use only what "
            "a group's two records agree on, such as a class of sizes."
        ) from None
