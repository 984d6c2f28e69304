"""Simulated surveys are read back by the arguments that made them, under the user's own names."""

import numpy as np
import pandas as pd
import pytest
from support import KM, SEARCH, TRACKS, example_fit, seals

import bayes_distance as bd

pytestmark = pytest.mark.compiles

METRES = KM | {"distance": "m"}
HAZARD = {"level": 0.6, "shape": 3, "scale_coef": [6.5, -0.2], "cue_rate": 0.02}
LINES = pd.DataFrame(
    {"stratum": list("AABB"), "transect": [1, 2, 3, 4], "effort": 100, "area": 900}
)


@pytest.mark.parametrize(
    ("header", "arguments"),
    [
        ("Distance", {"formulas": {"detection": "~ Distance"}}),
        (
            "PD",
            {
                "formulas": {"key_scale": "~ PD"},
                "key": "half_normal",
                "columns": {"distance": "PD"},
            },
        ),
    ],
)
def test_distance_under_another_name_is_no_covariate(header, arguments):
    with pytest.raises(bd.InputError, match=f"'{header}' is the survey's distance"):
        bd.MRDS(seals().rename(columns={"distance": header}), 20, **arguments)


def test_effort_without_transect_labels_is_not_passed_over():
    data = seals().assign(effort=1, area=9)
    with pytest.warns(bd.SurveyWarning, match="no transect column"):
        bd.MRDS(data, 20, units=METRES)
    with pytest.raises(bd.InputError, match="no column 'transect'"):
        bd.MRDS(data, 20, units=METRES, transect="point")


def test_a_sightings_column_in_the_effort_table_is_not_passed_over():
    with pytest.raises(bd.InputError, match="'on_watch' is read from data alone"):
        bd.MMPP(
            pd.read_csv(TRACKS).assign(transect=1),
            **SEARCH,
            effort=LINES.assign(on_watch=1),
            units=METRES,
        )


def test_multipliers_thin_the_simulated_population():
    arguments = {
        "truncation": 50,
        "key": "half_normal",
        "effort": LINES,
        "units": METRES,
        "multipliers": {"up": 0.25},
    }
    sizes = pd.DataFrame({"stratum": ["A", "B"], "size": [1, 3]})
    data = bd.simulate(
        "mrds", {"key_scale": 30, "group_density": 800}, covariates=sizes, seed=1, **arguments
    )
    result = bd.MRDS(data, **arguments).evaluate({"key_scale": 30})
    assert result["density_stratum"].values == pytest.approx([800, 2400], rel=0.06)


def test_polar_columns_and_speeds_by_transect():
    arguments = SEARCH | {
        "speed": "v",
        "states": 1,
        "units": METRES,
        "effort": LINES.assign(v=[2, 5, 9, 5]),
    }
    arguments["columns"] = {"r": "RD", "angle": "Ang"}
    tracks = pd.read_csv(TRACKS).assign(transect=lambda d: d["object"] % 4 + 1)
    x, y = tracks.pop("x"), tracks.pop("y")
    model = bd.MMPP(tracks.assign(RD=np.hypot(x, y), Ang=np.degrees(np.arctan2(x, y))), **arguments)
    data = model.simulate(HAZARD | {"n_covered": 6000}, seed=1)
    assert data.groupby("transect")["v"].unique().map(list).tolist() == [[2], [5], [9], [5]]
    assert float(bd.MMPP(data, **arguments).evaluate(HAZARD)["n_covered"]) == pytest.approx(
        6000, rel=0.06
    )


def test_a_formulas_own_spelling_of_size():
    arguments = {"independence": "full", "formulas": {"detection": "~ distance + group.size"}}
    model = bd.MRDS(seals().rename(columns={"size": "group.size"}), 20, **arguments)
    values = {"detection_coef": [2, -0.2, 0.1]}
    result = bd.MRDS(model.simulate(values, seed=1), 20, **arguments).evaluate(values)
    assert result["abundance"] > 1.5 * result["group_abundance"]


def test_cameras_keep_their_order():
    data = pd.DataFrame(
        {"position": [1, 1.01], "camera": pd.Categorical(["fore", "aft"], ["fore", "aft"])}
    )
    flight = {
        "length": 50,
        "half_width": 0.1,
        "lag": 20,
        "speed": 0.05,
        "max_move": 0.3,
        "diving": "none",
    }
    again = bd.LCE(data, **flight).simulate({"group_density": 3, "movement": 0.01}, seed=1)
    assert "Camera 'fore' is taken to pass first" in repr(bd.LCE(again, **flight))


def test_predictions_use_and_check_the_flight_settings():
    narrow, wide = (
        example_fit("lce").predict({"half_width": ["5 m", "125 m"]}).xs("p_both", level=1)["median"]
    )
    assert narrow < wide / 2
    fit = example_fit("mmpp")
    slow, fast = fit.predict({"sea_state": "B2", "speed": ["5 knots", "20 knots"]}).xs(
        "esw", level=1
    )["median"]
    assert slow > fast
    with pytest.raises(bd.InputError, match="column 'speed'.*not above zero"):
        fit.predict({"sea_state": "B2", "speed": -5})
