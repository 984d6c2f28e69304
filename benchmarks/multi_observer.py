"""The validation of MultiObserver: `python benchmarks/multi_observer.py NAME...`."""

import argparse
import itertools
import math
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import processes
from common import SHARED, seconds, show, simulated, stakes
from studies import SHORT, percent, run, scores

import bayes_distance as bd

QUIET = {"seed": 1, "progressbar": False}


def stake_team(observers) -> bd.MultiObserver:
    """Some of the eight observers of Laake's 150 stakes."""
    columns = {f"seen{j + 1}": f"Obs{k}" for j, k in enumerate(observers)}
    return bd.MultiObserver(SHARED / "stake77.csv", 20, columns=columns | {"distance": "PD"})


def equal_values(observers: int, groups: int) -> dict:
    """The truth for equal observers, with the truncation distance as 1."""
    return {
        "detection_coef": [1, *[0] * (observers - 1), -3],
        "detectability_sd_coef": [math.log(1.5), 0],
        "n_covered": groups,
    }


def equal_team(observers: int, groups: int) -> bd.MultiObserver:
    """A model of one survey from `equal_values`."""
    team = pd.DataFrame({f"seen{j + 1}": [1] for j in range(observers)})
    values = equal_values(observers, groups)
    return simulated(bd.MultiObserver, values, covariates=team, truncation=1)


def priors(pool) -> None:
    """What the default priors imply, for teams of each size."""
    rows = []
    for observers in (2, 4, 8):
        survey, row = equal_team(observers, 30)._survey, {"Observers": observers}
        raw = survey.parameters.draw_raw(np.random.default_rng(1), 4000)
        implied = survey.estimator.derive(survey.parameters.theta_of_raw(raw), None)
        for name in ("g0", "p_detect"):
            median, lower, upper = np.quantile(implied[name], [0.5, 0.025, 0.975])
            row[f"`{name}`"] = f"{median:.2f} ({lower:.2f} to {upper:.2f})"
        rows.append(row)
    show(rows)


def sbc(pool) -> None:
    """Simulation-based calibration under the default priors, with three observers."""
    table = run(pool, "sbc-MultiObserver", equal_team(3, 100), runs=200).table.loc["model"]
    show(
        [
            {"Quantity": name, "p": f"{row['rank_p']:.3f}", "Coverage %": percent(row, "coverage")}
            for name, row in table.dropna().iterrows()
        ]
    )


def stakes_counted(observers) -> pd.Series:
    """One team's posterior for the number of stakes."""
    return stake_team(observers).fit(**SHORT | {"draws": 750}, **QUIET).summary().loc["n_covered"]


def stake_teams(pool) -> None:
    """Twenty random teams of each size, with default priors."""
    rng, rows = np.random.default_rng(1), []
    for size in (2, 3, 4, 8):
        teams = rng.permutation(list(itertools.combinations(range(1, 9), size)))[:20].tolist()
        table = pd.DataFrame(pool.map(stakes_counted, teams))
        error = math.sqrt(((table["median"] - 150) ** 2).mean())
        rows.append(
            {
                "Observers": size,
                "Intervals that hold 150": f"{len(table.query('lower <= 150 <= upper'))} of "
                f"{len(table)}",
                "Mean of the medians": f"{table['median'].mean():.0f}",
                "Their root mean square error": f"{error:.0f}",
                "Mean width": f"{(table['upper'] - table['lower']).mean():.0f}",
            }
        )
    show(rows)


# Each has mean 0 and variance 1.
SHAPES = {
    "Normal": lambda rng, n: rng.normal(size=n),
    "Two equal classes": lambda rng, n: rng.choice([-1, 1], n),
    "Two classes, a fifth hard to see": lambda rng, n: rng.choice([-2, 0.5], n, p=[0.2, 0.8]),
    "Skewed, with a tail of hard groups": lambda rng, n: (2 - rng.gamma(2, size=n)) / 2**0.5,
    "Skewed, with a tail of easy groups": lambda rng, n: (rng.gamma(2, size=n) - 2) / 2**0.5,
}


def shaped_survey(shape: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
    """Four observers and 300 groups, as in `equal_values` but for detectability's shape."""
    distance = rng.uniform(size=300)
    logit = 1 - 3 * distance + 1.5 * SHAPES[shape](rng, 300)
    seen = rng.logistic(size=(300, 4)) < logit[:, None]
    survey = pd.DataFrame(seen.astype(int), columns=["seen1", "seen2", "seen3", "seen4"])
    return survey.assign(distance=distance)[seen.any(axis=1)], {"n_covered": 300}


def bias_if_independent(shape: str) -> str:
    """That of the MLE with no deviation, from 100 surveys taken as one."""
    rng = np.random.default_rng(1)
    pooled = pd.concat([shaped_survey(shape, rng)[0] for _ in range(100)]).round(2)
    estimates = bd.MultiObserver(pooled, 1, priors={"detectability_sd": 0}).mle().estimates
    return f"{float(estimates['n_covered']) / 300 - 100:.0f}"


def shapes(pool) -> None:
    """The bias in `n_covered` where detectability is not normal."""
    model, rows = equal_team(4, 300), []
    for k, shape in enumerate(SHAPES):
        survey = partial(shaped_survey, shape)
        sampler = {"draws": 500, "tune": 250, "chains": 1}
        table = run(pool, f"shapes-{k}", model, sampler=sampler, runs=40, survey=survey).table
        rows.append(
            {
                "Detectability": shape,
                **scores(table.loc["model", "n_covered"]),
                "Independence: bias %": bias_if_independent(shape),
            }
        )
    show(rows)


def fit_by_command(design: str, observers) -> None:
    """`bayes-distance fit` on some of the stakes' observers."""
    seen = ", ".join(f'seen{j + 1} = "Obs{k}"' for j, k in enumerate(observers))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "stakes.toml"
        file.write_text(
            f'design = "{design}"\ndata = "{(SHARED / "stake77.csv").as_posix()}"\n'
            f'truncation = 20\ncolumns = {{distance = "PD", {seen}}}\n'
        )
        processes.run(processes.fit_command(file))


def gradient_seconds(observers: int, groups: int) -> float:
    """The time for the log-likelihood with its gradient, for each group that was seen."""
    survey = equal_team(observers, groups)._survey
    values = {name: np.array(value) for name, value in equal_values(observers, groups).items()}
    theta = survey.parameters.theta(values)
    took = seconds(partial(survey.likelihood.value_and_gradient, theta))
    return took / len(survey.labels.observations)


def speed(pool) -> None:
    """A default fit of all eight stake observers against an MRDS pair, and how cost grows."""
    ways = {
        "From the command line": (
            lambda: fit_by_command("mrds", [1, 3]),
            lambda: fit_by_command("multi_observer", range(1, 9)),
        ),
        "A refit in one process": (
            lambda: stakes(1, 3).fit(**QUIET),
            lambda: stake_team(range(1, 9)).fit(**QUIET),
        ),
    }
    for way, works in ways.items():
        pair, eight = (seconds(work) for work in works)
        print(f"{way}: pair {pair:.1f} s, eight observers {eight:.1f} s, ratio {eight / pair:.2f}")
    show(
        [
            {"Groups": groups}
            | {
                f"{k} observers": f"{1e6 * gradient_seconds(k, groups):.2f} µs"
                for k in (2, 5, 10, 20)
            }
            for groups in (1000, 10_000)
        ]
    )


PARTS = {part.__name__: part for part in (priors, sbc, stake_teams, shapes, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=PARTS)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as executor:
        for name in options.names:
            print(f"{name}: {PARTS[name].__doc__}\n", flush=True)
            PARTS[name](executor)
