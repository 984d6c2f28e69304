"""Unmatched observers.

Full independence is fitted as point independence with its coefficient fixed at 0, which is the
same model, so that one formula serves every study.
"""

import math
import time

import numpy as np
import pandas as pd
from common import (
    mean_and_error,
    show,
    study,
)

import bayes_distance as bd
from bayes_distance.inference.optimiser import Problem
from bayes_distance.workflow.values import checked_values

WINDOW = {"truncation": 400, "max_gap": 700}
INDEPENDENT = {"dependence_coef": {"distance": 0}}
VALUES = {"detection_coef": [1, 0, -0.009], "position_sd": 100, "distance_sd": 0.2}


def survey_of(per_km: float, seed: int, dependence=0.0, patch=0, groups=500) -> pd.DataFrame:
    """With `patch`, groups come in sets of that many, with a standard deviation of 1 km."""
    length = 1000 * groups / per_km
    values = VALUES | {"group_density": per_km / 800_000, "dependence_coef": [dependence]}
    records = bd.simulate("unmatched", values, length=length, seed=seed, **WINDOW)
    if patch:
        rng, group = np.random.default_rng([1, seed]), records["true_group"] - 1
        centres = rng.uniform(0, length, groups // patch)
        place = rng.normal(rng.choice(centres, group.max() + 1), 1000)
        records["position"] = rng.normal(place[group], VALUES["position_sd"]) % length
    return records


def with_true_matches(records: pd.DataFrame, priors: dict | None) -> bd.MRDS:
    """Each group has the mean of its recorded distances, which is taken as exact."""
    groups = records.groupby("true_group")
    seen = {
        f"seen{j}": (records["observer"] == j).groupby(records["true_group"]).any() for j in (1, 2)
    }
    frame = pd.DataFrame({"distance": groups["distance"].mean(), **seen})
    return bd.MRDS(frame, WINDOW["truncation"], independence="point", priors=priors)


def estimate(model: bd.Unmatched, truth: dict) -> tuple[float, float, str]:
    """The log of the MLE of density over the truth, its standard error, and the warnings."""
    survey = model._survey
    problem = Problem(survey.parameters, survey.likelihood)
    theta = survey.parameters.theta(checked_values(survey.parameters, truth))
    peak, at = problem.solve(theta), survey.parameters.slices["group_density"].start
    best, slope = problem.theta(peak.x), problem.basis[at]
    warned = " ".join([*survey.data_summary.warnings, *survey.design.warnings_at(best)])
    return best[at] - theta[at], math.sqrt(slope @ peak.covariance @ slope), warned


@study
def bias(surveys: int = 20) -> None:
    """Bias and coverage of the MLE, on surveys of 500 groups."""
    cases = [(3, 0, 0), (0.3, 0, 0), (3, 0.004, 0), (1, 0, 10), (10, 0, 0)]
    for per_km, dependence, patch in cases:
        priors, runs = None if dependence else INDEPENDENT, []
        truth = VALUES | {"group_density": per_km / 800_000, "dependence_coef": [dependence]}
        for seed in range(surveys):
            records = survey_of(per_km, seed, dependence, patch)
            model = bd.Unmatched(records, length=500_000 / per_km, priors=priors, **WINDOW)
            matched = float(with_true_matches(records, priors).mle().estimates["n_covered"]) / 500
            runs.append((*estimate(model, truth), matched))
        error, se, warned, matched = map(np.array, zip(*runs, strict=True))
        row = {"Groups per km": per_km, "Dependence": dependence, "Patch": patch}
        row |= {"Bias %": mean_and_error(np.expm1(error)), "SD %": f"{np.exp(error).std():.1%}"}
        row |= {"Covered": int((abs(error) < 1.96 * se).sum()), "No peak": int(np.isnan(se).sum())}
        row |= {"Warned": sum(map(bool, warned)), "Matched: bias %": mean_and_error(matched - 1)}
        show([row | {"Matched: SD %": f"{matched.std():.1%}"}])


@study
def speed() -> None:
    """CPU time of a gradient at several sizes, and of a warm fit beside MRDS's."""
    truth = VALUES | {"group_density": 3 / 800_000, "dependence_coef": [0.0]}
    for groups in (500, 5000, 50_000):
        records = survey_of(3, 0, groups=groups)
        survey = bd.Unmatched(records, length=groups / 0.003, **WINDOW)._survey
        theta = survey.parameters.theta(checked_values(survey.parameters, truth))
        survey.likelihood.run(theta)
        start, count = time.process_time(), 100_000 // groups
        for _ in range(count):
            survey.likelihood.value_and_gradient(theta)
        each = (time.process_time() - start) / count
        print(f"{len(records):,} records: {1000 * each:.2f} ms a gradient", flush=True)
    records = survey_of(3, 0)
    for model in (
        bd.Unmatched(records, length=500 / 0.003, **WINDOW),
        with_true_matches(records, None),
    ):
        model.fit(20, tune=20, chains=1, seed=1, progressbar=False)
        start = time.process_time()
        model.fit(500, tune=500, chains=1, seed=1, progressbar=False)
        print(f"{type(model).__name__}: {time.process_time() - start:.2f} s", flush=True)
