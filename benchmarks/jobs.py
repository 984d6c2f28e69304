"""Everyday jobs, timed once their code is compiled: `python benchmarks/jobs.py JOB ...`.

It prints each job's seconds as JSON. It uses names that older releases have too, so that
`releases.py` can run it on two of them in turn. Jobs on third-party data need `../shared/data`.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import SHARED, seconds

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout

DEFAULT = {"seed": 1, "progressbar": False}
SHORT = DEFAULT | {"chains": 2, "draws": 200, "tune": 200}


def amakihi(**arguments) -> bd.MRDS:
    """Point counts of Marques et al. (2007), with their covariates."""
    arguments = {"formulas": {"key_scale": "~ OBs + MAS"}} | arguments
    units = {"distance": "m", "area": "ha"}
    return bd.MRDS(SHARED / "amakihi.csv", 82.5, transect="point", units=units, **arguments)


def duikers(**arguments) -> bd.MRDS:
    """Camera traps of Howe et al. (2017)."""
    survey = {"bins": [2, 3, 4, 5, 6, 7, 8, 10, 12, 15], "units": {"distance": "m", "area": "km2"}}
    survey |= {"transect": "point", "overdispersion": "estimate"}
    return bd.MRDS(SHARED / "duikers.csv", **survey, **arguments)


def tees() -> bd.MRDS:
    """The golf tees, with covariates of both parts of the model."""
    return bd.MRDS(
        SHARED / "tees_detections.csv",
        4,
        effort=[SHARED / f"tees_{name}.csv" for name in ("obs", "samples", "regions")],
        key="half_normal",
        units={"distance": "m", "effort": "m", "area": "m2"},
        formulas={"detection": "~ distance + size + sex + exposure", "key_scale": "~ sex"},
    )


def beaked_whales(**arguments) -> bd.MMPP:
    """First sightings, with published dive times."""
    known = {"dive_cycle": 1702.08, "surface_fraction": 0.0716, "cue_rate": 1, "level": 1}
    survey = {"truncation": 2000, "forward_limit": 4500, "speed": 3.383901, "priors": known}
    survey |= {
        "columns": {"effort": "L"},
        "units": {"distance": "m", "effort": "km", "area": "km2"},
    }
    return bd.MMPP(SHARED / "beaked_whales.csv", **survey | arguments)


def bowheads(**arguments) -> bd.MMPP:
    """The same sightings with real tags, which differ from each other and are not exponential."""
    tags = {
        "tags": SHARED / "bowhead_bouts.csv",
        "columns": {"effort": "L", "tag": "whale", "surface": "available", "duration": "seconds"},
        "formulas": {"dive_cycle": "~ (1 | tag)", "surface_fraction": "~ (1 | tag)"},
        "bout_cv": "tags",
    }
    return beaked_whales(**tags | arguments, priors={"level": 1})


def with_density() -> bd.MRDS:
    """The default key, a covariate and a density model."""
    return amakihi(formulas={"key_scale": "~ MAS", "group_density": "~ stratum"})


def again(call: Callable[[], object]) -> float:
    """The seconds of a second call."""
    call()
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def gradient_time(model: bd.Model) -> float:
    """Seconds for the compiled log density with its gradient, called from Python."""
    layout = Layout(model._survey.parameters, model._survey.sampled_likelihood)
    density, point = Density(layout), layout.start()[0]
    return seconds(lambda: density(point))


def report() -> float:
    fit = tees().fit(**DEFAULT)
    with tempfile.TemporaryDirectory() as folder:
        return again(partial(fit.report, Path(folder) / "report.html"))


def first_mle() -> float:
    """It is the process's first, as in a script."""
    start = time.perf_counter()
    with_density().mle()
    return time.perf_counter() - start


def first_fit(model: Callable[[], bd.MRDS | bd.Unmatched]) -> float:
    """In an empty cache, nearly all of this is compiling."""
    start = time.perf_counter()
    model().fit(**DEFAULT, chains=1, draws=10, tune=20)
    return time.perf_counter() - start


def with_errors() -> bd.MRDS:
    return bd.example("mrds", errors="lognormal", rounding=1, priors={"distance_sd": 0.15})


JOBS: dict[str, Callable[[], float]] = {
    "amakihi": lambda: again(partial(amakihi().fit, **SHORT)),
    "duikers": lambda: again(partial(duikers().fit, **DEFAULT)),
    "cosines": lambda: again(
        partial(duikers(key="uniform", adjustment={"cosine": [1, 2, 3]}).fit, **SHORT)
    ),
    "tees": lambda: again(partial(tees().fit, **DEFAULT)),
    "check": lambda: again(tees().fit(**DEFAULT).check),
    "report": report,
    "beaked": lambda: again(partial(beaked_whales().fit(**SHORT).check)),
    "bowheads": lambda: gradient_time(bowheads()),
    "mle": first_mle,
}
COLD: dict[str, Callable[[], float]] = {
    "errors": partial(first_fit, with_errors),
    "unmatched": partial(first_fit, partial(bd.example, "unmatched")),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for job in sys.argv[1:]:
        print(json.dumps({job: (JOBS | COLD)[job]()}), flush=True)
