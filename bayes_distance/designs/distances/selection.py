"""Choose the window of distances, and the groups that lie in it."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...abundance.counted import Sightings
from ...data.arrays import Flags, Floats, Integers
from ...data.effort import Effort, constant_within
from ...data.errors import plural
from ...data.sizes import fill_sizes
from ...data.summary import DataSummary
from ...data.table import Table
from ...data.truncation import is_percent
from ...survey.inputs import Inputs
from . import own_distances, rounding
from .groups import Groups, is_measured, read_distances, read_sizes
from .spec import DistanceSpec
from .window import Distances, Window, read_bins, read_window, review_limits


@dataclass(frozen=True)
class Selection:
    """The groups in the `window`. `rows` and `seen` are by (group, observer)."""

    window: Window
    positions: Integers  # among all of the table's groups
    rows: Integers
    seen: Flags
    distance: Floats  # as analysed: the middle of its bin, if there are bins
    sizes: Floats
    rounding: float | None
    widened: float  # the window's area, over that between the limits as they were given
    own: Floats | None  # by (group, observer) and NaN for none, if each gives their own distance


def select(
    spec: DistanceSpec,
    inputs: Inputs,
    groups: Groups,
    key: str | None,
    data_summary: DataSummary,
    placeholders: bool,
    may_differ: bool = False,
) -> Selection:
    """Keep the groups that someone saw at a distance in the window, and count the rest.

    If the observers' distances `may_differ`, a record outside the window counts as a miss.
    """
    table, anyone = inputs.data, groups.seen.any(axis=1)
    measured = anyone & is_measured(table, groups)
    rows, seen = groups.rows[measured], groups.seen[measured]
    if spec.bins is None and "frequency" in table.lists and table.has("distbegin"):
        spec = dataclasses.replace(spec, bins=_listed_edges(table))
    bins = read_bins(spec.bins, inputs.units)
    may_differ = may_differ and spec.is_noisy
    is_own = may_differ and own_distances.gives_own(table, groups, rows, seen)
    if is_own:
        found = own_distances.read_own(table, groups, rows, seen, bins, spec.radial)
    else:
        own_distances.refuse_unmodelled(table, groups)
        found = read_distances(table, rows, seen, bins, spec.radial, data_summary.notes)
    window = as_given = read_window(spec, inputs.units, found, key)
    step = rounding.read_rounding(spec, inputs.units, window)
    if step is not None:
        window = rounding.between_round_numbers(window, step, data_summary.notes)
    widened = (
        1.0
        if is_percent(spec.truncation)
        else window.area(spec.radial) / as_given.area(spec.radial)
    )
    if len(rows) and not placeholders:
        _review_distances(spec, window, found, key, data_summary)

    values, own = found.values, None
    if is_own:
        values, own = own_distances.within(window, found, seen, table.name, data_summary)
        seen = ~np.isnan(own)
    elif may_differ and placeholders:  # a simulation then gives each observer their own
        own = np.where(seen, window.recorded(values)[:, None], np.nan)
    far, near = window.too_far(values), window.too_near(values)
    keep = ~far & ~near
    data_summary.counts["groups used"] = int(keep.sum())
    data_summary.leave_out((~anyone).sum(), "group", "seen by nobody")
    data_summary.leave_out(far.sum(), "group", "beyond the truncation distance")
    data_summary.leave_out(near.sum(), "group", "inside the left truncation")
    rows, seen, distance = rows[keep], seen[keep], window.recorded(values[keep])
    own = None if own is None else own[keep]
    if spec.is_noisy and window.edges is None and step is None:
        zeros = distance == 0 if own is None else (own == 0).any(axis=1)
        problem = (
            "a recorded distance of 0 has no density under lognormal errors. Give `rounding`, the "
            "step to which distances were rounded, or `bins`."
        )
        table.refuse(zeros, None, problem, rows[:, 0])
    if len(rows) > 5 and distance.max() < window.right / 20:
        data_summary.warnings.append(
            f"The farthest sighting is at {distance.max():g}, but `truncation` is "
            f"{window.right:g}. Check that they are in the same unit."
        )
    positions = np.flatnonzero(measured)[keep]
    used = np.concatenate([rows, groups.rows[anyone & ~measured]])
    fill_sizes(table, used.ravel(), np.indices(used.shape)[0].ravel(), data_summary.warnings)
    sizes = read_sizes(table, rows)
    return Selection(window, positions, rows, seen, distance, sizes, step, widened, own)


def _listed_edges(table: Table) -> list[float]:
    """The edges of every band in a table of counts, where those with a count of 0 were searched."""
    begin, end = (table.numbers(name, optional=True) for name in ("distbegin", "distend"))
    edges = np.union1d(begin, np.where(np.isnan(end) & ~np.isnan(begin), np.inf, end))
    return edges[~np.isnan(edges)].tolist()


def _review_distances(
    spec: DistanceSpec, window: Window, found: Distances, key: str | None, data_summary: DataSummary
) -> None:
    notes, warnings = review_limits(spec, window, found)
    data_summary.notes += notes
    data_summary.warnings += warnings
    analysed = found.values[window.holds(found.values)]
    spiking_key = key if spec.rounding is None else None  # a rounded zero cannot draw a spike
    data_summary.warnings += rounding.heap_warnings(analysed, window, spec.radial, spiking_key)
    if spec.rounding is None:
        data_summary.notes += rounding.round_number_notes(analysed, window)
    if found.begin is None and spec.rounding is None:
        data_summary.warnings += rounding.code_warnings(found.values, window)
    if spec.closed is None:
        data_summary.warnings += rounding.edge_warnings(found.values, window, spec.radial)


def with_distance_truncation[S: DistanceSpec](spec: S, window: Window) -> S:
    """A truncation that the data set, as the distance that it came to, so that refits keep it."""
    is_from_data = is_percent(spec.truncation) or window.is_open
    return dataclasses.replace(spec, truncation=window.right) if is_from_data else spec


def require_one_transect(table: Table, rows: Integers, effort: Effort | None) -> None:
    """Refuse a group whose rows, which are by (group, observer), lie on different transects."""
    if effort is not None:
        group = np.repeat(np.arange(len(rows)), rows.shape[1])
        names = effort.names[effort.of_row[rows.ravel()]]
        fix = "Give all of its rows one transect."
        constant_within(table, "transect", names, group, rows.ravel(), "object", fix)


def unmeasured_sightings(
    table: Table, groups: Groups, counts: Flags, chosen: Selection, data_summary: DataSummary
) -> Sightings:
    """The groups that abundance `counts`, but that have no distance."""
    measured = is_measured(table, groups)
    rows = groups.rows[counts & ~measured]
    inside = counts[chosen.positions].sum() / (counts & measured).sum()
    if len(rows):
        data_summary.counts["groups with no distance"] = len(rows)
        data_summary.warnings.append(
            f"{table.place(rows.min())}: the distance is missing, as it is for "
            f"{plural(len(rows), 'sighting')} in all. They are taken to be like the measured ones, "
            f"of which {inside:.0%} are inside the strip. If they went unmeasured for being far "
            "away, or are not sightings, abundance is too high: remove them."
        )
    return Sightings(read_sizes(table, rows), rows[:, 0], inside=inside)
