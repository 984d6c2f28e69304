import json
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import DESIGNS, KM, QUIET, SEARCH, SEED, example_fit, seals, stakes

import bayes_distance as bd

SHORT = {"draws": 300, "tune": 300, "chains": 2, **QUIET}
PLOTS = {
    "mrds": ["detection", "conditional", "dependence"],
    "multi_observer": ["detection", "team", "conditional", "dependence"],
    "unmatched": ["detection", "conditional", "dependence", "pairings"],
    "lce": ["detection", "dependence", "pairings"],
    "mmpp": ["detection", "conditional", "dependence", "forward", "hazard"],
    "cue_hazard": ["detection", "conditional", "dependence", "forward", "hazard"],
}


@pytest.mark.parametrize("design", DESIGNS)
def test_the_whole_workflow_on_a_loaded_fit(design, tmp_path):
    example_fit(design).save(tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    check = fit.check(draws=60, seed=SEED)
    # The example is one random survey, and so few replicates may flag its most extreme statistics.
    assert check.table["tail_probability"].median() > 0.1 and len(check.plot()) == len(check.table)
    az.plot_ppc_dist(fit.idata, var_names=[next(iter(fit.idata["observed_data"]))], kind="ecdf")
    az.plot_trace_dist(fit.idata, var_names=["esw"])
    assert np.isfinite(az.loo(fit.idata).elpd)
    assert fit.sensitivity().table.loc["abundance", "likelihood"] > 0
    prior = fit.model.prior_check(draws=15)
    assert prior.implied.loc["g0", "upper"] <= 1 and len(prior.plot()) > len(prior.table)
    for kind in [*PLOTS[design], "abundance"]:
        ax = plt.subplots()[1]
        assert getattr(fit, f"plot_{kind}")(ax=ax) is ax
        assert "(" in ax.get_xlabel()  # the unit
    assert bd.compare({"a": fit, "b": fit}).abundance()["median"].values == pytest.approx(
        fit.abundance()["median"].values, rel=0.05
    )


def test_checks_flag_full_independence_for_dependent_observers():
    values = {"detection_coef": [2, -0.3, -5], "dependence_coef": [0.5, 3], "n_covered": 700}
    data = bd.simulate("mrds", values, truncation=1, seed=1)
    assert bd.MRDS(data, 1, independence="full").fit(**SHORT).check(200).flagged
    assert not bd.MRDS(data, 1).fit(**SHORT).check(200).flagged


def test_checks_flag_poisson_cues_for_bouts():
    values = {
        "dive_cycle": 390,
        "surface_fraction": 0.35,
        "cue_rate": 0.025,
        "level": 0.6,
        "shape": 3,
        "scale_coef": [6.5, 0],
    }
    data = bd.simulate(
        "mmpp", values | {"n_covered": 1000}, resightings="certain", seed=1, **SEARCH
    )
    flagged = (
        bd.MMPP(data, **SEARCH, resightings="certain", states=1).fit(**SHORT).check(200).flagged
    )
    assert any("gaps between cues" in name for name in flagged)


def test_checks_flag_uniform_density_for_clumps():
    flight = {
        "half_width": 0.125,
        "lag": 20,
        "speed": 0.05,
        "max_move": 0.2,
        "units": KM,
        "priors": {"dive_cycle": 110},
    }
    values = {
        "group_density_coef": [0],
        "group_density_transect_sd": 0.7,
        "surface_fraction": 0.7,
        "movement": 0.005,
    }
    effort = pd.DataFrame({"transect": range(20), "effort": 50})
    data = bd.simulate(
        "lce",
        values,
        effort=effort,
        formulas={"group_density": "~ (1 | transect)"},
        seed=1,
        **flight,
    )
    fit = bd.LCE(data, **flight).fit(**SHORT)
    assert "variance of counts along the line, over their mean" in fit.check(200).flagged
    assert any("Add (1 | transect)" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    "pair", [(1, 2), *(pytest.param(pair, marks=pytest.mark.slow) for pair in [(1, 3), (2, 4)])]
)
def test_limiting_independence_leans_on_alpha_and_full_independence_on_nothing(pair):
    assert "dependence_coef[Intercept]" in stakes(*pair).fit(**QUIET).sensitivity().leans_on
    assert stakes(*pair, independence="full").fit(**QUIET).sensitivity().leans_on == []


@pytest.mark.compiles
def test_power_scaling_agrees_with_a_refit():
    fit = bd.MRDS(seals(), 20).fit(4000, **QUIET)
    row = fit.sensitivity().by_prior.loc["dependence_coef[Intercept]"]
    # Squaring a half-normal density divides its deviation by √2.
    squared = {"dependence_coef": {"Intercept": bd.Prior("HalfNormal", sigma=0.5**0.5)}}
    with ThreadPoolExecutor(2) as pool:
        table = fit.sensitivity({"squared": squared}, executor=pool).table
    assert row["pareto_k"] < 0.7
    assert row["abundance, stronger"] == pytest.approx(table.loc["squared", "median"], abs=1.5)
    assert table.loc["squared", "median"] < table.loc["as fitted", "median"] - 2


def test_an_alternative_keeps_the_priors_that_it_does_not_name():
    fit = bd.MRDS(seals(), 20, priors={"detection": {"observer": -0.4}}).fit(100, **QUIET)
    other = fit.sensitivity(
        {"steep": {"detection_coef": {"distance": bd.Prior("Normal", mu=-1, sigma=0.01)}}}
    )
    assert "observer[2]]: fixed at -0.4" in repr(other.fits["steep"].model)
    assert other.leans_on == ["steep"]


def test_compare_ranks_averages_and_refuses():
    full, limiting = (
        bd.MRDS(seals(), 20, independence="full").fit(**QUIET),
        bd.MRDS(seals()[::-1], 20).fit(**QUIET),
    )
    result = bd.compare({"full": full, "limiting": limiting})
    means = [float(fit.idata["posterior"]["abundance"].mean()) for fit in (full, limiting)]
    assert result.table.index[0] == "limiting"
    assert result.table.loc["full", "elpd"] == pytest.approx(az.loo(full.idata).elpd, abs=0.1)
    assert result.abundance().iloc[0]["mean"] == pytest.approx(
        result.table.loc[["full", "limiting"], "weight"] @ means, rel=0.01
    )
    for other in (
        bd.MRDS(seals(), 19.99),
        bd.MRDS(seals(), 20, bins=[0, 9, 20]),
        bd.MRDS(seals().assign(size=9), 20),
    ):
        with pytest.raises(bd.InputError, match="cannot be compared"):
            bd.compare({"limiting": limiting, "other": other.fit(20, **QUIET)})


VALUES = {"detection_coef": [2, -0.4, -0.2], "dependence_coef": [0.5, 0.1], "n_covered": 150}
STUDY = {"seed": 5, "sampler": {"draws": 100, "tune": 100}, "progressbar": False}


def test_a_study_resumes_and_scores(tmp_path):
    model = bd.MRDS(seals(), 20)
    whole = bd.study(model, VALUES, runs=4, **STUDY)
    bd.study(model, VALUES, runs=2, path=tmp_path, **STUDY)
    kept = (tmp_path / "run-00001.json").stat().st_mtime_ns
    assert bd.study(model, VALUES, runs=4, path=tmp_path, **STUDY).runs.equals(whole.runs)
    assert (tmp_path / "run-00001.json").stat().st_mtime_ns == kept
    runs, row = whole.runs.query("quantity == 'n_covered'"), whole.table.loc["model", "n_covered"]
    assert row["bias"] == pytest.approx(runs["median"].mean() / 150 - 1)
    assert row["cv"] == pytest.approx(runs["median"].std() / runs["median"].mean())
    with pytest.raises(bd.InputError, match="another model, values, seed or settings"):
        bd.study(model, VALUES | {"n_covered": 99}, runs=4, path=tmp_path, **STUDY)


def test_a_failed_run_is_recorded_and_the_rest_are_kept(tmp_path):
    def survey(rng):
        return seals().head(0 if rng.uniform() < 0.5 else 80), {}

    result = bd.study(bd.MRDS(seals(), 20), survey=survey, runs=6, path=tmp_path, **STUDY)
    assert 0 < len(result.failures) == 6 - result.runs["run"].nunique() < 6
    assert (
        "no sighting"
        in json.loads((tmp_path / f"run-{min(result.failures):05d}.json").read_text())["error"]
    )


@pytest.mark.compiles
def test_dask_gives_the_same_results_as_a_series():
    distributed = pytest.importorskip("distributed")
    model = bd.MRDS(seals(), 20)
    fit, wide = (
        model.fit(100, **QUIET),
        {"wide": {"dependence_coef": bd.Prior("HalfNormal", sigma=2)}},
    )
    local = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        spread = bd.study(model, VALUES, runs=3, executor=client.get_executor(), **STUDY)
        refits = fit.sensitivity(wide, executor=client.get_executor())
    assert spread.runs.equals(bd.study(model, VALUES, runs=3, **STUDY).runs)
    assert refits.table.equals(fit.sensitivity(wide).table)


@pytest.mark.slow
def test_ranks_are_uniform_when_the_truth_comes_from_the_priors():
    table = bd.study(bd.MRDS(seals().head(60), 20), runs=200, progressbar=False).table
    assert table["rank_p"].min() > 0.001


def test_what_is_no_executor_is_refused():
    with pytest.raises(bd.InputError, match="executor: 4 cannot run jobs"):
        bd.study(bd.example("mrds"), runs=2, executor=4, progressbar=False)


def test_a_long_wait_is_shown_once_unless_that_is_turned_off(monkeypatch, capsys, tmp_path):
    fit = example_fit("mrds")
    monkeypatch.setattr("bayes_distance.data.summary.PATIENCE", 0.001)
    report = partial(fit.report, tmp_path / "report.html")
    for verb in (fit.model.mle, partial(fit.check, 40), report):
        verb(progressbar=False)
        assert not re.search("distance is (?!compiling)", capsys.readouterr().err)
        verb()
        assert re.fullmatch(r"bayes_distance is [a-z ]+ \.+\n", capsys.readouterr().err)
