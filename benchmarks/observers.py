"""MRDS and MultiObserver, on real stakes and on simulated surveys."""

import itertools
import math
from functools import partial

import numpy as np
import pandas as pd
from common import (
    QUIET,
    SHARED,
    TWO_CHAINS,
    percent,
    pool,
    run_study,
    scores,
    show,
    simulated,
    stakes,
    study,
)
from timing import fit_command, run_python, seconds, written

import bayes_distance as bd


def stake_pair(pair) -> dict[str, float]:
    """One pair of observers, with default priors."""
    fit, full = (
        stakes(*pair, independence=kind).fit(seed=1, progressbar=False)
        for kind in ("limiting", "full")
    )
    summary = fit.summary()
    return {
        **summary.loc["n_covered"],
        "r_hat": summary["r_hat"].max(),
        "divergent": float(fit.idata["sample_stats"]["diverging"].mean()),
        "alpha": "dependence_coef[Intercept]" in fit.sensitivity().leans_on,
        "full": bool(full.sensitivity().leans_on),
    }


@study
def stake_pairs() -> None:
    """Limiting independence with default priors on all 28 pairs of observers."""
    table = pd.DataFrame(pool().map(stake_pair, itertools.combinations(range(1, 9), 2)))
    figures = {
        "95% intervals that hold 150": f"{len(table.query('lower <= 150 <= upper'))} of 28",
        "Mean of the medians": f"{table['median'].mean():.0f}",
        "Their root mean square error": f"{math.sqrt(((table['median'] - 150) ** 2).mean()):.0f}",
        "Largest R-hat": f"{table['r_hat'].max():.3f}",
        "Smallest bulk ESS of `n_covered`": f"{table['ess_bulk'].min():.0f}",
        "Most divergences": f"{table['divergent'].max():.2%}",
        "Sensitive to the prior for α": f"{table['alpha'].sum()} of 28",
        "Full independence, sensitive to any prior": f"{table['full'].sum()} of 28",
    }
    show([{"Figure": label, "Value": value} for label, value in figures.items()])


@study
def scenarios() -> None:
    """Scenarios 1 to 4 of Buckland, Laake and Borchers (2010), Table 1."""
    paper = {1: (819, 1074, 95), 2: (692, 1037, 97), 3: (616, 971, 60), 4: (454, 963, 63)}
    rows = []
    for k, (point, limiting, kept) in paper.items():
        values = {
            "detection_coef": [1.1 if k < 3 else 0, -3],
            "dependence_coef": [2 - k % 2] * 2,
            "n_covered": 1000,
        }
        model = simulated(bd.MRDS, values, truncation=1, formulas={"detection": "~ distance"})
        fits = {"limiting": {}, "point": {"independence": "point"}}
        wide = {"dependence_coef": {"Intercept": bd.Prior("HalfNormal", sigma=2)}}
        fits |= {"wide": {"priors": wide}} if k == 4 else {}
        table = run_study(f"mrds-{k}", model, values, runs=100, fit_with=fits).table
        rows.append(
            {
                "Scenario": k,
                **scores(table.loc["limiting", "n_covered"]),
                "Point: bias %": percent(table.loc["point", "n_covered"], "bias"),
                "Paper, limiting: bias % (runs kept)": f"{limiting / 10 - 100:.1f} ({kept})",
                "Paper, point: bias %": f"{point / 10 - 100:.1f}",
            }
        )
    rows.append({"Scenario": "4, with HalfNormal(2) on α"} | scores(table.loc["wide", "n_covered"]))
    show(rows)


STAKES = 150
FORMULAS = (
    "~ observer + distance",
    "~ observer * distance",
    "~ observer * (distance + I(distance^2))",
)
PUBLISHED = np.array(  # the model averages, for the pairs in order
    [
        *(134, 185, 172, 136, 133, 126, 140, 150, 133, 135, 162, 131, 132, 163),
        *(181, 155, 193, 153, 160, 144, 140, 148, 171, 144, 151, 164, 137, 212),
    ]
)


def averaged(first: int, second: int) -> tuple[float, float]:
    """One pair's model-averaged estimate, and its standard error."""
    results = {
        f"{kind} {formula}": stakes(
            first, second, independence=kind, formulas={"detection": formula}
        ).mle()
        for kind, formula in itertools.product(("full", "point", "limiting"), FORMULAS)
    }
    result = bd.compare(results)
    return float(result.estimates["n_covered"]), float(result.standard_errors["n_covered"])


@study
def stakes_by_aic() -> None:
    """Table 2 of Buckland, Laake and Borchers (2010): nine MLEs for each pair of observers."""
    pairs = list(itertools.combinations(range(1, 9), 2))
    estimate, error = np.array([averaged(*pair) for pair in pairs]).T
    for pair, ours, se, theirs in zip(pairs, estimate, error, PUBLISHED, strict=True):
        print(f"{pair}: {ours:.0f} (se {se:.0f}), published {theirs}")
    print(f"Mean {estimate.mean():.0f}, RMSE {np.sqrt(np.mean((estimate - STAKES) ** 2)):.0f}")
    print(f"Within 5% of the published value: {(abs(estimate / PUBLISHED - 1) < 0.05).sum()}")
    print(f"Within 1.96 errors of the truth: {(abs(estimate - STAKES) < 1.96 * error).sum()}")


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


@study
def priors() -> None:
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


def stakes_counted(observers) -> pd.Series:
    """One team's posterior for the number of stakes."""
    return (
        stake_team(observers).fit(**TWO_CHAINS | {"draws": 750}, **QUIET).summary().loc["n_covered"]
    )


@study
def stake_teams() -> None:
    """Twenty random teams of each size, with default priors."""
    rng, rows = np.random.default_rng(1), []
    for size in (2, 3, 4, 8):
        teams = rng.permutation(list(itertools.combinations(range(1, 9), size)))[:20].tolist()
        table = pd.DataFrame(pool().map(stakes_counted, teams))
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


@study
def shapes() -> None:
    """The bias in `n_covered` where detectability is not normal."""
    model, rows = equal_team(4, 300), []
    for k, shape in enumerate(SHAPES):
        survey = partial(shaped_survey, shape)
        sampler = {"draws": 500, "tune": 250, "chains": 1}
        table = run_study(f"shapes-{k}", model, sampler=sampler, runs=40, survey=survey).table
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
    text = (
        f'design = "{design}"\ndata = "SHARED/stake77.csv"\n'
        f'truncation = 20\ncolumns = {{distance = "PD", {seen}}}\n'
    )
    run_python(fit_command(written({design: text})[design]))


def gradient_seconds(observers: int, groups: int) -> float:
    """The time for the log-likelihood with its gradient, for each group that was seen."""
    survey = equal_team(observers, groups)._survey
    values = {name: np.array(value) for name, value in equal_values(observers, groups).items()}
    theta = survey.parameters.theta(values)
    took = seconds(partial(survey.likelihood.value_and_gradient, theta))
    return took / len(survey.labels.observations)


@study
def speed() -> None:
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
