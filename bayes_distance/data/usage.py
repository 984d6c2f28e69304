"""Which columns of the user's tables were read as what, and which names are ambiguous."""

import re
from collections.abc import Iterable, Mapping, Sequence

from .columns import DECLARED_ONLY, SPELLINGS, fold
from .errors import InputError
from .table import Table

MOST_LISTED = 30
ACROSS = "positions across the strip"  # a column that only an argument can name
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")


def _listed(entries: Sequence[str]) -> str:
    more = len(entries) - MOST_LISTED
    return ", ".join(entries[:MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def describe_columns(tables: Iterable[Table]) -> list[str]:
    """For each table, a line of the columns that were read, and a line of any that were not."""
    lines = []
    for table in tables:
        read, unused = [], []
        for header in table.cells.columns:
            name = table.read_as.get(header)
            if name is None:
                unused.append(header)
            elif name.startswith(("sampled_fraction", "multipliers[")):
                read.append(f"{header} as {name}")
            elif name not in (*SPELLINGS, *DECLARED_ONLY, ACROSS):
                read.append(f"{header} as a covariate")
            else:
                read.append(header if header == name else f"{header} as {name}")
        lines.append(f"Columns read from {table.name}: {_listed(read) or 'none'}")
        if unused:
            lines.append(f"Columns not used in {table.name}: {_listed(unused)}")
    return lines


def formula_names(formulas: object) -> set[str]:
    """Every name that the user's formulas mention. Their syntax is checked elsewhere."""
    texts = formulas.values() if isinstance(formulas, Mapping) else ()
    return {
        quoted or bare
        for text in texts
        if isinstance(text, str)
        for quoted, bare in _NAME.findall(text)
    }


def refuse_ambiguous_names(names: set[str], tables: Sequence[Table]) -> None:
    """Refuse a formula's name that is both built in and the header of some other column.

    The first of `tables` holds the sightings.
    """
    data = tables[0]
    meanings = {name: f"which is read from '{theirs}'" for name, theirs in data.columns.items()}
    if data.has("seen2") or data.has("camera"):
        meanings["observer"] = "which tells the two platforms apart"
    for name in sorted(names & set(meanings)):
        source = "camera" if name == "observer" and data.has("camera") else name
        if fold(data.columns.get(source, "")) == fold(name):
            continue  # the built-in is read from the very column that has its name
        if name == "distance" and fold(data.columns.get("r", "")) == name:
            continue  # the radial distance, from which the built-in is worked out
        for table in tables:
            for header in table.cells.columns:
                if fold(header) == fold(name):
                    raise InputError(
                        f"formulas: '{name}' is ambiguous. It could be the built-in {name}, "
                        f"{meanings[name]}, or the column '{header}' of {table.name}. Rename that "
                        "column, and use its new name if it is the one you mean."
                    )
