"""Which rows are sightings. A row with no distance may be one, or may only record a transect."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.columns import OWN_DISTANCES, fold
from ...data.errors import InputError, plural, suggest
from ...data.forms import stands_for_nothing
from ...data.occasions import transect_headers
from ...data.position_names import POLAR, other_pairs
from ...data.table import Table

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
