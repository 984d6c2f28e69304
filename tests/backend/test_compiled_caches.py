"""Compiled code never outlives its source, and no state of the cache stops a run.

Most of these tests run a copy of `backend/`, with two tiny kernels added.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from bayes_distance.backend import cache, numba_internals

pytestmark = pytest.mark.compiles
INNER = """
from .jit import kernel

@kernel
def factor():
    return 2.0
"""
OUTER = """
from .inner import factor
from .jit import kernel

@kernel
def total(x):
    return factor() * x[0], x
"""
RUN_KERNEL = """
import numpy as np
from bayes_distance.backend.outer import total

print(total(np.ones(1))[0], "loaded" if total.stats.cache_hits else "compiled")
"""
RUN_OP = """
from bayes_distance.backend.outer import total
from bayes_distance.backend.kernel_op import KernelOp
import pytensor

class Total(KernelOp):
    kernel = staticmethod(total)
    outputs = (pytensor.tensor.dscalar, pytensor.tensor.dvector)

x = pytensor.tensor.dvector()
print(pytensor.function([x], Total()(x)[0], mode="NUMBA")([1.0]))
"""


@pytest.fixture
def site(tmp_path):
    """A folder that holds the small package."""
    package = tmp_path / "site" / "bayes_distance"
    for room in ("data", "backend"):
        shutil.copytree(cache.PACKAGE / room, package / room)
    (package / "__init__.py").write_text("from .backend.cache import cache_folder\ncache_folder()")
    shutil.copy(cache.PACKAGE / "version.py", package)
    (package / "backend" / "inner.py").write_text(INNER)
    (package / "backend" / "outer.py").write_text(OUTER)
    return package.parent


def run(site, script, **variables):
    """Run `script` in a new process, whose home and temporary folder are beside `site`."""
    unset = ("NUMBA_CACHE_DIR", "PYTENSOR_FLAGS", "PYTENSORRC", "PYTHONPATH")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"HOME": str(site.parent / "home"), "TMPDIR": str(site.parent)}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=site,
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def upgrade(site):
    (site / "bayes_distance" / "backend" / "inner.py").write_text(INNER.replace("2.0", "3.0"))


def test_a_copy_shares_the_cache_and_an_upgrade_does_not(site):
    cold = run(site, RUN_KERNEL)
    assert cold.stdout == "2.0 compiled\n" and cold.stderr.count("This happens once") == 1
    copy = Path(shutil.copytree(site, site.parent / "copy"))
    warm = run(copy, RUN_KERNEL)
    assert warm.stdout == "2.0 loaded\n" and not warm.stderr
    upgrade(copy)
    assert run(copy, RUN_KERNEL).stdout == "3.0 compiled\n"


def test_an_op_survives_damage_to_our_cache_and_follows_an_upgrade(site):
    assert run(site, RUN_OP).stdout == "2.0\n"
    files = list((site.parent / "home").rglob("bayes_distance/*/*.nbc"))
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:100])
    assert run(site, RUN_OP).stdout == "2.0\n"
    assert all(numba_internals.read_checked(path) for path in files)
    upgrade(site)
    assert run(site, RUN_OP).stdout == "3.0\n"


MOVED = [
    "import numba.core.typed_passes as moved; del moved.NopythonRewrites",
    "import numba.core.codegen as moved; del moved.CPUCodegen._function_pass_manager",
]


def test_numbas_stock_compiler_and_cache_take_over_if_its_internals_move(site):
    cold = run(site, MOVED[0] + RUN_KERNEL)
    assert cold.stdout == "2.0 compiled\n" and cold.stderr.count("stock compiler") == 1
    assert run(site, MOVED[0] + RUN_KERNEL).stdout == "2.0 loaded\n"
    assert "stock compiler" in run(site, MOVED[1] + "; import bayes_distance.backend.jit").stderr
    upgrade(site)
    assert run(site, MOVED[0] + RUN_OP).stdout == "3.0\n"


@pytest.mark.slow
def test_a_fit_is_the_same_with_numbas_stock_compiler(tmp_path):
    script = """
import bayes_distance as bd
totals = bd.example("mrds").fit(seed=1, progressbar=False).idata["posterior"]["abundance"]
print(float(totals.median()), float(totals.std()))
"""
    root, folders = cache.PACKAGE.parent, {"HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    ours = run(root, script, **folders)
    stock = run(root, MOVED[0] + script, NUMBA_CACHE_DIR=str(tmp_path), **folders)
    assert "stock compiler" in stock.stderr and "stock compiler" not in ours.stderr
    median, sd = map(float, ours.stdout.split())
    assert float(stock.stdout.split()[0]) == pytest.approx(median, abs=0.2 * sd)


def test_code_is_not_kept_under_the_stamp_of_the_version_before(site):
    upgrade_while_running = f"""
import pathlib, bayes_distance.backend.outer
pathlib.Path("bayes_distance/backend/inner.py").write_text({INNER.replace("2.0", "3.0")!r})
"""
    assert run(site, upgrade_while_running + RUN_KERNEL).stdout == "2.0 compiled\n"
    assert not list((site.parent / "home").rglob("*.nbc"))


def test_a_home_that_cannot_be_written_is_mentioned_once(site):
    (site.parent / "home").touch()  # a file, since permissions do not bind the superuser
    worker = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {RUN_KERNEL!r}])"
    done = run(site, RUN_OP + "import sys; sys.stdout.flush()\n" + worker)
    assert done.stdout == "2.0\n2.0 loaded\n"
    assert done.stderr.count("temporary folder") == 1
    (private,) = site.parent.glob("bayes_distance-*")
    assert str(private) in done.stderr and private.stat().st_mode & 0o777 == 0o700


def test_a_temporary_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    usual = cache._private_folder()
    assert cache._private_folder() == usual
    usual.chmod(0o777)
    assert cache._private_folder() != usual


def test_the_folder_follows_numba_and_then_pytensor(tmp_path, monkeypatch):
    def base():
        return cache.cache_folder.__wrapped__().parents[1]

    (tmp_path / "settings").write_text(f"[global]\nbase_compiledir = {tmp_path}/from_file\n")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("PYTENSOR_FLAGS", "floatX=float64")
    monkeypatch.setenv("PYTENSORRC", str(tmp_path / "settings"))
    assert base() == tmp_path / "from_file"
    monkeypatch.setenv("PYTENSOR_FLAGS", f"floatX=float64,base_compiledir={tmp_path}/from flag")
    assert base() == tmp_path / "from flag"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "from_numba"))
    assert base() == tmp_path / "from_numba"


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: b"",
        lambda stored: stored[:-1],
        lambda stored: stored[:40] + b"?" + stored[41:],
        lambda stored: bytes(len(stored)),
    ],
)
def test_a_damaged_file_counts_as_missing(tmp_path, damage):
    path = tmp_path / "entry.nbc"
    numba_internals.write_checked(path, b"some compiled code")
    assert numba_internals.read_checked(path) == b"some compiled code"
    path.write_bytes(damage(path.read_bytes()))
    assert numba_internals.read_checked(path) is None


def test_a_stamp_follows_imports_and_nothing_else(site):
    run(site, RUN_KERNEL)
    (site / "bayes_distance" / "backend" / "pairing.py").write_text("")
    assert run(site, RUN_KERNEL).stdout == "2.0 loaded\n"


SAME_SEED = """
import bayes_distance as bd
truth = {"key_scale": 40, "n_covered": 300}
table = bd.simulate("mrds", truth, key="half_normal", truncation=100, seed=1)
fit = bd.MRDS(table, 100).fit(50, tune=50, chains=1, seed=1, progressbar=False)
print(fit.idata["posterior"]["p_detect"].values.tolist())
"""
INTERRUPTED = """
import signal
import numpy as np
from numba.core.codegen import CPUCodeLibrary
from bayes_distance.backend.outer import total

keep, presses = CPUCodeLibrary._object_compiled_hook.__func__, [signal.SIGINT]

def interrupted(*arguments):  # LLVM calls this from C, where an exception is lost
    while presses:
        signal.raise_signal(presses.pop())
    keep(*arguments)

signal.signal(signal.SIGINT, signal.default_int_handler)
total.targetctx.refresh()
engine = total.targetctx.codegen()._engine
engine.set_object_cache(
    lambda *arguments: interrupted(CPUCodeLibrary, *arguments),
    CPUCodeLibrary._object_getbuffer_hook
)
try:
    total(np.ones(1))
except KeyboardInterrupt:
    print("stopped", total(np.ones(1))[0])
"""


def test_the_run_that_compiles_gives_the_draws_of_the_next(tmp_path):
    command = [sys.executable, "-W", "ignore", "-c", SAME_SEED]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output(command, env=environment) for _ in range(2))
    assert first == second


def test_ctrl_c_stops_compiling_and_leaves_the_kernel_usable(site):
    assert "stopped 2.0" in str(run(site, INTERRUPTED))


def test_a_refusal_to_write_is_not_tried_again(tmp_path, monkeypatch):
    """As on Windows, where `tempfile` would try another name for as long as there are any."""
    tries = []

    def refuse(path, *arguments, **named):
        tries.append(path)
        raise PermissionError if len(tries) < 5 else AssertionError

    with monkeypatch.context() as windows:
        windows.setattr(os, "open", refuse)
        windows.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt"}))
        is_writable = cache._is_writable(tmp_path)
    assert not is_writable and len(tries) == 1
