"""The MLE's standard errors for totals, and averaging by AIC."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import KM, example_fit, shared, stakes

import bayes_distance as bd

VALUES = {"detection_coef": [0.5, -0.4, -0.1], "n_covered": 300}
FULL = {"truncation": 20, "independence": "full"}
SIZES = pd.DataFrame({"size": [1, 1, 2, 6]})


def cv(result, name):
    return (result.standard_errors[name] / result.estimates[name]).values


def test_errors_in_the_strip_match_the_spread_of_estimates():
    """The true count is fixed, so the squared errors' mean is what the variance estimates."""
    surveys = (bd.simulate("mrds", VALUES, seed=seed, **FULL) for seed in range(30))
    results = [bd.MRDS(survey, **FULL).mle() for survey in surveys]
    z = [(r.estimates["n_covered"] - 300) / r.standard_errors["n_covered"] for r in results]
    assert np.std(z) == pytest.approx(1, abs=0.35)


def test_with_detection_known_the_error_is_binomial():
    survey = bd.simulate("mrds", VALUES, seed=1, covariates=SIZES, **FULL)
    fixed = {"detection_coef": VALUES["detection_coef"]}
    result = bd.MRDS(survey, **FULL, priors=fixed, sampled_fraction=0.5).mle()
    p, errors = float(result.estimates["p_detect"]), result.standard_errors
    assert errors["n_covered"] == pytest.approx(np.sqrt(len(survey) * (1 - p)) / p)
    squares = (survey["size"] ** 2).sum()
    assert errors["abundance"] == pytest.approx(2 * np.sqrt(squares * (1 - p)) / p)


@pytest.mark.parametrize(("pair", "estimate", "error"), [((1, 6), 126, 10), ((1, 8), 136, 10)])
def test_the_published_errors_for_stakes(pair, estimate, error):
    result = stakes(*pair, independence="full").mle()
    assert round(float(result.estimates["n_covered"])) == estimate
    assert round(float(result.standard_errors["n_covered"])) == error


def test_regional_errors_match_those_of_mrds():
    result = bd.MRDS(shared("data/minke_flatfile.csv"), 1.5, units=KM, key="half_normal").mle()
    assert cv(result, "abundance") == pytest.approx(0.299, abs=0.002)
    assert cv(result, "abundance_stratum") == pytest.approx([0.376, 0.241], abs=0.002)


def test_an_uncertain_multiplier_adds_its_own_cv():
    prior = bd.Prior("Gamma", alpha=25, beta=25)  # a mean of 1 and a CV of 0.2
    plain, everywhere, north = (
        bd.example("mrds", independence="full", multipliers=given).mle()
        for given in (None, {"m": prior}, {"m": {"North": prior, "South": 1}})
    )
    added = cv(everywhere, "abundance") ** 2 - cv(plain, "abundance") ** 2
    assert added == pytest.approx(0.04, rel=0.01)
    added = cv(north, "abundance_stratum") ** 2 - cv(plain, "abundance_stratum") ** 2
    assert added == pytest.approx([0.04, 0], abs=4e-4)
    share = float(plain.estimates["abundance_stratum"][0] / plain.estimates["abundance"])
    added = cv(north, "abundance") ** 2 - cv(plain, "abundance") ** 2
    assert added == pytest.approx(0.04 * share**2, rel=0.01)


def test_modelled_density_adds_the_error_in_mean_size():
    formulas = {"group_density": "~ 1"}
    result = bd.example("mrds", independence="full", formulas=formulas, counts="poisson").mle()
    assert cv(result, "group_density") == pytest.approx(cv(result, "group_abundance"))
    assert 0.02 < np.sqrt(cv(result, "abundance") ** 2 - cv(result, "group_abundance") ** 2) < 0.1


def test_the_average_and_its_error():
    results = {kind: bd.example("mrds", independence=kind).mle() for kind in ("point", "limiting")}
    comparison = pickle.loads(pickle.dumps(bd.compare(results)))
    weight = np.exp([-(each.aic - results["point"].aic) / 2 for each in results.values()])
    weight /= weight.sum()
    totals = np.array([each.estimates["abundance"] for each in results.values()])
    errors = np.array([each.standard_errors["abundance"] for each in results.values()])
    assert comparison.table["weight"][list(results)].to_numpy() == pytest.approx(weight)
    row = comparison.abundance().loc["abundance", "Total"]
    assert row["estimate"] == pytest.approx(weight @ totals)
    assert row["se"] == pytest.approx(weight @ np.hypot(errors, totals - weight @ totals))
    assert "do not separate" in repr(comparison)


def test_a_confounded_model_is_warned_of_and_left_out():
    with pytest.warns(bd.SurveyWarning, match="correlation of α with the detection intercept"):
        limiting = stakes(4, 6).mle()  # the paper leaves this one out too
    point = stakes(4, 6, independence="point").mle()
    assert limiting.dependence_correlation < -0.9 and np.isnan(point.dependence_correlation)
    comparison = bd.compare({"limiting": limiting, "point": point})
    assert comparison.table["weight"].to_dict() == {"point": 1, "limiting": 0}
    assert comparison.estimates["n_covered"] == point.estimates["n_covered"]
    assert "'limiting' is left out" in repr(comparison)
    with pytest.raises(bd.InputError, match="none of these MLEs"):
        bd.compare({"one": limiting, "same": limiting})


def test_what_cannot_be_compared():
    best = bd.example("mrds", independence="full").mle()
    narrower = bd.example("mrds", independence="full", truncation=500).mle()
    with pytest.raises(bd.InputError, match="cannot be compared"):
        bd.compare({"a": best, "b": narrower})
    with pytest.raises(bd.InputError, match="all come from fit, or all from mle"):
        bd.compare({"a": best, "b": example_fit("mrds")})
