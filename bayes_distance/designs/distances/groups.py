"""From the rows of a table to groups, each with one distance and one size."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...abundance.tally import Sightings
from ...data.arrays import Flags, Floats, Integers
from ...data.columns import OWN_DISTANCES, fold
from ...data.effort import Effort, constant_within
from ...data.errors import InputError, plural, suggest
from ...data.forms import fill_sizes, stands_for_nothing
from ...data.occasions import transect_headers
from ...data.positions import POLAR, other_pairs
from ...data.settings import is_percent
from ...data.summary import DataSummary
from ...data.table import Table
from ...survey.spec import Inputs
from . import rounding
from .window import Distances, DistanceSpec, Window, read_bins, read_window, review_limits

# Which rows are sightings. A row with no distance may be one, or may only record a transect.

HISTORY = ("detected", "seen1", "seen2")


def has_no_distance(table: Table) -> np.ndarray:
    """Which rows have neither a distance nor a band."""
    own = [name for name in OWN_DISTANCES if table.has(name)] if table.has("seen2") else []
    if not table.has("distbegin") and not own:
        _refuse_other_forms(table)
        table.require("distance")
    places = [name for name in ("distance", "distbegin", "distend") if table.has(name)]
    return np.all([table.blank(name) for name in places or own], axis=0)


def _refuse_other_forms(table: Table) -> None:
    """Say how to read a table with no distance, but with an angle or with counts by band."""
    if table.candidates("distance") or "distance" in table.columns:
        return
    missing = (
        f"{table.name}: there is no column 'distance'. Add it, or name yours with "
        f"columns={{'distance': ...}}. {suggest('distance', table.cells.columns)}"
    )
    if polar := other_pairs(table).get(POLAR):
        named = {ours: found[0] for ours, found in polar.items()}
        raise InputError(
            f"{missing} For a radial distance and an angle from the line, give columns={named}."
        )
    runs: dict[str, list[str]] = {}
    for header in table.cells.columns:
        if re.search(r"[0-9]", header) and not fold(header).startswith(("seen", "obs")):
            runs.setdefault(re.sub(r"[0-9\W_]+|(?i:plus|inf)", "", header), []).append(header)
    headers = max(runs.values(), key=len, default=[])
    if len(headers) > 1:
        raise InputError(
            f"{missing} If each band has a column of counts, list them from the "
            f"nearest out with columns={{'frequency': {headers}}}, and give their edges in `bins`."
        )


def alone_on_transect(table: Table) -> np.ndarray:
    """Which rows are the only one of their transect, as the record of an empty transect is."""
    if not table.has("transect") and not table.has("effort"):
        return np.zeros(len(table), dtype=bool)
    names = transect_headers(table)
    places = pd.DataFrame({name: table.labels(name, optional=True) for name in names})
    if not names:
        return np.full(len(table), len(table) == 1)
    return ~places.duplicated(keep=False).to_numpy()


def sighting_rows(
    table: Table, warnings: list[str], history: Sequence[str] = HISTORY
) -> np.ndarray:
    """The rows that hold a sighting, with or without a distance. `history` says who saw it."""
    blank, is_void = has_no_distance(table), stands_for_nothing(table)
    if "frequency" in table.lists or not blank.any():
        return np.flatnonzero(~is_void)
    nothing = np.zeros(len(table), dtype=bool)
    labelled = ~table.blank("object") if table.has("object") else nothing
    histories = [table.flags(name, optional=True) for name in history if table.has(name)]
    if histories:  # a labelled row that its observer missed is half of a sighting in long form
        return np.flatnonzero((~blank | np.any(histories, axis=0) | labelled) & ~is_void)

    alone = alone_on_transect(table)
    if table.has("size"):
        size = table.numbers("size", optional=True)
        sighted = size > 0
        # Distance's own exports number their empty rows, but give them no size.
        unclear = labelled & np.isnan(size) & ~alone
        could_be_empty = alone & (size == 1) & ~labelled
    else:
        sighted = labelled
        unclear = nothing if table.has("object") else ~alone
        could_be_empty = alone & labelled
    problem = (
        "the cell is empty, and this is its transect's only row. Is it a sighting with no "
        "distance, or a transect with no sightings? For an empty transect, clear its object and "
        "size. For a sighting, add a column 'detected' that is 1 for every sighting."
    )
    name = "distbegin" if table.has("distbegin") else "distance"
    table.refuse(blank & could_be_empty, name, problem)
    unclear_rows = np.flatnonzero(blank & unclear)
    if len(unclear_rows):
        warnings.append(
            f"{table.place(unclear_rows[0], name)}: {plural(len(unclear_rows), 'row')} with no "
            "distance and no size could be sightings, but were not counted. If they are sightings, "
            "give each a size, or abundance is too low. If they only record effort, remove them."
        )
    return np.flatnonzero((~blank | sighted) & ~is_void)


# Groups with a row for each observer, and the distance and size that their rows agree on.


@dataclass
class Groups:
    """Every group in the table. `rows` and `seen` have a column for each observer."""

    rows: np.ndarray
    seen: np.ndarray
    observers: list[str]
    long: bool


def shared_value(table: Table, name: str, rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """A number for each group. An observer who missed the group may leave it blank."""
    table.numbers(name, rows[seen])
    values = table.numbers(name, optional=True)[rows]
    values = np.where(np.isnan(values), np.fmax.reduce(values, axis=1, keepdims=True), values)
    group = np.repeat(np.arange(len(rows)), rows.shape[1])
    fix = (
        "Give all of its rows the agreed value. If independent observers each gave their own, use "
        "errors='lognormal'."
    )
    constant_within(table, name, values.ravel(), group, rows.ravel(), "object", fix)
    return values[:, 0]


def is_measured(table: Table, groups: Groups) -> np.ndarray:
    """Which groups have a distance in any of their rows."""
    return ~has_no_distance(table)[groups.rows].all(axis=1)


def read_sizes(table: Table, rows: np.ndarray) -> np.ndarray:
    """Each group's size, once `fill_sizes` has seen its rows. It is 1 if the table has none."""
    if not table.has("size"):
        return np.ones(len(rows))
    sizes, group = table.positive("size", rows.ravel()), np.indices(rows.shape)[0].ravel()
    fix = "Give all of its rows the agreed value."
    constant_within(table, "size", sizes, group, rows.ravel(), "object", fix)
    return sizes.reshape(rows.shape)[:, 0]


def _read_bands(
    table: Table, rows: np.ndarray, seen: np.ndarray, bins: np.ndarray | None
) -> Distances:
    begin = shared_value(table, "distbegin", rows, seen)
    end = shared_value(table, "distend", rows, seen & ~table.blank("distend")[rows])
    is_open = np.isnan(end)
    problem = "only the last band may have no end, and others reach beyond this one's start."
    inside = begin < end[~is_open].max(initial=0) * (1 - 1e-9)
    table.refuse(is_open & inside, "distend", f"{problem} Fill it in.", rows[:, 0])
    end = np.where(is_open, np.inf, end)
    problem = "the bin must end beyond its start, which cannot be negative. Correct them."
    table.refuse((end <= begin) | (begin < 0), "distend", problem, rows[:, 0])
    edges = np.union1d(begin, end[~is_open]) if bins is None else bins
    up_to_end = np.searchsorted(edges, end * (1 - 1e-9))
    up_to_begin = np.searchsorted(edges, begin * (1 + 1e-9), "right")
    problem = "this bin overlaps another. Use one set of edges for the whole survey."
    table.refuse(up_to_end > up_to_begin, "distend", problem, rows[:, 0])
    return Distances((begin + end) / 2, begin, end)


def read_distances(
    table: Table,
    rows: np.ndarray,
    seen: np.ndarray,
    bins: np.ndarray | None,
    radial: bool,
    notes: list[str],
) -> Distances:
    """Each group's distance, or its band if the table has bands."""
    if table.has("distbegin") and not (table.has("distance") and table.blank("distbegin").all()):
        return _read_bands(table, rows, seen, bins)
    distance = shared_value(table, "distance", rows, seen)
    if radial:
        problem = "a distance from a point cannot be negative. Correct it."
        table.refuse(distance < 0, "distance", problem, rows[:, 0])
    if (distance < 0).any():
        notes.append(
            f"Folded {plural(int((distance < 0).sum()), 'negative distance')} to positive."
        )
    return Distances(np.abs(distance))


# Tables in which each observer gives a distance of their own.

_MOSTLY_COPIED = 0.9  # of duplicates with equal distances, which independent guesses rarely give
_FEWEST_DUPLICATES = 20


def wide_columns(table: Table, groups: Groups) -> list[str]:
    """The columns distance1, distance2 and so on, if a wide table has them."""
    names = [f"distance{observer}" for observer in groups.observers]
    if groups.long or len(names) < 2 or not any(map(table.has, OWN_DISTANCES)):
        return []
    return names


def read_own(
    table: Table, groups: Groups, rows: Integers, seen: Flags, bins: Floats | None, radial: bool
) -> Distances:
    """The distance or band of each record, in the order of `rows[seen]`."""
    if not (names := wide_columns(table, groups)):
        each = rows[seen][:, None]
        return read_distances(table, each, np.ones(each.shape, dtype=bool), bins, radial, [])
    values = np.full(seen.shape, np.nan)
    for j, name in enumerate(names):
        values[seen[:, j], j] = table.numbers(name, rows[seen[:, j], j])
        problem = "this observer has a distance, but did not see the group. Correct one of the two."
        table.refuse(~seen[:, j] & ~table.blank(name)[rows[:, j]], name, problem, rows[:, j])
    return Distances(np.abs(values[seen]))


def gives_own(table: Table, groups: Groups, rows: Integers, seen: Flags) -> bool:
    """Whether the observers' distances of one group are ever different."""
    if not groups.long:
        return bool(wide_columns(table, groups))
    name = (
        "distbegin" if table.has("distbegin") and not table.blank("distbegin").all() else "distance"
    )
    values = np.where(seen, np.abs(table.numbers(name, optional=True))[rows], np.nan)
    return bool((np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any())


def refuse_unmodelled(table: Table, groups: Groups) -> None:
    """Refuse a wide table that has only the observers' own distances, in a model with one."""
    if wide_columns(table, groups) and not (table.has("distance") or table.has("distbegin")):
        raise InputError(
            f"{table.name}: each observer has a distance of their own, and there is no agreed "
            "'distance'. Add that column. With independent observers, errors='lognormal' models "
            "their disagreement instead."
        )


def within(
    window: Window, found: Distances, seen: Flags, source: str, data_summary: DataSummary
) -> tuple[Floats, Floats]:
    """Each group's first record in the window, or else its first, and all that are in it."""
    values = np.full(seen.shape, np.nan)
    values[seen] = found.values
    holds = seen & window.holds(values)
    own = np.full(seen.shape, np.nan)
    own[holds] = window.recorded(values[holds])
    data_summary.notes.append("Each observer's distance is read as their own, with its own error.")
    data_summary.methods.append(
        "Each observer recorded their own distance, and one that was truncated counted as a miss "
        "by that observer (Conn and Alisauskas, 2018)."
    )
    if lost := int((seen & ~holds)[holds.any(axis=1)].sum()):
        data_summary.counts["truncated distances of duplicates, taken as misses"] = lost
    if window.edges is None:
        data_summary.warnings += _copied_warnings(own, source)
    first = np.where(holds.any(axis=1), holds.argmax(axis=1), seen.argmax(axis=1))
    return values[np.arange(len(values)), first], own


def _copied_warnings(own: Floats, source: str) -> list[str]:
    """A warning if nearly all duplicates have one exact distance, by (group, observer)."""
    duplicates = own[(~np.isnan(own)).sum(axis=1) > 1]
    if len(duplicates) < _FEWEST_DUPLICATES:
        return []
    equal = np.mean(np.nanmax(duplicates, axis=1) == np.nanmin(duplicates, axis=1))
    if equal < _MOSTLY_COPIED:
        return []
    return [
        f"{source}: the observers' distances are read as their own, but they are equal in "
        f"{equal:.0%} of the duplicates. If they were copied, distance_sd is far too small. Give "
        "each group one distance, and a `calibration` or a prior for distance_sd."
    ]


# Choose the window of distances, and the groups that lie in it.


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
    may_differ: bool = False,
) -> Selection:
    """Keep the groups that someone saw at a distance in the window, and count the rest.

    If the observers' distances `may_differ`, a record outside the window counts as a miss.
    """
    table, anyone = inputs.data, groups.seen.any(axis=1)
    measured = anyone & is_measured(table, groups)
    rows, seen = groups.rows[measured], groups.seen[measured]
    if spec.bins is None and "frequency" in table.lists and table.has("distbegin"):
        spec = spec.changed(bins=_listed_edges(table))
    bins = read_bins(spec.bins, inputs.units)
    may_differ = may_differ and spec.is_noisy
    is_own = may_differ and gives_own(table, groups, rows, seen)
    if is_own:
        found = read_own(table, groups, rows, seen, bins, spec.radial)
    else:
        refuse_unmodelled(table, groups)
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
    if len(rows) and not inputs.placeholders:
        _review_distances(spec, window, found, key, data_summary)

    values, own = found.values, None
    if is_own:
        values, own = within(window, found, seen, table.name, data_summary)
        seen = ~np.isnan(own)
    elif may_differ and inputs.placeholders:  # a simulation then gives each observer their own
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
    return spec.changed(truncation=window.right) if is_from_data else spec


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
