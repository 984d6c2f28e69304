"""Totals, predictions and maps over a grid of cells."""

import warnings
from types import SimpleNamespace

import geopandas
import numpy as np
import pandas as pd
import pytest
from habitats import cells, dolphins, jays, patchy, patchy_fit, tables
from support import QUIET, example_fit, shared

import bayes_distance as bd


def by_hand(fit, grid):
    """Groups by (chain, draw, cell)."""
    design = np.column_stack([np.ones(len(grid)), grid["depth"], grid["sea"] == "rough"])
    log_density = fit.idata.posterior["group_density_coef"].values @ design.T
    return np.exp(log_density) * grid["area"].to_numpy()


def test_totals_are_sums_of_density_times_area():
    fit, grid = patchy_fit(), cells().assign(area=np.linspace(50, 150, 60))
    with warnings.catch_warnings(action="error"):
        draws = fit.abundance_draws(by="zone", grid=grid)
    groups, inshore = by_hand(fit, grid), (grid["zone"] == "inshore").to_numpy()
    sums = [groups[..., chosen].sum(axis=-1) for chosen in (inshore, ~inshore, slice(None))]
    assert list(draws["level"].values) == ["inshore", "offshore", "Total"]
    np.testing.assert_allclose(draws["group_abundance"], np.stack(sums, axis=-1))
    size = fit.idata.posterior["abundance"] / fit.idata.posterior["group_abundance"]
    np.testing.assert_allclose(draws["abundance"].sel(level="Total"), sums[2] * size)
    assert size.std() > 0.03 and size.mean() == pytest.approx(2, rel=0.1)
    table = fit.abundance(grid=grid)
    assert table.loc[("group_density", "Total"), "median"] == pytest.approx(
        np.median(sums[2]) / 6000
    )


def test_each_cell_is_predicted():
    fit, grid = patchy_fit(), cells()
    table = fit.predict(grid).xs("group_abundance", level="quantity")
    np.testing.assert_allclose(table["median"], np.median(by_hand(fit, grid), axis=(0, 1)))
    both = fit.predict({"depth": 40, "sea": "calm", "distance": [0, 100]})
    assert {"density", "p_team"} <= set(both.index.unique("quantity"))


def test_multipliers_divide_the_total_over_a_grid():
    plain = patchy_fit()
    model = patchy(
        formulas={"group_density": "~ depth + sea"}, independence="full", multipliers={"decay": 4}
    )
    totals = [f.abundance_draws(grid=cells()) for f in (plain, model.fit_from(plain.idata))]
    np.testing.assert_allclose(totals[0]["group_abundance"], 4 * totals[1]["group_abundance"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda grid: grid.drop(columns="depth"), "no column 'depth'"),
        (lambda grid: grid.drop(columns="area"), "no column 'area'"),
        (lambda grid: grid.assign(sea="wild"), "no transect has the level 'wild'"),
        (lambda grid: grid.assign(depth=grid["depth"].where(grid.index != 3)), "depth"),
        (lambda grid: grid.assign(area=-1), "negative"),
        (lambda grid: grid.iloc[:0], "no rows"),
    ],
)
def test_a_grid_that_cannot_be_used_is_refused(change, message):
    with pytest.raises(bd.InputError, match=message):
        patchy_fit().abundance(grid=change(cells()))


def test_a_grid_needs_a_formula():
    with pytest.raises(bd.InputError, match="does not say how density varies"):
        example_fit("mrds").abundance(grid=cells())


def test_extrapolation_warns_with_its_share_of_the_total():
    fit, grid = patchy_fit(), cells()
    grid.loc[:11, "depth"] = -50
    groups = by_hand(fit, grid)
    share = np.median(groups[..., :12].sum(axis=-1) / groups.sum(axis=-1))
    message = f"12 of 60 cells.*20% of the area and {share:.0%} of the total"
    with pytest.warns(bd.SurveyWarning, match=message):
        fit.abundance(grid=grid)
    for method in (fit.predict, fit.plot_density):
        with pytest.warns(bd.SurveyWarning, match="12 of 60 cells"):
            method(grid)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (cells().assign(area=1e8), "areas add up to"),
        (cells().assign(depth=lambda grid: 10 + grid["depth"] / 3), "times the survey's"),
        (pd.concat([cells(), cells()]), "lie where another does"),
    ],
)
def test_slips_in_a_grid_warn(grid, message):
    with pytest.warns(bd.SurveyWarning, match=message):
        patchy_fit().abundance(grid=grid)


def test_sensitivity_is_of_the_total_over_the_grid():
    slope = {"depth": bd.Prior("Normal", mu=-0.01, sigma=1e-4)}
    model = patchy(
        formulas={"group_density": "~ depth"},
        independence="full",
        priors={"group_density_coef": slope},
        multipliers={"decay": bd.Prior("Gamma", mu=2, sigma=0.1)},
    )
    fit, deep = (
        model.fit(300, tune=200, chains=2, **QUIET),
        pd.DataFrame({"depth": [110], "area": 9}),
    )
    before = fit.abundance()
    change = fit.sensitivity(grid=deep).by_centre["change"]
    # The sightings fix density at their own mean depth, and a steeper slope turns about that.
    turned = -0.001 * (110 - pd.merge(*tables(), on="transect")["depth"].mean())
    assert change["group_density_coef[depth]"] == pytest.approx(turned, rel=0.2)
    assert change["multiplier_decay"] == pytest.approx(1 / 1.1 - 1)
    refits = fit.sensitivity({"same": {"dispersion": 9}}, grid=deep).table
    assert refits["median"].iloc[0] == fit.abundance(grid=deep)["median"].iloc[0]
    assert fit.abundance().equals(before)


def test_maps_show_each_cell_with_the_survey_on_top():
    fit, grid = patchy_fit(), cells()
    density, cv = fit.plot_density(grid)
    mesh, effort, sightings = density.collections
    expected = fit.predict(grid).xs("density", level="quantity")
    np.testing.assert_allclose(mesh.get_array().ravel(), expected["median"])
    np.testing.assert_allclose(cv.collections[0].get_array().ravel(), expected["cv"])
    assert density.get_aspect() == 1
    assert len(effort.get_offsets()) == 60 > len(sightings.get_offsets()) > 0
    assert "individuals per km2" in density.figure.axes[2].get_ylabel()
    renamed = grid.rename(columns={"east": "u", "north": "v"})
    with pytest.raises(bd.InputError, match="coordinates"):
        fit.plot_density(renamed)
    assert fit.plot_density(renamed, x="u", y="v")[0].get_xlabel() == "u"


def test_shapes_are_drawn_as_polygons_with_their_holes():
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
    grid = cells()
    grid["geometry"] = [
        SimpleNamespace(
            __geo_interface__={"type": "Polygon", "coordinates": [at + 5 * square, at + 2 * square]}
        )
        for at in grid[["east", "north"]].to_numpy()
    ]
    grid = grid.drop(columns=["east", "north"])
    assert patchy_fit().abundance(grid=grid).equals(patchy_fit().abundance(grid=cells()))
    ax = patchy_fit().plot_density(grid)[0]
    assert len(ax.collections[0].get_paths()) == 60
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    hole, solid = (ax.transData.transform(at).astype(int) for at in [(96.4, 56.4), (98.5, 58.5)])
    assert (pixels[hole[1], hole[0]] == 255).all() and (pixels[solid[1], solid[0]] < 255).any()


def test_a_geodataframe_gives_the_same_total_and_is_drawn_by_its_polygons():
    grid = cells()
    squares = geopandas.points_from_xy(grid["east"], grid["north"]).buffer(5, cap_style="square")
    shapes = geopandas.GeoDataFrame(grid, geometry=squares, crs="EPSG:32630")
    assert patchy_fit().abundance(grid=shapes).equals(patchy_fit().abundance(grid=grid))
    assert len(patchy_fit().plot_density(shapes)[0].collections[0].get_paths()) == len(grid)


def test_the_jays_total_is_near_the_published_one_and_feet_are_noticed():
    fit, grid = jays().fit(500, chains=2, **QUIET), pd.read_csv(shared("data/jay_grid.csv"))
    with warnings.catch_warnings(action="error"):
        total = fit.abundance(grid=grid).loc[("abundance", "Total"), ["median", "lower", "upper"]]
    np.testing.assert_allclose(total.astype(float), [2267, 1613, 3007], rtol=0.12)
    with pytest.warns(bd.SurveyWarning, match="'elevation' lies beyond the surveyed range"):
        fit.abundance(grid=grid.assign(elevation=grid["elevation"] / 0.3048))


@pytest.mark.parametrize(("formula", "groups"), [("~ s(x, y)", 186), ("~ s(depth)", 230)])
@pytest.mark.slow
def test_the_dolphins_converge_from_dsms_tables(formula, groups):
    fit = dolphins(formula).fit(**QUIET)
    table = fit.abundance(grid=shared("data/dolphins_grid.csv"))
    assert fit.converged
    assert table.loc[("group_abundance", "Total"), "median"] == pytest.approx(groups, rel=0.15)
