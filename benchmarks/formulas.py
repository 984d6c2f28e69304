"""The formulas of the distance designs beside their accelerators. Times are CPU times.

Point NUMBA_CACHE_DIR at an empty folder to include the time to compile.
"""

import math
import time
import timeit
import warnings

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from common import show

import bayes_distance as bd
from bayes_distance.inference.compiled import Density
from bayes_distance.inference.layout import Layout
from bayes_distance.survey.likelihood import Likelihood


def hazard_rate(y, key_scale, key_shape):
    return 1 - pt.exp(-((y / key_scale) ** -key_shape))


PRIORS = {
    "key_scale": bd.Prior("LogNormal", mu=math.log(50), sigma=1),
    "key_shape": bd.Prior("LogNormal", mu=1, sigma=0.6),
}


def gradient_seconds(parameters, likelihood):
    """The time to compile the log density, and that of one call with its gradient."""
    start, layout = time.process_time(), Layout(parameters, likelihood)
    density, (centre, reach) = Density(layout), layout.start()
    point = centre + 0.1 * reach
    compiling = time.process_time() - start
    timer = timeit.Timer(lambda: density(point), timer=time.process_time)
    return compiling, min(timer.repeat(7, 100)) / 100


def row(label, fast, slow):
    (_, base), (compiling, own) = gradient_seconds(*fast), gradient_seconds(*slow)
    times = {"Accelerator (µs)": f"{base * 1e6:.0f}", "Formula ×": f"{own / base:.1f}"}
    return {"Survey": label, **times, "Compiling (s)": f"{compiling:.0f}"}


def own_key():
    rng = np.random.default_rng(0)
    for groups, covariate in ((200, None), (1500, None), (500, "sea"), (500, "wind")):
        values = {"key_scale": 40, "key_shape": 3, "n_covered": groups}
        table = bd.simulate("mrds", values, truncation=100, key="hazard_rate", seed=1)
        sea = pd.Categorical(rng.integers(4, size=len(table)))
        table = table.assign(sea=sea, wind=rng.normal(size=len(table)))
        formulas = {"key_scale": f"~ {covariate}"} if covariate else None
        keys = "hazard_rate", bd.Curve(hazard_rate, PRIORS)
        surveys = [bd.MRDS(table, 100, key=key, formulas=formulas)._survey for key in keys]
        label = f"A user's hazard rate, {len(table)} sightings, ~ {covariate or 1}"
        yield row(label, *((survey.parameters, survey.likelihood) for survey in surveys))


def examples():
    for name in ("mrds", "multi_observer"):
        survey = bd.example(name)._survey
        formula = Likelihood(survey.likelihood.expression.graph)
        yield row(name, (survey.parameters, survey.likelihood), (survey.parameters, formula))


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    show([*own_key()])
    show([*examples()])
