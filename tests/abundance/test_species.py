"""Many species in one model, random slopes, smooths by level, and unidentified groups."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import KM, QUIET, assert_gradient, log_likelihood, shared, theta_of, warnings_of

import bayes_distance as bd

NAMES = ["fin", "sei", "sperm"]
EFFORT = pd.DataFrame({"transect": range(24), "stratum": ["north", "south"] * 12})
EFFORT = EFFORT.assign(effort=60.0, area=5000.0, depth=np.linspace(-1, 1, 24))
SURVEY = {"truncation": 3, "effort": EFFORT, "units": KM, "key": "half_normal"}
POOLED = {"key_scale": "~ (1 | species)", "group_density": "~ depth + (1 + depth | species)"}
EITHER = {"fin or sei": ["fin", "sei"]}
SHORT = {"draws": 200, "tune": 200, "chains": 1, **QUIET}

pytestmark = pytest.mark.filterwarnings("ignore:NOT CONVERGED")


def whales(seed=0, density=(0.04, 0.015, 0.02), effort=EFFORT):
    """Sperm whales are seen from further away, and in larger groups."""
    rng = np.random.default_rng(seed)
    present = rng.poisson(np.broadcast_to(density, (len(effort), 3)) * 2 * 3 * 60)
    row, species = np.divmod(np.repeat(np.arange(present.size), present.ravel()), 3)
    distance = rng.uniform(0, 3, len(row))
    is_seen = rng.uniform(size=len(row)) < np.exp(-0.5 * (distance / (1 + (species == 2))) ** 2)
    table = effort.iloc[row].filter(["transect", "year"]).assign(species=np.array(NAMES)[species])
    table = table.assign(distance=distance, size=1 + rng.poisson(2 * (species == 2)))
    return table[is_seen].reset_index(drop=True)


def partly_named():
    table = whales()
    is_unnamed = (table["species"] != "sperm") & (table.index % 3 == 0)
    return table.assign(species=table["species"].mask(is_unnamed, "fin or sei"))


@cache
def pooled_fit():
    table = whales()
    once = table.iloc[:1].assign(species="blue")
    table = pd.concat([table, once], ignore_index=True)
    table["species"] = pd.Categorical(table["species"], [*NAMES, "blue", "right"])
    return bd.MRDS(table, formulas=POOLED, **SURVEY).fit(**SHORT)


def test_the_florida_birds_match_the_reference():
    table = pd.read_csv(shared("data/florida_birds.csv"))
    model = bd.MRDS(
        table[table["species"].isin(["EATO", "NOCA", "RHWO"])],
        250,
        transect="point",
        key="half_normal",
        bins=[0, 25, 50, 100, 250],
        columns={"frequency": ["to25", "to50", "to100", "to250"]},
        units={"distance": "m", "area": "ha"},
        formulas={"key_scale": "~ species", "group_density": "~ species + forest"},
        counts="poisson",
    )
    values = {"key_scale_coef": [3.8, 0.7, 0.4], "group_density_coef": [0, -3, -3, 1]}
    assert log_likelihood(model, values) == pytest.approx(-440.03007, abs=1e-5)
    assert model.mle(progressbar=False).log_likelihood == pytest.approx(-432.15241, abs=1e-5)


def test_random_slopes_and_zeros_match_a_direct_computation():
    table = whales(density=(0.004, 0.002, 0.002))
    model = bd.MRDS(table, formulas=POOLED, **SURVEY)
    scale, level, slope = np.array([[0.1, -0.2, 0.4], [0.5, -0.3, 0.1], [0.3, 0, -0.6]])
    values = {"key_scale_coef": [0.2], "key_scale_species": scale, "key_scale_species_sd": 0.3}
    values |= {"group_density_coef": [-6, 0.2], "dispersion": 3}
    values |= {"group_density_species": level, "group_density_species_sd": 1}
    values |= {"group_density_species_depth": slope, "group_density_species_depth_sd": 0.5}
    expected = 0.0
    for k, name in enumerate(NAMES):
        own, sigma = table[table["species"] == name], np.exp(0.2 + scale[k])
        width = sigma * np.sqrt(2 * np.pi) * (stats.norm.cdf(3 / sigma) - 0.5)
        mean = np.exp(-6 + level[k] + (0.2 + slope[k]) * EFFORT["depth"]) * 2 * width * 60
        counts = np.bincount(own["transect"], minlength=24)
        assert (counts == 0).any()
        expected += stats.nbinom.logpmf(counts, 3, 3 / (3 + mean)).sum()
        expected += (-0.5 * (own["distance"] / sigma) ** 2 - np.log(width)).sum()
    assert log_likelihood(model, values) == pytest.approx(expected)
    assert model.evaluate(values).sizes["observation"] == 24
    assert_gradient(model._survey.likelihood, theta_of(model, values))
    same = {name: text.replace("|", "||") for name, text in POOLED.items()}
    assert log_likelihood(bd.MRDS(table, formulas=same, **SURVEY), values) == pytest.approx(
        expected
    )


def test_a_slope_on_distance_is_that_of_an_interaction():
    pair = {"detection_coef": [1.5, -0.8], "n_covered": 300}
    plain = {"truncation": 3, "independence": "full"}
    table = bd.simulate(bd.MRDS, pair, seed=1, formulas={"detection": "~ distance"}, **plain)
    table["team"] = np.resize(["a", "b"], len(table))
    random = bd.MRDS(table, formulas={"detection": "~ distance + (0 + distance | team)"}, **plain)
    fixed = bd.MRDS(table, formulas={"detection": "~ distance:team"}, **plain)
    values = {"detection_team_distance": [0.2, -0.3], "detection_team_distance_sd": 0.3}
    assert log_likelihood(random, values | {"detection_coef": [1.5, -0.8]}) == pytest.approx(
        log_likelihood(fixed, {"detection_coef": [1.5, -0.6, -1.1]})
    )


def test_each_species_has_its_own_smooth():
    depth = EFFORT["depth"].to_numpy()[:, None]
    density = 0.05 * np.exp(np.hstack([-3 * depth**2, 2 * depth**2 - 1, 0 * depth]))
    formulas = {"key_scale": "~ species", "group_density": "~ species + s(depth, by=species, k=5)"}
    model = bd.MRDS(whales(density=density), formulas=formulas, counts="poisson", **SURVEY)
    fit = model.fit(**SHORT)
    assert sum(name.endswith("_sd") for name in fit.idata.posterior) == 1
    for name, sign in (("fin", 1), ("sei", -1)):
        grid = pd.DataFrame({"depth": [-0.95, 0, 0.95], "species": name})
        edge, middle, other = fit.predict(grid)["median"].unstack()["group_density"]
        assert sign * np.log(middle**2 / edge / other) > 1.5
    assert len(fit.plot_effect("depth").lines) >= 3


def test_there_is_room_for_200_species_with_five_terms():
    rng = np.random.default_rng(0)
    effort = EFFORT.assign(**{name: rng.normal(size=24) for name in "abc"})
    table = pd.DataFrame({"transect": rng.integers(24, size=1000), "species": [*range(200)] * 5})
    table = table.assign(distance=rng.uniform(0, 3, 1000), species="s" + table["species"].map(str))
    for text in ("~ (1 + depth + a + b + c | species)", "~ species * (depth + a + b + c)"):
        model = bd.MRDS(table, formulas={"group_density": text}, **SURVEY | {"effort": effort})
        assert model._survey.parameters.size >= 1000
        assert len(model.prior_check(draws=10).implied)


def test_species_seen_once_or_never_have_totals_that_add_up(tmp_path):
    fit = pooled_fit()
    grid = pd.DataFrame({"depth": [-0.5, 0.5], "area": 5000.0, "east": [0, 1], "north": 0})
    for where in ({}, {"grid": grid}):
        totals = fit.abundance(by="species", **where).loc["abundance"]
        assert list(totals.index) == [*NAMES, "blue", "right", "Total"]
        assert totals["mean"][:-1].sum() == pytest.approx(totals["mean"]["Total"])
        whole = fit.abundance(**where).loc[("abundance", "Total"), "mean"]
        assert totals["mean"]["Total"] == pytest.approx(whole)
        assert totals["median"][NAMES].to_numpy() == pytest.approx([400, 150, 600], rel=0.3)
        assert totals["median"][["blue", "right"]].between(0, 40, inclusive="right").all()
    table = fit.species_table()
    assert list(table["sightings"][-2:]) == [1, 0]
    assert table["own_detection"]["fin"] > table["own_detection"]["blue"] >= 0
    assert table["own_detection"]["right"] == 0
    fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").species_table().equals(table)
    assert len(fit.plot_species().get_yticklabels()) == 5
    page = fit.report(tmp_path / "report.html", grid=grid).read_text(encoding="utf-8")
    assert ">Species<" in page and "sperm" in page


@pytest.mark.parametrize("formulas", [{}, {"group_density": "~ species * C(year)"}])
def test_each_species_has_its_own_trend(formulas):
    effort = pd.concat([EFFORT.assign(year=year) for year in (2020, 2021, 2022)])
    density = 0.06 * np.array([0.5, 1, 2]) ** (effort[["year"]].to_numpy() - 2021)
    arguments = SURVEY | {"effort": effort, "columns": {"occasion": "year"}}
    table = whales(density=density, effort=effort)
    fit = bd.MRDS(table, formulas={"key_scale": "~ species"} | formulas, **arguments).fit(**SHORT)
    trends = fit.trend(by="species")
    assert list(trends.conclusions.index) == NAMES
    assert np.log1p(trends.conclusions["median"]).to_numpy() == pytest.approx(
        np.log([0.5, 1, 2]), abs=0.2
    )


@pytest.mark.parametrize("formulas", [{}, {"group_density": "~ species * stratum"}])
def test_unidentified_groups_are_shared_out_within_strata(formulas):
    table = partly_named()
    table = table[(table["species"] != "sei") | (table["transect"] % 2 == 1)]  # none in the north
    plain, declared = (
        bd.MRDS(table, formulas=formulas, **SURVEY, **more).fit(**SHORT)
        for more in ({}, {"unidentified": EITHER})
    )
    assert "'fin or sei' may be unidentified" in str(plain)
    assert "may be unidentified" not in str(declared)
    before, after = (f.abundance(by="species").loc["abundance", "mean"] for f in (plain, declared))
    assert list(after.index) == [*NAMES, "Total"]
    assert after[["sperm", "Total"]].to_numpy() == pytest.approx(before[["sperm", "Total"]], 0.05)
    counts = table[table["transect"] % 2 == 1]["species"].value_counts()
    gain = 1 + counts["fin or sei"] / (counts["fin"] + counts["sei"])
    assert after["sei"] / before["sei"] == pytest.approx(gain, rel=0.08)


def test_a_species_that_is_unlike_its_model_is_named():
    formulas = {"group_density": "~ species"}
    check = (
        bd.MRDS(whales(density=(0.1, 0.1, 0.1)), formulas=formulas, **SURVEY).fit(**SHORT).check()
    )
    assert "sperm (mean distance too high)" in str(check)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"unidentified": {"fin or sei": ["fin", "sie"]}}, "'sie' is not in the column.*'sei'"),
        ({"unidentified": {"large": ["fin", "sei"]}}, "'large' is not in the column"),
        ({"unidentified": {"fin or sei": "fin"}}, "not a list of different species"),
        ({"formulas": {"group_size": "~ species", "group_density": "~ 1"}}, "Add species to"),
        ({"formulas": {"group_density": "~ s(depth, by=depth)"}}, "formulas"),
    ],
)
def test_bad_input_is_refused(more, message):
    with pytest.raises(bd.InputError, match=message):
        bd.MRDS(partly_named(), **SURVEY, **more)


def test_a_missing_species_is_refused():
    table = whales()
    table.loc[3, "species"] = None
    with pytest.raises(bd.InputError, match="the species is missing"):
        bd.MRDS(table, formulas=POOLED, **SURVEY)


def test_species_as_occasions_get_a_warning():
    effort = pd.concat([EFFORT.assign(species=name) for name in NAMES])
    arguments = SURVEY | {"effort": effort, "columns": {"occasion": "species"}}
    assert any("read as occasions" in w for w in warnings_of(bd.MRDS, whales(), **arguments))
