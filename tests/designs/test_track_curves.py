"""Predictions of tracks far from the line and on it, their plots, and the masking sweep."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from support import SEARCH, TRACKS, example_fit, theta_of

import bayes_distance as bd

KNOWN = SEARCH | {"hazard": "exponential_power", "priors": {"cue_rate": 0.012}}
VALUES = {"level": 0.5, "shape": 2, "scale_coef": [np.log(600), -0.2]}
RATE = 0.012 / 5
SIMPLE = {"formulas": None, "heterogeneity": None, "hazard": "exponential_power"}
MODELS = {
    "cue_hazard": lambda: bd.CueHazard(TRACKS, **KNOWN),
    "mmpp": lambda: bd.MMPP(TRACKS, **KNOWN, states=1),
}


def hazards(x, y):
    """The team's, and each observer's."""
    h1, h2 = 0.5 * np.exp(-(x**2 + y**2) / (600 * np.exp([0, -0.2])) ** 2)
    return np.array([h1 + h2 - h1 * h2, h1, h2])


def expected_cues(x, y):
    return RATE * integrate.quad_vec(lambda u: hazards(x, u), y, 3000, epsrel=1e-12)[0]


def predict(model, **columns):
    return model._survey.design.predictor(pd.DataFrame(columns))(theta_of(model, VALUES))


@pytest.mark.parametrize("design", MODELS)
def test_dependence_is_accurate_where_detection_is_near_zero(design):
    x = np.linspace(1700, 0, 70)  # more than one run of columns, and out of order
    team, first, second = -np.expm1(-np.array([expected_cues(each, 0) for each in x]).T)
    found = predict(MODELS[design](), distance=x)
    assert second.min() < 1e-5
    assert found["p_2"] == pytest.approx(second, rel=1e-3)
    assert found["delta"] == pytest.approx((first + second - team) / (first * second), rel=2e-3)


def test_dependence_is_unknown_where_nothing_can_be_seen():
    model = bd.CueHazard(
        TRACKS, radial_limit=2000, speed=5, hazard="exponential_power", priors={"cue_rate": 0.012}
    )
    found = predict(model, distance=[2000.0])
    assert found["p_team"] == 0 and np.isnan(found["delta"])


@pytest.mark.parametrize("design", MODELS)
def test_the_density_of_first_sightings_on_the_trackline(design):
    y = np.array([50.0, 400, 1100])
    g0 = -np.expm1(-expected_cues(0, 0))
    expected = np.array([RATE * hazards(0, at) * np.exp(-expected_cues(0, at)) / g0 for at in y])
    found = predict(MODELS[design](), forward=y)
    for suffix, density in zip(("", "_1", "_2"), expected.T, strict=True):
        assert found[f"trackline_density{suffix}"] == pytest.approx(density, rel=2e-3)


def test_an_observers_surface_has_its_own_sightings():
    fit = example_fit("cue_hazard")
    labels = [text.get_text() for text in fit.plot_hazard(observer=2).get_legend().get_texts()]
    assert labels == ["Both", "Observer 2"]
    with pytest.raises(bd.InputError, match="observer"):
        fit.plot_hazard(observer=3)


def test_a_masking_sweep():
    model = bd.example("cue_hazard", **SIMPLE)
    sweep = model.masking_sweep([0.75], repeats=3, seed=4, progressbar=False)
    table, whole = sweep.table, model.mle()
    assert table["esw"]["none", 0] == whole.estimates["esw_observer"][0]
    assert table["cv"]["both", 0.75] == pytest.approx(2 * table["cv"]["none", 0], rel=0.25)
    assert table["cv"]["observer 2", 0.75] > table["cv"]["none", 0]
    assert table["fits"].tolist() == [1, 3, 3] and np.isnan(table["total_cv"]["both", 0.75])
    assert len(sweep.plot()[0].lines) == 2

    data = bd.mask(model._survey.inputs.data, 0.75, seed=np.random.default_rng((4, 0)))
    by_hand = bd.example("cue_hazard", **SIMPLE, data=data).mle().estimates["esw_observer"]
    assert sweep.runs["esw"][1] == pytest.approx(float(by_hand[0]), rel=1e-4)
    with ThreadPoolExecutor(1) as pool:
        again = model.masking_sweep([0.75], repeats=2, seed=4, executor=pool, progressbar=False)
    assert again.runs["esw"][1] == sweep.runs["esw"][1]


def test_masked_fits_that_fail_are_counted_and_named():
    formulas = {"scale": "~ observer"}  # which has no meaning once observer 1 is gone
    model = bd.example("cue_hazard", **SIMPLE | {"formulas": formulas})
    sweep = model.masking_sweep([1], observer=2, repeats=2, progressbar=False)
    assert sweep.table["fits"].to_dict() == {("none", 0): 1, ("observer 1", 1): 0}
    assert "WARNING: 2 of 2 fits failed" in repr(sweep)


def test_what_cannot_be_masked():
    cues = pd.read_csv(TRACKS)
    alone = bd.CueHazard(cues.drop(columns=["seen1", "seen2"]), **KNOWN)
    with pytest.raises(bd.InputError, match="one platform"):
        alone.masking_sweep()
    with pytest.raises(bd.InputError, match="shares"):
        MODELS["mmpp"]().masking_sweep([25, 50])
    with pytest.raises(bd.InputError, match="where the other observer saw this duplicate"):
        bd.mask(cues.drop_duplicates("object").assign(duplicate=1), 0.5)
    by_both = cues.groupby("object")[["seen1", "seen2"]].transform("max").min(axis=1)
    masked = bd.mask(cues.assign(duplicate=by_both), 0.5, seed=1)
    assert not masked.loc[masked["on_watch"] == "1", "duplicate"].any()
    assert "outcomes only" in repr(bd.CueHazard(masked, **KNOWN, trials="outcome"))
