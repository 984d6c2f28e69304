"""LCE's bias when dives are more or less regular than it assumes, for docs/validation-designs.md.

    python benchmarks/lce_dives.py [surveys]

The simulator shares no code with the package. Each animal alternates gamma bouts.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import KM, show

import bayes_distance as bd

CYCLE, LENGTH, HALF_WIDTH, DENSITY = 110.0, 8000.0, 0.125, 1.0  # seconds and km
MOVEMENT = 0.002  # km per √s
LAGS = (5, 20, 55, 110, 248, 600)


def at_surface(count: int, lag: float, fraction: float, cv: float, rng) -> np.ndarray:
    """By (pass, animal), after a run-in that is long enough to forget the start."""
    means = np.tile([fraction, 1 - fraction], 80) * CYCLE
    ends = np.cumsum(rng.gamma(cv**-2, means * cv**2, (count, len(means))), axis=1)
    first = rng.uniform(15 * CYCLE, 20 * CYCLE, count)
    return np.array([(ends < time[:, None]).sum(axis=1) % 2 == 0 for time in (first, first + lag)])


def survey(lag: float, fraction: float, cv: float, rng) -> pd.DataFrame:
    """Two cameras that see every animal at the surface in the strip."""
    move = MOVEMENT * lag**0.5
    reach = HALF_WIDTH + 5 * move
    count = rng.poisson(DENSITY * LENGTH * 2 * reach)
    start = rng.uniform([0, -reach], [LENGTH, reach], (count, 2))
    along, across = np.array([start, start + rng.normal(0, move, start.shape)]).transpose(2, 0, 1)
    in_strip = (abs(across) <= HALF_WIDTH) & (along >= 0) & (along <= LENGTH)
    seen = in_strip & at_surface(count, lag, fraction, cv, rng)
    return pd.DataFrame({"position": along[seen], "camera": np.nonzero(seen)[0] + 1})


def bias(lag: float, fraction: float, cv: float, surveys: int) -> tuple[float, float]:
    """The mean relative error of the MLE, given the true dive cycle, and its standard error."""
    flight = {"half_width": HALF_WIDTH, "lag": lag, "speed": "100 knots", "units": KM}
    flight |= {"max_move": 5 * MOVEMENT * lag**0.5, "priors": {"dive_cycle": CYCLE}}
    errors = []
    for seed in range(surveys):
        data = survey(lag, fraction, cv, np.random.default_rng([seed, lag, int(10 * cv)]))
        estimate = bd.LCE(data, LENGTH, **flight).mle().estimates["group_density"]
        errors.append(float(estimate) / DENSITY - 1)
    return np.mean(errors), np.std(errors, ddof=1) / surveys**0.5


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    surveys = int(sys.argv[1]) if len(sys.argv) > 1 else 8
    rows = []
    for fraction in (0.8, 0.3):
        for cv in (0.2, 0.5, 1, 2):
            found = {f"{lag} s": bias(lag, fraction, cv, surveys) for lag in LAGS}
            cells = {
                lag: f"{100 * mean:+.0f} ± {100 * error:.0f}" if mean < 100 else "Unbounded"
                for lag, (mean, error) in found.items()
            }
            rows.append({"At the surface": f"{fraction:.0%}", "CV of bouts": cv, **cells})
    show(rows)
