"""Timing of calls, and of whole runs of Python."""

import os
import resource
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import ROOT, SHARED, scratch

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout


def seconds(function: Callable[[], object]) -> float:
    """The best of five timings of a call, after a first call that may compile."""
    function()
    timer = timeit.Timer(function)
    count = timer.autorange()[0]
    return min(timer.repeat(5, count)) / count


def in_turn(calls: list[Callable[[], object]]) -> np.ndarray:
    """Each call's median CPU seconds. They alternate, so that all meet the same disturbances."""
    timers = [timeit.Timer(call, timer=time.thread_time) for call in calls]
    rounds = [[timer.repeat(2, 1)[1] for timer in timers] for _ in range(40)]
    return np.median(rounds, axis=0)


def gradient_time(model: bd.Model) -> float:
    """Seconds for the sampler's log density with its gradient, called from Python."""
    layout = Layout(model._survey.parameters, model._survey.sampled_factor)
    density, point = Density(layout), layout.start()[0]
    return seconds(lambda: density(point))


def written(analyses: dict[str, str]) -> dict[str, Path]:
    """Analysis files with these texts, in which SHARED is the folder of third-party data."""
    folder = scratch()
    files = {label: folder / f"{k}.toml" for k, label in enumerate(analyses)}
    for label, file in files.items():
        file.write_text(analyses[label].replace("SHARED", SHARED.as_posix()))
    return files


def fit_command(file: Path) -> list[str]:
    """Python's arguments for `bayes-distance fit`."""
    return ["-m", "bayes_distance", "fit", str(file), "--seed", "1", "--quiet"]


def run_python(arguments: list[str], cache: Path | None = None) -> float:
    """The seconds of a new process, with its compiled code in `cache` if that is given."""
    environment = dict(os.environ)
    if cache is not None:
        environment["NUMBA_CACHE_DIR"] = str(cache / "numba")
        environment["PYTENSOR_FLAGS"] = f"base_compiledir={cache}"
    start, command = time.perf_counter(), [sys.executable, *arguments]
    subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def cpu_seconds_of_fit(file: Path) -> float:
    """The processor time of `bayes-distance fit`, from the start of its process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run_python(fit_command(file))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
