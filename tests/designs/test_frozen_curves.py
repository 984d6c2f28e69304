"""A user's curve is one graph, wherever it goes."""

import json
import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from scipy import integrate
from support import DESIGNS, QUIET, SEARCH, TRACKS, example_fit, seals, warnings_of

import bayes_distance as bd
from bayes_distance.backend import programs
from bayes_distance.parameters.blocks import is_reserved

SCALE = {"s": bd.Prior("LogNormal", mu=2.3, sigma=1)}
SAMPLER = {"draws": 20, "tune": 20, "chains": 1}


def survey():
    return seals()[["distance"]]


def esw(model, **values):
    return float(model.evaluate({"s": 10} | values)["esw"])


def esw_of_power(p):
    return pytest.approx(integrate.quad(lambda y: np.exp(-((y / 10) ** p)), 0, 20)[0], rel=1e-6)


def wrapped(p):
    y, s = pt.dscalars("y", "s")
    op = OpFromGraph([y, s], [pt.exp(-((y / s) ** p))])
    return bd.Curve(lambda y, s: pt.vectorize(op, "(),()->()")(y, s), SCALE)


def scanned(p):
    def curve(y, s):
        steps = pytensor.scan(
            lambda total, z: total + z**p / 2,
            outputs_info=[pt.zeros_like(y / s)],
            non_sequences=[y / s],
            n_steps=2,
            return_updates=False,
        )
        return pt.exp(-steps[-1])

    return bd.Curve(curve, SCALE)


def test_a_curve_is_frozen_when_it_is_made():
    curves, weights = [], np.ones(2)
    for p in (1, 4):
        curves.append(bd.Curve(lambda y, s: pt.exp(-((y / s) ** p) * pt.mean(weights)), SCALE))  # noqa: B023
    weights *= 3
    for p, curve in zip((1, 4), curves, strict=True):
        model = bd.MRDS(survey(), 20, key=curve)
        assert esw(model) == esw_of_power(p)
        assert esw(pickle.loads(pickle.dumps(model))) == esw_of_power(p)


def test_a_function_that_cannot_run_yet_is_traced_by_its_first_model():
    powers = []
    curve = bd.Curve(lambda y, s: pt.exp(-((y / s) ** powers[-1])), SCALE)
    powers.append(2)
    model = bd.MRDS(survey(), 20, key=curve)
    powers.append(4)
    assert esw(pickle.loads(pickle.dumps(model))) == esw_of_power(2)


def test_other_arguments_are_frozen_too():
    formulas, bins = {"key_scale": "~ 1"}, np.array([0.0, 5, 10, 20])
    model = bd.MRDS(seals(), 20, key="half_normal", formulas=formulas, bins=bins, closed="left")
    formulas["key_scale"], bins[1] = "~ wind", 2
    copy = pickle.loads(pickle.dumps(model))
    assert copy.mle().log_likelihood == pytest.approx(model.mle().log_likelihood)


@pytest.mark.compiles
@pytest.mark.parametrize("make", [wrapped, scanned])
def test_curves_that_differ_inside_an_op_have_their_own_compiled_code(make):
    for p in (1, 4):
        model = bd.MRDS(survey(), 20, key=make(p))
        model.fit(**SAMPLER, **QUIET)
        assert esw(model) == esw_of_power(p)


@pytest.mark.compiles
def test_a_fit_stops_if_the_compiled_code_is_not_the_graphs(monkeypatch):
    curve = bd.Curve(lambda y, s: pt.erfc(y / s), SCALE)
    monkeypatch.setitem(programs._NUMBERS, pytensor.scalar.erfc, programs.Do.SIGMOID)
    with pytest.raises(RuntimeError, match="differs from its graph"):
        bd.MRDS(survey(), 20, key=curve).fit(**SAMPLER, **QUIET)


@pytest.mark.compiles
def test_a_study_knows_a_curve_by_its_graph(tmp_path):
    def study(p):
        model = bd.MRDS(survey(), 20, key=wrapped(p))
        return bd.study(model, {"s": 10}, runs=1, sampler=SAMPLER, path=tmp_path, **QUIET)

    first = study(1)
    assert study(1).runs.equals(first.runs)
    with pytest.raises(bd.InputError, match="another curve"):
        study(4)


def test_a_study_says_that_its_runs_are_from_another_release(tmp_path):
    def study():
        model = bd.MRDS(survey(), 20, key="half_normal")
        return bd.study(model, {"key_scale": 9}, runs=1, sampler=SAMPLER, path=tmp_path, **QUIET)

    assert not warnings_of(study)
    (file,) = tmp_path.iterdir()
    file.write_text(json.dumps(json.loads(file.read_text()) | {"release": "0.3.1"}))
    assert "from another release" in warnings_of(study)[0]


@pytest.mark.parametrize(
    "name", ["esw", "abundance", "observer", "draw", "dependence", "detection_coef"]
)
def test_a_parameter_cannot_take_a_name_that_is_in_use(name):
    curve = bd.Curve(lambda y, **values: pt.exp(-y / values[name]), {name: SCALE["s"]})
    with pytest.raises(bd.InputError, match=f"parameter '{name}'.*Rename"):
        bd.MRDS(seals(), 20, key=curve)


def test_a_hazard_cannot_take_the_name_of_one_of_its_designs_parameters():
    curve = bd.Curve(lambda x, y, cue_rate: pt.exp(-(x + y) / cue_rate), {"cue_rate": 500})
    with pytest.raises(bd.InputError, match="parameter 'cue_rate'.*Rename"):
        bd.CueHazard(TRACKS, **SEARCH, hazard=curve, priors={"cue_rate": 0.01})


@pytest.mark.parametrize("design", DESIGNS)
def test_every_result_is_reserved(design):
    fit = example_fit(design)
    own = tuple(fit.model._survey.parameters.blocks)
    results = [name for name in fit.idata["posterior"].variables if not name.startswith(own)]
    assert [name for name in results if not is_reserved(name)] == []


def test_a_step_gets_a_warning_and_a_steep_curve_does_not():
    priors = {"a": bd.Prior("Beta", alpha=2, beta=2)}
    step = bd.MRDS(survey(), 20, key=bd.Curve(lambda y, a: pt.where(y < 4.6, 1, a), priors))
    assert "a step of 0.7 at y = 4.6" in warnings_of(step.evaluate, {"a": 0.3})[0]
    assert "has a step" in warnings_of(step.mle)[0]
    spread = bd.Curve(lambda y, a: a + (1 - a) * pt.sigmoid((4.6 - y) / 0.1), priors)
    steep = bd.MRDS(survey(), 20, key=spread)
    assert not warnings_of(steep.evaluate, {"a": 0.3})
    assert float(steep.evaluate({"a": 0.3})["esw"]) == pytest.approx(4.6 + 0.3 * 15.4, rel=2e-3)


def test_a_step_in_a_hazard_gets_a_warning():
    curve = bd.Curve(lambda x, y, a: pt.where(x**2 + y**2 < 900**2, a, a / 9), {"a": 0.5})
    model = bd.CueHazard(TRACKS, **SEARCH, hazard=curve, priors={"cue_rate": 0.01})
    assert "has a step" in warnings_of(model.evaluate)[0]
