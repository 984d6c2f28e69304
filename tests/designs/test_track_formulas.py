"""The formulas of the two designs for tracks, their accelerators, and hazards of a user's own."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from support import SEARCH, TRACKS, theta_of

import bayes_distance as bd

HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [np.log(700), -0.2]}
DIVING = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
POISSON = {"priors": {"cue_rate": 0.012}, "hazard": "inverse_power"}


def varied_tracks():
    """Two speeds, and one animal that was seen with a single platform on watch."""
    tracks = pd.read_csv(TRACKS).assign(on_watch="both")
    alone = {"object": 7, "x": 150, "y": 600, "seen1": 0, "seen2": 1, "on_watch": "2"}
    tracks = pd.concat([tracks, pd.DataFrame([alone])], ignore_index=True)
    return tracks.assign(speed=4 + tracks["object"] % 2 * 2)


@pytest.mark.parametrize(
    ("design", "arguments", "values"), [(bd.MMPP, {}, DIVING), (bd.CueHazard, POISSON, {})]
)
def test_the_figures_are_tensors_with_exact_gradients(design, arguments, values):
    model = design(varied_tracks(), **SEARCH | {"speed": None} | arguments)
    detectability, theta = model._survey.estimator.detectability, theta_of(model, HAZARD | values)
    symbolic = pt.dvector()
    tensors = detectability.figure_tensors(symbolic)
    total = sum(pt.log(tensor).sum() for tensor in tensors.values())
    outputs = [pytensor.grad(total, symbolic), *tensors.values()]
    gradient, *found = pytensor.function([symbolic], outputs, mode="FAST_COMPILE")(theta)

    def expected(theta):
        chances = detectability.chances(theta)
        return np.array([(chances.figures | {"p": chances.p})[name] for name in tensors])

    assert np.array(found) == pytest.approx(expected(theta), rel=1e-9)
    for k in np.flatnonzero(np.isfinite(theta))[1:]:
        step = 1e-5 * np.eye(len(theta))[k]
        slope = np.log(expected(theta + step) / expected(theta - step)).sum() / 2e-5
        assert gradient[k] == pytest.approx(slope, rel=1e-5, abs=1e-6)
