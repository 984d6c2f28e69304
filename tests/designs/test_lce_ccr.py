"""Cluster capture-recapture, and the warning of flocks that it shares with every fit."""

from concurrent.futures import ThreadPoolExecutor

import direct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import expit
from support import KM, QUIET, ROOT, shared

import bayes_distance as bd
from bayes_distance.cli import main
from bayes_distance.designs.pairings.line import pairs_within

no_warning = pytest.mark.filterwarnings("error::bayes_distance.SurveyWarning")

FLIGHT = {"half_width": 0.125, "lag": 60, "speed": 0.05, "max_move": 0.3}
KNOWN = {"priors": {"dive_cycle": 110}}
VALUES = {"group_density": 3.0, "surface_fraction": 0.6, "movement": 0.006}


def model_of(values=VALUES, seed=1, **changes):
    arguments = {"length": 400} | FLIGHT | KNOWN | changes
    return bd.LCE(bd.simulate("lce", values, seed=seed, **arguments), **arguments)


def estimates(result, names=VALUES):
    return [float(result.estimates[name]) for name in names]


@pytest.mark.parametrize(
    ("radius", "expected"),
    [(None, [1.0507, 0.8577, 0.013749]), ("100 km", [1.0372, 0.8627, 0.013770])],
)
@no_warning
def test_porpoise_reference_values(radius, expected):
    flight = {"half_width": "125 m", "lag": 248, "speed": "100 knots", "max_move": 1.875}
    model = bd.LCE(shared("data/porpoise.csv"), 1100, **flight, **KNOWN, units={"distance": "km"})
    result = model.ccr(radius, resamples=0)
    assert result.converged and estimates(result) == pytest.approx(expected, rel=2e-4)


@given(st.integers(0, 10**6))
def test_pairs_are_counted_round_each_circle(seed):
    rng = np.random.default_rng(seed)
    length, transect = rng.uniform(1, 5, 4), np.sort(rng.integers(0, 4, rng.integers(30)))
    position = rng.uniform(0, length[transect])
    position = position[np.lexsort((position, transect))]
    radius = np.minimum(rng.uniform(0, 2), length / 2)
    i, j = np.triu_indices(len(position), 1)
    line, apart = transect[i], abs(position[i] - position[j])
    counted = (line == transect[j]) & (np.minimum(apart, length[line] - apart) <= radius[line])
    expected = np.bincount(line[counted], minlength=4)
    assert (pairs_within(transect, position, length, radius) == expected).all()


@pytest.mark.parametrize("diving", ["markov", "independent", "none"])
def test_the_peak_is_that_of_all_pairs_with_strata_lags_and_unequal_cameras(diving):
    effort = pd.DataFrame(
        {"transect": [*"abc"], "stratum": [*"xxy"], "effort": [60, 16, 40], "lag": [60, 30, 60]}
    ).assign(area=100)
    priors = {"perception_coef": {"Intercept": 2, "camera[2]": -1}}
    priors |= KNOWN["priors"] if diving == "markov" else {}
    values = {"group_density_stratum": [4, 9], "movement": 0.006}
    values |= {} if diving == "none" else {"surface_fraction": 0.6}
    arguments = FLIGHT | {"lag": None, "effort": effort, "units": KM, "priors": priors}
    arguments |= {"diving": diving, "formulas": {"perception": "~ camera"}}
    data = bd.simulate("lce", values, seed=2, **arguments)
    result = bd.LCE(data, **arguments).ccr(10, resamples=0)
    found = [*result.estimates["group_density_stratum"].values, *estimates(result, [*values][1:])]
    lines = [(row, data[data["transect"] == row.transect]) for row in effort.itertuples()]
    lines = [
        (row, own["position"].to_numpy(), own["camera"].to_numpy(int) - 1) for row, own in lines
    ]

    def loss(change):
        x, y, sigma, up = [*(found * np.exp(change)), 1][:4]
        return -sum(
            direct.palm(
                position, camera, row.effort, min(10, row.effort / 2), 0.125, row.lag,
                x if row.stratum == "x" else y, up, sigma, priors.get("dive_cycle"), expit([2, 1]),
            )
            for row, position, camera in lines
        )  # fmt: skip

    best = optimize.minimize(loss, np.full(len(found), 0.03), jac="3-point")
    assert result.converged and best.x == pytest.approx(0, abs=2e-4)


@no_warning
def test_names_sizes_and_areas_are_as_in_the_mle():
    effort = pd.DataFrame({"transect": [1, 2], "stratum": [*"xy"], "effort": 300, "area": [50, 90]})
    sizes = pd.DataFrame({"size": [1, 5]})
    data = bd.simulate(
        "lce", VALUES, seed=1, covariates=sizes, effort=effort, units=KM, **FLIGHT | KNOWN
    )
    model = bd.LCE(data, units=KM, **FLIGHT | KNOWN)
    result, best = model.ccr(resamples=20, **QUIET), model.mle()
    assert set(result.estimates) == set(best.estimates) - {"log_likelihood"}
    for name in ("abundance_stratum", "group_abundance", "n_covered", "esw", "recaptures"):
        assert result.estimates[name].values == pytest.approx(best.estimates[name].values, rel=0.05)
    lower, upper = result.intervals["abundance"].values
    assert lower < best.estimates["abundance"] < upper < 1.6 * lower


@no_warning
def test_a_survey_beyond_the_window_is_estimated():
    model = model_of(VALUES | {"group_density": 150, "movement": 0.002}, length=400)
    assert "too dense for fit" in repr(model)
    assert estimates(model.ccr(resamples=0)) == pytest.approx([150, 0.6, 0.002], rel=0.1)


def test_the_bootstrap_is_the_same_on_an_executor_and_shows_progress(capsys):
    model = model_of()
    alone = model.ccr(resamples=12, **QUIET)
    assert capsys.readouterr() == ("", "")
    with ThreadPoolExecutor(2) as pool:
        pooled = model.ccr(resamples=12, seed=QUIET["seed"], executor=pool)
    assert pooled.intervals.equals(alone.intervals)
    assert "Resampling" in "".join(capsys.readouterr())


def test_the_command_reads_its_section_and_writes_the_table(tmp_path, capsys):
    effort = pd.DataFrame({"transect": [1, 2], "stratum": [*"xy"], "effort": 200, "area": [50, 90]})
    data = bd.simulate("lce", VALUES, seed=1, effort=effort, units=KM, **FLIGHT | KNOWN)
    data.to_csv(tmp_path / "seen.csv", index=False)
    lines = ["design = 'lce'", "data = 'seen.csv'", *(f"{k} = {v}" for k, v in FLIGHT.items())]
    lines += ["[units]", *(f"{k} = '{v}'" for k, v in KM.items()), "[priors]", "dive_cycle = 110"]
    path, out = tmp_path / "a.toml", tmp_path / "out.csv"
    path.write_text("\n".join([*lines, "[ccr]", "radius = '50 km'", "seed = 1", "resamples = 99"]))
    assert main(["ccr", str(path), "--resamples", "5", "--quiet", "--out", str(out)]) == 0
    assert "radius 50," in capsys.readouterr().out
    result = bd.read_analysis(path).ccr(50, resamples=5, seed=1, progressbar=False)
    row = pd.read_csv(out, index_col="quantity").loc["density_stratum[y]"]
    expected = [result.estimates["density_stratum"][1], *result.intervals["density_stratum"][:, 1]]
    assert list(row[["estimate", "lower", "upper"]]) == pytest.approx(np.array(expected))
    assert row["unit"].startswith("individuals per km") and row["converged"]
    assert main(["ccr", str(ROOT / "models" / "mrds.toml")]) == 2
    path.write_text("\n".join([*lines, "[ccr]", "radios = 5"]))
    assert main(["ccr", str(path)]) == 2 and "Did you mean 'radius'" in capsys.readouterr().err


def test_a_prior_on_the_dive_cycle_widens_the_interval():
    def width(dive_cycle):
        model = model_of(VALUES | {"dive_cycle": 110}, lag=10, priors={"dive_cycle": dive_cycle})
        return np.ptp(model.ccr(resamples=30, **QUIET).intervals["group_density"].values)

    assert width(bd.Prior("LogNormal", mu=np.log(110), sigma=0.6)) > 1.5 * width(110)


@pytest.mark.parametrize(
    ("arguments", "radius", "message"),
    [
        ({"formulas": {"movement": "~ (1 | transect)"}}, None, "cannot use the formula"),
        ({"formulas": {"perception": "~ camera"}}, None, "cannot estimate perception"),
        ({"priors": {"dive_cycle": 110, "group_density": 2}}, None, "cannot hold group_density"),
        ({}, 101, "over half of the longest line"),
        ({}, 0, "radius: 0"),
    ],
)
def test_what_it_cannot_do_is_refused(arguments, radius, message):
    effort = pd.DataFrame({"transect": [1, 2], "effort": 200})
    data = bd.simulate("lce", VALUES, seed=1, effort=effort, units=KM, **FLIGHT | KNOWN)
    with pytest.raises(bd.InputError, match=message):
        bd.LCE(data, units=KM, **FLIGHT | KNOWN | arguments).ccr(radius)


def test_it_says_what_it_left_unused():
    model = model_of(across="u", priors={"dive_cycle": 110, "movement": bd.Prior("HalfNormal")})
    message = model.ccr(resamples=3, **QUIET).message
    for words in ("do not weigh on movement", "across the strip were not used", "only 3 resamples"):
        assert words in message


def test_an_estimate_that_is_barely_known_is_warned_of():
    model = model_of(VALUES | {"group_density": 400}, length=5, lag=20)
    with pytest.warns(bd.SurveyWarning, match="factor of 4.*quote the interval"):
        model.ccr(resamples=40, **QUIET)


def test_a_short_radius_is_warned_of():
    with pytest.warns(bd.SurveyWarning) as caught:
        result = model_of().ccr(0.3, resamples=0)
    assert "radius is too short" in result.warnings[0] == str(caught[0].message)


def test_with_no_recaptures_it_has_not_converged():
    data = pd.DataFrame({"position": np.arange(40) * 10.0, "camera": [1, 2] * 20})
    result = bd.LCE(data, 400, **FLIGHT, **KNOWN).ccr(**QUIET)
    assert not result.converged and result.intervals["density"].isnull().all()


def flocks_of_three(seed):
    rng = np.random.default_rng(seed)
    first = rng.normal(rng.uniform([0, -0.4], [400, 0.4], (250, 2)).repeat(3, axis=0), 0.05)
    frames = [
        pd.DataFrame({"position": at[:, 0], "camera": camera})[
            (abs(at[:, 1]) < 0.125) & (abs(at[:, 0] - 200) < 200) & (rng.random(len(at)) < 0.6)
        ]
        for camera, at in ((1, first), (2, rng.normal(first, 0.046)))
    ]
    return bd.LCE(pd.concat(frames, ignore_index=True), 400, **FLIGHT, **KNOWN)


def test_every_estimator_warns_of_flocks():
    model = flocks_of_three(0)
    for estimate in (model.mle, lambda: model.ccr(resamples=0), lambda: model.fit(**QUIET)):
        with pytest.warns(bd.SurveyWarning) as caught:
            result = estimate()
        assert any("come in flocks" in str(warning.message) for warning in caught)
    assert any("too low" in text and "with a size" in text for text in result.warnings)


def test_flocks_are_told_from_chance_and_from_density_that_varies():
    def count(models, phrase):
        return sum(phrase in " ".join(model.ccr(resamples=0).warnings) for model in models)

    assert count(map(flocks_of_three, range(20)), "in flocks") >= 18
    assert count((model_of(seed=seed) for seed in range(20)), " ") <= 1
    sections = pd.DataFrame({"start": [0, 100, 300], "end": [100, 300, 400], "x": [1, -1, 0]})
    arguments = {"sections": sections, "formulas": {"group_density": "~ x"}, **FLIGHT, **KNOWN}
    values = {"group_density_coef": [1, 1], "surface_fraction": 0.6, "movement": 0.006}
    surveys = (bd.simulate("lce", values, seed=seed, length=400, **arguments) for seed in range(20))
    varying = [bd.LCE(data, 400, **FLIGHT, **KNOWN) for data in surveys]
    assert count(varying, "in flocks") <= 1
    assert count(varying, "Density varies along the lines") >= 18


@pytest.mark.parametrize(("area", "warns"), [(50_000, True), (500, False)])
def test_a_stratum_with_no_pairs_is_zero_and_warned_of_if_it_matters(area, warns):
    lines = pd.DataFrame({"transect": [*"ABC"], "stratum": [*"abb"], "effort": [400, 50, 50]})
    lines["area"] = [1000, area, area]
    dense = bd.simulate("lce", VALUES, seed=1, length=400, **FLIGHT, **KNOWN)
    lone = pd.DataFrame({"transect": ["B", "C"], "position": 20.0, "camera": [1, 2]})
    found = pd.concat([dense[["position", "camera"]].assign(transect="A"), lone], ignore_index=True)
    result = bd.LCE(found, effort=lines, units=KM, **FLIGHT, **KNOWN).ccr(resamples=0)
    assert float(result.estimates["abundance_stratum"].sel(stratum="b")) == 0
    assert any("such as 'b'" in warning for warning in result.warnings) == warns
