"""Two-camera surveys as they come from the field: strata, rounding, units and links."""

import numpy as np
import pandas as pd
import pytest
from support import KM, QUIET, assert_gradient, log_likelihood, theta_of

import bayes_distance as bd

FLIGHT = {"half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.3, "units": KM}
FLIGHT |= {"priors": {"dive_cycle": 110}}
ANIMALS = {"surface_fraction": 0.7, "movement": 0.008}
POOLED = {"formulas": {"group_density": "~ 1"}}
SHORT = {"draws": 400, "tune": 400, "chains": 2} | QUIET


def transects(areas, lines=4, length=100):
    return pd.DataFrame(
        {"stratum": name, "area": area, "transect": f"{name}{k}", "effort": length}
        for name, area in areas.items()
        for k in range(lines)
    )


def survey(effort, density, seed=1):
    values = ANIMALS | {"group_density_stratum": density}
    return bd.simulate("lce", values, effort=effort, seed=seed, **FLIGHT)


@pytest.fixture(scope="module")
def uneven():
    """A small dense stratum and a large sparse one, which hold 5,000 groups."""
    return survey(transects({"bay": 500, "sea": 10_000}), {"bay": 4, "sea": 0.3})


@pytest.fixture(scope="module")
def uneven_fit(uneven):
    species = np.where(np.floor(uneven["position"]) % 4 == 0, "dolphin", "porpoise")
    return bd.LCE(uneven.assign(species=species), **FLIGHT).fit(**SHORT)


def warnings(data, **changes):
    return " ".join(bd.LCE(data, **FLIGHT | changes)._survey.data_summary.warnings)


def test_each_stratum_has_its_own_density(uneven):
    best = bd.LCE(uneven, **FLIGHT).mle()
    by_formula = bd.LCE(uneven, **FLIGHT, formulas={"group_density": "~ stratum"}).mle()
    assert best.converged
    assert best.aic == pytest.approx(by_formula.aic, abs=1e-5)
    for name in ("abundance", "group_density", "density_stratum"):
        assert best.estimates[name].values == pytest.approx(by_formula.estimates[name].values, 1e-4)
    assert float(best.estimates["abundance"]) == pytest.approx(5000, rel=0.3)


def test_the_posterior_keeps_group_density_as_the_regions_mean(uneven_fit, tmp_path):
    posterior = uneven_fit.idata["posterior"]
    assert posterior["group_density"].values * 10_500 == pytest.approx(
        posterior["abundance_stratum"].sum("stratum").values
    )
    total = uneven_fit.abundance().loc["abundance", "Total"]
    assert total["lower"] < 5000 < total["upper"]
    best = float(uneven_fit.model.mle().estimates["abundance"])
    assert total["median"] == pytest.approx(best, rel=0.05)
    predicted = uneven_fit.predict({"stratum": ["bay", "sea"]}).xs("group_density", level=1)
    assert predicted["median"].values == pytest.approx([4, 0.3], rel=0.35)
    assert len(uneven_fit.predict({"lag": 30}))
    uneven_fit.save(tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").abundance().equals(uneven_fit.abundance())


def test_group_density_alone_is_the_pooled_model(uneven):
    values = ANIMALS | {"group_density": 2}
    model, pooled = bd.LCE(uneven, **FLIGHT), bd.LCE(uneven, **FLIGHT, **POOLED)
    assert log_likelihood(model, values) == pytest.approx(log_likelihood(pooled, values))
    assert model.simulate(values, seed=1)["position"].values == pytest.approx(
        pooled.simulate(values, seed=1)["position"].values
    )
    fixed = bd.LCE(uneven, **FLIGHT | {"priors": {"dive_cycle": 110, "group_density": 0.5}})
    assert float(fixed.mle().estimates["abundance"]) == pytest.approx(0.5 * 10_500)


def test_the_strata_likelihood_is_the_sum_of_theirs():
    density = {"a": 0.5, "b": 3, "c": 1}
    data = survey(transects({"a": 100, "b": 900, "c": 50}, lines=2), density)
    model, values = bd.LCE(data, **FLIGHT), ANIMALS | {"group_density_stratum": density}
    apart = sum(
        log_likelihood(bd.LCE(own, **FLIGHT), ANIMALS | {"group_density": density[name]})
        for name, own in data.groupby("stratum")
    )
    assert log_likelihood(model, values) == pytest.approx(apart)
    assert_gradient(model._survey.likelihood, theta_of(model, values))


@pytest.mark.slow
def test_transect_intercepts_leave_each_stratum_its_density(uneven):
    model = bd.LCE(uneven, **FLIGHT, formulas={"group_density": "~ (1 | transect)"})
    assert model.fit(**SHORT).abundance().loc[("abundance", "Total"), "median"] == pytest.approx(
        5000, rel=0.35
    )


def test_transect_intercepts_keep_the_strata_effects_unless_the_strata_have_their_own(uneven):
    def has_effects(formula):
        model = bd.LCE(uneven, **FLIGHT, formulas={"group_density": formula})
        return "stratum_effect_coef" in repr(model)

    assert has_effects("~ (1 | transect)")
    assert not has_effects("~ (1 | stratum)")
    assert not has_effects("~ stratum + (1 | transect)")


def test_pooling_warns_only_if_the_strata_differ(uneven):
    assert warnings(uneven) == ""
    assert "strata differ" in warnings(uneven, **POOLED)
    assert "strata differ" in warnings(uneven, priors={"dive_cycle": 110, "stratum_effect": 0})
    wind = uneven.assign(wind=uneven["transect"].str[-1].astype(int))
    assert "strata differ" in warnings(wind, formulas={"group_density": "~ wind"})
    assert warnings(wind, formulas={"group_density": "~ wind + stratum"}) == ""
    assert warnings(survey(transects({"a": 500, "b": 900}), [2, 2]), **POOLED) == ""


def test_many_sparse_strata_and_empty_ones_sum_soundly():
    effort = transects({f"s{k}_": 100 for k in range(36)}, lines=2, length=5)
    data = survey(effort, [1.0] * 36)
    rng = np.random.default_rng(0)
    data["size"] = np.where(data["position"].isna(), np.nan, rng.geometric(0.3, len(data)))
    model = bd.LCE(data, **FLIGHT)
    assert (model._survey.estimator.line.stratum_counts == 0).any()
    best, pooled = model.mle(), bd.LCE(data, **FLIGHT, **POOLED).mle().estimates
    assert best.converged
    assert float(best.estimates["group_abundance"]) == pytest.approx(
        float(pooled["group_abundance"]), rel=0.03
    )
    posterior = model.fit(**SHORT).idata["posterior"]
    for name in ("group_abundance", "abundance"):
        assert float(posterior[name].median()) == pytest.approx(float(pooled[name]), rel=0.08)


def test_a_large_stratum_with_little_effort_and_no_detections_warns(uneven):
    far = pd.DataFrame([{"stratum": "far", "area": 50_000, "transect": "f", "effort": 1}])
    fit = bd.LCE(pd.concat([uneven, far], ignore_index=True), **FLIGHT).fit(**SHORT)
    assert "Strata with no detections ('far')" in " ".join(fit.warnings)


def test_repeat_surveys_are_averaged():
    data = survey(transects({"2019": 1000, "2024": 1000}), [2, 1])
    assert "repeat surveys" in warnings(data)
    assert warnings(data, strata="replicates") == ""
    values = ANIMALS | {"group_density_stratum": [2, 1]}
    result = bd.LCE(data, **FLIGHT, strata="replicates").evaluate(values)
    assert float(result["abundance"]) == pytest.approx(1500)


def totals(fit, by):
    posterior = {
        name: array.values.reshape(-1, *array.shape[2:])
        for name, array in fit._draws.posterior.items()
    }
    rng = np.random.default_rng(0)
    return *fit._survey.estimator.totals_by(by, fit._thetas(), posterior, rng), posterior


def test_totals_by_species_and_by_transect_add_up(uneven_fit):
    labels, draws, posterior = totals(uneven_fit, ["species"])
    assert labels == ["dolphin", "porpoise"]
    assert draws["abundance"].sum(axis=1) == pytest.approx(posterior["abundance"])
    share = np.quantile(draws["abundance"][:, 0] / posterior["abundance"], [0.01, 0.99])
    assert 0.05 < share[0] < 0.25 < share[1] < 0.5
    _, draws, _ = totals(uneven_fit, ["stratum"])
    assert draws["density"] == pytest.approx(posterior["density_stratum"])
    labels, draws, _ = totals(uneven_fit, ["stratum", "transect"])
    assert len(labels) == 8
    assert draws["abundance"].sum(axis=1) == pytest.approx(posterior["abundance"])
    with pytest.raises(bd.InputError, match="both cameras see the same animals"):
        totals(uneven_fit, ["camera"])


def test_totals_by_section_follow_the_detections():
    sections = pd.DataFrame({"start": [0, 200], "end": [200, 800], "bed": ["reef", "sand"]})
    flown = FLIGHT | {"length": 800, "sections": sections}
    values = ANIMALS | {"group_density_coef": [np.log(4), np.log(1 / 4)]}
    data = bd.simulate("lce", values, formulas={"group_density": "~ bed"}, seed=1, **flown)
    labels, draws, _ = totals(bd.LCE(data, **flown).fit(**SHORT), ["bed"])
    assert labels == ["reef", "sand"]
    assert np.median(draws["density"], axis=0) == pytest.approx([4, 1], rel=0.25)


@pytest.mark.parametrize(("step", "offset"), [(0.05, 0), (0.1, 0), (0.0514, 0.013)])
def test_rounded_positions_warn(uneven, step, offset):
    on_grid = np.floor(uneven["position"] / step) * step + offset * (uneven["camera"] == 2)
    assert "look rounded" in warnings(uneven.assign(position=on_grid.clip(upper=100)))


def test_fine_rounding_does_not_warn(uneven):
    assert warnings(uneven.round({"position": 2})) == ""


def test_compare_refuses_another_survey(uneven, uneven_fit):
    def as_fit(data=uneven, **changes):
        return bd.Fit(bd.LCE(data, **FLIGHT | changes), uneven_fit.idata)

    others = [as_fit(half_width=0.25), as_fit(lag=30), as_fit(speed=0.06)]
    others += [as_fit(uneven.assign(size=2)), as_fit(strata="replicates")]
    for other in others:
        with pytest.raises(bd.InputError, match="cannot be compared"):
            bd.compare({"one": uneven_fit, "other": other})
    assert len(bd.compare({"one": uneven_fit, "same": as_fit(half_width="125 m")}).table) == 2


def test_a_bare_speed_warns_and_a_declared_one_is_converted(uneven):
    data = uneven.assign(speed=100)
    assert "has no unit" in warnings(data, speed=None)
    declared = FLIGHT | {"speed": None, "units": KM | {"speed": "knots"}}
    model, values = bd.LCE(data, **declared), ANIMALS | {"group_density": 2}
    assert model._survey.data_summary.warnings == []
    assert "51.4 m/s (100 knots)" in repr(model)
    written_out = bd.LCE(uneven, **FLIGHT | {"speed": "100 knots"})
    assert log_likelihood(model, values) == pytest.approx(log_likelihood(written_out, values))
    assert model.simulate(values, seed=1)["speed"].values == pytest.approx(100)


def test_unlinked_detections_are_left_out_and_counted(uneven):
    data = uneven.assign(object=range(len(uneven)))
    linked = data[data["position"] < 90]
    effort = [transects({"bay": 500, "sea": 10_000}), linked[["object", "transect"]]]
    with pytest.warns(bd.SurveyWarning, match="left out of the pairing"):
        model = bd.LCE(data[["object", "position", "camera"]], effort=effort, **FLIGHT)
    assert f"not linked to a transect: {len(data) - len(linked)}" in repr(model)
    values = ANIMALS | {"group_density": 2}
    expected = log_likelihood(bd.LCE(linked, **FLIGHT), values)
    assert log_likelihood(model, values) == pytest.approx(expected)


def test_palm_sigma_is_the_scatter_about_a_centre():
    # The porpoises' cluster capture-recapture fit in R's palm, and the same fit as `movement`.
    measures = bd.LCE.convert_movement(248, sigma_palm=0.15309)
    assert measures["movement"] == pytest.approx(0.013749, rel=1e-3)
