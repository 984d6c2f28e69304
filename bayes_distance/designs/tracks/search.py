"""Read a survey of tracks: where and how the observers searched, and what they saw there."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...abundance.counted import Sightings
from ...abundance.tally import Tally, read_tally
from ...data.arrays import Floats, Integers
from ...data.effort import read_effort
from ...data.errors import InputError, choice, is_number
from ...data.fieldwork import Fieldwork, size_in_words
from ...data.platform_rows import is_by_platform, with_a_row_for_each_cue
from ...data.sizes import fill_sizes, read_sizes
from ...data.speeds import describe_speeds, read_setting, speed_warnings
from ...data.summary import DataSummary
from ...data.table import Table, column_names
from ...data.tracks import Tracks, read_tracks
from ...data.truncation import is_percent
from ...survey.inputs import Inputs, check_columns, read_inputs
from ..field_errors.model import FieldErrors, read_field_errors
from ..field_errors.spread import Spread
from .grid import Grid, read_left, read_limits
from .hazards import Hazard, read_hazard
from .reading import select, speed_source, unread_names
from .spec import TrackSpec
from .trackers import as_trials, counted_without_track, seen_by_first
from .watches import with_transects_watch


@dataclass(frozen=True, kw_only=True)
class Search:
    """The animals that were first seen in the searched area, with all of their cues up to abeam."""

    spec: TrackSpec  # with a truncation in percent replaced by its distance
    inputs: Inputs
    placeholders: bool
    grid: Grid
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


def read_search(spec: TrackSpec, data_summary: DataSummary, placeholders: bool) -> Search:
    """Read the tracks, the effort and the speeds."""
    reading = _with_speed_column(spec)
    inputs = read_inputs(reading, data_summary)
    warnings = [] if placeholders else data_summary.warnings
    if is_by_platform(inputs.data):
        by_cue = with_a_row_for_each_cue(inputs.data, data_summary.notes, warnings)
        inputs = dataclasses.replace(inputs, data=by_cue)
    if spec.models_counts:
        inputs = with_transects_watch(inputs, placeholders)
    table, units = inputs.data, inputs.units
    sightings = read_tracks(table, data_summary.notes, warnings)
    data_summary.warnings += unread_names(table)
    grid = _read_grid(spec, inputs, sightings.tracks.x)
    if is_percent(spec.truncation):
        data_summary.notes.append(
            f"Truncation at {spec.truncation} is {units.length(grid.truncation)}."
        )
        spec = dataclasses.replace(spec, truncation=grid.truncation)  # simulations share this strip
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
        cues = as_trials(table, cues, data_summary, placeholders)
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
    if not placeholders:
        check_columns(reading, inputs)

    source = speed_source(table, rows, effort)
    speed = read_setting("speed", "speed", reading.speed, source, len(rows), units)
    data_summary.notes.append(f"The speed is {describe_speeds(speed, units)}.")
    data_summary.warnings += speed_warnings(reading.speed, source, speed, units, "vessel")
    field = read_field_errors(spec, grid.truncation, are_noisy=False)
    if effort is None:  # the total is then the covered strip's, whatever lies around it
        field = dataclasses.replace(field, is_habitat=False)
    return Search(
        spec=spec,
        inputs=inputs,
        placeholders=placeholders,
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
    header, inputs = spec.speed, read_inputs(spec, DataSummary())
    tables = [inputs.data, *inputs.effort_tables]
    if not isinstance(header, str) or not any(table.has(header) for table in tables):
        return spec
    columns = column_names(spec.columns)
    if columns.get("speed", header) != header:
        raise InputError(
            f"speed: it names the column {header!r}, but `columns` names {columns['speed']!r}. "
            "Keep one of them."
        )
    named = dataclasses.replace(spec, speed=None, columns={**columns, "speed": header})
    return named.with_tables_read()


def _read_grid(spec: TrackSpec, inputs: Inputs, distances: Floats) -> Grid:
    """The searched area. Its `core` is set by `_fitted_to`, once the sightings are chosen."""
    truncation, limit, radial = read_limits(spec, inputs.units, distances)
    if not is_number(spec.resolution) or not 0.4 <= spec.resolution <= 16:
        raise InputError(
            f"resolution: {spec.resolution!r} is not from 0.4 to 16. The default is 1."
        )
    left = read_left(spec, inputs.units, truncation)
    return Grid(truncation, limit, radial, core=1.0, resolution=float(spec.resolution), left=left)


def _fitted_to(grid: Grid, cues: Tracks) -> Grid:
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
