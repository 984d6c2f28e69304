"""Surveys by a team of observers, and their likelihood worked out slowly on dense grids."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logsumexp
from support import shared

import bayes_distance as bd

SEEN = ["seen1", "seen2", "seen3"]
VALUES = {"detection_coef": [1.5, -0.6, 0.4, -0.2], "detectability_sd_coef": [0.2, 0.02]}


def stake_team(observers, **arguments):
    columns = {f"seen{j + 1}": f"Obs{k}" for j, k in enumerate(observers)}
    return bd.MultiObserver(
        shared("data/stake77.csv"), 20, columns=columns | {"distance": "PD"}, **arguments
    )


@cache
def _herds():
    rng = np.random.default_rng(2)
    distance, size = rng.uniform(0, 20, 90).round(2), rng.integers(1, 4, 90)
    logit = 1.5 - 0.2 * distance[:, None] + [0, -0.6, 0.4] + 1.4 * rng.normal(size=(90, 1))
    frame = pd.DataFrame((rng.uniform(size=(90, 3)) < expit(logit)).astype(float), columns=SEEN)
    frame.loc[::4, "seen3"] = np.nan
    frame.loc[::7, "seen1"] = np.nan
    frame = frame.assign(object=np.arange(1, 91), distance=distance, size=size)
    return frame[frame[SEEN].sum(axis=1) > 0].reset_index(drop=True)


def herds():
    """A wide table of three observers, of whom the first and third were sometimes off watch."""
    return _herds().copy()


def long_form(wide):
    parts = [wide.assign(observer=j + 1, detected=wide[name]) for j, name in enumerate(SEEN)]
    return pd.concat(parts).drop(columns=SEEN).sort_values("object", kind="stable")


def log_history(logit, sd, seen, nodes=401, reach=8):
    """By distance. `logit` is by (distance, observer), and NaN in `seen` is off watch."""
    epsilon = np.linspace(-reach, reach, nodes)
    on_watch = ~np.isnan(seen)
    shifted = logit[:, None, on_watch] + (sd[:, None] * epsilon)[:, :, None]
    given = log_expit(np.where(seen[on_watch] == 1, shifted, -shifted)).sum(axis=2)
    return logsumexp(given - epsilon**2 / 2, axis=1) - logsumexp(-(epsilon**2) / 2)


def direct(data, logit, sd, left=0, bins=None, point=False, nodes=401):
    """Each group's log-likelihood and p, out to 20. `logit` and `sd` take distances and a row."""
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(40)

    def density(y):
        return 2 * y / (20**2 - left**2) if point else np.full_like(y, 1 / (20 - left))

    def probability(y, row, seen):
        return np.exp(log_history(logit(y, row), sd(y, row), seen, nodes))

    def integral(lower, upper, row, seen):
        y = lower + (upper - lower) * (unit_nodes + 1) / 2
        return (upper - lower) / 2 * unit_weights @ (probability(y, row, seen) * density(y))

    results, histories = [], data.filter(like="seen").to_numpy(float)
    for row, seen in zip(data.itertuples(), histories, strict=True):
        p, y = 1 - integral(left, 20, row, 0 * seen), np.array([row.distance])
        if bins is None:
            own = (probability(y, row, seen) * density(y))[0]
        else:
            upper = np.searchsorted(bins, row.distance, side="right")
            own = integral(bins[upper - 1], bins[upper], row, seen)
        results.append((np.log(own / p), p))
    return np.array(results).T


def usual_logit(y, row=None):
    """That of `VALUES`."""
    return 1.5 - 0.2 * y[:, None] + [0, -0.6, 0.4]


def usual_sd(y, row=None):
    """That of `VALUES`."""
    return np.exp(0.2 + 0.02 * y)
