"""A grid that lacks the formula's times is repeated only over a few of them."""

import numpy as np
import pandas as pd
import pytest
from support import QUIET, ROOT

import bayes_distance as bd

DATA = ROOT / "models" / "data"


def test_a_grid_that_lacks_day_and_time_is_asked_for_them():
    rng, effort = np.random.default_rng(0), pd.read_csv(DATA / "simulated_shelf_segments.csv")
    effort["day"] = rng.integers(1, 200, len(effort))
    effort["time"] = rng.uniform(6, 18, len(effort)).round(2)
    model = bd.example("density", effort=effort, formulas={"group_density": "~ day + time"})
    fit = model.fit(10, tune=30, chains=1, **QUIET)
    cells = pd.read_csv(DATA / "simulated_shelf_cells.csv").head(50)
    for call in (fit.predict, lambda grid: fit.abundance(grid=grid)):
        with pytest.raises(bd.InputError, match="lacks 'day' and 'time'.*Add each of those"):
            call(cells)
    predicted = fit.predict(cells.assign(day=100, time=12))
    assert predicted.index.get_level_values("row").nunique() == len(cells)
