"""The package replaces no function or setting of another library.

It does register rewrites and dispatches for its own Ops, and a filter for warnings about them.
"""

import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

import bayes_distance as bd

pytestmark = pytest.mark.compiles

# nutpie keeps whichever module had ArviZ's name when it was imported, so a fit comes first.
FIRST_FIT = """
import sys, bayes_distance as bd
bd.example("mrds").fit(20, progressbar=False)
import arviz
assert sys.modules["nutpie.sample"].arviz is arviz
"""
SCRIPT = """
import os, sys
import arviz, matplotlib.pyplot, numba, numpy, nutpie, pandas, pymc, pytensor, xarray
LIBRARIES = ("arviz", "formulae", "llvmlite", "matplotlib", "numba", "numpy", "nutpie", "pandas",
             "pymc", "pytensor", "scipy", "xarray")

def settings():
    return {
        "matplotlib": {k: v for k, v in dict.items(matplotlib.rcParams) if k != "backend"},
        "arviz": dict(arviz.rcParams),
        "numpy": (numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist()),
        "pandas": pandas.describe_option(_print_desc=False),
        "xarray": dict(xarray.get_options()),
        "numba": {k: v for k, v in vars(numba.config).items() if k.isupper()},
        "pytensor": str(pytensor.config),
        "environment": dict(os.environ),
    }

before = settings()
import bayes_distance as bd
from bayes_distance.ops import expm_product, log_pairings
model = bd.example("mrds")
fit = model.fit(20, progressbar=False)
fit.summary(), fit.plot_detection(), fit.check(draws=10), model.mle()
with pymc.Model():
    model.build()
after = settings()
changed = [name for name in before if before[name] != after[name]]
assert not changed, changed

def is_ours(value):
    defined = value if type(value) in (type(is_ours), type) else type(value)
    return str(defined.__module__).startswith("bayes_distance")

for name, module in list(sys.modules.items()):
    if name.startswith(LIBRARIES):
        assert not is_ours(module), name
        for label, value in list(vars(module).items()):
            assert not is_ours(value), (name, label)
            for member, item in list(vars(value).items()) if issubclass(type(value), type) else ():
                assert not is_ours(item), (name, label, member)
"""


def run(script):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_no_library_is_patched_and_no_setting_is_changed():
    run(SCRIPT)


@pytest.mark.slow
def test_nutpie_gets_the_real_arviz():
    run(FIRST_FIT)


@pytest.mark.parametrize("name", ["mrds", "multi_observer"])
def test_jax_gives_the_same_density_and_gradient(name, monkeypatch):
    pytest.importorskip("jax")
    monkeypatch.setenv("BAYES_DISTANCE_ACCELERATORS", "0")  # JAX always runs the graph
    model = bd.example(name).pymc_model
    point = model.initial_point(0)
    for compiled in (model.compile_logp, model.compile_dlogp):
        assert np.asarray(compiled(mode="JAX")(point)) == pytest.approx(compiled()(point), rel=1e-6)
