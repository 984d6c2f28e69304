"""Tables as people keep them, turned into the one form that the designs read."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .arrays import Flags, Floats, Integers
from .columns import fold
from .errors import InputError, plural, suggest
from .limits import MAX_ROWS
from .occasions import combined, transect_headers
from .positions import check_degrees, from_polar
from .summary import DataSummary
from .table import Table, as_text

# Tables as people keep them: sizes in parts, radial distances, and counts of sightings.
#
# Each form has a function that gives the table in the standard form, with one size and one distance
# in a row for each sighting, and another that writes a simulated table back in the user's form.

_BAND_START = "band start"  # the header of a column that is made from labels or counts by band
_EXPECTED_TIES = 5  # among separate sightings, before having none shows that rows are tallies


def with_columns(table: Table, **derived: tuple[str, np.ndarray]) -> Table:
    """The table with further columns, each given by our name for it, its header and its cells."""
    cells = table.cells.assign(**dict(derived.values()))
    extended = table.with_cells(cells, **{ours: header for ours, (header, _) in derived.items()})
    extended.read_as = table.read_as
    return extended


def _listed_numbers(table: Table, ours: str) -> Floats:
    """By (row, column), the columns that `columns` lists for one of our names. A blank is NaN."""
    found = []
    for header in table.lists[ours]:
        own = Table(table.cells, table.name, {"x": header}, table.separator)
        if not own.has("x"):
            raise InputError(
                f"{table.name}: there is no column '{header}', which `columns` gives for "
                f"'{ours}'. {suggest(header, table.cells.columns)}"
            )
        found.append(own.numbers("x", optional=True))
        own.refuse(found[-1] < 0, "x", "{cell} is negative. Correct it.")
        if ours == "frequency":
            own.refuse(found[-1] % 1 > 0, "x", "{cell} is not a whole number of sightings.")
        table.read_as[own.require("x")] = ours
    return np.column_stack(found)


def with_summed_size(table: Table, warnings: list[str]) -> Table:
    """The table with one size, if `columns` lists its parts. A blank beside a number is 0."""
    if "size" not in table.lists:
        return table
    parts, headers = _listed_numbers(table, "size"), table.lists["size"]
    blank = np.isnan(parts)
    unsized = blank.all(axis=1)
    # Where a column also has zeros, its blanks may mean something else.
    doubtful = (blank & (parts[~unsized] == 0).any(axis=0)).any(axis=1) & ~unsized
    if doubtful.any():
        warnings.append(
            f"{table.place(int(doubtful.argmax()))}: part of the size is blank, and is read as 0 "
            f"({plural(int(doubtful.sum()), 'row')} in all). If it was not recorded, abundance is "
            "too low. Fill in an estimate, or 0."
        )
    size = np.where(unsized, np.nan, np.nansum(parts, axis=1))
    return with_columns(table, size=(" + ".join(headers), size))


def size_in_parts(frame: pd.DataFrame, headers: Sequence[str]) -> pd.DataFrame:
    """A simulated table whose `size` is spread over `headers`. Those that it has are kept."""
    present = [name for name in frame if fold(name) in map(fold, headers) and name != "size"]
    absent = [header for header in headers if fold(header) not in map(fold, present)]
    rest = frame.get("size", 1) - frame[present].sum(axis=1)
    parts = {header: rest if header == absent[0] else 0 * rest for header in absent}
    return frame.drop(columns="size", errors="ignore").assign(**parts)


def is_polar(table: Table) -> bool:
    """Whether a line's distances are given as a radial distance and an angle."""
    if table.columns.keys() & {"r", "angle"}:
        return not ("distance" in table.columns and "r" in table.columns)
    has_distance = table.candidates("distance") or table.candidates("distbegin")
    return not has_distance and table.has("r") and table.has("angle")


def with_perpendicular_distance(table: Table, warnings: list[str]) -> Table:
    """The table with `distance` as r × sin(angle). With no `r`, its own `distance` is radial."""
    if not table.has("r") and "r" not in table.columns and table.has("distance"):
        table.columns["r"] = table.unrecorded().require("distance")
    radial, angle = table.require("r"), table.require("angle")
    check_degrees(table, warnings, "give the perpendicular distance")
    across, ahead = from_polar(table)
    if (behind := int((ahead < 0).sum())) > (ahead >= 0).sum() / 2 + 3:
        warnings.append(
            f"{table.name}, column '{angle}': {behind:,} sightings lie behind the observer. If "
            "these are compass bearings, the distances are wrong: subtract the line's own bearing. "
            "Otherwise give the perpendicular distance in their place."
        )
    distance = np.where(table.numbers("r", optional=True) == 0, 0, abs(across))
    return with_columns(table, distance=(f"{radial} × sin({angle})", distance))


def distance_as_polar(frame: pd.DataFrame) -> pd.DataFrame:
    """A simulated table in which each group is seen abeam."""
    abeam = frame.assign(r=frame["distance"], angle=90 + 0 * frame["distance"])
    return abeam.drop(columns="distance")


def without_unsurveyed(table: Table, summary: DataSummary) -> Table:
    """The table without the rows whose counts are all blank, if other rows write their zeros."""
    counts = _listed_numbers(table, "frequency")
    places = list(filter(table.has, ("distance", "distbegin"))) if counts.shape[1] == 1 else []
    has_no_place = np.all([table.blank(name) for name in places], axis=0)
    is_blank = np.isnan(counts).all(axis=1) & has_no_place
    if not is_blank.any() or not ((counts == 0).any(axis=1) & has_no_place).any():
        return table
    start = f"{table.place(int(is_blank.argmax()))}: the counts are all blank, where other rows"
    rows = plural(int(is_blank.sum()), "row")
    if not table.has("effort"):
        summary.warnings.append(
            f"{start} write their zeros ({rows} in all). If these were not surveyed, abundance is "
            "too low: remove them here and from the table of transects. If they were, write 0."
        )
        return table
    # With no row of zeros, this could also be how the table marks a transect with no sightings.
    is_clear = (counts == 0).all(axis=1).any()
    (summary.notes if is_clear else summary.warnings).append(
        f"{start} write their zeros. So it is taken not to have been surveyed, and its effort is "
        f"left out ({rows} in all). If it was surveyed and nothing was seen, write 0."
    )
    return table.without_rows(is_blank)


def with_a_row_for_each_sighting(table: Table, bands: Floats | None) -> Table:
    """The table with each row repeated as its `frequency` says.

    Several such columns are the counts in the `bands`, which are by (band, limit). A row with no
    sightings is kept for its effort, and `stands_for_nothing` finds it.
    """
    counts, headers = _listed_numbers(table, "frequency"), table.lists["frequency"]
    if len(headers) > 1 and (bands is None or len(bands) != len(headers)):
        raise InputError(
            f"columns: 'frequency' lists {len(headers)} columns, which are the counts in each "
            f"band from the nearest out. Give `bins` the {len(headers) + 1} edges of those bands."
        )
    blank = np.isnan(counts)
    is_needed = ~blank.all(axis=1)
    for name in filter(table.has, ("distance", "distbegin") if len(headers) == 1 else ()):
        is_needed |= ~table.blank(name)
    problem = "the number of sightings is missing. Fill it in, with 0 for none."
    table.refuse(blank.any(axis=1) & is_needed, None, problem)
    counts = np.nan_to_num(counts)
    if counts.sum() > MAX_ROWS:
        raise InputError(
            f"{table.name}: 'frequency' adds up to {counts.sum():,.0f} sightings, and the limit is "
            f"{MAX_ROWS:,}. Check that it counts sightings."
        )
    copies = counts.astype(int)
    copies[~copies.any(axis=1), 0] = 1
    row, band = np.divmod(np.repeat(np.arange(copies.size), copies.ravel()), len(headers))
    first = next(header for header in table.cells.columns if fold(header) == fold(headers[0]))
    cells = table.cells.iloc[row].assign(**{first: np.minimum(counts[row, band], 1)})
    copy = np.arange(len(row)) - np.searchsorted(row, row)
    suffix = np.array([f"#{k + 1}" if k else "" for k in copy], dtype=object)
    cells.index = (
        pd.Index([table.row_label(k) for k in range(len(table))], dtype=object)[row] + suffix
    )
    if table.has("object"):
        labels = table.labels("object", row, optional=True)
        cells[table.require("object")] = np.where(labels == "", "", labels + suffix)
    expanded = table.with_cells(cells, frequency=first)
    expanded.lists["frequency"] += headers[1:]
    expanded.read_as = table.read_as
    return expanded if bands is None or len(headers) == 1 else with_bands(expanded, bands[band])


def with_bands(table: Table, limits: Floats) -> Table:
    """The table with each row's band, from `limits` by (row, limit). An open end is left blank."""
    end = np.where(np.isinf(limits[:, 1]), np.nan, limits[:, 1])
    return with_columns(table, distbegin=(_BAND_START, limits[:, 0]), distend=("band end", end))


def stands_for_nothing(table: Table) -> Flags:
    """Which rows of a table in the standard form only record effort, whatever else they hold."""
    if "frequency" not in table.lists:
        return has_no_band(table)
    return has_no_band(table) | (table.cells[table.lists["frequency"][0]].to_numpy() == 0)


def has_no_band(table: Table) -> Flags:
    """Which rows of a table in the standard form have a label that `bins` leaves out."""
    if table.columns.get("distbegin") != _BAND_START or not table.has("distance"):
        return np.zeros(len(table), dtype=bool)
    return table.blank("distbegin") & ~table.blank("distance")


def looks_tallied(table: Table) -> bool:
    """Whether no transect has two rows at one distance, though separate sightings often would."""
    quiet = table.unrecorded()
    name = "distbegin" if quiet.has("distbegin") else "distance"
    if len(quiet.candidates(name)) != 1 or not quiet.has("transect"):
        return False
    rows = np.flatnonzero(~quiet.blank(name))
    headers = [*transect_headers(quiet), *filter(quiet.candidates, ["species"])]
    transect = combined(*(quiet.labels(header, rows, optional=True) for header in headers))
    band = combined(quiet.labels(name, rows))

    def pairs(codes: np.ndarray) -> float:
        sizes = np.bincount(codes)
        return float(sizes @ (sizes - 1) / 2)

    if len(rows) < 2 or pairs(combined(transect, band)):
        return False
    return pairs(transect) * pairs(band) / (len(rows) * (len(rows) - 1) / 2) >= _EXPECTED_TIES


# Group sizes, of which some may not have been recorded.


def read_sizes(table: Table, rows: Integers) -> Floats:
    """The size at each of `rows`, once `fill_sizes` has seen them. With no column, it is 1."""
    return table.positive("size", rows) if table.has("size") else np.ones(len(rows))


def fill_sizes(table: Table, rows: Integers, group: Integers, warnings: list[str]) -> None:
    """Have `table` read a blank size as the first that its group has, or else as the mean size.

    `group` numbers the group of each of `rows`, from 0. The mean is over these groups.
    """
    if not table.has("size"):
        return
    recorded = table.numbers("size", optional=True)[rows]
    is_blank = np.isnan(recorded)
    if not is_blank.any():
        return
    if is_blank.all():
        raise InputError(
            f"{table.place(int(rows.min()), 'size')}: no sighting that is used has a size. Fill "
            "them in, or give columns={'size': None} to count groups."
        )
    sizes = np.full(group.max() + 1, np.nan)
    sized, first = np.unique(group[~is_blank], return_index=True)
    sizes[sized] = recorded[~is_blank][first]
    mean, unsized = float(sizes[sized].mean()), np.isnan(sizes[group])
    table.read_blanks_as("size", rows, np.where(unsized, mean, sizes[group]))
    if unsized.any():
        warnings.append(
            f"{table.place(int(rows[unsized].min()), 'size')}: the group size is blank "
            f"({plural(len(set(group[unsized])), 'sighting')} in all). Each is counted at the mean "
            f"size of the others, {mean:.3g}, with no allowance for the error in that. If these "
            "groups were larger or smaller than usual, fill in estimates."
        )


# A row of totals at the top or the foot of a table, which would pass for one more transect.

_SUMMED = ("effort", "distance", "size", "duration")
_FEWEST_TERMS = 5  # of a sum that nothing else marks as one. Fewer may add up by chance
_FEWEST_STEPS = 30  # the sum over its terms' common factor. Round numbers often add up by chance
_TOTAL = re.compile(
    r"\W*(grand )?(tota+(l[es]?|ux)|s[uo]m(s|me|m?a)?|gesamt|all|overall)\W*", re.IGNORECASE
)


def without_totals(table: Table, notes: list[str]) -> Table:
    """The table without a row of sums that is labelled as such. One that is not is refused."""
    for row in (len(table) - 1, 0) if len(table) > 2 else ():
        is_labelled = _is_labelled(table, row)
        sums = _sums(table, row, 2 if is_labelled else _FEWEST_TERMS)
        if not sums or (not is_labelled and _may_be_chance(table, row, sums)):
            continue
        finding = f"{table.place(row)}: its '{next(iter(sums))}' is the sum of the other rows'"
        if not is_labelled:
            raise InputError(f"{finding}, as in a row of totals. Remove it.")
        notes.append(f"{finding}, so it is a row of totals, and is left out.")
        return table.without_rows(np.arange(len(table)) == row)
    return table


def _is_labelled(table: Table, row: int) -> bool:
    """Whether a column of labels, or the first column, calls this row alone a total."""
    headers = [h for name in ("stratum", "transect", "object") for h in table.candidates(name)]
    labels = table.cells[[*dict.fromkeys([*table.cells.columns[:1], *headers])]]
    return any(
        _TOTAL.fullmatch(str(column.iloc[row])) and (column == column.iloc[row]).sum() == 1
        for _, column in labels.items()
    )


def _may_be_chance(table: Table, row: int, sums: dict[str, Floats]) -> bool:
    """Whether a row with no such label is an ordinary one, whose number happens to be a sum."""
    if len(sums) > 1:
        return False
    [(header, terms)] = sums.items()
    has_distance = any(as_text(table.cells[h].iloc[row]) for h in table.candidates("distance"))
    common_factor = np.gcd.reduce(np.round(1000 * terms).astype(np.int64)) / 1000
    is_sighting = has_distance and header not in table.candidates("distance")
    return is_sighting or terms.sum() < _FEWEST_STEPS * common_factor


def _sums(table: Table, row: int, fewest: int) -> dict[str, Floats]:
    """The terms in each column whose value in `row` is the others' sum, by row or by transect."""
    sums = {}
    listed = [*table.lists.get("frequency", ()), *table.lists.get("size", ())]
    others = np.arange(len(table)) != row
    places = [header for name in ("stratum", "transect") for header in table.candidates(name)]
    for header in [header for name in (*_SUMMED, *listed) for header in table.candidates(name)]:
        try:
            values = table.column(header).numbers("x", optional=True)
        except InputError:  # reading the column will give the cause
            continue
        terms = others & (values > 0)
        if not values[row] > values[terms].max(initial=0):
            continue
        is_first = ~table.cells.duplicated([*places, header]).to_numpy()
        for own in (values[terms], values[terms & is_first]):
            if len(own) >= fewest and np.isclose(values[row], own.sum(), rtol=1e-3, atol=0):
                sums[header] = own
    return sums


# Times at which something was seen: seconds, times of day, or dates with times.

DAY = 86_400.0
_CLOCK = r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)"
_TIME_OF_DAY = re.compile(rf"(?:0 days )?{_CLOCK} ?(?:([ap])\.?m\.?)?", re.IGNORECASE)
_DATED = re.compile(rf"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}[T ]{_CLOCK}(Z|[+-][0-9:]+)?")


def is_time_of_day(table: Table, name: str, rows: Integers) -> bool:
    """Whether the column holds times with no date, which start again at midnight."""
    return any(_TIME_OF_DAY.fullmatch(text) for text in table.labels(name, rows[:1]))


def read_times(table: Table, name: str, rows: Integers) -> Floats:
    """A column in seconds: as it stands, since midnight, or since 1970. It must have one form."""
    is_numeric = table.cells[table.require(name)].dtype.kind in "fiu"
    texts = () if is_numeric else table.labels(name, rows)
    if not any(":" in text for text in texts):
        return table.numbers(name, rows)
    if is_time_of_day(table, name, rows):
        seconds = np.array([_since_midnight(text) for text in texts])
    else:
        dated = pd.Series([text if _DATED.fullmatch(text) else None for text in texts])
        moments = pd.to_datetime(dated, format="ISO8601", utc=True, errors="coerce")
        seconds = (moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    problem = (
        "'{cell}' cannot be read as a time like the column's others. Write them all as 14:05:09, "
        "or as 2024-06-30 14:05:09, or as seconds."
    )
    table.refuse(np.isnan(seconds), name, problem, rows)
    return seconds


def _since_midnight(text: str) -> float:
    match = _TIME_OF_DAY.fullmatch(text)
    if match is None or int(match[1]) > (12 if match[4] else 23):
        return np.nan
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + float(match[3].replace(",", "."))
