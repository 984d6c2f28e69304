"""Results that would be wrong in silence, and messages that would mislead."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from habitats import patchy, tables
from support import QUIET, ROOT, seals, warnings_of

import bayes_distance as bd
from bayes_distance.abundance.review import unstable_cv_warnings

SHORT = {"draws": 100, "tune": 100, "chains": 2, **QUIET}
RECORDS = pd.read_csv(ROOT / "tests" / "data" / "unmatched_small.csv")
UNMATCHED = {"truncation": 100, "max_gap": 60, "independence": "full"}


def doubts(*arguments, **named):
    return " ".join(warnings_of(*arguments, **named))


def test_one_side_is_doubted_if_there_are_records_on_both():
    given = UNMATCHED | {"length": 40_000, "sampled_fraction": 0.5}
    assert "records on both" in doubts(bd.Unmatched, RECORDS, **given)
    one_side = RECORDS[RECORDS["side"] == RECORDS["side"].iloc[0]]
    assert "records on both" not in doubts(bd.Unmatched, one_side, **given)


def test_one_list_given_twice_is_warned_of():
    first = RECORDS.query("observer == 1").drop(columns="observer")
    assert "given twice" in doubts(bd.Unmatched, [first, first], length=40_000, **UNMATCHED)
    assert "given twice" not in doubts(bd.Unmatched, RECORDS, length=40_000, **UNMATCHED)


def test_unmatched_takes_a_multiplier_by_transect():
    table = RECORDS.assign(transect="a", effort=40_000, up=0.5)
    given = UNMATCHED | {"units": {"distance": "m", "effort": "m", "area": "km2"}}
    values = {"detection_coef": [1, 0, -0.02], "position_sd": 8, "position_offset": 0}
    values |= {"distance_sd": 0.2}
    by_column, by_number = (
        bd.Unmatched(table, **given, multipliers={"up": up}).evaluate(
            values | {"group_density_coef": [np.log(d)]}
        )
        for up, d in (("up", 120), (0.5, 60))
    )
    for name in ("log_likelihood", "density", "n_covered"):
        np.testing.assert_allclose(by_column[name], by_number[name])


@pytest.mark.parametrize("has_dates_apart", [False, True])
def test_a_search_that_runs_past_midnight_is_one_survey(has_dates_apart):
    moment = pd.Timestamp("2024-06-30 23:55") + pd.to_timedelta(RECORDS["position"] // 5, "s")
    table = RECORDS.drop(columns="position").assign(time=moment)
    if has_dates_apart:
        table = table.assign(date=moment.dt.strftime("%d/%m/%Y"), time=moment.dt.strftime("%T"))
    assert "repeat" not in doubts(bd.Unmatched, table, length=40_000, speed=5, **UNMATCHED)


def test_a_multiplier_may_be_given_as_in_dht2():
    model = bd.MRDS(seals(), 20, multipliers={"decay": {"rate": 163.4, "SE": 14.2}})
    draws = model.fit(1000, **QUIET).idata["posterior"]["multiplier_decay"]
    assert float(draws.mean()) == pytest.approx(163.4, rel=0.01)
    assert float(draws.std()) == pytest.approx(14.2, rel=0.07)


def test_a_multiplier_with_no_mean_is_refused_where_its_mean_is_needed():
    def model(prior):
        return bd.MRDS(seals(), 20, independence="full", multipliers={"up": prior})

    with pytest.raises(bd.InputError, match="mle: .*multiplier_up has too heavy a tail"):
        model(pm.HalfCauchy.dist(1)).mle()
    assert model(bd.Prior("LogNormal", mu=0, sigma=2)).mle().converged


def test_a_cv_that_a_few_draws_make_is_warned_of():
    draws = np.random.default_rng(0).lognormal(6, 0.4, 4000)
    assert not unstable_cv_warnings(draws)
    draws[0] = 10_000
    assert "will differ between seeds" in unstable_cv_warnings(draws)[0]


def test_the_effect_of_a_factor_includes_its_random_intercepts():
    formulas = {"detection": "~ distance + sea:wind + (1 | sea)"}
    fit = bd.MRDS(seals(), 20, independence="full", formulas=formulas).fit(**SHORT)
    posterior = fit.idata["posterior"].to_dataset().stack(draws=("chain", "draw"))
    slopes = posterior["detection_coef"].values[-3:]
    whole = posterior["detection_sea"].values + slopes * seals()["wind"].median()
    drawn = fit.plot_effect("sea").lines[0].get_ydata()
    np.testing.assert_allclose(drawn, np.median(whole - whole[0], axis=1), atol=0.01)


def test_a_smooths_weights_are_shared_only_on_one_basis():
    def survey(effort):
        return patchy(effort=effort, formulas={"group_density": "~ s(depth, k=5)"})

    segments, name = tables()[1], "group_density_s_depth"
    with pm.Model():
        first = survey(segments).build("first")
        survey(segments).build("again", {name: first[name]})
        other = survey(segments.assign(depth=segments["depth"] ** 1.2))
        with pytest.raises(bd.InputError, match="its own basis"):
            other.build("other", {name: first[name]})
        other.build("other", {f"{name}_sd": first[f"{name}_sd"]})


def test_a_covariate_that_mostly_agrees_between_the_tables_is_not_doubted():
    (sightings, segments), rng = tables(), np.random.default_rng(0)
    segments = segments.assign(wave=rng.integers(2, 4, len(segments)))
    own = sightings.merge(segments[["transect", "wave"]])
    slips = rng.choice([-1, 0, 0, 0, 0, 1], len(own))
    formulas = {"detection": "~ distance + wave", "group_density": "~ 1"}
    given = {"effort": segments, "formulas": formulas}
    assert not doubts(patchy, data=own.assign(wave=own["wave"] + slips), **given)
    assert "one unit" in doubts(patchy, data=own.assign(wave=own["wave"] * 3.3), **given)


def test_a_grid_may_be_dsms_and_its_extrapolation_is_warned_of_once():
    segments = tables()[1].assign(x=lambda t: t["depth"] % 7, X=lambda t: range(len(t)))
    fit = patchy(effort=segments, formulas={"group_density": "~ depth + x"}).fit(**SHORT)
    grid = pd.DataFrame({"X": [1, 2], "x": [3, 40], "depth": [20, 900], "off.set": 500})
    (warning,) = warnings_of(fit.abundance, grid=grid)
    assert "'depth' lies beyond" in warning and "'x' lies beyond" in warning
    assert not warnings_of(fit.abundance, grid=grid)
    assert fit.abundance(grid=grid).equals(
        fit.abundance(grid=grid.rename(columns={"off.set": "area"}))
    )
