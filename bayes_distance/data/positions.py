"""The position of a cue, under each of the names and forms that people give it."""

from contextlib import suppress

import numpy as np

from .columns import fold
from .errors import InputError
from .table import Table

# Other names for the columns of a position, such as `distance` and `forward`, or `bearing`.

CARTESIAN, POLAR = ("x", "y"), ("r", "angle")

# These are tried only where our own names give no position, so they never change a table's meaning.
_SPELLINGS = {
    "x": ("perpendicular", "perpendicular distance", "perp", "perp distance", "perp dist"),
    "y": ("forward distance", "forward dist", "fwd", "fwd distance", "fwd dist"),
    "r": (
        *("radial", "radial distance", "radial dist", "rad distance", "rad dist"),
        *("radius", "range", "sighting distance"),
    ),
    "angle": (
        *("sighting angle", "radial angle", "angle deg", "angle degrees", "ang", "theta"),
        *("bearing", "relative bearing", "rel bearing"),
    ),
}


def _headers(table: Table, name: str) -> list[str]:
    """The headers that could hold `name`, under its own name or else under another."""
    if name == "y" and "forward" in table.columns:
        header = table.unrecorded().require("forward")
        if fold(table.columns.get("y", header)) != fold(header):
            raise InputError("columns: 'y' and 'forward' are one thing. Name only one of them.")
        return [header]
    if name in table.ignored or name in table.columns or table.has(name):
        return table.candidates(name)
    if name == "y" and table.has("forward"):
        return table.candidates("forward")
    forms = {fold(form) for form in _SPELLINGS[name]} - {*map(fold, table.columns.values())}
    return [header for header in table.cells.columns if fold(header) in forms]


def other_pairs(table: Table) -> dict[tuple[str, str], dict[str, list[str]]]:
    """The pairs that the table has under any names, each with the headers that could hold it.

    `distance` is radial beside an angle, and otherwise perpendicular. If the user named a column of
    just one pair, that pair alone is looked for.
    """
    found = {name: _headers(table, name) for name in (*CARTESIAN, *POLAR)}
    named = {*table.columns, *(["y"] if "forward" in table.columns else [])}
    sought = [pair for pair in (CARTESIAN, POLAR) if named & {*pair}] or [CARTESIAN, POLAR]
    role = "r" if found["angle"] and POLAR in sought else "x"
    is_open = role not in table.columns and role not in table.ignored
    if is_open and ("distance" in table.columns or not found[role]):
        found[role] = table.candidates("distance")
    whole = [pair for pair in sought if all(found[name] for name in pair)]
    return {pair: {name: found[name] for name in pair} for pair in whole}


def one_header_each(table: Table, headers: dict[str, list[str]]) -> dict[str, str]:
    """Refuse a choice between two columns."""
    for name, (first, *others) in headers.items():
        if others:
            raise InputError(
                f"{table.name}: the columns {first!r} and {others[0]!r} could both be '{name}'. "
                f"Rename one, or choose with columns={{'{name}': {first!r}}}."
            )
    return {name: found[0] for name, found in headers.items()}


def forward_header(table: Table) -> str | None:
    """A column that could hold the forward distance."""
    return next(iter(_headers(table, "y")), None)


# Where each cue was: from x and y, or from a radial distance and an angle.

_FULL_TURN = 6.3  # 2π, as it may be rounded


def read_positions(table: Table, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Every row's signed perpendicular distance and its forward distance. A blank is NaN."""
    pair = _choose_pair(table, [])
    if all(map(table.has, pair)) and "forward" not in table.columns:
        warnings += _overlooked_pairs(table, pair)
    else:
        _adopt_other_names(table, warnings)
    if _choose_pair(table, warnings) == CARTESIAN:
        return _cartesian(table)
    check_degrees(table, warnings, "give x and y")
    return from_polar(table)


def blank_positions(table: Table) -> np.ndarray:
    """Which rows give no part of a position."""
    names = [name for name in _choose_pair(table, []) if table.has(name)]
    return np.logical_and.reduce([table.blank(name) for name in names])


def _cartesian(table: Table) -> tuple[np.ndarray, np.ndarray]:
    return table.numbers("x", optional=True), table.numbers("y", optional=True)


def from_polar(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The signed perpendicular and forward distances that `r` and `angle` give."""
    radius, angle = table.numbers("r", optional=True), table.numbers("angle", optional=True)
    table.refuse(radius < 0, "r", "a radial distance cannot be negative. Correct it.")
    table.refuse(abs(angle) > 360, "angle", "{cell} is not an angle in degrees. Correct it.")
    # The cosine of 90 degrees is not quite zero in floating point.
    cosine = np.where(abs(angle) % 180 == 90, 0.0, np.cos(np.radians(angle)))
    return radius * np.sin(np.radians(angle)), radius * cosine


def _adopt_other_names(table: Table, warnings: list[str]) -> None:
    """Have `table` read positions from columns with other names, as if `columns` gave them."""
    pairs = other_pairs(table)
    for headers in pairs.values():
        table.columns |= one_header_each(table, headers)
    distance = fold(table.columns.get("distance", "distance"))
    for pair in pairs:
        if fold(table.columns[pair[0]]) == distance:
            _check_distance(table.unrecorded(), pair, warnings)


def _check_distance(table: Table, pair: tuple[str, str], warnings: list[str]) -> None:
    """`distance` may be perpendicular or radial, and a forward distance can tell which."""
    header, forward = table.header(pair[0]), forward_header(table)
    if forward is None or (pair == POLAR and table.has("x") and table.has("y")):
        return
    ahead = abs(_reading(table, {"y": forward}).numbers("y", optional=True))
    distance = abs(table.numbers(pair[0], optional=True))
    known = ~np.isnan(distance + ahead)
    if pair == CARTESIAN and known.sum() >= 10 and (distance >= ahead)[known].all():
        warnings.append(
            f"{table.name}: '{header}' is read as the perpendicular distance, but it is never less "
            f"than '{forward}', as if it were radial. If so, name it and its angle with "
            f"columns={{'r': '{header}', 'angle': ...}}. If not, say columns={{'x': '{header}'}}."
        )
    if pair == POLAR:
        misfit = abs(abs(from_polar(table)[1]) - ahead)
        known &= ~np.isnan(misfit)
        if known.any() and np.median(misfit[known]) > 0.05 * np.median(distance[known]):
            raise InputError(
                f"{table.name}: beside an angle, '{header}' is radial, but the two do not give "
                f"'{forward}'. Say which it is, with columns={{'r': '{header}'}} or "
                f"columns={{'x': '{header}'}}."
            )


def _reading(table: Table, headers: dict[str, str]) -> Table:
    """The same cells with these headers for our names, and with nothing recorded as read."""
    return Table(table.cells, table.name, headers, table.separator)


def _positions(table: Table, pair: tuple[str, str]) -> np.ndarray:
    """Unsigned positions by (row, coordinate)."""
    return abs(np.column_stack(_cartesian(table) if pair == CARTESIAN else from_polar(table)))


def _overlooked_pairs(table: Table, used: tuple[str, str]) -> list[str]:
    """Warn if X and Y are read, as may be the vessel's, while other columns give other places."""
    if used != CARTESIAN or table.columns.keys() & {*CARTESIAN} or all(map(table.has, POLAR)):
        return []
    x, y = (table.header(name) for name in CARTESIAN)
    rest = Table(table.cells.drop(columns=[x, y]), table.name, {}, table.separator)
    rest.columns, rest.ignored = table.columns, table.ignored
    with suppress(InputError):  # the other columns are something else
        for pair, found in other_pairs(rest).items():
            headers = one_header_each(table, found)
            other = _positions(_reading(table, headers), pair)
            apart = np.hypot(*(other - _positions(table.unrecorded(), CARTESIAN)).T)
            both = ~np.isnan(apart)
            if both.any() and np.median(apart[both]) > 0.05 * np.median(np.hypot(*other[both].T)):
                first, second = headers.values()
                return [
                    f"{table.name}: '{x}' and '{y}' are not the positions that '{first}' and "
                    f"'{second}' give. '{x}' and '{y}' are used, and abundance depends on that. "
                    f"Say which pair is measured from the observer, with columns={headers} or "
                    f"columns={{'x': '{x}', 'y': '{y}'}}."
                ]
    return []


def _choose_pair(table: Table, warnings: list[str]) -> tuple[str, str]:
    """The pair that the user named, or else the one that the table has."""
    named = [pair for pair in (CARTESIAN, POLAR) if table.columns.keys() & pair]
    if len(named) == 1 and all(map(table.has, named[0])):
        return named[0]
    whole = [pair for pair in (CARTESIAN, POLAR) if all(map(table.has, pair))]
    if len(whole) == 2:
        return _settle_conflict(table.unrecorded(), bool(named), warnings)
    if whole and (not named or whole[0] in named):
        return whole[0]
    if named:
        return named[0]  # reading it will say which column is missing
    return POLAR if any(map(table.has, POLAR)) else CARTESIAN


def _settle_conflict(table: Table, both_named: bool, warnings: list[str]) -> tuple[str, str]:
    """Choose where a table has all four columns. X and Y are often the vessel's map position."""
    try:
        by_angle = np.column_stack(from_polar(table))
    except InputError:
        if both_named:
            raise
        return CARTESIAN  # `r` or `angle` is something else
    given = np.column_stack(_cartesian(table))
    has_given, has_polar = (~np.isnan(each).any(axis=1) for each in (given, by_angle))
    fuller = POLAR if has_polar.sum() > has_given.sum() else CARTESIAN
    both = has_given & has_polar
    if not both.any():
        return fuller
    given, by_angle = abs(given[both]), abs(by_angle[both])
    radius, given_radius = np.hypot(*by_angle.T), np.hypot(*given.T)
    if np.median(np.hypot(*(given - by_angle).T)) <= 0.05 * np.median(radius):
        return fuller

    x, y, r, angle = (table.header(name) for name in (*CARTESIAN, *POLAR))
    conflict = f"{table.name}: '{x}' and '{y}' are not the positions that '{r}' and '{angle}' give."
    if both_named:
        raise InputError(f"{conflict} Name only one of the two pairs in `columns`.")
    # A steady ratio means the same radii, in another unit or with the angle on another scale.
    ratio = given_radius[radius > 0] / radius[radius > 0]
    same_radii = len(ratio) > 0 and np.median(abs(ratio - np.median(ratio))) <= 0.1 * np.median(
        ratio
    )
    used = f"'{x}' and '{y}'" if same_radii else f"'{r}' and '{angle}'"
    warnings.append(
        f"{conflict} {used} are used, and abundance depends on that. Say which pair is measured "
        f"from the observer, with columns={{'r': '{r}', 'angle': '{angle}'}} or "
        f"columns={{'x': '{x}', 'y': '{y}'}}."
    )
    return CARTESIAN if same_radii else POLAR


def check_degrees(table: Table, warnings: list[str], instead: str) -> None:
    """Angles in radians, or as clock positions, would put every animal on the line."""
    angles = abs(table.numbers("angle", optional=True))
    angles = angles[~np.isnan(angles)]
    if len(angles) >= 10 and _FULL_TURN < angles.max() <= 12:
        warnings.append(
            f"{table.name}, column '{table.header('angle')}': no angle is above {angles.max():g}, "
            "as if they were clock positions, and abundance would then be far too high. Multiply "
            f"those by 30, to give degrees. If these are degrees, {instead} in their place."
        )
    if not len(angles) or angles.max() > _FULL_TURN:
        return
    whole_numbers = (angles == np.round(angles)).all()
    doubt = (
        f"{table.name}, column '{table.header('angle')}': no angle is above {angles.max():.3g}, "
        f"as if in radians. Give degrees. If these are degrees, {instead} in their place."
    )
    if (len(angles) > 20 and angles.max() <= 1.6) or (len(set(angles)) >= 8 and not whole_numbers):
        raise InputError(doubt)
    if len(angles) > 20 or not whole_numbers:
        warnings.append(doubt)
