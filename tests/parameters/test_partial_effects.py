"""One term's effect, and its plot."""

import numpy as np
import pytest
from support import seals

import bayes_distance as bd
from bayes_distance.parameters.predictors import partial_effect
from bayes_distance.plots.results import plot_effect


def drawn(**formulas):
    data = seals().assign(team=lambda d: d["object"] % 5, depth=lambda d: d["object"] % 17)
    survey = bd.MRDS(data, 20, key="half_normal", formulas=formulas)._survey
    raw = survey.parameters.draw_raw(np.random.default_rng(0), 50)
    return survey, survey.parameters.theta_of_raw(raw), survey.parameters.values(raw)


def test_a_covariate_has_the_effect_of_all_its_terms():
    survey, thetas, values = drawn(key_scale="~ wind + I(wind^2) + sea + (1 | team)")
    coefficients, wind = values["key_scale_coef"], seals()["wind"].to_numpy()
    effect = partial_effect(survey.parameters, "wind", None)
    at = effect.at["wind"].to_numpy()
    expected = coefficients[:, 1:3] @ [at - wind.mean(), at**2 - (wind**2).mean()]
    np.testing.assert_allclose(thetas @ effect.weights.T, expected, atol=1e-9)
    line = plot_effect(survey, thetas, "wind", None, None).lines[0]
    np.testing.assert_allclose(line.get_ydata(), np.median(expected, axis=0), atol=1e-9)

    levels = thetas @ partial_effect(survey.parameters, "sea", None).weights.T
    np.testing.assert_allclose(levels, np.column_stack([np.zeros(50), coefficients[:, 3:]]))
    teams = thetas @ partial_effect(survey.parameters, "(1 | team)", None).weights.T
    np.testing.assert_allclose(teams, values["key_scale_team"])
    ticks = plot_effect(survey, thetas, "sea", None, None).get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["calm", "choppy", "rough"]


def test_a_smooth_is_its_trend_and_its_bends():
    survey, thetas, values = drawn(key_scale="~ s(wind, depth)")
    effect = partial_effect(survey.parameters, "s(wind, depth)", None)
    bends = survey.parameters.effects[0].term.smooth.values(effect.at)
    expected = effect.at.to_numpy() @ values["key_scale_coef"][0, 1:]
    expected += bends @ values["key_scale_s_wind_depth"][0]
    assert np.ptp(effect.weights @ thetas[0] - expected) < 1e-9
    assert plot_effect(survey, thetas, "s(wind, depth)", None, None).get_ylabel() == "depth"
    assert "at depth = 8" in plot_effect(survey, thetas, "wind", None, None).get_ylabel()


def test_an_unclear_term_is_refused():
    survey, thetas, _ = drawn(key_scale="~ wind", detection="~ observer + wind")
    with pytest.raises(bd.InputError, match="Choose one"):
        plot_effect(survey, thetas, "wind", None, None)
    with pytest.raises(bd.InputError, match="wind"):
        plot_effect(survey, thetas, "wnid", None, None)
    assert "logit detection" in plot_effect(survey, thetas, "wind", "detection", None).get_ylabel()
