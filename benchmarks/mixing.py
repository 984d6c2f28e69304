"""How well random intercepts mix at the default settings, in surveys of about 1,700 groups.

Run `python benchmarks/mixing.py`. It uses public names only, so it runs on any release.
"""

import time
import warnings

import arviz as az
import numpy as np
import pandas as pd
from common import show
from scipy.special import expit

import bayes_distance as bd

TRUNCATION = 400
SPREAD = 0.5  # between people, on the link scale


def population(people: int, groups: int, rng: np.random.Generator) -> pd.DataFrame:
    """Groups in the strip, each passed by one person. Some people do far more than others."""
    person = rng.choice(people, groups, p=rng.dirichlet(np.full(people, 3.0)))
    return pd.DataFrame(
        {
            "distance": rng.uniform(0, TRUNCATION, groups),
            "size": 1 + rng.poisson(1.5, groups),
            "sea": rng.integers(0, 5, groups),
            "person": [f"P{k}" for k in person],
            "skill": SPREAD * rng.normal(size=people)[person],
        }
    )


def one_observer(people: int, rng: np.random.Generator) -> bd.MRDS:
    """People differ in the scale of a half-normal key."""
    groups = population(people, 3900, rng)
    scale = 140 * np.exp(0.2 * np.log(groups["size"]) - 0.1 * groups["sea"] + groups.pop("skill"))
    seen = rng.uniform(size=len(groups)) < np.exp(-((groups["distance"] / scale) ** 2) / 2)
    formulas = {"key_scale": "~ log(size) + sea + (1 | person)"}
    return bd.MRDS(groups[seen], TRUNCATION, key="half_normal", formulas=formulas)


def two_observers(people: int, rng: np.random.Generator) -> bd.MRDS:
    """People differ in the logit of detection, and the two platforms are independent."""
    groups = population(people, 2800, rng)
    logit = 1.5 - groups["distance"] / 100 + 0.4 * np.log(groups["size"]) - 0.2 * groups["sea"]
    probability = expit(logit + groups.pop("skill"))
    for name in ("seen1", "seen2"):
        groups[name] = (rng.uniform(size=len(groups)) < probability).astype(int)
    formulas = {"detection": "~ observer + distance + log(size) + sea + (1 | person)"}
    seen = groups["seen1"] + groups["seen2"] > 0
    return bd.MRDS(groups[seen], TRUNCATION, independence="point", formulas=formulas)


def measure(model: bd.MRDS) -> dict[str, object]:
    """The worst diagnostics of a default fit, and its cost."""
    start = time.process_time()
    fit = model.fit(seed=1, progressbar=False)
    seconds = time.process_time() - start
    draws, stats = fit.idata["posterior"].to_dataset(), fit.idata["sample_stats"]
    names = [name for name in draws if name.endswith(("_coef", "_person", "_sd", "n_covered"))]
    return {
        "groups": fit.idata["log_likelihood"].sizes["observation"],
        "smallest ESS": round(min(float(each.min()) for each in az.ess(draws[names]).values())),
        "largest R-hat": round(
            max(float(each.max()) for each in az.rhat(draws[names]).values()), 3
        ),
        "gradients a draw": round(float(stats["n_steps"].mean())),
        "CPU seconds": round(seconds),
        "median n_covered": round(float(draws["n_covered"].median())),
        "converged": fit.converged,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    rows = []
    for survey in (one_observer, two_observers):
        for people in (10, 100):
            model = survey(people, np.random.default_rng(people))
            rows.append({"survey": survey.__name__, "people": people, **measure(model)})
            show(rows[-1:])
