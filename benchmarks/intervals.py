"""Evenly spaced lines and camera traps. docs/validation/validation-intervals.md has the results.

python benchmarks/intervals.py systematic|cameras [runs]

A fit here is the posterior's Laplace approximation, with totals drawn from it as `fit` draws them.
"""

import sys
import warnings

import numpy as np
from common import ROOT, show
from shortcuts import approximate_fit

import bayes_distance as bd
from bayes_distance.abundance.overdispersion import NOT_INDEPENDENT

sys.path.append(str(ROOT / "tests"))
from repeats import CAMERAS, LINES, camera_traps, evenly_spaced  # noqa: E402


def scores(draws: np.ndarray, truth: float) -> tuple[float, float, bool]:
    """The log error of the median, the standard deviation of the log, and whether it is covered."""
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975])
    return np.log(median / truth), np.log(draws).std(), lower < truth < upper


def summary(found: list[tuple[float, float, bool]]) -> dict[str, str]:
    error, stated, covered = np.array(found).T
    return {
        "Bias %": f"{100 * np.expm1(error.mean()):.1f}",
        "True CV": f"{error.std():.3f}",
        "Stated CV": f"{stated.mean():.3f}",
        "Coverage %": f"{100 * covered.mean():.0f}",
    }


def systematic(runs: int) -> None:
    rows = []
    for slope in (0, 4):
        surveys = [evenly_spaced(np.random.default_rng([slope, k]), 20, slope) for k in range(runs)]
        for estimator in ("R2", "S2", "O2"):
            total, of_kind, noted = [], [], []
            for k, (data, truth) in enumerate(surveys):
                model = bd.MRDS(data, **LINES, encounter_variance=estimator)
                density = approximate_fit(model, k).abundance_draws(by="kind")["density"]
                total.append(scores(density.sel(level="Total").values, truth))
                of_kind.append(scores(density.sel(level="a").values, truth / 2))
                noted.append("similar encounter rates" in repr(model))
            row = {"Trend": f"{np.exp(slope):.0f}-fold", "Estimator": estimator, **summary(total)}
            row["For one species %"] = summary(of_kind)["Coverage %"]
            rows.append(row | {"Noted %": f"{100 * np.mean(noted):.0f}"})
    show(rows)


def cameras(runs: int) -> None:
    scenarios = {
        "Independent records": {"linger": 1, "unlike": 0},
        "Animals linger": {"unlike": 0},
        "They linger, and cameras differ": {},
        "The same, with 12 cameras": {"cameras": 12},
    }
    rows = []
    for label, scenario in scenarios.items():
        for overdispersion in (None, "estimate"):
            found, warned = [], []
            for k in range(runs):
                data, truth = camera_traps(np.random.default_rng(k), **scenario)
                model = bd.MRDS(data, key="half_normal", overdispersion=overdispersion, **CAMERAS)
                fit = approximate_fit(model, k)
                found.append(scores(fit.idata["posterior"]["density"].values, truth))
                warned.append(NOT_INDEPENDENT in " ".join(fit.warnings))
            row = {"Survey": label, "overdispersion": str(overdispersion), **summary(found)}
            rows.append(row | {"Warned %": f"{100 * np.mean(warned):.0f}"})
    show(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    {"systematic": systematic, "cameras": cameras}[sys.argv[1]](int([*sys.argv, 100][2]))
