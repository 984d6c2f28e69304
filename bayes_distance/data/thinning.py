"""Take sightings out of a table without losing any of its effort."""

import numpy as np
import pandas as pd

from .arrays import Flags
from .columns import SEEN
from .occasions import combined, transect_headers
from .table import Table

_OF_SIGHTINGS = (
    *("object", "size", "observer", "detected", "duplicate", "match", *SEEN),
    *("distance", "distbegin", "distend", "x", "y", "forward", "r", "angle"),
)


def with_all_effort(frame: pd.DataFrame, keep: Flags, table: Table) -> pd.DataFrame:
    """The rows of `frame` to `keep`, and an empty row for each transect that would lose them all.

    `table` has the same rows, and says which column is which.
    """
    if not table.has("effort"):
        return frame[keep]
    names = [*transect_headers(table), "effort"]
    line = combined(*(table.labels(name, optional=True) for name in names))
    is_emptied = ~np.isin(line, line[keep]) & ~pd.Index(line).duplicated()
    if not is_emptied.any():
        return frame[keep]
    cleared = [header for name in _OF_SIGHTINGS for header in table.candidates(name)]
    cleared += [header for name in ("size", "cue") for header in table.lists.get(name, ())]
    return pd.concat([frame[keep], frame[is_emptied].drop(columns=cleared, errors="ignore")])
