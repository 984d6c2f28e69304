"""Other names for the columns of a position, such as `distance` and `forward`, or `bearing`."""

from .columns import fold
from .errors import InputError
from .table import Table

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
