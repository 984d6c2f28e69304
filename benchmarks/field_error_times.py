"""The CPU time of a refit with field errors, over that of the same survey without them.

python benchmarks/field_error_times.py [case ...]
"""

import sys
import time
import warnings
from functools import partial

import field_errors
import numpy as np
import pandas as pd
from common import seconds, show

import bayes_distance as bd

_PAIR = {"independence": "full"}
_ERRORS, _GRADIENT = {"errors": "lognormal"}, {"gradient": "movement"}


def studied(name, groups):
    """The two models of one of the studies' surveys."""
    simulate, (form, *_) = field_errors.STUDIES[name]
    return simulate(np.random.default_rng(0), form, groups)[1:]


def team(design, observers, arguments, feature, groups, own=False):
    """Independent observers on lines, who have one distance for each group or else their own."""
    rng = np.random.default_rng(0)
    y = rng.uniform(0, 200, 2 * groups)
    seen = rng.uniform(size=(observers, len(y))) < 1 / (1 + np.exp(0.04 * y - 1.2))
    recorded = np.where(seen, y * rng.lognormal(0, 0.2, seen.shape), np.nan)[:, seen.any(axis=0)]
    table = {f"seen{j + 1}": 1 - np.isnan(each) for j, each in enumerate(recorded)}
    agreed = table | {"distance": np.nanmean(recorded, axis=0)}
    separate = table | {f"distance{j + 1}": each for j, each in enumerate(recorded)}
    plain, given = pd.DataFrame(agreed), pd.DataFrame(separate if own else agreed)
    return design(plain, 100, **arguments), design(given, 100, **arguments, **feature)


CASES = {  # what makes the two models, and the groups in the strip
    "errors": (partial(studied, "errors"), 1000),
    "gradient": (partial(studied, "gradient"), 500),
    "pair_errors": (partial(team, bd.MRDS, 2, _PAIR, _ERRORS), 400),
    "pair_own": (partial(team, bd.MRDS, 2, _PAIR, _ERRORS, own=True), 400),
    "pair_gradient": (partial(team, bd.MRDS, 2, _PAIR, _GRADIENT), 400),
    "team_errors": (partial(team, bd.MultiObserver, 3, {}, _ERRORS), 400),
    "team_own": (partial(team, bd.MultiObserver, 3, {}, _ERRORS, own=True), 400),
    "team_gradient": (partial(team, bd.MultiObserver, 3, {}, _GRADIENT), 400),
    "track_bias": (partial(studied, "track_bias"), 600),
    "track_gradient": (partial(studied, "track_gradient"), 600),
}


def fit_seconds(model, *draws, **settings):
    start = time.process_time()
    model.fit(*draws, **settings, seed=1, progressbar=False)
    return time.process_time() - start


def gradient_seconds(model):
    survey = model._survey
    theta = survey.parameters.theta_of_raw(survey.parameters.median_raw())
    return seconds(lambda: survey.likelihood.value_and_gradient(theta))


def row(name):
    models_of, groups = CASES[name]
    models = models_of(groups)
    compiling = [fit_seconds(model, 20, tune=20, chains=1) for model in models][1]
    off, on = map(fit_seconds, models)
    small, large = (gradient_seconds(models_of(times * groups)[1]) for times in (1, 10))
    return {
        "Case": name,
        "Refit (s)": f"{off:.1f} → {on:.1f}",
        "Ratio": f"{on / off:.1f}",
        "Gradient (µs)": f"{1e6 * small:.0f}",
        "At ten times the size": f"{large / small:.1f}",
        "First short fit (s)": f"{compiling:.0f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    for chosen in sys.argv[1:] or CASES:
        show([row(chosen)])
