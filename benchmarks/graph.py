"""What building in PyMC costs, for docs/validation/, and how its totals compare with a fit's.

Run `python benchmarks/graph.py`, or name some of its parts.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from common import show
from mixing import measure, one_observer
from speed import in_turn

import bayes_distance as bd
from bayes_distance.api.models import MODELS
from bayes_distance.inference import fitting
from bayes_distance.inference.sampler import SamplerSettings

UNITS = {"distance": "m", "effort": "km", "area": "km2"}


def gradient_with(model: bd.Model, name: str | None) -> partial:
    """A call of the gradient that `pm.sample` uses, in a model with a term in this tensor."""
    with pm.Model() as graph:
        tensors = model.build()
        if name is not None:
            pm.Normal("outside", pm.math.log(tensors[name]), 1, observed=0)
    function = graph.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    return partial(function, np.concatenate([*map(np.ravel, graph.initial_point().values())]))


def detection() -> None:
    """What a term in `esw` adds to the gradient."""
    for design in MODELS:
        model = bd.example(design)
        plain, with_esw = in_turn([gradient_with(model, name) for name in (None, "esw")])
        show([{"Example": design, "µs": round(1e6 * plain), "×": f"{with_esw / plain:.2f}"}])


def extended() -> None:
    """How a model with random intercepts mixes once an empty term is added."""
    rows = []
    for label in ("plain", "extended"):
        model = one_observer(10, np.random.default_rng(10))
        if label == "extended":
            with model.pymc_model:
                pm.Potential("nothing", pm.math.constant(0.0))
        rows.append({"model": label, **measure(model)})
    show(rows)


def prior_draws() -> None:
    """The share of a refit that goes to the prior group, and the wait when `esw` is first read."""
    rows, settings = [], SamplerSettings(1000, 600, 4, 1, 0.85, 1)
    for design in ("mrds", "lce", "mmpp"):
        survey = bd.example(design)._survey
        fitting.fit_survey(survey, SamplerSettings(10, 20, 1, 1, 0.85, 1))
        times = [time.process_time()]
        fitting.fit_survey(survey, settings)
        times.append(time.process_time())
        group = fitting.prior_group(survey, settings)
        times.append(time.process_time())
        group["esw"].load()
        fit, made, read = np.diff([*times, time.process_time()])
        shares = {"made": f"{made / fit:.1%}", "read": f"{read / fit:.0%}"}
        rows.append({"Example": design, "Refit (CPU s)": f"{fit:.1f}", **shares})
    show(rows)


def clumped(strata: str, **arguments: object) -> bd.MRDS:
    """Groups of varied size on lines whose density has a CV of 0.5. Each letter is a line."""
    rng, count = np.random.default_rng(len(strata)), len(strata)
    effort = pd.DataFrame({"stratum": [*strata], "transect": range(count), "effort": 5, "area": 80})
    transect = np.repeat(range(count), rng.poisson(rng.gamma(4, 20 / count, count)))
    data = pd.DataFrame({"transect": transect, "size": 1 + rng.poisson(1, len(transect))})
    data["distance"] = abs(rng.normal(0, 40, len(data)))
    known = {"key": "half_normal", "effort": effort, "units": UNITS}
    return bd.MRDS(data[data["distance"] < 100], 100, **known | arguments)


def totals() -> None:
    """The graph's median and 95% limits over `fit`'s, each from 40,000 draws."""
    decay = {"decay": bd.Prior("LogNormal", mu=-0.5, sigma=0.2)}
    surveys = {
        "5 transects": clumped("a" * 5),
        "20 transects in 3 strata, a multiplier": clumped(
            "a" * 9 + "b" * 8 + "ccc", multipliers=decay
        ),
        "Covered strip": clumped("a" * 5, effort=None),
        "Density model": clumped("a" * 20, formulas={"group_density": "~ 1"}),
    }
    for label, model in surveys.items():
        with pm.Model() as graph:
            model.build()["abundance"]
        compiled = nutpie.compile_pymc_model(graph, var_names=["abundance"])
        trace = nutpie.sample(compiled, draws=10_000, chains=4, seed=1, progress_bar=False)
        fit = model.fit(10_000, seed=1, progressbar=False)
        ours, theirs = (
            np.quantile(each["posterior"]["abundance"], [0.025, 0.5, 0.975])
            for each in (trace, fit.idata)
        )
        ratios = dict(zip(("Lower", "Median", "Upper"), (ours / theirs).round(3), strict=True))
        show([{"Survey": label, "Upper over lower": f"{theirs[2] / theirs[0]:.1f}", **ratios}])


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    parts = {part.__name__: part for part in (detection, extended, prior_draws, totals)}
    for part in sys.argv[1:] or parts:
        parts[part]()
