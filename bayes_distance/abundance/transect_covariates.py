"""The covariates of detection that describe transects, and so stay with them in a simulation."""

import numpy as np
import pandas as pd

from ..data.effort import Effort, gather_covariates, transect_rows
from ..data.errors import InputError
from ..data.occasions import is_constant_within
from ..data.table import Table
from .levels import follows_transects
from .tally import Tally


def covariates_of_transects(population: pd.DataFrame, tally: Tally) -> pd.DataFrame:
    """By transect, each column of the modelled groups' `population` that goes with transects.

    A transect whose value is not recorded, or is a level that no sighting has, takes that of the
    transect before it.
    """
    effort = tally.effort
    assert effort is not None
    transect, frame = tally.transect[tally.transect >= 0], pd.DataFrame(index=range(len(effort)))
    for name, column in population[tally.transect >= 0].items():
        values = column.to_numpy()
        if not is_constant_within(values, transect):
            continue
        sighted = column.groupby(transect).first()
        listed = _as_listed(str(name), column, tally.data.unrecorded(), effort)
        if listed is not None and (listed[transect].to_numpy() == values).all():
            frame[name] = listed.ffill().bfill().astype(column.dtype)
        elif sighted.nunique() > 1 and follows_transects(values, transect):
            frame[name] = sighted.reindex(frame.index).ffill().bfill().astype(column.dtype)
    return frame


def _as_listed(name: str, column: pd.Series, data: Table, effort: Effort) -> pd.Series | None:
    """Each transect's value in the tables, if they give it in the form of the groups' `column`."""
    is_factor, everyone = isinstance(column.dtype, pd.CategoricalDtype), np.arange(len(effort))
    source = transect_rows(name, data, effort)
    if source is None and name not in ("stratum", "transect"):
        return None
    try:
        listed = gather_covariates(
            {name: is_factor}, [source or (data, everyone)], effort, everyone
        )
    except InputError:  # nothing else reads the cells of the transects with no sightings
        return None
    return listed[name].cat.set_categories(column.cat.categories) if is_factor else listed[name]
