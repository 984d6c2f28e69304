"""Nothing that a user does to a PyMC model is ignored."""

import copy
import pickle

import numpy as np
import pymc as pm
import pytest
from support import QUIET, SEED, assert_within_monte_carlo_error, seals

import bayes_distance as bd

pytestmark = pytest.mark.compiles

PLAIN = {"mode": "FAST_COMPILE"}


def keyed(rows=slice(None), **arguments):
    return bd.MRDS(seals()[["distance"]][rows], 20, key="half_normal", **arguments)


def with_outside_data():
    model = keyed()
    with model.pymc_model as graph:
        pm.Normal("outside", graph["key_scale"], 0.01, observed=7)
    return model


@pytest.fixture(scope="module")
def extended_fit():
    model = with_outside_data()
    graph = model.pymc_model
    graph.add_coord("observer", ["Ann", "Bo", "Cy"])
    with graph:
        pm.Normal("density", 50, 1)
        pm.Normal("skill", 0, 1, dims="observer")
    return pickle.loads(pickle.dumps(model)).fit(100, chains=2, **QUIET)


def test_a_pickled_model_keeps_an_added_term(extended_fit):
    assert extended_fit.summary().loc["key_scale", "median"] == pytest.approx(7, abs=0.05)


def test_a_copy_has_its_own_graph():
    model = with_outside_data()
    twin = copy.deepcopy(model)
    assert "outside" in twin._changed_graph().named_vars
    assert twin.pymc_model is not model.pymc_model
    untouched = keyed()
    assert untouched.pymc_model and copy.deepcopy(untouched)._changed_graph() is None


def test_a_users_names_and_labels_are_kept_apart_from_ours(extended_fit):
    posterior = extended_fit.idata["posterior"]
    assert float(posterior["user_density"].mean()) == pytest.approx(50, abs=0.5)
    assert np.isfinite(posterior["skill"]).all()
    assert list(posterior["skill"]["user_observer"].values) == ["Ann", "Bo", "Cy"]
    assert any("'user_observer'" in warning for warning in extended_fit.warnings)
    assert extended_fit.abundance().index.tolist() == [("abundance", "Covered strip")]


def test_what_cannot_honour_a_change_says_so(extended_fit, tmp_path):
    assert any("were not examined" in finding for finding in extended_fit.sensitivity().findings)
    with pytest.warns(bd.SurveyWarning, match="mle: the PyMC model was changed"):
        extended_fit.model.mle()
    extended_fit.save(tmp_path / "fit.nc")
    with pytest.raises(bd.InputError, match="changed or extended"):
        bd.load(tmp_path / "fit.nc").sensitivity({"nine": {"key_scale": 9}})
    with pytest.warns(bd.SurveyWarning, match="fit: the PyMC model was changed"):
        bd.load(tmp_path / "fit.nc").model.fit(20, **QUIET)


def test_every_kind_of_change_is_noticed():
    changes = [
        lambda graph: graph.set_initval(graph["key_scale"], 3.0),
        lambda graph: graph.set_data("key_shape", 2.0),
        lambda graph: graph["key_scale"].owner.inputs.__setitem__(-1, graph["key_shape"]),
        lambda graph: graph.rvs_to_transforms.update({graph["key_scale"]: None}),
    ]
    for change in changes:
        model = bd.MRDS(seals()[["distance"]], 20, key="hazard_rate", priors={"key_shape": 3})
        graph = model.pymc_model
        assert model._changed_graph() is None
        change(graph)
        assert model._changed_graph() is graph


def test_a_fixed_value_that_is_set_anew_is_used():
    model = bd.MRDS(seals()[["distance"]], 20, key="hazard_rate", priors={"key_shape": 3})
    model.pymc_model.set_data("key_shape", 1.2)
    fit = model.fit(30, chains=1, **QUIET)
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=0)
    expected = model.evaluate({"key_scale": float(draw["key_scale"]), "key_shape": 1.2})
    assert float(draw["esw"]) == pytest.approx(float(expected["esw"]))
    assert float(fit.idata["constant_data"]["key_shape"]) == 1.2


def test_other_data_are_refused():
    graph = keyed().pymc_model
    with pytest.raises(bd.InputError, match="its data cannot be replaced"):
        pm.observe(graph, {"survey": graph.rvs_to_values[graph["survey"]].data + 1}).logp()


def test_a_prior_that_is_cut_off_is_truncated():
    priors = {"dependence_coef": {"Intercept": bd.Prior("Normal", mu=0, sigma=1)}}
    graph = bd.MRDS(seals(), 20, priors=priors).pymc_model
    alpha = pm.draw(graph["dependence_coef"], 300, random_seed=1, **PLAIN)[:, 0]
    assert alpha.min() > 0 and alpha.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.12)
    assert np.isfinite(graph.compile_logp(**PLAIN)(graph.initial_point()))


def test_a_dict_by_label_replaces_only_those_coefficients():
    model = bd.MRDS(seals(), 20, formulas={"detection": "~ distance + wind"})
    with pm.Model() as graph:
        wind = pm.Normal("wind", 0.3, 1e-9)
        tensors = model.build("a", {"detection_coef": {"wind": wind, "distance": -0.2}})
    assert graph.coords["a::detection_raw_term"] == ("Intercept",)
    raw, coefficients = pm.draw([graph["a::detection_raw"], tensors["detection_coef"]], **PLAIN)
    assert coefficients == pytest.approx([raw[0] - 0.3 * seals()["wind"].mean(), -0.2, 0.3])


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a", None, "already has 'a::survey'"),
        ("b:c", None, "name: 'b:c' cannot be used"),
        ("b", {"scale": 1}, "Did you mean 'key_scale'"),
        ("b", {"key_scale": -1}, "out of range"),
    ],
)
def test_bad_builds(name, values, message):
    with pytest.raises(bd.InputError, match="no PyMC model to add to"):
        keyed().build()
    with pm.Model():
        keyed().build("a")
        with pytest.raises(bd.InputError, match=message):
            keyed().build(name, values)


def test_surveys_of_two_designs_share_a_model(tmp_path):
    early, late, cameras = keyed(slice(50)), keyed(slice(50, None)), bd.example("lce")
    with pm.Model():
        scale = pm.LogNormal("scale", np.log(10), 1)  # the default prior
        early.build("early", {"key_scale": scale})
        tensors = late.build("late", {"key_scale": scale})
        cameras.build("air", {"dive_cycle": 90})
        pm.Normal("calls", tensors["esw"], 100, observed=10)
        trace = pm.sample(
            400,
            tune=200,
            chains=2,
            cores=1,
            nuts_sampler="pymc",
            random_seed=SEED,
            progressbar=False,
        )
    fit, pooled = late.fit_from(trace, "late"), keyed().fit(**QUIET)
    assert_within_monte_carlo_error(fit.idata["posterior"]["esw"], pooled.idata["posterior"]["esw"])
    assert float(cameras.fit_from(trace, "air").idata["constant_data"]["dive_cycle"]) == 90
    before, after = (
        each.idata["posterior"]["n_covered"].values.ravel()
        * each.idata["posterior"]["p_detect"].values.ravel()
        for each in (early.fit_from(trace, "early"), fit)
    )
    assert abs(np.corrcoef(before, after)[0, 1]) < 0.2  # each has its own error in the count
    with pytest.raises(bd.InputError, match="another survey's data"):
        early.fit_from(trace, "late")
    with pytest.raises(bd.InputError, match="Give name='early' or 'late'"):
        early.fit_from(trace)

    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    assert loaded.abundance().equals(fit.abundance())
    page = loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "come from another PyMC model" in page and "the data decide" not in page
    with pytest.raises(bd.InputError, match="changed or extended"):
        loaded.sensitivity({"other": {"key_scale": 9}})
