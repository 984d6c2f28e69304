"""Totals and multipliers as variables of a PyMC model."""

import habitats
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import special
from support import QUIET

import bayes_distance as bd
from bayes_distance.abundance.totals import region_totals

PLAIN = {"mode": "FAST_COMPILE"}
DECAY = {"decay": bd.Prior("LogNormal", mu=-0.5, sigma=0.3)}
TOTALS = ("abundance", "density", "group_abundance", "abundance_stratum", "density_stratum")


def lines(count=5, strata=None, **arguments):
    """One observer on a few transects, of which the last may be an empty stratum."""
    sightings, segments = habitats.tables()
    segments = segments[:count].assign(stratum=strata or "all")
    seen = sightings[sightings["transect"] <= count - bool(strata)]
    data = seen[["transect", "distance", "size"]]
    known = {"effort": segments, "units": habitats.UNITS, "key": "half_normal"}
    return bd.MRDS(data, 200, **known | arguments)


def two_cameras():
    data = bd.example("lce").simulate(
        {"group_density": 1, "surface_fraction": 0.8, "movement": 0.01, "dive_cycle": 110}, seed=1
    )
    return bd.example("lce", data=data.assign(size=1 + data["position"].floordiv(5) % 3))


MODELS = {
    "five transects": lines,
    "strata": lambda: lines(12, [*"aaaaaabbbbcd"], multipliers={"decay": 0.5}),
    "covered strip": lambda: lines(effort=None),
    "density model": lambda: lines(30, formulas={"group_density": "~ depth + (1 | transect)"}),
    "two cameras": two_cameras,
}


@pytest.mark.parametrize("case", MODELS)
def test_a_totals_quantiles_are_those_that_a_fit_draws(case):
    model, rng = MODELS[case](), np.random.default_rng(0)
    survey = model._survey
    values = survey.parameters.values(survey.parameters.median_raw())
    with pm.Model() as graph:
        tensors = model.build("a", values)
        names = ["abundance"] if case == "covered strip" else TOTALS
        names = [name for name in names if name in model.evaluate(values)]
        totals = [tensors[name] for name in names]
    (error,) = graph.free_RVs
    run = pytensor.function([error], totals, on_unused_input="ignore", **PLAIN)
    shape = tuple(error.shape.eval(**PLAIN))
    drawn = survey.estimator.derive(np.tile(survey.parameters.theta(values), (4000, 1)), rng)

    for z, share in ((-1.0, 0.1587), (0.0, 0.5), (1.0, 0.8413)):
        for name, total in zip(names, run(np.full(shape, z)), strict=True):
            if total.ndim or np.prod(shape) == 1:
                expected = np.quantile(drawn[name], share, axis=0)
                assert total == pytest.approx(expected, rel=0.15 if total.size > 1 else 0.03), name
    if np.prod(shape) > 1:
        ours = [run(normal)[0] for normal in rng.normal(size=(600, *shape))]
        shares = [0.1, 0.5, 0.9]
        assert np.quantile(ours, shares) == pytest.approx(
            np.quantile(drawn[names[0]], shares), rel=0.05
        )


def test_a_total_is_added_only_when_read_and_leaves_a_users_name_alone():
    with pm.Model() as graph:
        tensors = lines().build()
        mine = pm.Normal("abundance")
        assert [each.name for each in graph.free_RVs] == ["key_scale", "abundance"]
    assert tensors["abundance"] is tensors["abundance"] is not mine
    assert graph["abundance"] is mine and "encounter_error" in graph.named_vars
    assert tensors["density"] is graph["density"]
    with pm.Model(), pytest.raises(bd.InputError, match="has no 'density'"):
        lines(effort=None).build()["density"]
    with pytest.raises(KeyError):
        tensors["abundanse"]


def test_with_five_transects_the_graphs_interval_is_that_of_a_fit():
    model, rng = lines(), np.random.default_rng(0)
    fit = model.fit(**QUIET)
    with pm.Model() as graph:
        total = model.build()["abundance"]
    run = pytensor.function(graph.free_RVs, total, **PLAIN)
    shares = (np.arange(400) + 0.5) / 400
    scales = np.quantile(fit.idata["posterior"]["key_scale"], shares)
    medians = np.array([run(scale, [0.0]) for scale in scales])
    errors = np.array([run(scales[0], [normal]) for normal in special.ndtri(shares)]) / medians[0]
    ours, survey = np.outer(medians, errors), model._survey
    p = np.tile(survey.estimator.counted_p(fit._thetas()), (50, 1))
    tally = survey.estimator.tally
    theirs = region_totals(p, tally.counted, tally.region, np.ones((len(p), 1)), rng)["abundance"]
    shares = [0.025, 0.5, 0.975]
    assert np.quantile(ours, shares) == pytest.approx(np.quantile(theirs, shares), rel=0.05)


def test_fit_from_takes_the_traces_multipliers_and_totals():
    near = {"key_scale": bd.Prior("Normal", mu=90, sigma=1)}
    model = lines(60, multipliers=DECAY, priors=near)
    with pm.Model(), pytensor.config.change_flags(**PLAIN):
        first = model.build("early")
        model.build("late", {"multiplier_decay": first["multiplier_decay"]})
        pm.Deterministic("doubled", 2 * first["abundance"])
        drawn = pm.sample_prior_predictive(100, random_seed=1)
    groups = {"posterior": drawn["prior"], "constant_data": drawn["constant_data"]}
    trace = xr.DataTree.from_dict(groups)
    early, late = (model.fit_from(trace, name).idata["posterior"] for name in ("early", "late"))
    for posterior in (early, late):
        assert np.array_equal(
            posterior["multiplier_decay"], trace["posterior"]["early::multiplier_decay"]
        )
    assert np.array_equal(2 * early["abundance"], trace["posterior"]["doubled"])
    assert early["abundance"].values == pytest.approx(early["density"].values * 6000)
    assert (
        np.corrcoef(late["abundance"].values.ravel(), late["multiplier_decay"].values.ravel())[0, 1]
        < -0.3
    )

    other = lines(60, multipliers={"decay": 0.01}).fit_from(trace, "early")
    assert sum("drawn afresh" in warning for warning in other.warnings) == 2
    assert other.idata["posterior"]["abundance"].median() > 20 * early["abundance"].median()
