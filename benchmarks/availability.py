"""Studies of availability, for docs/validation/validation-designs.md.

    python benchmarks/availability.py models|lags|speed [surveys]

The simulators share no code with the package. Each diving animal alternates gamma bouts.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import KM, scored, show

import bayes_distance as bd

MOVEMENT, HALF_WIDTH = 0.002, 0.125  # km per √s, and km
LINES = pd.DataFrame({"transect": range(40), "effort": 10.0})
POINTS = pd.DataFrame({"transect": range(400), "effort": 1})


def bout_ends(means: np.ndarray, cv: float, cycles: int, rng) -> np.ndarray:
    """By (animal, bout), from its mean times at the surface and below. The first is up."""
    return np.cumsum(rng.gamma(cv**-2, np.tile(means, cycles) * cv**2), axis=1)


def bouts_ended(means: np.ndarray, cv: float, later: float, rng) -> np.ndarray:
    """By (moment, animal): at a moment after a long run-in, and so many seconds `later`."""
    ends, first = bout_ends(means, cv, 80, rng), rng.uniform(15, 25, len(means)) * means.sum(1)
    return np.array([(ends < moment[:, None]).sum(axis=1) for moment in (first, first + later)])


def tagged(means: np.ndarray, cv: float, rng) -> pd.DataFrame:
    """An hour and a half of each animal's bouts."""
    ends = np.minimum(bout_ends(means, cv, 300, rng), 5400)
    duration = np.diff(ends, prepend=0)
    tag, bout = np.nonzero(duration)
    return pd.DataFrame({"tag": tag, "surface": bout % 2 == 0, "duration": duration[tag, bout]})


def cameras(lag, fraction, cv, length, analysis, rng) -> tuple[bd.Model, float]:
    """Two cameras see every animal at the surface in the strip. The dive cycle is 110 s."""
    move, means = MOVEMENT * lag**0.5, 110 * np.array([[fraction, 1 - fraction]])
    reach = HALF_WIDTH + 5 * move
    start = rng.uniform([0, -reach], [length, reach], (rng.poisson(length * 2 * reach), 2))
    along, across = np.array([start, start + rng.normal(0, move, start.shape)]).transpose(2, 0, 1)
    is_up = bouts_ended(means.repeat(len(start), 0), cv, lag, rng) % 2 == 0
    seen = is_up & (abs(across) <= HALF_WIDTH) & (along >= 0) & (along <= length)
    data = pd.DataFrame({"position": along[seen], "camera": np.nonzero(seen)[0] + 1})
    flight = {"half_width": HALF_WIDTH, "lag": lag, "speed": "100 knots", "max_move": 5 * move}
    given = {"bout_cv": cv if analysis == "given" else None, "priors": {"dive_cycle": 110}}
    if analysis == "tags":
        given = {"bout_cv": "tags", "tags": tagged(means.repeat(4, 0), cv, rng)}
    return bd.LCE(data, length, units=KM, **flight, **given), 1.0


def aerial(window, cv, spread, analysis, rng) -> tuple[bd.Model, float]:
    """Two observers look at once. An animal's mean dive has this `spread` on the log scale."""

    def animals(count: int) -> np.ndarray:
        return np.array([54, 154]) * rng.lognormal(0, [0, spread], (count, 2))

    count = rng.poisson(3 * LINES["effort"].sum())
    before, after = bouts_ended(animals(count), cv, window, rng)
    distance = rng.uniform(0, 0.5, count)
    seen = (rng.logistic(size=(2, count)) < 2 - 8 * distance) & (
        (before % 2 == 0) | (after > before)
    )
    data = pd.DataFrame({"distance": distance, "seen1": seen[0], "seen2": seen[1]})
    data = data.assign(transect=rng.choice(len(LINES), count))[seen.any(axis=0)]
    formulas = {"detection": "~ distance"} | ({"dive_time": "~ (1 | tag)"} if spread else {})
    given = {"priors": {"surface_time": 54, "dive_time": 154}}
    if analysis != "published":
        given = {"tags": tagged(animals(20), cv, rng), "bout_cv": "tags"}
    given |= {} if analysis == "none" else {"time_in_view": window}
    given = {} if analysis == "none" else given
    arguments = {"effort": LINES, "units": KM, "independence": "full", "formulas": formulas}
    return bd.MRDS(data, 0.5, **arguments, **given), 3.0


def birds(rate, prompt, spread, analysis, rng) -> tuple[bd.Model, float]:
    """Ten-minute counts within 100 m. A bird's rate of song has this `spread` on the log scale."""
    count = rng.poisson(1.5 * np.pi * len(POINTS))
    distance = 100 * np.sqrt(rng.uniform(size=count))
    wait = rng.exponential(1 / (rate * rng.lognormal(0, spread, count)))
    wait *= rng.uniform(size=count) > prompt
    seen = (wait < 10) & (rng.uniform(size=count) < np.exp(-((distance / 50) ** 2) / 2))
    data = pd.DataFrame({"distance": distance, "interval": wait // 2 + 1})
    data = data.assign(transect=rng.choice(len(POINTS), count))[seen]
    given = {} if analysis == "none" else {"intervals": [0, 2, 4, 6, 8, 10]}
    given |= {"priors": {"prompt_fraction": bd.Prior("Beta", alpha=1, beta=2)}} if prompt else {}
    arguments = {
        "transect": "point",
        "key": "half_normal",
        "units": {"distance": "m", "area": "ha"},
    }
    return bd.MRDS(data, 100, effort=POINTS, **arguments, **given), 1.5


MODELS = {
    "LCE, bouts with a CV of 0.5, which is given": partial(cameras, 20, 0.5, 0.5, 1600, "given"),
    "The same, learnt from 4 tags": partial(cameras, 20, 0.5, 0.5, 1600, "tags"),
    "The same, taken as exponential (wrong)": partial(cameras, 20, 0.5, 0.5, 1600, "none"),
    "In view for 6 s, with published times": partial(aerial, 6, 0.5, 0, "published"),
    "In view for 30 s, with 20 tags that differ": partial(aerial, 30, 0.5, 0.4, "tags"),
    "In view for 70 s, with a CV of 2 taken as 1 (wrong)": partial(aerial, 70, 2, 0, "published"),
    "Birds that sing 0.2 times a minute": partial(birds, 0.2, 0, 0, "intervals"),
    "Birds at 0.3, of which 30% sing at once": partial(birds, 0.3, 0.3, 0, "intervals"),
    "Birds whose rates differ, with an SD of 1 (wrong)": partial(birds, 0.2, 0, 1, "intervals"),
}


def models(surveys: int = 100) -> None:
    """Each model with its right form, and with a wrong one."""
    for name, run in MODELS.items():
        show(
            [
                {"Survey": name}
                | scored(
                    run, surveys * (3 if "20 tags" in name else 1) // (4 if "wrong" in name else 1)
                )
            ]
        )


def lags(surveys: int = 6) -> None:
    """Two cameras with the shape of bouts given, and how often density is barely identified."""
    for fraction in (0.8, 0.3):
        for cv in (0.3, 0.5, 2):
            row = {"At the surface": f"{fraction:.0%}", "CV": cv}
            for lag in (5, 20, 55, 110, 248):
                run = partial(cameras, lag, fraction, cv, 8000, "given")
                found = scored(run, surveys, "barely identified")
                warned = "" if found["Warned"] == "0%" else f", {found['Warned']} warned"
                row[f"{lag} s"] = found["Bias"] + warned
            show([row])


def speed() -> None:
    """The time of a refit with each argument, over that of one without."""
    rng, rows = np.random.default_rng(0), []
    pairs = {
        "intervals": [birds(0.2, 0, 0, each, rng)[0] for each in ("intervals", "none")],
        "time_in_view": [aerial(6, 0.5, 0, each, rng)[0] for each in ("published", "none")],
        "time_in_view, tags": [aerial(6, 0.5, 0, each, rng)[0] for each in ("tags", "none")],
    }
    times = {"surface_time": bd.Prior("Normal", mu=54, sigma=5), "dive_time": 154}
    tags = tagged(np.tile([54, 154], (8, 1)), 1, rng)
    for design in ("multi_observer", "unmatched"):
        for name, given in (("priors", {"priors": times}), ("tags", {"tags": tags})):
            pairs[f"{design}, {name}"] = [
                bd.example(design, time_in_view=6, **given),
                bd.example(design),
            ]
    for name, both in pairs.items():
        seconds = np.zeros((3, 2))
        for repeat, k in np.ndindex(seconds.shape):
            start = time.perf_counter()
            both[k].fit(seed=repeat, progressbar=False)
            seconds[repeat, k] = time.perf_counter() - start
        rows.append({"With": name, "Ratio": f"{np.divide(*seconds.min(axis=0)):.2f}"})
    show(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"models": models, "lags": lags, "speed": speed}[sys.argv[1]](*map(int, sys.argv[2:]))
