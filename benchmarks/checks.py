"""The power and false-alarm rate of `fit.check()`."""

import math
from functools import partial

import numpy as np
import pandas as pd
from common import (
    BOUTS,
    KM,
    POLAR,
    SEARCH,
    TWO_CHAINS,
    pool,
    show,
    simulated,
    study,
)
from tracks import model_5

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


def rate(flags: np.ndarray) -> str:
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
        "Flagged %": rate(distribution | others),
        "By the distribution": int(distribution.sum()),
        "By other statistics": int(others.sum()),
    }


@study
def mild(surveys: int | None = None) -> None:
    """Correct models and mild departures. 200 replicates have the false-alarm rate of 400."""
    show([measure(name, surveys) for name in CASES])


def dependent_observers(seed):
    """250 groups seen by observers whose dependence grows with distance."""
    values = {"detection_coef": [2, -0.3, -5], "dependence_coef": [0.5, 3], "n_covered": 550}
    data = bd.simulate("mrds", values, truncation=1, seed=seed)
    return bd.MRDS(data, 1, independence="full"), bd.MRDS(data, 1)


def bouts(seed):
    """300 animals that surface in bouts."""
    data = bd.simulate(
        "mmpp", BOUTS | {"n_covered": 1300}, resightings="certain", seed=seed, **SEARCH
    )
    return tuple(bd.MMPP(data, resightings="certain", states=states, **SEARCH) for states in (1, 2))


def clumps(seed):
    """450 camera detections on 20 transects whose log densities have a deviation of 0.7."""
    values = {
        "group_density_coef": [0],
        "group_density_transect_sd": 0.7,
        "surface_fraction": 0.7,
        "movement": 0.005,
    }
    effort = pd.DataFrame({"transect": range(20), "effort": 50})
    flight = {
        "half_width": 0.125,
        "lag": 20,
        "speed": 0.05,
        "max_move": 0.2,
        "units": KM,
        "priors": {"dive_cycle": 110},
    }
    formulas = {"group_density": "~ (1 | transect)"}
    data = bd.simulate("lce", values, effort=effort, formulas=formulas, seed=seed, **flight)
    return bd.LCE(data, **flight), bd.LCE(data, formulas=formulas, **flight)


def unequal_cues(seed):
    """870 animals whose cues fade with distance."""
    return model_5(seed, heterogeneity=None)[0], model_5(seed)[0]


def flags(case, seed) -> list[bool]:
    """Whether the wrong and the right model are flagged."""
    fits = (model.fit(**TWO_CHAINS, seed=seed, progressbar=False, cores=1) for model in case(seed))
    return [bool(fit.check().flagged) for fit in fits]


@study
def clear() -> None:
    """How often predictive checks flag a wrong model, and the right one."""
    cases = {
        "Full independence, for dependent observers": dependent_observers,
        "Poisson cues, for surfacing in bouts": bouts,
        "Uniform density, for clumped camera data": clumps,
        "No heterogeneity, for unequal cues": unequal_cues,
    }
    rows = []
    for label, case in cases.items():
        wrong, right = np.sum(list(pool().map(partial(flags, case), range(10))), axis=0)
        rows.append(
            {
                "Wrong model": label,
                "Flagged": f"{wrong} of 10",
                "Right model flagged": f"{right} of 10",
            }
        )
    show(rows)
