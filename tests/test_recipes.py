"""The recipes of docs/developing/developing.md, each followed in a copy of the package."""

import re
import shutil
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.compiles

EVERY_VERB = """
fit = model.fit(50, tune=100, chains=1, seed=1, progressbar=False)
fit.save("fit.nc")
fit = bd.load("fit.nc")
assert statistic in fit.check(draws=10).table.index
page = fit.report("report.html").read_text(encoding="utf-8")
"""
WITH_THE_TERM = """
import pandas as pd, pytest, bayes_distance as bd
from scipy import stats

follows = pd.DataFrame({"seconds": [600, 900, 300], "cues": [11, 20, 4]})
values = {"level": 0.6, "shape": 3, "scale": 600, "cue_rate": 0.02}
given = {"truncation": 2000, "forward_limit": 3000, "speed": 5, "hazard": "inverse_power"}
given["priors"] = {"cue_rate": bd.Prior("LogNormal", mu=-4, sigma=1)}
table = bd.simulate("cue_hazard", values | {"n_covered": 150}, seed=1, **given)
model, statistic = bd.CueHazard(table, follows=follows, **given), "follows: total cues"
added = model.evaluate(values)["log_likelihood"].values[-3:]
assert added == pytest.approx(stats.poisson.logpmf(follows["cues"], 0.02 * follows["seconds"]))
assert "covariate" not in str(model) and "Focal follows: 3" in str(model)
with pytest.raises(bd.InputError, match="follows: the table has no rows"):
    bd.CueHazard(table, follows=follows[:0], **given)
with pytest.raises(bd.InputError, match="It has no single rate of cues"):
    bd.MMPP(table, follows=follows, **given)
"""
WITH_THE_DESIGN = """
import pandas as pd, pytest, bayes_distance as bd
from bayes_distance.api.models import Passes
from support import KM, assert_zero_mean_score

effort = pd.DataFrame({"transect": [1, 2, 3], "effort": 10})
given = {"truncation": 1, "effort": effort, "units": KM}
values = {"detection_coef": [0.5, -3]}
table = bd.simulate("passes", values | {"group_density": 10}, seed=1, **given)
model, statistic = Passes(table, **given), "share seen only once"
assert_zero_mean_score(model, values)
counted = Passes(table, formulas={"group_density": "~ 1"}, counts="poisson", **given)
assert float(counted.mle().estimates["density"]) == pytest.approx(10, rel=0.15)
"""


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(ROOT / "bayes_distance", tmp_path / "bayes_distance")


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def run(script, package):
    shutil.copy(ROOT / "tests" / "support.py", package.parent)
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=package.parent, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]


def test_a_term_takes_one_new_file_and_touches_two_others(package):
    page = (ROOT / "docs" / "developing" / "developing.md").read_text(encoding="utf-8")
    (source,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (package / "terms" / "follows.py").write_text(source, encoding="utf-8")
    listed = "TERMS: list[type[Term]] = ["
    with_it = f"from .follows import Follows\n{listed}Follows, "
    replace_in(package / "terms" / "__init__.py", listed, with_it)
    replace_in(
        package / "data" / "columns.py", '"true": (),', '"true": (), "seconds": (), "cues": (),'
    )
    run(f"{WITH_THE_TERM}{EVERY_VERB}assert 'focal follows' in page", package)


def test_a_design_takes_one_new_file_and_a_public_class(package):
    shutil.copy(ROOT / "docs" / "recipes" / "passes.py", package / "designs")
    with (package / "api" / "models.py").open("a", encoding="utf-8") as models:
        models.write("from ..designs.passes import PassesDesign\n")
        models.write("class Passes(Model):\n    _design = PassesDesign\n")
        models.write("MODELS['passes'] = Passes\n")
    run(f"{WITH_THE_DESIGN}{EVERY_VERB}assert 'survey in three passes' in page", package)
