"""A density model's totals on each occasion, over the same places.

The transects that were searched may differ between occasions. A change in the fitted density along
them would then mix place with time.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.arrays import Floats, Integers
from ..data.occasions import combined
from ..data.table import read_table
from ..parameters.vector import Values
from ..survey.survey import Survey
from .density.cells import CellDraws
from .density.grid import Grid, surveyed_covariates, surveyed_times
from .density.places import HasSurveyed


def over_all_lines(
    survey: Survey, line: Integers, occasion: Integers, thetas: Floats, posterior: Values
) -> Floats:
    """Totals by (draw, occasion), up to a common factor. `line` and `occasion` are by transect.

    Every line counts on every occasion, with one weight. Where it was not searched, it has its
    covariates from the nearest occasion on which it was, and the times of this one.
    """
    assert isinstance(survey.estimator, HasSurveyed)
    surveyed, covariates = survey.estimator.surveyed(), surveyed_covariates(survey)
    effort, times = surveyed.effort, list(surveyed_times(survey))
    line, occasion = line[surveyed.transect], occasion[surveyed.transect]
    stratum, visit = effort.stratum[surveyed.transect], combined(line, occasion)
    # A stratum's area is shared among its lines by their mean effort, and then among their pieces.
    weight = surveyed.covered / np.bincount(visit, surveyed.covered)[visit]
    mean_effort = np.bincount(line, surveyed.covered) / np.bincount(line, weight)
    if effort.area is not None and survey.spec.strata != "replicates":
        home = pd.Series(stratum).groupby(line).first().to_numpy()
        mean_effort *= (
            effort.area / np.maximum(np.bincount(home, mean_effort, len(effort.area)), 1e-300)
        )[home]
    weight *= mean_effort[line]

    totals = []
    for now in range(occasion.max() + 1):
        gap = pd.Series(abs(occasion - now + 0.25))  # a tie goes to the earlier occasion
        pieces = np.flatnonzero(gap == gap.groupby(line).transform("min"))
        clock = np.where(occasion[pieces] == now, pieces, np.argmax(occasion == now))
        frame = covariates.iloc[pieces].reset_index(drop=True)
        frame = frame.assign(**{name: covariates[name].array[clock] for name in times})
        strata = pd.DataFrame({"stratum": np.array(effort.strata)[stratum[pieces]]})
        grid = Grid(
            table=read_table(strata, "effort"),
            rows=np.arange(len(pieces)),
            covariates=frame,
            formula=None,
            occasions=effort.occasions,
        )
        cells = CellDraws(survey, grid, thetas, posterior)
        totals.append(cells.sums(sparse.csr_array(weight[pieces, None]))[1][:, 0])
    return np.column_stack(totals)
