import json
import shutil
import subprocess
import sys

import h5netcdf
import pandas as pd
import pytest
import xarray as xr
from support import DESIGNS, QUIET, ROOT, example_fit, seals

import bayes_distance as bd
from bayes_distance.inference import storage

RELEASED = ROOT / "tests" / "data" / "format_1"
FORMAT_3 = RELEASED.with_name("format_3")


@pytest.mark.parametrize("design", DESIGNS)
def test_a_saved_fit_comes_back_whole(design, tmp_path):
    fit = example_fit(design)
    fit.save(tmp_path / "fit.nc")
    loaded = bd.load(tmp_path / "fit.nc")
    for group in fit.idata.children:
        xr.testing.assert_equal(loaded.idata[group].to_dataset(), fit.idata[group].to_dataset())
    assert (repr(loaded), repr(loaded.model)) == (repr(fit), repr(fit.model))
    loaded.save(tmp_path / "fit.nc")  # over the file that it came from
    assert bd.load(tmp_path / "fit.nc").summary().equals(fit.summary())


@pytest.mark.parametrize("design", ["mrds", "lce", "mmpp", "cue_hazard"])
def test_fits_in_the_released_format_open(design):
    fit = bd.load(RELEASED / f"{design}.nc")
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=0)
    saved = fit.idata["log_likelihood"]["survey"].values[0, 0]
    assert fit.model.evaluate(draw)["log_likelihood"].values == pytest.approx(saved, abs=1e-4)
    assert fit.abundance()["median"].gt(0).all()
    assert len(fit.check(draws=10).table) and len(fit.sensitivity().table)


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("mrds", 2650.3375),  # multipliers by stratum, and a truncation by share
        ("multi_observer", 1584.4796),  # sampled latents
        ("lce", 339.8890),  # positions across the strip
        ("mmpp", 1190.4038),  # tags as bouts
        ("cue_hazard", 908.1380),  # outcomes, tags and a random scale
        ("density", 6640.3981),  # a smooth and a trend
        ("changed", 133.5),  # a variable added to the PyMC model
    ],
)
def test_fits_in_format_2_open(name, total):
    assert_opens_whole(RELEASED.with_name("format_2") / f"{name}.nc", total)


@pytest.mark.parametrize(
    ("name", "total"), json.loads((FORMAT_3 / "totals.json").read_text("utf-8")).items()
)
def test_fits_in_format_3_open(name, total):
    assert_opens_whole(FORMAT_3 / f"{name}.nc", total)


def assert_opens_whole(path, total):
    fit = bd.load(path)
    assert not any("saved by version" in warning for warning in fit.warnings)
    assert fit.abundance().loc["abundance", "median"].iloc[-1] == pytest.approx(total)
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=0)
    saved = fit.idata["log_likelihood"]["survey"].values[0, 0]
    assert fit.model.evaluate(draw)["log_likelihood"].values == pytest.approx(saved, abs=1e-4)
    assert len(fit.check(draws=10).table)


def test_a_fit_works_in_a_new_process(tmp_path):
    example_fit("mrds").save(tmp_path / "fit.nc")
    script = (
        "import bayes_distance as bd; fit = bd.load('fit.nc'); fit.predict({'beaufort': [2]});"
        "fit.model.fit(50, progressbar=False); print(fit.abundance().iloc[2]['median'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert float(done.stdout) == example_fit("mrds").abundance().iloc[2]["median"]


def test_categories_keep_their_order(tmp_path):
    data = seals().astype({"sea": pd.CategoricalDtype(["rough", "calm", "unused", "choppy"])})
    bd.MRDS(data, 20, formulas={"detection": "~ distance + sea"}).fit(20, **QUIET).save(
        tmp_path / "fit.nc"
    )
    labels = bd.load(tmp_path / "fit.nc").model._survey.parameters.blocks["detection"].labels
    assert labels[2:] == ["sea[calm]", "sea[choppy]"]


def test_newer_and_foreign_files(tmp_path):
    path = shutil.copy(FORMAT_3 / "mrds.nc", tmp_path)
    with h5netcdf.File(path, "r+") as file:
        file.attrs["bayes_distance_format"] = storage.FORMAT_VERSION + 1
    with pytest.raises(bd.InputError, match="format 4 by a newer bayes_distance.*Upgrade"):
        bd.load(path)
    (tmp_path / "cut.nc").write_bytes((RELEASED / "mrds.nc").read_bytes()[:5000])
    with pytest.raises(bd.InputError, match="not a fit saved by bayes_distance, or it is damaged"):
        bd.load(tmp_path / "cut.nc")


def edited(tmp_path, monkeypatch, change):
    fit = example_fit("mrds")
    spec = json.loads(storage.Specification.of(fit._survey).to_json())
    change(spec)
    monkeypatch.setattr(storage.Specification, "to_json", lambda _: json.dumps(spec))
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    "argument", [{"formulas": {"detection": "~ exec('1')"}}, {"data": "other.csv"}]
)
def test_a_saved_fit_can_neither_run_code_nor_read_files(argument, tmp_path, monkeypatch):
    with pytest.raises(bd.InputError, match="not a listed transform|is not a table"):
        bd.load(edited(tmp_path, monkeypatch, lambda spec: spec["arguments"].update(argument)))


def test_a_saved_fit_keeps_its_priors_if_the_defaults_change(tmp_path, monkeypatch):
    path = edited(
        tmp_path,
        monkeypatch,
        lambda spec: spec["priors"]["dependence"]["priors"][0].update(sigma=7),
    )
    assert "HalfNormal(sigma=7)" in repr(bd.load(path).model)


def test_an_argument_that_a_saved_fit_lacks_takes_its_default(tmp_path, monkeypatch):
    def as_if_older(spec):
        for name in ("transect", "configuration", "left", "sampled_fraction"):
            del spec["arguments"][name]

    fit = bd.load(edited(tmp_path, monkeypatch, as_if_older))
    assert repr(fit.model) == repr(example_fit("mrds").model)


def test_any_labels_of_a_users_own_variables_can_be_saved(tmp_path):
    fit = bd.load(FORMAT_3 / "changed.nc")
    labels = pd.Index([("a", 1), 2], dtype=object, tupleize_cols=False)
    fit.idata["extra"] = xr.Dataset({"skill": ("pair", [1.0, 2.0])}, {"pair": labels})
    fit.save(tmp_path / "fit.nc")
    assert list(bd.load(tmp_path / "fit.nc").idata["extra"]["pair"].values) == ["('a', 1)", "2"]


def test_the_draws_of_an_earlier_release_are_refused_by_another_model():
    fit = bd.load(RELEASED.with_name("format_2") / "density.nc")
    assert fit.model.fit_from(fit.idata).idata["posterior"]["esw"].shape == (2, 10)
    other = fit.model._of(fit._survey.changed(sampled_fraction=0.5))
    with pytest.raises(bd.InputError, match="another likelihood"):
        other.fit_from(fit.idata)


def saved_total(name):
    with xr.open_datatree(RELEASED / name, engine="h5netcdf") as saved:
        return float(saved["posterior"]["abundance"].median())


def test_a_fit_whose_input_is_now_read_differently_keeps_its_draws_and_says_so():
    with pytest.warns(bd.SurveyWarning, match="would now be read or totalled differently"):
        fit = bd.load(RELEASED / "read_differently.nc")
    total = fit.abundance().loc[("abundance", "Total"), "median"]
    assert total == saved_total("read_differently.nc")
    assert "the same parameters give 1.2 times the abundance" in repr(fit)
    assert len(fit.check(draws=10).table)


def test_a_fit_whose_input_is_now_refused_keeps_its_draws_and_says_so(tmp_path):
    with pytest.warns(bd.SurveyWarning, match="would be refused.*ambiguous"):
        bd.load(RELEASED / "refused.nc").save(tmp_path / "again.nc")
    fit = bd.load(tmp_path / "again.nc")
    assert fit.abundance().loc[("abundance", "Total"), "median"] == saved_total("refused.nc")
    assert "key_scale_coef[Intercept]" in fit.summary().index
    assert "would be refused" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(bd.InputError, match="needs the survey itself"):
        fit.check()


def test_an_old_fit_gains_the_variables_that_pymc_needs():
    posterior = bd.load(RELEASED / "mrds.nc").idata["posterior"]
    assert posterior["dependence_raw"].values == pytest.approx(posterior["dependence_coef"].values)
