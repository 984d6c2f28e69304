"""How the observers searched, what they saw, and under which covariates."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.tally import Sightings, Tally, read_tally
from ...data.arrays import Flags, Floats, Integers
from ...data.effort import read_covariates, read_effort
from ...data.errors import InputError, choice, is_number
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.forms import fill_sizes, read_sizes
from ...data.platforms import is_by_platform, with_a_row_for_each_cue
from ...data.settings import describe_speeds, is_percent, read_setting, speed_warnings
from ...data.summary import DataSummary
from ...data.table import Table, column_names
from ...data.tracks import Tracks, read_tracks
from ...parameters.formula import Formula
from ...parameters.vector import wanted_columns
from ...survey.spec import Inputs, read_inputs, refuse_aliases
from ..distance_errors import SD, FieldErrors, Spread, read_field_errors
from ..duplicates import Matches, read_matches
from .grid import WATCH, SearchGrid, TrackSpec, read_left, read_limits
from .hazards import Hazard, read_hazard
from .reading import (
    as_trials,
    counted_without_track,
    seen_by_first,
    select,
    speed_source,
    unread_names,
    with_transects_watch,
)

# Read a survey of tracks: where and how the observers searched, and what they saw there.


@dataclass(frozen=True, kw_only=True)
class Search:
    """The animals that were first seen in the searched area, with all of their cues up to abeam."""

    spec: TrackSpec  # with a truncation in percent replaced by its distance
    inputs: Inputs
    grid: SearchGrid
    hazard: Hazard
    field: FieldErrors
    cues: Tracks
    labels: list[str]  # by animal
    speed: Floats  # by animal, in the distance unit per second
    speed_is_column: bool
    tally: Tally

    @property
    def observers(self) -> tuple[str, ...]:
        """The platforms that were ever on watch: "1", "2" or both."""
        return self.hazard.observers

    @property
    def paired(self) -> bool:
        """Whether there are two observers."""
        return len(self.observers) == 2

    @property
    def is_trial(self) -> bool:
        """Whether only observer 1's sightings are counted."""
        return self.cues.one_way

    @property
    def spread(self) -> Spread | None:
        """How animals are spread across the strip, if there is a gradient."""
        gradient = self.field.gradient
        return None if gradient is None else Spread(gradient, self.grid.left, self.grid.truncation)

    def fieldwork(self) -> Fieldwork:
        """How the tables were understood."""
        data, tally = self.inputs.data, self.tally
        is_polar = "angle" in data.read_as.values()
        given = (
            "a radial distance and an angle" if is_polar else "perpendicular and forward distances"
        )
        exact = "allowed a bias" if self.field.of_distances else "taken as exact"
        return Fieldwork(
            data=data,
            effort=tally.effort,
            rows=tally.counted.rows,
            share=tally.share,
            covered=None if tally.region is None else tally.region.covered,
            of_rows=f"Each row is one cue, and each object is one group {size_in_words(data)}.",
            of_distances=f"Positions are {given} from the observer, {exact}.",
            of_total=tally.total_in_words(self.spec.models_counts),
        )

    def describe(self) -> str:
        """The observers, the hazard and the limits."""
        grid, length = self.grid, self.inputs.units.length
        who = "two observers" if self.paired else "one observer"
        who = "trial configuration" if self.is_trial else who
        direction = "radially" if grid.radial else "ahead"
        limits = f"{length(grid.truncation)} across and {length(grid.limit)} {direction}"
        blind = f", blind within {length(grid.left)} of the line" if grid.left else ""
        return f"{who}, {self.hazard.name} hazard, within {limits}{blind}"


def open_tracks(spec: TrackSpec, data_summary: DataSummary, placeholders: bool) -> Inputs:
    """The tables, with a row for each cue."""
    inputs = read_inputs(_with_speed_column(spec), data_summary, placeholders)
    if is_by_platform(inputs.data):
        by_cue = with_a_row_for_each_cue(inputs.data, data_summary.notes, data_summary.warnings)
        inputs = dataclasses.replace(inputs, data=by_cue)
    return with_transects_watch(inputs) if spec.models_counts else inputs


def read_search(spec: TrackSpec, inputs: Inputs, data_summary: DataSummary) -> Search:
    """Read the tracks, the effort and the speeds."""
    table, units = inputs.data, inputs.units
    sightings = read_tracks(table, data_summary.notes, data_summary.warnings)
    data_summary.warnings += unread_names(table)
    grid = _read_grid(spec, inputs, sightings.tracks.x)
    if is_percent(spec.truncation):
        data_summary.notes.append(
            f"Truncation at {spec.truncation} is {units.length(grid.truncation)}."
        )
        spec = spec.changed(truncation=grid.truncation)  # simulations share this strip
    effort = read_effort(
        table, inputs.effort_tables, units, True, data_summary.warnings, subset=True
    )

    selection = select(table, sightings, grid, effort)
    cues, unmeasured_rows = selection.tracks, selection.unmeasured_rows
    data_summary.counts["groups used"] = len(cues.x)
    for (noun, reason), count in selection.left_out.items():
        data_summary.leave_out(count, noun, reason)
    data_summary.warnings += selection.warnings
    counts = None
    if choice("configuration", spec.configuration, ("independent", "trial")) == "trial":
        counts = seen_by_first(table, cues)
        cues = as_trials(table, cues, data_summary)
        unmeasured_rows = counted_without_track(table, sightings, selection, grid)
        data_summary.counts["groups counted, as observer 1 saw them"] = int(counts.sum())
    observers = tuple(name for j, name in enumerate("12") if cues.watch[:, j].any())
    hazard = read_hazard(spec, grid.truncation, observers)

    rows = cues.row[cues.first]
    modelled, unmeasured = _groups(table, cues, unmeasured_rows, data_summary)
    modelled = dataclasses.replace(modelled, counts=counts)
    inside = np.array([selection.inside.get(row, 1.0) for row in unmeasured_rows.tolist()])
    unmeasured = dataclasses.replace(unmeasured, inside=inside)
    tally = read_tally(spec, inputs, effort, 2 * grid.width, modelled, unmeasured, data_summary)

    given = _with_speed_column(spec).speed
    source = speed_source(table, rows, effort)
    speed = read_setting("speed", "speed", given, source, len(rows), units)
    data_summary.notes.append(f"The speed is {describe_speeds(speed, units)}.")
    data_summary.warnings += speed_warnings(given, source, speed, units, "vessel")
    field = read_field_errors(spec, grid.truncation, are_noisy=False)
    if effort is None:  # the total is then the covered strip's, whatever lies around it
        field = dataclasses.replace(field, is_habitat=False)
    return Search(
        spec=spec,
        inputs=inputs,
        grid=_fitted_to(grid, cues),
        hazard=hazard,
        field=field,
        cues=cues,
        labels=[sightings.labels[row] for row in rows],
        speed=speed,
        speed_is_column=source is not None,
        tally=tally,
    )


def _with_speed_column(spec: TrackSpec) -> TrackSpec:
    """If `speed` is the header of a column, the same arguments with that said by `columns`."""
    header, inputs = spec.speed, read_inputs(spec, DataSummary(), False)
    tables = [inputs.data, *inputs.effort_tables]
    if not isinstance(header, str) or not any(table.has(header) for table in tables):
        return spec
    columns = column_names(spec.columns)
    if columns.get("speed", header) != header:
        raise InputError(
            f"speed: it names the column {header!r}, but `columns` names {columns['speed']!r}. "
            "Keep one of them."
        )
    named = spec.changed(speed=None, columns={**columns, "speed": header})
    return named.with_tables_read()


def _read_grid(spec: TrackSpec, inputs: Inputs, distances: Floats) -> SearchGrid:
    """The searched area. Its `core` is set by `_fitted_to`, once the sightings are chosen."""
    truncation, limit, radial = read_limits(spec, inputs.units, distances)
    if not is_number(spec.resolution) or not 0.4 <= spec.resolution <= 16:
        raise InputError(
            f"resolution: {spec.resolution!r} is not from 0.4 to 16. The default is 1."
        )
    left = read_left(spec, inputs.units, truncation)
    return SearchGrid(
        truncation, limit, radial, core=1.0, resolution=float(spec.resolution), left=left
    )


def _fitted_to(grid: SearchGrid, cues: Tracks) -> SearchGrid:
    """The nearest sighting shows how small a hazard's scale can be, and so how fine a grid."""
    nearest = np.hypot(cues.x, cues.y[cues.first]).min()
    reach = min(grid.truncation, grid.limit)
    return dataclasses.replace(grid, core=float(np.clip(nearest / 2, reach / 80, reach / 10)))


def _groups(
    table: Table, cues: Tracks, unmeasured: Integers, data_summary: DataSummary
) -> tuple[Sightings, Sightings]:
    """The modelled groups, and those with no position. Each has the first size recorded for it."""
    group = np.append(cues.animal, len(cues.x) + np.arange(len(unmeasured)))
    fill_sizes(table, np.append(cues.row, unmeasured), group, data_summary.warnings)
    modelled = cues.row[cues.first]
    return (
        Sightings(read_sizes(table, modelled), modelled),
        Sightings(read_sizes(table, unmeasured), unmeasured),
    )


# Graded duplicates among tracks.


@dataclass(frozen=True)
class Doubts:
    """Graded duplicates. `apart` has the doubtful pairs twice: as each observer's own animal.

    `end` is the forward distance at which each of those stopped being watched.
    """

    matches: Matches
    apart: Tracks
    end: Floats


def read_grades(search: Search, tracks: Tracks, data_summary: DataSummary) -> Matches | None:
    """The grade of each duplicate, which may be in any of its rows. `tracks` are those modelled."""
    cues, given = search.cues, search.spec.matches
    if not search.paired:
        if given:
            raise InputError("matches: this survey has one observer, and no duplicates. Remove it.")
        return None
    is_duplicate = cues.ever_seen.all(axis=1) | tracks.ever_seen.all(axis=1)
    last = np.flatnonzero(cues.is_last)[:, None]
    cue = np.minimum(cues.first[:, None] + np.arange(np.bincount(cues.animal).max()), last)
    return read_matches(given, search.inputs.data, cues.row[cue], is_duplicate, data_summary)


def doubtful_pairs(
    search: Search, matches: Matches | None, usable: Callable[[Tracks], Flags], stops: bool
) -> Doubts | None:
    """Take each doubtful pair apart.

    `usable` says which of a track's cues are data, and `stops` whether watching stopped once both
    observers had seen an animal.
    """
    if matches is None or not len(matches.doubtful):
        return None
    cues, doubtful = search.cues, matches.doubtful
    problem = (
        "this duplicate is doubtful, but no row says where the other observer saw it, so it cannot "
        "be taken as two animals. Add that row."
    )
    rows = cues.row[cues.first][doubtful]
    search.inputs.data.refuse(~cues.ever_seen.all(axis=1)[doubtful], "match", problem, rows)

    is_watched = ~cues.known.all(axis=1) if stops else np.ones(len(cues.y), dtype=bool)
    pairs = cues.cues(np.isin(cues.animal, doubtful) & is_watched)
    alone = []
    for observer in np.eye(2, dtype=bool):
        own = replace(pairs, seen=pairs.seen & observer)
        own = own.cues(own.seen.any(axis=1))
        alone.append(own.cues(usable(own)))
    end = pairs.y[pairs.is_last] if stops else np.zeros(len(doubtful))
    return Doubts(matches, end_to_end(*alone), np.tile(end, 2))


def end_to_end(first: Tracks, second: Tracks) -> Tracks:
    """The animals of both."""
    animal = np.append(first.animal, len(first.x) + second.animal)
    others = ("y", "seen", "row", "x", "watch")
    joined: dict[str, Any] = {
        n: np.concatenate([getattr(first, n), getattr(second, n)]) for n in others
    }
    return replace(first, animal=animal, **joined)


# The covariates of tracks, and the rules for the formulas that read them.

_MODELLED_COLUMNS = ("x", "y", "r", "angle", "seen1", "seen2")


def check_formulas(formulas: Mapping[str, Formula], search: Search, resighting: bool) -> None:
    """Refuse positions, and the hazard's built-in factors where they have no meaning."""
    of_hazard = search.hazard.names
    built_in = {
        "observer": (search.paired, "two observers"),
        "resighting": (resighting, "resightings='estimated'"),
    }
    for name, formula in formulas.items():
        for factor, (exists, needs) in built_in.items():
            if factor in formula.wanted and not (exists and name in of_hazard):
                raise InputError(
                    f"{formula.where}: {factor} needs {needs}, and applies only to "
                    f"{', '.join(of_hazard)}. Remove it."
                )
        if "distance" in formula.wanted or "forward" in formula.wanted:
            raise InputError(f"{formula.where}: the hazard already holds position. Remove it.")


def read_population(
    formulas: Mapping[str, Formula],
    search: Search,
    data_summary: DataSummary,
    built_in: Sequence[str] = (),
) -> pd.DataFrame:
    """Each animal's covariates, speed and watch. `built_in` are the design's own variables."""
    table, cues = search.inputs.data, search.cues
    surveyed = [formula for name, formula in formulas.items() if name != SD]
    wanted = wanted_columns(surveyed, ("observer", "resighting", *built_in))
    refuse_aliases(table, wanted, _MODELLED_COLUMNS, "Remove it.")
    if "observer" in table.read_as.values() and search.paired:
        refuse_aliases(table, wanted, ["observer"], "Write observer, which is built in.")
    covariates = read_covariates(wanted, table, cues.row[cues.first], search.tally.effort)
    for name in filter(table.has, (*wanted, "size", "speed")):
        by_cue = table.labels(name, cues.row, optional=True)
        at_first_cue = by_cue[cues.first][cues.animal]
        if ((by_cue != at_first_cue) & (by_cue != "")).any():
            data_summary.notes.append(
                f"'{name}' changes within tracks. Its value at the first sighting is used."
            )
    return covariates.assign(speed=search.speed, **dict(zip(WATCH, cues.watch.T, strict=True)))
