"""A survey too large to keep its pointwise log-likelihood gives the same answers without it."""

import pickle

import arviz as az
import numpy as np
import pytest
from support import QUIET, seals

import bayes_distance as bd
from bayes_distance.inference import posterior
from bayes_distance.workflow import comparison


@pytest.fixture(scope="module")
def fits():
    model = bd.MRDS(seals(), 20, independence="full")
    kept = model.fit(200, tune=200, **QUIET)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(posterior, "KEPT_ENTRIES", 10_000)
        return kept, model.fit(200, tune=200, **QUIET)


def pointwise(fit):
    return fit.idata["log_likelihood"]["survey"]


def test_parts_are_computed_when_they_are_read(fits):
    kept, large = fits
    for part in ({"chain": 1, "draw": 7}, {"draw": [9, 3], "observation": slice(2, 9)}):
        assert pointwise(large).isel(part).equals(pointwise(kept).isel(part))
    assert not pointwise(large).variable._in_memory
    assert large.abundance().equals(kept.abundance())
    assert "computed when it is read" in repr(large) and "when it is read" not in repr(kept)


def test_it_is_saved_without_them_and_opens_whole(fits, tmp_path):
    for name, fit in zip(("kept.nc", "large.nc"), fits, strict=True):
        fit.save(tmp_path / name)
    saving = (tmp_path / "kept.nc").stat().st_size - (tmp_path / "large.nc").stat().st_size
    assert saving > 0.9 * pointwise(fits[0]).nbytes
    for again in (bd.load(tmp_path / "large.nc"), pickle.loads(pickle.dumps(fits[1]))):
        assert pointwise(again)[0, :5].equals(pointwise(fits[0])[0, :5])
        assert np.allclose(again.sensitivity().by_prior, fits[0].sensitivity().by_prior)


def test_scores_in_blocks_and_on_fewer_draws_agree_with_arviz(fits, monkeypatch):
    kept, large = fits
    labels = list(pointwise(kept)["observation"].values)
    whole = az.loo(large.idata, pointwise=True)
    monkeypatch.setattr(comparison, "_OBSERVATIONS_AT_ONCE", 40)
    blocks = comparison.loo_of(kept._draws, labels)
    assert (blocks.elpd, blocks.se, blocks.p) == pytest.approx(
        (whole.elpd, whole.se, whole.p), 0.01
    )
    monkeypatch.setattr(comparison, "KEPT_ENTRIES", 10_000)
    spaced = comparison.loo_of(large._draws, labels)
    assert spaced.n_samples == 400 and spaced.elpd == pytest.approx(whole.elpd, abs=0.5)
