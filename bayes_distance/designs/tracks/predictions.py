"""Detection functions, forward distances and hazards of the track designs, at given covariates."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.design import Predictor
from ...core.likelihood import patterns
from ...data.errors import InputError
from ...parameters.vector import Values
from .grid import END

if TYPE_CHECKING:
    from .design import TrackDesign


def track_predictor(design: "TrackDesign", frame: pd.DataFrame) -> Predictor:
    """`distance` adds g(x), `forward` the density of first sightings, and both the hazards."""
    if "speed" not in frame:
        if design.population["speed"].nunique() > 1:
            raise InputError(
                "covariates: the speed differs between sightings. Add a column 'speed'."
            )
        frame = frame.assign(speed=design.population["speed"].iloc[0])
    x = frame["distance"].abs().to_numpy() if "distance" in frame else None
    y = frame["forward"].to_numpy() if "forward" in frame else None
    grid = design.grid
    if (x is not None and (x > grid.truncation).any()) or (y is not None and (y < 0).any()):
        raise InputError(
            f"covariates: `distance` must be at most {grid.truncation:g}, and `forward` at least 0."
        )
    kinds, kind = patterns(frame.drop(columns=["distance", "forward"], errors="ignore"))
    strips = design.strips(kinds)
    hazards = None if x is None or y is None else design.cue_hazards(frame, x, y)
    between = None if x is None else grid.between_columns(x)
    if y is not None and x is None:  # the density is the slope of the width seen by then
        ends = np.maximum(y - grid.limit / 400, 0), y + grid.limit / 400
        team = design.everyone(frame)
        early = design.detection_functions(
            pd.concat([team.assign(**{END: e}) for e in ends], ignore_index=True)
        )

    def predict(theta: np.ndarray) -> Values:
        found = strips(theta)
        g, each = found.pop("g")[:, kind], found.pop("esw_observer")[kind]
        results = {name: array[kind] for name, array in found.items()}
        results |= {f"esw_{label}": each[:, j] for j, label in enumerate(design.observers)}
        if between is not None:
            team, *own = np.clip((g * between).sum(axis=2), 1e-12, 1)
            results["p_team"] = team
            if own:
                both = np.maximum(own[0] + own[1] - team, 0)
                results |= {"p_1": own[0], "p_2": own[1], "delta": both / (own[0] * own[1])}
                results |= {"p_1_given_2": both / own[1], "p_2_given_1": both / own[0]}
        elif y is not None:
            near, far = (early.run(theta)[3] @ grid.across).reshape(2, -1)
            results["first_sighting_density"] = (near - far) / (ends[1] - ends[0]) / results["esw"]
        return results if hazards is None else results | hazards(theta)

    return predict
