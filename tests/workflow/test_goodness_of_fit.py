"""Fitted distribution functions, the checks and tests built on them, and confidence intervals."""

import habitats
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import QUIET, SEARCH, TRACKS, seals, shared, theta_of

import bayes_distance as bd

SHORT = {"draws": 200, "tune": 200, "chains": 2, **QUIET}
CRAMER, CHI = "Cramér-von Mises of distances", "chi-squared of distances by bin"
EDGES = [2, 3, 4, 5, 6, 7, 8, 10, 12, 15]
CUES = {"level": 0.6, "shape": 3, "scale_coef": [6.5, 0], "cue_rate": 0.02}


def wrens(key):
    units = {"distance": "m", "area": "ha"}
    return bd.MRDS(shared("data/wren_points.csv"), 110, key=key, transect="point", units=units)


def duikers():
    arguments = {"transect": "point", "bins": EDGES, "units": {"distance": "m", "area": "km2"}}
    return bd.MRDS(shared("data/duikers.csv"), 15, key="hazard_rate", **arguments)


def hazard_rate_area(scale, shape, power, lower, upper):
    def density(y):
        return -np.expm1(-((y / scale) ** -shape)) * y**power

    return integrate.quad(density, lower, upper)[0]


@pytest.mark.parametrize("transect", ["line", "point"])
@pytest.mark.parametrize(("left", "scale", "shape"), [(0, 9, 8), (1, 5, 3), (0, 0.5, 1.5)])
def test_each_sighting_has_its_own_distribution_function(transect, left, scale, shape):
    values = {"key_scale_coef": [np.log(scale), 0.3], "key_shape": shape}
    arguments = {"key": "hazard_rate", "transect": transect, "left": left, "truncation": 20}
    arguments["formulas"] = {"key_scale": "~ wind"}
    wind = pd.DataFrame({"wind": np.linspace(-2, 2, 50)})
    population = {"n_covered": 2000 if scale < 1 else 100}
    data = bd.simulate("mrds", values | population, covariates=wind, seed=1, **arguments)
    model = bd.MRDS(data, **arguments)
    distances = model._survey.design.distributions()["distance"]
    found = distances.at(theta_of(model, values)).of_each(distances.observed)
    for u, y, own in zip(found, data["distance"], scale * np.exp(0.3 * data["wind"]), strict=True):
        curve = own, shape, transect == "point"
        expected = hazard_rate_area(*curve, left, y) / hazard_rate_area(*curve, left, 20)
        assert u == pytest.approx(expected, abs=5e-4)


def simulated_models():
    team = seals().assign(seen3=np.where(np.arange(len(seals())) % 3, 1, np.nan))
    wind = {"detection": "~ distance + wind"}
    on_line = {"detection_coef": [1, -0.25, 0.1]}
    tracks = pd.read_csv(TRACKS)
    radial = {"radial_limit": 2500, "speed": 5, "priors": {"cue_rate": 0.02}}
    return {
        "trial": lambda: (
            bd.MRDS(seals(), 20, configuration="trial", independence="full", formulas=wind),
            on_line,
        ),
        "team": lambda: (
            bd.MultiObserver(team, 20, transect="point", left=1, formulas=wind),
            on_line | {"detectability_sd_coef": [0.0, 0.02]},
        ),
        "bouts": lambda: (
            bd.MMPP(tracks, resightings="certain", **SEARCH),
            CUES | {"dive_cycle": 300, "surface_fraction": 0.4},
        ),
        "cues": lambda: (bd.CueHazard(tracks, hazard="inverse_power", **radial), CUES),
    }


@pytest.mark.parametrize("case", ["trial", "team", "bouts", "cues"])
def test_simulated_distances_follow_the_fitted_distribution(case):
    model, values = simulated_models()[case]()
    survey, theta, rng = model._survey, theta_of(model, values), np.random.default_rng(0)
    count = 4000 // len(survey.design.population)
    replicates = [survey.simulator.replicate(theta, rng) for _ in range(count)]
    for name, distances in survey.design.distributions().items():
        fitted = distances.at(theta)
        uniforms = np.concatenate([fitted.of_each(each.arrays[name]) for each in replicates])
        assert stats.kstest(uniforms, "uniform").pvalue > 1e-4, name


def test_classes_of_similar_sightings_stand_in_for_many_curves():
    model, values = simulated_models()["trial"]()
    distances, theta = (
        model._survey.design.distributions()["distance"],
        theta_of(model, values),
    )
    exact = distances.at(theta).of_each(distances.observed)
    quick = distances.for_many_draws(theta, 20)(theta).of_each(distances.observed)
    assert 0 < np.abs(quick - exact).mean() < 0.003


def test_the_half_normal_is_flagged_on_the_wrens():
    check = wrens("half_normal").fit(**SHORT).check(200)
    assert {CRAMER, "sightings nearest the point, over those expected"} <= set(check.flagged)
    assert "density may be biased" in repr(check)


def test_the_hazard_rate_is_flagged_on_the_duikers():
    check = duikers().fit(**SHORT).check(60)
    assert CHI in check.flagged and CRAMER not in check.table.index


def test_a_wrong_key_is_flagged_and_rounding_alone_is_not():
    # The quantiles of a half-normal, so that the survey has no error of its own.
    exact = 30 * stats.halfnorm.ppf((np.arange(300) + 0.5) / 301)
    for distance, flagged in ((np.round(exact / 2) * 2 + 0.0, False), (exact**2 / 90, True)):
        model = bd.MRDS(pd.DataFrame({"distance": distance}), 90, key="half_normal")
        table = model.fit(**SHORT).check(60).table
        assert table["flagged"].iloc[:3].tolist() == [flagged] * 3


def test_the_classical_tests_are_those_of_distance():
    result = wrens("half_normal").mle()
    statistic, _, p_value = result.goodness_of_fit().loc[CRAMER]
    assert (round(statistic, 4), round(p_value, 3)) == (0.7001, 0.013)
    assert "0.7001, p = 0.013" in repr(result)


def test_chi_squared_by_bin_against_direct_integration():
    result = duikers().mle()
    curve = float(result.estimates["key_scale"]), float(result.estimates["key_shape"]), 1
    areas = np.array([hazard_rate_area(*curve, *EDGES[k : k + 2]) for k in range(9)])
    distance = pd.read_csv(shared("data/duikers.csv"))["distance"].dropna()
    counts = np.histogram(distance, EDGES)[0]
    direct = stats.chisquare(counts, counts.sum() * areas / areas.sum(), ddof=2)
    expected = [direct.statistic, 6, direct.pvalue]
    assert list(result.goodness_of_fit().loc[CHI]) == pytest.approx(expected, rel=5e-3)


def test_a_density_model_takes_no_degrees_of_freedom_from_the_distances():
    sightings, segments = habitats.tables()
    arguments = {"effort": segments, "bins": [0, 30, 60, 100, 150, 200], "key": "half_normal"}
    arguments["units"] = {"distance": "m", "effort": "km", "area": "km2"}
    plain = bd.MRDS(sightings, **arguments).mle().goodness_of_fit()
    counted = bd.MRDS(sightings, formulas={"group_density": "~ depth"}, **arguments).mle()
    assert plain.loc[CHI, "degrees_of_freedom"] == 3
    assert counted.goodness_of_fit().to_numpy() == pytest.approx(plain.to_numpy(), rel=1e-3)


def test_confidence_intervals_are_lognormal_with_satterthwaites_freedom():
    result = wrens("half_normal").mle()
    table = result.confidence_intervals(0.9)
    cv2 = (table["standard_error"] / table["estimate"]) ** 2
    freedom = cv2["density"] ** 2 / ((cv2["density"] - cv2["p_detect"]) ** 2 / (32 - 1))
    factor = np.exp(stats.t.ppf(0.95, freedom) * np.sqrt(np.log1p(cv2["density"])))
    limits = table.loc["density", "estimate"] * np.array([1 / factor, factor])
    for name in ("density", "density_stratum[Montrave]"):
        assert list(table.loc[name, ["lower", "upper"]]) == pytest.approx(limits, rel=1e-5)
    assert list(table.loc["g0", ["lower", "upper"]]) == pytest.approx([1, 1])
    with pytest.raises(bd.InputError, match="prob: 95 is not between 0 and 1"):
        result.confidence_intervals(95)


def test_intervals_keep_to_each_range_and_two_cameras_have_no_tests():
    table = bd.MRDS(seals(), 20, independence="full").mle().confidence_intervals()
    slope = table.loc["detection_coef[distance]"]
    assert slope["upper"] == pytest.approx(slope["estimate"] + 1.959964 * slope["standard_error"])
    assert 0 < table.loc["g0", "lower"] < table.loc["g0", "estimate"] < table.loc["g0", "upper"] < 1
    cameras = bd.example("lce", priors={"dive_cycle": 110}).mle()
    assert cameras.goodness_of_fit().empty and "confidence interval for density" in repr(cameras)
