import warnings

import numpy as np
import pandas as pd
import pytest
from support import SEARCH, TRACKS, log_likelihood

import bayes_distance as bd

VALUES = {"level": 0.6, "shape": 3, "scale_coef": [np.log(700), -0.2], "dive_cycle": 390}
VALUES |= {"surface_fraction": 0.35, "cue_rate": 0.025}
CUES = pd.read_csv(TRACKS)
X, Y = CUES.pop("x"), CUES.pop("y")
R, ANGLE = np.hypot(X, Y), np.degrees(np.arctan2(X, Y))
LONGITUDE, LATITUDE = X / 1000 + 10, Y / 1000 + 60


def build(positions, columns=None):
    return bd.MMPP(CUES.assign(**positions), **SEARCH, columns=columns)


@pytest.mark.parametrize(
    ("positions", "columns"),
    [
        ({"distance": X, "forward": Y}, None),
        ({"Distance": X, "y": Y}, None),
        ({"Perp.Dist": X, "Forward_Distance": Y}, None),
        ({"distance": R, "angle": ANGLE}, None),
        ({"distance": R, "Bearing": ANGLE, "forward": Y}, None),
        ({"radial_distance": R, "angle": ANGLE, "distance": X}, None),
        ({"Radial": R, "sighting angle": ANGLE, "perp": X, "fwd": Y}, None),
        ({"PD": X, "FD": Y}, {"distance": "PD", "forward": "FD"}),
        ({"PD": X, "FD": Y, "X": LONGITUDE, "Y": LATITUDE}, {"distance": "PD", "forward": "FD"}),
        ({"RD": R, "A": ANGLE, "X": LONGITUDE, "Y": LATITUDE}, {"distance": "RD", "angle": "A"}),
        ({"RD": R, "theta": ANGLE}, {"distance": "RD"}),
        ({"distance": X, "forward": Y, "angle": ANGLE}, {"x": "distance"}),
        ({"distance": X, "forward": Y, "angle": ANGLE}, {"angle": None}),
        ({"x": X, "y": Y, "distance": R, "bearing": ANGLE}, None),
        ({"x": X, "y": Y, "distance": 5, "range": "far"}, None),
        ({"r": R, "angle": ANGLE, "distance": X, "radial": 7, "bearing": 200}, None),
    ],
)
def test_positions_are_found_under_other_names(positions, columns):
    with warnings.catch_warnings():
        warnings.simplefilter("error", bd.SurveyWarning)
        model = build(positions, columns)
    assert log_likelihood(model, VALUES) == pytest.approx(-113.93163, abs=1e-3)
    made, plain = (m.simulate(VALUES, seed=1) for m in (model, build({"x": X, "y": Y})))
    assert log_likelihood(bd.MMPP(made, **SEARCH, columns=columns), VALUES) == pytest.approx(
        log_likelihood(bd.MMPP(plain, **SEARCH), VALUES)
    )


def test_x_and_y_keep_their_meaning_but_a_rival_pair_is_named():
    with pytest.warns(bd.SurveyWarning, match="'X' and 'Y' are used.*'r': 'distance'"):
        model = build({"X": X, "Y": Y, "distance": R * 3, "angle": ANGLE})
    assert log_likelihood(model, VALUES) == pytest.approx(-113.93163, abs=1e-3)


def test_a_distance_that_is_not_what_it_seems():
    with pytest.raises(bd.InputError, match="beside an angle, 'distance' is radial"):
        build({"distance": X, "forward": Y, "angle": ANGLE})
    with pytest.warns(bd.SurveyWarning, match="as if it were radial"):
        build({"distance": R, "forward": Y})
    with pytest.raises(bd.InputError, match="'radial' and 'range' could both be 'r'"):
        build({"radial": R, "range": R, "angle": ANGLE})


def test_other_names_are_masked_and_simulated_with_no_data():
    masked = bd.mask(CUES.assign(distance=R, bearing=ANGLE), 0.5, seed=1)
    assert "distance as r, bearing as angle" in repr(bd.MMPP(masked, **SEARCH))
    columns = {"distance": "PD", "forward": "FD"}
    made = bd.simulate("mmpp", VALUES | {"n_covered": 50}, seed=1, columns=columns, **SEARCH)
    assert list(made) == ["object", "PD", "FD", "seen1", "seen2"]


def test_a_flat_file_with_an_empty_transect():
    flat = CUES.assign(distance=X, forward=Y, transect="A", effort=10)
    flat = pd.concat([flat, pd.DataFrame({"transect": ["B"], "effort": 30})], ignore_index=True)
    units = {"distance": "m", "effort": "km", "area": "km2"}
    ours = flat.rename(columns={"distance": "x", "forward": "y"})
    found, expected = (bd.MMPP(each, **SEARCH, units=units) for each in (flat, ours))
    assert found.evaluate(VALUES)["density"] == expected.evaluate(VALUES)["density"]
