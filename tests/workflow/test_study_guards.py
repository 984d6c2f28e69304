"""Studies and comparisons that would mislead, or lose their runs."""

import errno
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import example_fit

import bayes_distance as bd
from bayes_distance.workflow import studies
from bayes_distance.workflow.comparison import loo_of
from bayes_distance.workflow.jobs import run_all

ROW = {"model": "a", "quantity": "esw", "truth": 1.0, "median": 1.0, "lower": 0.0, "upper": 2.0}


@pytest.fixture
def no_fits(monkeypatch):
    rows = [ROW | {"sd": 1.0, "rank": 0.5, "converged": True}]
    monkeypatch.setattr(studies, "_run", lambda plan, run: rows)


@pytest.mark.parametrize(
    ("design", "change", "warns"),
    [
        ("lce", {"lag": 60}, True),
        ("lce", {"speed": "90 knots"}, True),
        ("lce", {"half_width": 0.2}, True),
        ("lce", {"lag": "20 s", "half_width": 0.125, "max_move": 0.5, "diving": "none"}, False),
        ("mrds", {"truncation": 5000}, True),
        ("mrds", {"sampled_fraction": 0.5}, True),
        ("mrds", {"truncation": 300, "left": 10, "transect": "line", "key": "half_normal"}, False),
    ],
)
def test_a_change_that_misdescribes_the_data_is_warned_of(design, change, warns, no_fits):
    model = bd.example(design)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bd.SurveyWarning)
        result = bd.study(model, runs=2, fit_with={"a": change}, progressbar=False)
    for messages in (result.findings, [str(each.message) for each in caught]):
        assert any("describes the data" in each for each in messages) == warns


def test_runs_that_cannot_be_saved_are_still_returned(no_fits, tmp_path, monkeypatch):
    def no_room(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(studies, "replacing", no_room)
    result = bd.study(bd.example("mrds"), runs=3, path=tmp_path, progressbar=False)
    assert len(result.runs) == 3 and "were not saved" in result.findings[-1]


def test_a_damaged_run_is_named(no_fits, tmp_path):
    (tmp_path / "run-00001.json").write_text('{"study": ')
    with pytest.raises(bd.InputError, match="run-00001.json: it is damaged"):
        bd.study(bd.example("mrds"), runs=3, path=tmp_path, progressbar=False)


def test_a_dask_client_is_an_executor():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "protocol": "inproc"}
    with distributed.Client(**options) as client:
        assert dict(run_all(pow, [(2, 3), (3, 2)], client, None)) == {0: 8, 1: 9}


def test_a_class_of_executors_is_refused():
    with pytest.raises(bd.InputError, match="cannot run jobs"):
        list(run_all(pow, [(2, 3)], ThreadPoolExecutor, None))


def test_standard_errors_use_the_sample_variance():
    own = example_fit("mrds")
    other = bd.example("mrds", independence="full").fit(100, seed=1, progressbar=False)
    observations = own._survey.labels.observations
    scores = [loo_of(fit._draws, observations) for fit in (own, other)]
    root, difference = np.sqrt(len(observations)), (scores[0].elpd_i - scores[1].elpd_i).values
    table = bd.compare({"own": own, "other": other}).table
    assert table["diff_se"].iloc[1] == pytest.approx(root * difference.std(ddof=1))
    assert scores[0].se == pytest.approx(root * scores[0].elpd_i.values.std(ddof=1))
