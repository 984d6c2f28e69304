"""A gradient in density from the line, and the tracked animals that identify it."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from support import (
    KM,
    assert_gradient,
    assert_zero_mean_score,
    log_likelihood,
    seals,
    shared,
    theta_of,
)

import bayes_distance as bd
from bayes_distance.terms.locations import design_effect

pytestmark = pytest.mark.compiles

GRADIENT = {"gradient_ratio": 0.5, "gradient_scale": 30}
VALUES = {"key_scale": 60, **GRADIENT}


def kangaroos(**arguments):
    units = {"distance": "m", "effort": "m", "area": "ha"}
    return bd.MRDS(shared("data/kangaroos.csv"), 100, key="half_normal", units=units, **arguments)


def collars():
    return pd.read_csv(shared("data/kangaroo_collars.csv"))


def test_the_kangaroos_match_the_direct_values():
    alone = kangaroos(gradient="movement", priors=GRADIENT).evaluate(VALUES)
    assert float(alone["log_likelihood"].sum()) == pytest.approx(-1372.69663, abs=1e-3)
    assert float(alone["p_detect"]) == pytest.approx(0.630409, abs=1e-6)
    with pytest.warns(bd.SurveyWarning, match="no column 'tag'"):
        model = kangaroos(gradient="habitat", locations=collars().drop(columns="tag"))
    assert log_likelihood(model, VALUES) == pytest.approx(-26103.32544, abs=1e-3)
    best = model.mle()
    assert best.log_likelihood == pytest.approx(-26098.39489, abs=1e-3)
    assert float(best.estimates["n_covered"]) == pytest.approx(394.8, abs=0.1)


def test_repeating_every_location_adds_no_information():
    errors = []
    for times in (1, 4):
        model = kangaroos(gradient="movement", locations=pd.concat([collars()] * times))
        errors.append(float(model.mle().standard_errors["gradient_ratio"]))
    assert errors[1] == pytest.approx(errors[0], rel=1e-3)


def test_the_design_effect_is_the_length_of_a_run_of_equal_locations():
    rng, animal = np.random.default_rng(0), np.repeat(np.arange(400), 10)
    assert design_effect(np.repeat(rng.uniform(size=400), 10), animal) == pytest.approx(
        10, rel=0.02
    )
    assert design_effect(rng.uniform(size=4000), animal) < 1.3


def on_transects(**arguments):
    table = seals().assign(transect=lambda t: np.arange(len(t)) % 10, effort=2.0, area=900.0)
    return bd.MRDS(table, 20, independence="full", units=KM, **arguments)


PAIR = {"detection_coef": [1.5, -0.3, -0.15], "gradient_ratio": 0.3, "gradient_scale": 6}


def test_a_habitat_gradient_gives_the_region_the_density_far_away():
    moved, lived = (on_transects(gradient=kind).evaluate(PAIR) for kind in ("movement", "habitat"))
    y = np.linspace(0, 20, 20001)
    mean = np.trapezoid(1 - 0.7 * np.exp(-(y**2) / 72), y) / 20
    assert float(lived["abundance"]) == pytest.approx(float(moved["abundance"]) / mean)
    assert float(lived["n_covered"]) == pytest.approx(float(moved["n_covered"]))


@pytest.mark.parametrize("errors", [None, "lognormal"])
def test_a_habitat_density_model_recovers_what_it_simulates(errors):
    values = PAIR | {"group_density": 2.0} | ({"distance_sd": 0.3} if errors else {})
    arguments = {"gradient": "habitat", "counts": "poisson", "formulas": {"group_density": "~ 1"}}
    model = on_transects(errors=errors, rounding=0.5, **arguments)
    assert_gradient(model._survey.likelihood, theta_of(model, values))
    assert_zero_mean_score(model, values, surveys=10)


def test_a_users_gradient_equals_the_built_in_one():
    def dip(y, depth, reach):
        return 1 - depth * pt.exp(-(y**2) / (2 * reach**2))

    curve = bd.Curve(dip, {"depth": bd.Prior("Beta", alpha=2, beta=2), "reach": 6})
    own = on_transects(gradient="habitat", gradient_curve=curve)
    found = own.evaluate({"detection_coef": PAIR["detection_coef"], "depth": 0.7})
    assert float(found["abundance"]) == pytest.approx(
        float(on_transects(gradient="habitat").evaluate(PAIR)["abundance"])
    )
    negative = bd.Curve(dip, {"depth": 2, "reach": 6})
    with pytest.raises(bd.InputError, match="gradient_curve: .* is -1 at y = .*not negative"):
        on_transects(gradient="habitat", gradient_curve=negative)


def test_a_gradient_that_nothing_identifies_is_refused():
    one, team = seals().drop(columns=["seen1", "seen2"]), seals().assign(seen3=1)
    with pytest.raises(bd.InputError, match="`locations`.*independence='full'.*priors"):
        bd.MRDS(one, 20, key="half_normal", gradient="movement")
    with pytest.raises(bd.InputError, match="give gradient_scale priors"):
        bd.MRDS(seals(), 20, gradient="movement", priors={"gradient_ratio": 0.5})
    with pytest.raises(bd.InputError, match="three or more observers"):
        bd.MultiObserver(seals(), 20, gradient="movement")
    with pytest.raises(bd.InputError, match="locations: it needs `gradient`"):
        bd.MRDS(seals(), 20, locations=one)
    assert "a movement gradient" in repr(bd.MultiObserver(team, 20, gradient="movement"))
