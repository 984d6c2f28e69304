"""The power and false-alarm rate of `fit.check()`: `python benchmarks/checks.py [CASE...]`.

Each case simulates surveys, fits them with short chains, and checks them with 200 replicates, which
have the same false-alarm rate as the default 400.
"""

import argparse
import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import BOUTS, POLAR, SEARCH, show, simulated

import bayes_distance as bd

HALF_NORMAL = {"key": "half_normal", "truncation": 1}
HAZARD_RATE = {"key": "hazard_rate", "truncation": 1}
POINTS = {"transect": "point"}
BINS = {"bins": [0, 0.15, 0.3, 0.45, 0.6, 0.8, 1]}
SHOULDER = {"key_scale": 0.5, "key_shape": 6}
CUES = {"radial_limit": 2000, "speed": 5, "priors": {"cue_rate": 0.012}}
OF_DISTRIBUTION = ("Cramér-von Mises", "chi-squared", "sightings nearest")


def right(model, values, **arguments):
    """From a seed to a model of a survey that the model itself made."""
    return partial(simulated, model, values, **arguments)


def covariate_at_points(seed):
    """Every sighting has its own scale, and the nearest distances are left out."""
    wind = pd.DataFrame({"wind": np.random.default_rng(seed).normal(size=200)})
    values = {"key_scale_coef": [-0.9, -0.3], "key_shape": 3, "n_covered": 350}
    arguments = HAZARD_RATE | POINTS | {"left": 0.05, "formulas": {"key_scale": "~ wind"}}
    return simulated(bd.MRDS, values, seed, wind, **arguments)


def half_normal_for_shoulder(n_covered, seed, **arguments):
    """The true curve is a hazard rate with a wide shoulder, like that of the wrens."""
    values = SHOULDER | {"n_covered": n_covered}
    data = bd.simulate("mrds", values, seed=seed, **HAZARD_RATE | arguments)
    return bd.MRDS(data, **HALF_NORMAL | arguments)


def half_normal_for_mixture(seed):
    """Half of the animals have a half-normal scale of 0.12, and half one of 0.6."""
    rng = np.random.default_rng(seed)
    distance, scale = rng.uniform(size=275), rng.choice([0.12, 0.6], 275)
    seen = rng.uniform(size=275) < np.exp(-((distance / scale) ** 2) / 2)
    return bd.MRDS(pd.DataFrame({"distance": distance[seen]}), **HALF_NORMAL)


def avoided_ship(seed):
    """Half of the animals within 200 m of the line have left the strip."""
    values = POLAR | {"scale_coef": [7.0, -0.19], "n_covered": 750}
    data = bd.simulate("cue_hazard", values, seed=seed, **CUES)
    stays = np.random.default_rng(seed).uniform(size=data["object"].max() + 1) < 0.5
    return bd.CueHazard(data[(data["x"] > 200) | stays[data["object"]]], **CUES)


# Each case has its description, its usual number of surveys, and a function of the seed.
CASES = {
    "lines": (
        "Correct: half-normal, lines",
        150,
        right(bd.MRDS, {"key_scale": 0.4, "n_covered": 240}, **HALF_NORMAL),
    ),
    "bins": (
        "Correct: hazard rate, six bins",
        50,
        right(bd.MRDS, SHOULDER | {"n_covered": 215}, **HAZARD_RATE, **BINS),
    ),
    "points": (
        "Correct: hazard rate, points, a covariate, left truncation",
        40,
        covariate_at_points,
    ),
    "pair": (
        "Correct: two observers, limiting independence",
        80,
        right(
            bd.MRDS,
            {"detection_coef": [2, -0.3, -5], "dependence_coef": [0.5, 1], "n_covered": 400},
            truncation=1,
        ),
    ),
    "cues": (
        "Correct: CueHazard",
        90,
        right(bd.CueHazard, POLAR | {"scale_coef": [7.0, -0.19], "n_covered": 750}, **CUES),
    ),
    "bouts": (
        "Correct: MMPP",
        10,
        right(bd.MMPP, BOUTS | {"n_covered": 650}, resightings="certain", **SEARCH),
    ),
    "shoulder": ("Half-normal for a shoulder, lines", 25, partial(half_normal_for_shoulder, 215)),
    "shoulder_points": (
        "Half-normal for a shoulder, points",
        25,
        partial(half_normal_for_shoulder, 360, **POINTS),
    ),
    "shoulder_bins": (
        "Half-normal for a shoulder, six bins",
        25,
        partial(half_normal_for_shoulder, 215, **BINS),
    ),
    "mixture": ("Half-normal for a mixture of two, lines", 25, half_normal_for_mixture),
    "avoidance": ("CueHazard, for animals that avoid the ship", 10, avoided_ship),
}


def one_survey(make, seed: int) -> tuple[int, bool, bool]:
    """Its sightings, and whether a statistic of the distribution, or any other, is flagged."""
    fit = make(seed=seed).fit(100, tune=150, chains=2, cores=1, seed=seed, progressbar=False)
    own = [name.startswith(OF_DISTRIBUTION) for name in fit.check(200, seed).flagged]
    return fit.idata["log_likelihood"].sizes["observation"], any(own), not all(own)


def percent(flags: np.ndarray) -> str:
    """A rate with its Monte Carlo standard error."""
    return f"{100 * flags.mean():.0f} ± {100 * flags.std() / math.sqrt(len(flags)):.0f}"


def measure(name: str, runs: int | None) -> dict[str, object]:
    """One row of the table."""
    label, usual, make = CASES[name]
    results = [one_survey(make, seed) for seed in range(runs or usual)]
    sightings, distribution, others = np.transpose(results)
    return {
        "Model": label,
        "Sightings": round(sightings.mean()),
        "Surveys": len(results),
        "Flagged": int((distribution | others).sum()),
        "Flagged %": percent(distribution | others),
        "By the distribution": int(distribution.sum()),
        "By other statistics": int(others.sum()),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=CASES)
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    show([measure(name, options.runs) for name in options.cases or CASES])
