"""Field errors, with each model off and on. The simulators share no code with the package."""

import numpy as np
import pandas as pd
from common import (
    SHARED,
    show,
    study,
)
from scipy import special

import bayes_distance as bd

W = 100.0
WIDE, AHEAD = 1000.0, 2000.0  # the limits of a ship's search
SHIP = {"truncation": WIDE, "forward_limit": AHEAD, "speed": 5, "trials": "outcome"}
SHIP |= {"hazard": "inverse_power", "priors": {"cue_rate": 0.05}}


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


def cues_seen(x, limit, rng):
    """The cues that two platforms saw of animals that pass at `x`, with one in every 100 m."""
    animal = np.repeat(np.arange(len(x)), rng.poisson(limit / 100, len(x)))
    cues = pd.DataFrame({"object": animal, "x": x[animal], "y": rng.uniform(0, limit, len(animal))})
    hazard = 0.3 * (1 + (cues["x"] ** 2 + cues["y"] ** 2) / 400**2) ** -1.5
    cues["seen1"], cues["seen2"] = (rng.uniform(size=(2, len(cues))) < hazard.to_numpy()).astype(
        int
    )
    return in_order(cues[cues["seen1"] + cues["seen2"] > 0])


def in_order(cues):
    return cues.sort_values(["object", "y"], ascending=[True, False], ignore_index=True)


def tracks_with_bias(rng, form, groups=600):
    """Radial distances are 20% short, as 100 trials with a CV of 0.15 show."""
    cues = cues_seen(rng.uniform(0, 1.25 * WIDE, int(1.25 * groups)), 1.25 * AHEAD, rng)
    cues[["x", "y"]] *= 0.8
    true = rng.uniform(100, AHEAD, 100)
    trials = pd.DataFrame({"true": true, "recorded": 0.8 * true * rng.lognormal(0, 0.15, 100)})
    return groups, bd.CueHazard(cues, **SHIP), bd.CueHazard(cues, calibration=trials, **SHIP)


def tracks_with_gradient(rng, form, groups=600):
    """Density on the line is three times that far away. Only the two platforms identify it."""
    grid = np.linspace(0, WIDE, 2001)
    cumulative = np.cumsum(1 + 2 * np.exp(-((grid / 250) ** 2) / 2))
    cues = cues_seen(
        np.interp(rng.uniform(size=groups), cumulative / cumulative[-1], grid), AHEAD, rng
    )
    return groups, bd.CueHazard(cues, **SHIP), bd.CueHazard(cues, gradient="movement", **SHIP)


def tracks_with_matches(rng, form, groups=600):
    """Of the delayed duplicates, 40% are graded P. Of that grade, 40% are false pairs."""
    x = rng.uniform(0, WIDE, groups)
    cues = cues_seen(x, AHEAD, rng)
    by_animal = cues.groupby("object")[["seen1", "seen2"]]
    ever, at_first = by_animal.max(), by_animal.first()
    grade = pd.Series(np.where(ever.all(axis=1), "D", ""), ever.index)
    is_doubtful = ever.all(axis=1) & ~at_first.all(axis=1) & (rng.uniform(size=len(ever)) < 0.4)
    grade[is_doubtful] = "P"
    singles = [list(ever.index[ever[other] == 0]) for other in ("seen2", "seen1")]
    for real in ever.index[is_doubtful & (rng.uniform(size=len(ever)) < 0.4 / 0.6)]:
        pair = [min(own, key=lambda j, k=real: abs(x[j] - x[k])) for own in singles]
        for own, animal in zip(singles, pair, strict=True):
            own.remove(animal)
        cues.loc[cues["object"].isin(pair), ["object", "x"]] = pair[0], x[pair].mean()
        grade[pair[0]] = "P"
    cues = in_order(cues.assign(match=cues["object"].map(grade)))
    off, on = (bd.CueHazard(cues, matches={"D": 1, "P": c}, **SHIP) for c in (0, 0.6))
    return groups, off, on


def with_own_distances(rng, form, groups=500):
    """Two observers at points each estimate their own distance, with a CV of 0.4."""
    y = W * np.sqrt(np.append(rng.uniform(0, 1, groups), rng.uniform(1, 16, 15 * groups)))
    seen = rng.uniform(size=(2, len(y))) < special.expit(2 - 0.045 * y)
    recorded = np.where(seen, y * rng.lognormal(0, 0.4, seen.shape), np.nan)
    table = pd.DataFrame({"seen1": seen[0], "seen2": seen[1]}).astype(int)
    own = table.assign(distance1=recorded[0], distance2=recorded[1])[seen.any(axis=0)]
    first = table.assign(distance=np.where(seen[0], *recorded))[seen.any(axis=0)]
    common = {"truncation": W, "transect": "point", "independence": "full"}
    return groups, bd.MRDS(first, **common), bd.MRDS(own, errors="lognormal", **common)


ERRORS = {
    "errors": (with_errors, ["lognormal", "gamma"]),
    "gradient": (with_gradient, ["normal", "ramp"]),
    "matches": (with_matches, ["calibrated", "too confident"]),
    "own_distances": (with_own_distances, ["lognormal"]),
    "track_bias": (tracks_with_bias, ["one factor"]),
    "track_gradient": (tracks_with_gradient, ["normal"]),
    "track_matches": (tracks_with_matches, ["calibrated"]),
}


def outcome(model, truth, seed):
    fit = model.fit(400, tune=200, chains=1, seed=seed, progressbar=False)
    lower, median, upper = np.quantile(fit.idata["posterior"]["n_covered"], [0.025, 0.5, 0.975])
    return median / truth - 1, lower <= truth <= upper


def off_and_on(name, surveys):
    simulate, forms = ERRORS[name]
    for form, count in zip(forms, (surveys, surveys // 2), strict=False):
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


@study
def simulations(surveys: int = 100) -> None:
    """Bias and coverage. A wrong form has half of the surveys, and tracks have three fifths."""
    for name in ERRORS:
        off_and_on(name, surveys * 3 // 5 if name.startswith("track") else surveys)


def waterfowl():
    model = bd.MRDS(SHARED / "waterfowl.csv", 200, independence="full", errors="lognormal")
    return "distance_sd", {"on": model}


def kangaroos():
    units = {"distance": "m", "effort": "m", "area": "ha"}
    common = {"data": SHARED / "kangaroos.csv", "truncation": 100, "key": "half_normal"}
    collars = {"gradient": "habitat", "locations": SHARED / "kangaroo_collars.csv"}
    off, on = (bd.MRDS(**common, **each, units=units) for each in ({}, collars))
    return "gradient_ratio", {"off": off, "on": on}


def dolphins():
    """The data give no speed, which sets only the scale of the prior for the cue rate."""
    common = {"data": SHARED / "dolphins_forward.csv", "truncation": 0.15, "forward_limit": 0.55}
    common |= {
        "states": 1,
        "priors": {"level": 1},
        "speed": "10 knots",
        "units": {"distance": "nmi"},
    }
    return "gradient_ratio", {
        "off": bd.MMPP(**common),
        "on": bd.MMPP(**common, gradient="movement"),
    }


def interval(summary, name):
    if name not in summary.index:
        return ""
    median, lower, upper = summary.loc[name, ["median", "lower", "upper"]]
    return f"{median:.4g} ({lower:.4g} to {upper:.4g})"


@study
def real() -> None:
    """Three real surveys with field errors, at the default settings."""
    rows = []
    for survey in (waterfowl, kangaroos, dolphins):
        parameter, models = survey()
        for label, model in models.items():
            fit = model.fit(seed=1, progressbar=False)
            summary = fit.summary()
            row = {"Survey": survey.__name__, "Model": label, "Converged": fit.converged}
            row |= {"n_covered": interval(summary, "n_covered")}
            row |= {"Parameter": interval(summary, parameter)}
            rows.append(row | {"Misfits": len(fit.check(seed=1).flagged)})
    show(rows)
