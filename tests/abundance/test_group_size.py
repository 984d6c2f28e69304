"""A formula for the mean size of groups."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from repeats import LINES, shrinking_groups
from scipy import special, stats
from support import QUIET, assert_gradient, assert_zero_mean_score, log_likelihood, theta_of

import bayes_distance as bd

pytestmark = pytest.mark.compiles

FORMULAS = {"key_scale": "~ log(size)", "group_density": "~ year", "group_size": "~ habitat + year"}
VALUES = {
    "key_scale_coef": [3.1, 0.4],
    "group_density_coef": [2.3, 0.0],
    "dispersion": 8.0,
    "group_size_coef": [2.3 + 0.06 * 2020, -0.9, -0.06],
    "size_dispersion": 2.0,
}


@cache
def tables():
    return shrinking_groups(np.random.default_rng(0))


def model_of(sightings=None, formulas=FORMULAS, **arguments):
    sightings = tables()[0] if sightings is None else sightings
    return bd.MRDS(sightings, effort=tables()[1], formulas=formulas, **LINES, **arguments)


def direct(sightings, transects, slope, weight=1.0):
    """The log-likelihood, by a sum over every size."""
    sizes, total = np.arange(1, 2000), 0.0
    scale = np.exp(3.1) * sizes**slope
    p = scale * np.sqrt(np.pi / 2) * special.erf(100 / scale / np.sqrt(2)) / 100
    for row in transects.itertuples():
        mean = np.exp(2.3 - 0.06 * (row.year - 2020) - 0.9 * (row.habitat == "wood"))
        f = stats.nbinom.pmf(sizes - 1, 2, 2 / (2 + mean - 1))
        own = sightings[(sightings["transect"] == row.transect) & (sightings["year"] == row.year)]
        at = own["size"].to_numpy() - 1
        seen = f[at] * np.exp(-(own["distance"].to_numpy() ** 2) / (2 * scale[at] ** 2)) / 100
        total += weight * np.log(seen / (f @ p)).sum()
        total += stats.nbinom.logpmf(len(own), 8, 8 / (8 + np.exp(2.3) * (f @ p)))
    return total


@pytest.mark.parametrize("by_size", [True, False])
def test_the_likelihood_is_the_direct_one(by_size):
    formulas, values = dict(FORMULAS), dict(VALUES)
    if not by_size:
        del formulas["key_scale"], values["key_scale_coef"]
        values["key_scale"] = np.exp(3.1)
    model = model_of(formulas=formulas, overdispersion=2)
    theta, likelihood = theta_of(model, values), model._survey.likelihood
    plain, halved = (direct(*tables()[:2], 0.4 * by_size, weight) for weight in (1, 0.5))
    assert log_likelihood(model, values) == pytest.approx(plain, abs=0.001)
    assert likelihood.run(theta)[0] == pytest.approx(halved, abs=0.001)
    assert model._survey.estimator.pointwise(theta).sum() == pytest.approx(likelihood.run(theta)[0])
    assert_gradient(likelihood, theta, step=1e-7)


def test_the_simulator_agrees_with_the_likelihood():
    assert_zero_mean_score(model_of(), VALUES, surveys=12)


def test_a_blank_size_is_left_out_of_the_likelihood_of_sizes():
    sightings = tables()[0].astype({"size": float})
    sightings.loc[:9, "size"] = np.nan
    assert len(model_of(sightings)._survey.estimator.counts.graph.sizes.size) == len(sightings) - 10


@pytest.mark.parametrize("design", ["multi_observer", "mmpp", "cue_hazard"])
def test_the_other_designs_take_it(design):
    plain = bd.example(design, formulas={"group_density": "~ 1"})
    data = plain._survey.inputs.data.typed()
    data["size"] = 1 + pd.factorize(data["object"])[0] % 3
    counts, sizes = (
        plain._survey.changed(data=data, formulas={"group_density": "~ 1"} | more)
        for more in ({}, {"group_size": "~ 1"})
    )
    values = counts.parameters.values(counts.parameters.median_raw())
    theta = sizes.parameters.theta(values | {"group_size_coef": [2], "size_dispersion": 3})
    added = stats.nbinom.logpmf(sizes.estimator.tally.counted.sizes - 1, 3, 3 / (2 + np.e**2)).sum()
    expected = counts.likelihood.run(counts.parameters.theta(values))[0] + added
    assert sizes.likelihood.run(theta)[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("formulas", "size", "message"),
    [
        ({"group_size": "~ year"}, None, "needs a density model"),
        (FORMULAS | {"group_size": "~ distance"}, None, r"formulas\['group_size'\]"),
        (FORMULAS | {"key_scale": "~ C(size)"}, None, "cannot be a factor"),
        (FORMULAS | {"key_scale": "~ 1"}, 1, "has the size 1"),
        (FORMULAS | {"key_scale": "~ 1"}, 0.5, "is below 1"),
    ],
)
def test_it_is_refused_with_the_reason(formulas, size, message):
    with pytest.raises(bd.InputError, match=message):
        model_of(None if size is None else tables()[0].assign(size=size), formulas)


@pytest.mark.slow  # it compiles a formula of its own
def test_maps_totals_and_trends_follow_the_sizes(tmp_path):
    grid, truth = tables()[2:]
    model_of().fit(400, tune=300, **QUIET).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert "Groups average" not in " ".join(fit.warnings)
    trend = fit.trend(grid)
    assert trend.totals["median"].to_numpy() == pytest.approx(truth, rel=0.25)
    assert trend.table["lower"]["per year"] < -0.06 < trend.table["upper"]["per year"] < 0
    cells = fit.predict(grid).xs("abundance", level="quantity").groupby("year")["mean"].sum()
    np.testing.assert_allclose(cells, fit.abundance(grid=grid, by="year")["mean"]["abundance"][:3])
    by_year = fit.abundance_draws(by="year")["abundance"]
    np.testing.assert_allclose(by_year[..., :3].mean("level"), by_year[..., 3])
    assert "mean group size" in fit.check(draws=40).table.index
    assert "<h2>Trend</h2>" in fit.report(tmp_path / "r.html", grid).read_text(encoding="utf-8")
