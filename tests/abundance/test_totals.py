"""Totals over strata, repeat surveys and levels, against values worked out by hand."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DESIGNS, KM, QUIET, ROOT, example_fit

import bayes_distance as bd
from bayes_distance.abundance.review import small_probability_warnings
from bayes_distance.abundance.tally import count, counted_probabilities, counting_notes
from bayes_distance.workflow.values import checked_values

CERTAIN = {"key_scale": 1e9}  # so that p = 1
SHORT = {"draws": 500, "tune": 200, "chains": 2, **QUIET}


def survey(counts, area=100):
    """A flat file from each stratum's counts on lines of 1 km, each of which covers 1 km²."""
    rows = [
        (stratum, line, distance)
        for stratum, lines in counts.items()
        for line, n in enumerate(lines)
        for distance in np.linspace(0.01, 0.3, n).tolist() or [None]
    ]
    frame = pd.DataFrame(rows, columns=["stratum", "transect", "distance"])
    return frame.assign(effort=1, area=frame["stratum"].map(pd.Series(area, index=list(counts))))


def model(data, **arguments):
    return bd.MRDS(data, 0.5, key="half_normal", units=KM, **arguments)


def certain_draws(data, **arguments):
    """Draws when every animal is seen, which need no sampler."""
    built = model(data, **arguments)
    theta = built._survey.parameters.theta(checked_values(built._survey.parameters, CERTAIN))
    return built._survey.estimator.derive(np.tile(theta, (6000, 1)), np.random.default_rng(0))


def limits(draws):
    return np.quantile(draws, [0.025, 0.5, 0.975])


def test_many_sparse_strata_have_satterthwaites_interval():
    counts = np.random.default_rng(1).poisson(1.5, (36, 2))
    counts[:2] = 0
    variance = 2 * counts.var(axis=1, ddof=1)
    half = stats.t.ppf(0.975, variance.sum() ** 2 / (variance**2).sum())
    half *= np.sqrt(variance.sum()) / counts.sum()
    draws = certain_draws(survey(dict(enumerate(counts))))
    expected = 50 * counts.sum() * np.exp([-half, 0, half])
    assert limits(draws["abundance"]) == pytest.approx(expected, rel=0.02)
    assert draws["density"] == pytest.approx(draws["abundance"] / 3600)


def test_a_large_empty_stratum_raises_only_the_upper_limit():
    lines = [12, 30, 18, 25, 9]
    alone = limits(certain_draws(survey({"a": lines}))["abundance"])
    both = certain_draws(survey({"a": lines, "b": [0, 0]}, area=[100, 10_000]))
    total, empty = limits(both["abundance"]), limits(both["abundance_stratum"][:, 1])
    assert total[:2] == pytest.approx(alone[:2], rel=0.05)
    assert total[2] == pytest.approx(alone[1] + empty[2] - empty[1], rel=0.03)


def test_strata_of_one_transect_add_up_as_poisson_counts():
    draws = certain_draws(survey({k: [4] for k in "abcdefghijklmnopqrstuvwxy"}))
    assert limits(draws["abundance"]) == pytest.approx(1e4 * np.exp([-0.196, 0, 0.196]), rel=0.01)


def test_replicates_give_the_effort_weighted_mean():
    data = survey({2021: [2, 4], 2022: [9, 9, 6, 6]})
    result = model(data, strata="replicates").evaluate(CERTAIN)
    assert result["abundance_stratum"].values == pytest.approx([300, 750])
    assert (float(result["abundance"]), float(result["density"])) == pytest.approx((600, 6))
    with pytest.warns(bd.SurveyWarning, match="areas run from 100 to 300"):
        model(survey({"a": [2], "b": [3]}, area=[100, 300]), strata="replicates")
    with pytest.raises(bd.InputError, match="strata: 'years' is not an option"):
        model(data, strata="years")


def test_walking_the_same_lines_again_does_not_average_their_differences_away():
    lines = [12, 30, 18, 25, 9]
    once = certain_draws(survey({"a": lines}))["abundance"]
    thrice = certain_draws(survey(dict.fromkeys("abc", lines)), strata="replicates")["abundance"]
    assert limits(thrice) == pytest.approx(limits(once), rel=0.04)


@pytest.mark.parametrize(
    ("labels", "repeats"),
    [
        (["2021", "2022", "2023"], True),
        (["Spring", "Autumn"], True),
        (["North_2019", "South_2019", "North_2024"], True),
        (["visit 1", "visit 2"], True),
        (["2021-06-01", "2021-07-01"], True),
        (["North", "South"], False),
        (["1", "2", "3"], False),
        (["Block 1", "Block 2"], False),
        (["North 2019", "South 2019"], False),
        (["Marsh", "Mayfield"], False),
    ],
)
def test_strata_that_look_like_repeats_warn(labels, repeats):
    data = survey({label: [2, 3] for label in labels})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model(data, strata="areas")
        model(data)
    assert sum("strata='replicates'" in str(each.message) for each in caught) == repeats


def test_the_same_transects_in_two_strata_warn():
    data = survey({"a": [2, 3, 1], "b": [4, 1, 2]}).assign(effort=lambda d: 2.3 + d["transect"])
    with pytest.warns(bd.SurveyWarning, match="the same area and the same transects"):
        model(data)


def test_multipliers_and_fractions_by_stratum():
    data = survey({2021: [2, 4], 2022: [10, 20]})
    decay = {np.int64(2021): 30, 2022: bd.Prior("Gamma", mu=10, sigma=1)}
    built = model(data, multipliers={"decay": decay}, sampled_fraction={"2021": 0.5, "2022": 1})
    result = built.evaluate(CERTAIN)
    assert result["abundance_stratum"].values == pytest.approx([20, 150], rel=1e-4)
    assert float(result["abundance"]) == pytest.approx(170, rel=1e-4)
    simulated = built.simulate(CERTAIN | {"group_density": 100}, seed=0)
    assert simulated["stratum"].value_counts().values == pytest.approx([3000, 2000], rel=0.06)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"multipliers": {"decay": {"North": 2}}}, "stratum 'South' has no value"),
        ({"multipliers": {"decay": {"North": 2, "Suoth": 1}}}, "Did you mean 'South'"),
        ({"multipliers": {"decay": {"North": 2, "South": 0}}}, r"\['South'\]: give a prior or"),
        ({"sampled_fraction": {"North": 2, "South": 1}}, r"\['North'\]: 2 is not a share"),
    ],
)
def test_bad_values_by_stratum_are_refused(arguments, message):
    with pytest.raises(bd.InputError, match=message):
        model(survey({"North": [2], "South": [3]}), **arguments)


def test_unlinked_sightings_are_not_counted_and_unmeasured_ones_are():
    effort = model(survey({"a": [2, 2]}))._survey.effort
    effort.of_row[1] = -1
    counted = count(np.array([1, 2, 3]), np.arange(3), np.array([4]), np.array([3]), effort)
    assert counted.sizes.tolist() == [1, 3, 4]
    assert 1 / counted_probabilities(1 / np.array([[2, 3, 7]]), counted)[0] == pytest.approx(
        [2, 7, 4]
    )
    links, unmeasured = counting_notes(counted, 3, effort)
    assert "leaves out 1 of 3" in links and "1 sighting with no distance" in unmeasured


HARES, RABBITS = np.array([9, 0, 14, 3, 0, 6]), np.array([20, 22, 19, 25, 21, 18])


@cache
def mixed_fit():
    """Two species in one stratum and one in another, with p fixed near 1 by its prior."""
    parts = [
        survey({"N/E": HARES}).dropna().assign(species="hare"),
        survey({"N/E": RABBITS, "South": [5, 8, 0, 3]}).assign(species="rabbit"),
    ]
    data = pd.concat(parts, ignore_index=True)
    data["habitat"] = np.where(data["transect"] < 2, "wood", "field")
    data["shore"] = data["stratum"].map({"N/E": "near", "South": "far"})
    data["patchy"] = data["habitat"].where(data["distance"].notna())
    data.loc[data["distance"].isna(), "species"] = None
    half = {"N/E": bd.Prior("Gamma", mu=0.5, sigma=0.001), "South": 1}
    priors = {"key_scale": bd.Prior("LogNormal", mu=10, sigma=0.1)}
    return model(data, priors=priors, multipliers={"up": half}).fit(**SHORT | {"draws": 1500})


def test_each_species_has_its_own_variance_over_all_the_effort():
    fit = mixed_fit()
    table = fit.abundance(by="species")
    assert list(table.loc["abundance"].index) == ["hare", "rabbit", "Total"]
    half = stats.t.ppf(0.975, 5) * stats.sem(HARES) / HARES.mean()
    hare = table.loc[("abundance", "hare"), ["lower", "median", "upper"]].to_numpy(float)
    assert hare == pytest.approx(200 * HARES.mean() * np.exp([-half, 0, half]), rel=0.1)
    assert table.loc[("density", "hare"), "median"] == pytest.approx(hare[1] / 200)
    assert table.loc["abundance", "Total"].equals(fit.abundance().loc["abundance", "Total"])


def test_columns_of_transects_and_strata_rest_on_their_own_effort():
    fit = mixed_fit()
    north = 2 * (HARES + RABBITS)
    wood = 100 * (north[:2].sum() / 6 + 13 / 4)
    table = fit.abundance(by="habitat")["median"]
    assert table["abundance", "wood"] == pytest.approx(wood, rel=0.03)
    assert table["density", "wood"] == pytest.approx(wood / (100 / 3 + 50), rel=0.03)
    assert fit.abundance(by="shore")["median"]["density", "far"] == pytest.approx(4, rel=0.03)
    assert (fit.abundance(by="stratum").to_numpy() == fit.abundance().to_numpy()).all()
    crossed = fit.abundance(by=["stratum", "species"]).loc["abundance"]
    assert crossed.loc["South / rabbit", "median"] == pytest.approx(400, rel=0.03)
    assert crossed.loc["South / hare", "upper"] == pytest.approx(25 * 2.51, rel=0.1)
    with pytest.warns(bd.SurveyWarning, match="'patchy' never varies within a transect"):
        fit.abundance(by="patchy")
    with pytest.raises(bd.InputError, match="Did you mean 'species'"):
        fit.abundance(by="specie")


def test_draws_are_the_same_after_saving(tmp_path):
    mixed_fit().save(tmp_path / "fit.nc")
    draws = bd.load(tmp_path / "fit.nc").abundance_draws(by="species")
    assert draws["abundance"].dims == ("chain", "draw", "level")
    assert draws.equals(mixed_fit().abundance_draws(by="species"))


def test_levels_without_effort_take_a_value_from_either_observer():
    rows = [
        (k, j, seen, 0.1, ("ab"[k % 4 == 0] if seen else None))
        for k in range(120)
        for j, seen in ((1, k % 3 != 0), (2, k % 3 != 1))
    ]
    data = pd.DataFrame(rows, columns=["object", "observer", "detected", "distance", "kind"])
    fit = bd.MRDS(data, 1, independence="full", formulas={"detection": "~ 1"}).fit(**SHORT)
    mean = fit.abundance(by="kind").loc["abundance", "mean"]
    assert list(mean.index) == ["a", "b", "Covered strip"]
    assert (mean / mean.iloc[-1]).values == pytest.approx([0.75, 0.25, 1], rel=0.02)
    with pytest.warns(bd.SurveyWarning, match="differs between the rows of an object"):
        fit.abundance(by="observer")


def test_a_tiny_probability_of_detection_warns_though_the_chains_agree():
    data = pd.DataFrame({"distance": np.r_[np.abs(np.random.default_rng(0).normal(0, 1, 60))]})
    with pytest.warns(bd.SurveyWarning, match="implausibly small"):
        fit = bd.MRDS(data, 500, key="half_normal").fit(**QUIET)
    assert fit.converged
    assert small_probability_warnings(np.geomspace(1e-4, 1, 100) ** 0.9)
    assert small_probability_warnings(0.0) and not small_probability_warnings(0.05)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_examples_have_plausible_probabilities(design):
    assert not any("implausibly" in warning for warning in example_fit(design).warnings)


def test_the_cases_of_two_species_and_of_years_as_strata():
    cases, units = ROOT / "tests" / "data" / "cases", KM | {"distance": "m"}
    read = partial(bd.MRDS, truncation=100, key="half_normal", units=units)
    with pytest.warns(bd.SurveyWarning, match="look like repeat surveys"):
        read(cases / "years_as_strata.csv")
    years = read(cases / "years_as_strata.csv", strata="replicates").mle()
    assert float(years.estimates["abundance"]) == pytest.approx(1451.93, abs=0.01)
    table = read(cases / "two_species.csv").fit(**SHORT).abundance(by="species")
    assert table.loc["abundance", "median"].values == pytest.approx([674, 2258, 2933], rel=0.05)
