"""How well each detection function estimates p, when the true curve is not known.

Distances are recorded in 100 cells, so that one table of curves drawn from a key's priors gives
every survey's posterior by importance sampling.
"""

import itertools
import time
from functools import cache, partial

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from common import (
    SHARED,
    show,
    study,
)
from scipy import special, stats

import bayes_distance as bd
from bayes_distance.designs.distances.keys import KEYS
from bayes_distance.inference.optimiser import Constraints, Problem, jacobian
from bayes_distance.survey.likelihood import Likelihood

SURVEYS = 200  # in each cell of the study
SELECTIONS = {120: 100, 40: 30, 1000: 30}  # by sightings: how many of them selection by AIC gets
CELLS = (np.arange(100) + 0.5) / 100
PRIOR_DRAWS = {"flexible": 200_000, "half_normal": 20_000, "hazard_rate": 50_000}
# As people use Distance: each key takes terms in this order for as long as AIC falls.
SERIES = {
    "uniform": ("cosine", [1, 2, 3]),
    "half_normal": ("cosine", [2, 3, 4]),
    "hazard_rate": ("polynomial", [4, 6, 8]),
}


def half_normal(y, scale):
    return np.exp(-((y / scale) ** 2) / 2)


def varying_scale(y):
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    return half_normal(y[:, None], 0.35 * np.exp(0.45 * z)) @ weights / weights.sum()


TRUTHS = {
    "Half-normal": lambda y: half_normal(y, 0.4),
    "Hazard rate": lambda y: -np.expm1(-((y / 0.4) ** -3)),
    "Wide shoulder": lambda y: np.exp(-((y / 0.65) ** 4)),
    "Mixture": lambda y: (half_normal(y, 0.18) + half_normal(y, 0.6)) / 2,
    "Logistic": lambda y: special.expit(3 - 7 * y) / special.expit(3),
    "Varying scale": varying_scale,
}


def evenly(y, transect):
    """The share of all groups that is at each of the equally spaced distances `y`."""
    return (2 * y if transect == "point" else np.ones(len(y))) / len(y)


def simulate(truth, transect, sightings, count):
    """The true p, and exact distances by (survey, sighting)."""
    y = (np.arange(100_000) + 0.5) / 100_000
    seen = TRUTHS[truth](y) * evenly(y, transect)
    rng = np.random.default_rng([list(TRUTHS).index(truth), transect == "point", sightings])
    return seen.sum(), rng.choice(y, (count, sightings), p=seen / seen.sum())


def model_of(distance, transect, **arguments):
    return bd.MRDS(pd.DataFrame({"distance": distance}), 1, transect=transect, **arguments)


@cache
def prior_curves(key):
    """log g by (draw from the key's default priors, cell)."""
    parameters = model_of(CELLS, "line", key=key)._survey.parameters
    drawn = parameters.values(parameters.draw_raw(np.random.default_rng(0), PRIOR_DRAWS[key]))
    arrays = [np.moveaxis(each, 0, -1)[..., None] for each in drawn.values()]
    inputs = [pt.tensor(shape=(*[None] * (each.ndim - 1), 1)) for each in arrays]
    curve = KEYS[key][0](pt.constant(CELLS), *inputs)
    function = pytensor.function(inputs, pt.log(pt.maximum(curve, 1e-300)), mode="FAST_COMPILE")
    parts = zip(*(np.array_split(each, 100, axis=-2) for each in arrays), strict=True)
    return np.concatenate([function(*part).astype("float32") for part in parts])


@cache
def prior_p(key, transect):
    """The p of each of those curves."""
    return np.exp(prior_curves(key)) @ evenly(CELLS, transect).astype("float32")


def posterior(key, transect, distances):
    """By survey: the median of p, its 95% limits, and the effective number of draws."""
    p, results = prior_p(key, transect), []
    order = np.argsort(p)
    counts = np.array([np.histogram(each, 100, (0, 1))[0] for each in distances], dtype="float32")
    for some in np.array_split(counts, -(-len(counts) // 50)):
        for log_g in some @ prior_curves(key).T:
            weight = special.softmax((log_g - distances.shape[1] * np.log(p))[order].astype(float))
            at = np.searchsorted(np.cumsum(weight), [0.5, 0.025, 0.975])
            results.append([*p[order[at]], 1 / (weight @ weight)])
    return np.array(results)


@cache
def candidate(key, terms, transect):
    """A model with one sighting in each cell. A survey's likelihood only picks out its rows."""
    series, orders = SERIES[key]
    adjustment = {series: orders[:terms]} if terms else None
    survey = model_of(CELLS, transect, key=key, adjustment=adjustment)._survey
    return survey, survey.likelihood.expression.graph


def maximise(key, terms, transect, cells, start):
    """AIC, the estimates, and a function that gives p with its limits."""
    survey, graph = candidate(key, terms, transect)
    own = graph._replace(row=graph.row[cells])
    likelihood = Likelihood(own)
    restriction = survey.design.restriction
    constraints = Constraints(restriction.constraints, likelihood.pointwise) if terms else None
    problem = Problem(survey.parameters, likelihood, constraints)
    x = problem._descend(np.append(start, problem.start[len(start) :]))

    def log_p(x):
        return np.log([survey.estimator.detection(problem.theta(x))["p_detect"]])

    def interval():
        """As in Distance: lognormal, with the variance from the outer product of the scores."""
        scores = jacobian(lambda x: likelihood.pointwise(problem.theta(x)), x, np.eye(len(x)), 1e-5)
        slope = jacobian(log_p, x, np.eye(len(x)), 1e-5)[0]
        variance = slope @ np.linalg.pinv(scores.T @ scores) @ slope
        reach = stats.t.ppf(0.975, len(cells) - len(x)) * np.sqrt(np.log1p(variance))
        return np.exp(log_p(x) + np.array([0, -reach, reach]))

    aic = 2 * len(x) + 2 * problem.loss(x)[0] if problem._is_allowed(x) else np.inf
    return aic, x, interval


def selected_by_aic(transect, distance):
    """The p of the best model, and its limits."""
    cells, finalists = (100 * distance).astype(int), []
    for key in SERIES:
        best = np.inf, np.zeros(0), None
        for terms in range(key == "uniform", 4):
            tried = maximise(key, terms, transect, cells, best[1])
            if tried[0] >= best[0]:
                break
            best = tried
        finalists.append(best)
    return min(finalists, key=lambda each: each[0])[2]()


def score(methods, sightings, count):
    """Print each method's figures by true curve, and their means. `methods` give p and limits."""
    rows = []
    for transect, truth in itertools.product(("line", "point"), TRUTHS):
        p, distances = simulate(truth, transect, sightings, count)
        for method, estimate in methods.items():
            result = estimate(transect, distances)
            error = np.log(result[:, 0] / p)
            figures = {
                "coverage": 100 * np.mean((result[:, 1] <= p) & (p <= result[:, 2])),
                "rmse": 100 * np.sqrt(np.mean(error**2)),
                "bias of abundance": 100 * np.expm1(-error.mean()),
            }
            if result.shape[1] > 3:
                figures["effective draws"] = np.median(result[:, 3])
            rows.append({"method": method, "transect": transect, "truth": truth, **figures})
    table = pd.DataFrame(rows).sort_values("method", kind="stable")
    print(f"{sightings} sightings, after {time.process_time():.0f} s of CPU time\n")
    show(table.round(1).to_dict("records"))
    means = table.drop(columns="truth").groupby(["method", "transect"]).mean()
    show(means.round(1).reset_index().to_dict("records"))


@study
def coverage():
    """Four methods over six true curves, on lines and at points."""
    for sightings in SELECTIONS:
        score({key: partial(posterior, key) for key in PRIOR_DRAWS}, sightings, SURVEYS)

    def by_aic(transect, distances):
        return np.array([selected_by_aic(transect, each) for each in distances])

    for sightings, count in SELECTIONS.items():
        score({"AIC": by_aic}, sightings, count)


@study
def shortcut():
    """Importance sampling against `fit` on the exact distances, as shares of the interval."""
    rows = []
    for sightings in (40, 120, 1000):
        gaps = []
        for truth, transect in zip(TRUTHS, itertools.cycle(("line", "point"))):
            distances = simulate(truth, transect, sightings, 1)[1]
            fit = model_of(distances[0], transect).fit(seed=1, progressbar=False)
            sampled = np.quantile(fit.idata["posterior"]["p_detect"], [0.5, 0.025, 0.975])
            quick = posterior("flexible", transect, distances)[0, :3]
            gaps.append(100 * abs(quick - sampled) / np.ptp(sampled))
        worst = np.max(gaps, axis=0).round(1)
        rows.append({"sightings": sightings, "median %": worst[0], "limits %": worst[1:].max()})
    show(rows)


@study
def real():
    """The default model on each real survey, with and without covariates, under three seeds."""
    points, bins = {"transect": "point"}, {"bins": [2, 3, 4, 5, 6, 7, 8, 10, 12, 15]}
    cases = {  # the file, its column of distances, the arguments, and covariates of the scale
        "Amakihi": ("amakihi", "distance", points | {"truncation": 82.5}, ["OBs", "MAS"]),
        "Wrens": ("wren_points", "distance", points | {"truncation": 110}, ["direction"]),
        "Sparrows": ("sparrows", "distance", points | {"truncation": 55}, ["Region.Label"]),
        "Duikers": ("duikers", "distance", points | bins, []),
        "Jays": ("jay_sightings", "distend", points | {"bins": [0, 100, 200, 300]}, []),
        "Kangaroos": ("kangaroos", "Distance", {"truncation": 150}, ["size"]),
        "Minke whales": ("minke_flatfile", "distance", {"truncation": 1.5}, ["Region.Label"]),
        "Fin whales": ("fin_plane", "distance", {"truncation": 0.9}, ["beaufort"]),
        "Systematic": ("systematic", "distance", {"truncation": 10}, []),
        "Beaked whales": ("beaked_whales", "x", {"truncation": 2000}, []),
        "Spotted dolphins": ("dolphins_obs", "distance", {"truncation": 8000}, ["size"]),
        "Approaching dolphins": ("dolphins_forward", "x", {"truncation": 0.15}, []),
    }
    rows = []
    for name, (file, column, arguments, covariates) in cases.items():
        table = pd.read_csv(SHARED / f"{file}.csv")[[column, *covariates]].dropna()
        terms = [f"z{k}" for k in range(len(covariates))]
        table = table.set_axis(["distance", *terms], axis=1).assign(distance=table[column].abs())
        if column == "distend":
            table["distance"] -= 50
        for formula in dict.fromkeys(["1", " + ".join(terms) or "1"]):
            model = bd.MRDS(table, formulas={"key_scale": f"~ {formula}"}, **arguments)
            fits = [model.fit(seed=seed, progressbar=False) for seed in (1, 2, 3)]
            found = [fit._draws.record.diagnostics for fit in fits]
            figures = {
                "converged": sum(fit.converged for fit in fits),
                "R-hat": round(max(each.r_hat for each in found), 3),
                "ESS": round(min(each.ess for each in found)),
                "divergences": max(each.divergences for each in found),
            }
            rows.append({"survey": name, "covariates": formula != "1"} | figures)
    show(rows)
