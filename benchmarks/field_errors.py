"""Field errors: bias and coverage with each model off and on, and the time of a refit.

    python benchmarks/field_errors.py [SURVEYS] [errors gradient matches speed]

The simulators share no code with the package. Each survey is fitted with one chain of 400 draws.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import special

import bayes_distance as bd

W = 100.0


def seen_by_one(y, scale, rng):
    return rng.uniform(size=len(y)) < np.exp(-((y / scale) ** 2) / 2)


def with_errors(rng, form, groups=1000):
    """A point survey whose distances are 15% short, with a CV of 0.3, and 100 trials."""

    def record(y):
        if form == "gamma":
            return 0.85 * y * rng.gamma(1 / 0.09, 0.09, len(y))
        return 0.85 * y * rng.lognormal(0, 0.3, len(y))

    y = W * np.sqrt(np.append(rng.uniform(0, 1, groups), rng.uniform(1, 9, 8 * groups)))
    table = pd.DataFrame({"distance": record(y[seen_by_one(y, 40, rng)])})
    true = rng.uniform(10, W, 100)
    trials = pd.DataFrame({"true": true, "recorded": record(true)})
    common = {"truncation": W, "transect": "point", "key": "half_normal"}
    return groups, bd.MRDS(table, **common), bd.MRDS(table, calibration=trials, **common)


def with_gradient(rng, form, groups=500, collars=30, each=40):
    """Animals avoid the line. A collared animal's locations have a correlation of 0.4."""
    grid = np.linspace(0, W, 2001)
    gradient = 1 - 0.7 * np.exp(-((grid / 25) ** 2) / 2)
    if form == "ramp":
        gradient = np.minimum(0.2 + grid / 60, 1)
    cumulative = np.cumsum(gradient) / gradient.sum()
    y = np.interp(rng.uniform(size=groups), cumulative, grid)
    table = pd.DataFrame({"distance": y[seen_by_one(y, 45, rng)]})
    normal = np.sqrt(0.4) * rng.normal(size=(collars, 1))
    normal = normal + np.sqrt(0.6) * rng.normal(size=(collars, each))
    distance = np.interp(special.ndtr(normal), cumulative, grid).ravel()
    locations = pd.DataFrame({"tag": np.repeat(np.arange(collars), each), "distance": distance})
    common = {"truncation": W, "key": "half_normal"}
    on = bd.MRDS(table, gradient="movement", locations=locations, **common)
    return groups, bd.MRDS(table, **common), on


def with_matches(rng, form, groups=600):
    """A quarter of the true duplicates are graded P, and 40% of that grade are false pairs.

    Off, the pairs that are graded P are rejected.
    """
    y = rng.uniform(0, W, groups)
    first, second = rng.uniform(size=(2, groups)) < special.expit(0.8 - 0.025 * y)
    table = pd.DataFrame({"distance": y, "seen1": first, "seen2": second, "match": ""})
    both = np.flatnonzero(first & second)
    table.loc[both, "match"] = np.where(rng.uniform(size=len(both)) < 0.25, "P", "D")
    # A single sighting is falsely paired in proportion to the odds of a duplicate at its distance.
    odds, singles = np.exp(0.8 - 0.025 * y), list(np.flatnonzero(second & ~first))
    is_paired = first & ~second & (rng.uniform(size=groups) < 0.25 * odds * 0.4 / 0.6)
    for k in np.flatnonzero(is_paired):
        other = min(singles, key=lambda j, k=k: abs(y[j] - y[k]))
        singles.remove(other)
        table.loc[k, ["distance", "seen2", "match"]] = (y[k] + y[other]) / 2, True, "P"
        table.loc[other, "seen2"] = False
    table = table[table["seen1"] | table["seen2"]].astype({"seen1": int, "seen2": int})
    common = {"truncation": W, "independence": "full"}
    given = {"D": 1, "P": 0.9 if form == "too confident" else 0.6}
    off = bd.MRDS(table, matches={"D": 1, "P": 0}, **common)
    return groups, off, bd.MRDS(table, matches=given, **common)


STUDIES = {
    "errors": (with_errors, ["lognormal", "gamma"]),
    "gradient": (with_gradient, ["normal", "ramp"]),
    "matches": (with_matches, ["calibrated", "too confident"]),
}


def outcome(model, truth, seed):
    fit = model.fit(400, tune=200, chains=1, seed=seed, progressbar=False)
    lower, median, upper = np.quantile(fit.idata["posterior"]["n_covered"], [0.025, 0.5, 0.975])
    return median / truth - 1, lower <= truth <= upper


def study(name, surveys):
    simulate, forms = STUDIES[name]
    for form, count in zip(forms, (surveys, surveys // 2), strict=True):
        results = []
        for seed in range(count):
            truth, *models = simulate(np.random.default_rng(seed), form)
            results.append([outcome(model, truth, seed) for model in models])
        for label, (error, covers) in zip(
            ("off", "on"), np.transpose(results, (1, 2, 0)), strict=True
        ):
            bias = f"{error.mean():+.1%} ± {error.std(ddof=1) / np.sqrt(count):.1%}"
            print(
                f"| {name} | {form} | {count} | {label} | {bias} | {covers.mean():.0%} |",
                flush=True,
            )


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def speed():
    """A whole refit at the default settings, and the gradient at ten times the sightings."""
    for name in ("errors", "gradient"):
        simulate, (form, _) = STUDIES[name]
        groups, *models = simulate(np.random.default_rng(0), form)
        for model in models:
            model.fit(20, tune=20, progressbar=False)
        off, on = (cpu_seconds(lambda m=m: m.fit(seed=1, progressbar=False)) for m in models)
        times = []
        for size in (10 * groups, 100 * groups):
            survey = simulate(np.random.default_rng(0), form, size)[2]._survey
            theta = survey.parameters.theta_of_raw(survey.parameters.median_raw())
            call = survey.likelihood.value_and_gradient
            times.append(min(cpu_seconds(lambda c=call, t=theta: c(t)) for _ in range(20)))
        print(
            f"| {name} | {on:.1f} s | {on / off:.1f} × | {times[1] / times[0]:.1f} × |", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for chosen in sys.argv[2:] or [*STUDIES, "speed"]:
        speed() if chosen == "speed" else study(chosen, count)
