"""A refit's CPU time beside an earlier release's: `python benchmarks/refits.py OTHER [name ...]`.

OTHER is a folder with that release's files, as from `git archive`. The two are timed in turn.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, SHARED, show, simulated

import bayes_distance as bd

LARGE = int(os.environ.get("GROUPS", 150_000))


def tees():
    effort = [SHARED / f"tees_{name}.csv" for name in ("obs", "samples", "regions")]
    formulas = {"detection": "~ distance + size + sex + exposure", "key_scale": "~ sex"}
    units = {"distance": "m", "effort": "m", "area": "m2"}
    path = SHARED / "tees_detections.csv"
    return bd.MRDS(path, 4, key="half_normal", effort=effort, formulas=formulas, units=units)


def points():
    """About 1,250 birds, with a hazard rate and a continuous covariate."""
    return simulated(
        bd.MRDS,
        {"key_scale_coef": [3.6, 0.2], "key_shape": 3.5, "n_covered": 4300},
        covariates=pd.DataFrame({"time": np.random.default_rng(0).normal(size=5000)}),
        truncation=100,
        transect="point",
        key="hazard_rate",
        formulas={"key_scale": "~ time"},
    )


def large():
    """About 100,000 sightings by two observers."""
    return simulated(
        bd.MRDS,
        {"detection_coef": [2, -0.3, -4, 0.5], "n_covered": LARGE},
        covariates=pd.DataFrame({"sea": range(5)}) / 4,
        truncation=1,
        independence="full",
        formulas={"detection": "~ observer + distance + sea"},
    )


SURVEYS = {"tees": tees, "points": points, "large": large}


def refit_seconds(name):
    model = SURVEYS[name]() if name in SURVEYS else bd.example(name)
    model.fit(10, tune=20, chains=1, seed=1, progressbar=False)
    times = []
    while len(times) < 3 and sum(times) < 8:
        start = time.process_time()
        model.fit(seed=1, progressbar=False)
        times.append(time.process_time() - start)
    return min(times)


def in_checkout(checkout, name):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, __file__, "--one", name]
    return float(subprocess.check_output(command, env=environment, text=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    if sys.argv[1] == "--one":
        print(refit_seconds(sys.argv[2]))
        sys.exit()
    for name in sys.argv[2:] or SURVEYS:
        then, now = (in_checkout(each, name) for each in (Path(sys.argv[1]).resolve(), ROOT))
        show([{"Survey": name, "CPU (s)": f"{then:.2f} → {now:.2f}", "Ratio": f"{now / then:.2f}"}])
