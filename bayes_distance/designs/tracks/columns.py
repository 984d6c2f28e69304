"""g at any distance from the line, worked out on that very track.

Interpolating between the grid's own columns leaves an error that is tiny beside g(0), but not
beside g in the tail. Ratios such as δ would then wobble.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...parameters.predictors import patterns
from .detection import watched_by_all
from .grid import END, WATCH
from .likelihoods import CueProcess, detection_functions
from .search import Search

_COLUMNS_AT_ONCE = 64


def probabilities_at(
    search: Search, process: CueProcess, frame: pd.DataFrame, x: Floats, end: Floats | float = 0.0
) -> Callable[[Floats], Floats]:
    """A function from theta to g by (who is on watch, row of `frame`), at each row's `x`.

    Watching stops at the forward distance `end`.
    """
    team = watched_by_all(frame, search).assign(**{END: end})
    watches = [team]
    if search.paired:
        watches += [team.assign(**{WATCH[1]: False}), team.assign(**{WATCH[0]: False})]
    distances, column = np.unique(x, return_inverse=True)
    parts = []
    for first in range(0, len(distances), _COLUMNS_AT_ONCE):
        rows = np.flatnonzero((column >= first) & (column < first + _COLUMNS_AT_ONCE))
        kinds, kind = patterns(pd.concat([each.iloc[rows] for each in watches], ignore_index=True))
        grid = search.grid.with_columns(distances[first : first + _COLUMNS_AT_ONCE])
        at = kind.reshape(len(watches), -1), column[rows] - first
        parts.append((rows, detection_functions(process, kinds, grid), at))

    def probabilities(theta: Floats) -> Floats:
        found = np.empty((len(watches), len(frame)))
        for rows, g, at in parts:
            found[:, rows] = g(theta)[at]
        return found

    return probabilities
