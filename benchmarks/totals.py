"""Totals, trends and plans.

Studies that call `approximate_fit` use the Laplace approximation, with totals drawn as in `fit`.
"""

import itertools
import math
import time
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from common import (
    KM,
    ROOT,
    approximate_fit,
    mean_and_error,
    pool,
    run_study,
    scores,
    show,
    study,
)
from repeats import CAMERAS, LINES, camera_traps, evenly_spaced, monitored, shrinking_groups
from timing import cpu_seconds_of_fit

import bayes_distance as bd
from bayes_distance.abundance.overdispersion import NOT_INDEPENDENT
from bayes_distance.abundance.strata import Region
from bayes_distance.abundance.tally import Counted
from bayes_distance.abundance.totals import region_totals
from bayes_distance.analysis import parse_analysis
from bayes_distance.data.effort import Effort
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.sampler import SamplerSettings, sample_layout
from bayes_distance.workflow.planning import runs as planned


def clumped_survey(transects, cv, rng):
    """About 20 sightings a transect, from a region whose transects have gamma densities."""
    plan = pd.DataFrame(
        {"transect": range(transects), "effort": rng.uniform(7, 13, transects), "area": 1000}
    )
    groups = rng.poisson(2 * 0.1 * plan["effort"] * 16 * rng.gamma(cv**-2, cv**2, transects))
    line = np.repeat(plan["transect"], groups)
    distance = rng.uniform(0, 0.1, len(line))
    seen = rng.uniform(size=(2, len(line))) < 1 / (1 + np.exp(-1.5 + 40 * distance))
    data = pd.DataFrame(
        {"transect": line, "distance": distance, "seen1": seen[0], "seen2": seen[1]}
    )
    return plan.merge(data[seen.any(axis=0)], how="left"), {"abundance": 16 * 1000}


@study
def regional() -> None:
    """Regional abundance of clumped populations."""
    rows = []
    for cv, transects in itertools.product((0.5, 1.0), (5, 10, 40)):
        survey = partial(clumped_survey, transects, cv)
        arguments = {"independence": "full", "formulas": {"detection": "~ distance"}, "units": KM}
        model = bd.MRDS(survey(np.random.default_rng(0))[0], 0.1, **arguments)
        sampler = {"draws": 800, "tune": 200, "chains": 1}
        table = run_study(
            f"regional-{cv}-{transects}", model, survey=survey, runs=400, sampler=sampler
        ).table
        rows.append(
            {"CV of density between transects": cv, "Transects": transects}
            | scores(table.loc["model", "abundance"])
        )
    show(rows)


def stratified_errors(strata, lines, sightings, cv, seed) -> tuple[float, bool, float]:
    """One survey's relative error and coverage of the total, and its coverage of the strata.

    Half of the animals are seen. In place of a sampler, p has the lognormal error that a
    half-normal fit to that many sightings would have.
    """
    rng = np.random.default_rng([2, seed])
    area, density = rng.lognormal(0, 0.4, (2, strata))
    density *= 2 * sightings / lines / density.mean()
    stratum, length = np.repeat(np.arange(strata), lines), np.ones(strata * lines)
    transect = np.empty(0, dtype=int)
    while not len(transect):  # a survey with no sightings cannot be fitted
        local = density[stratum] * rng.gamma(cv**-2, cv**2, len(stratum))
        transect = np.repeat(np.arange(len(stratum)), rng.poisson(local / 2))
    draws, count = 400, len(transect)
    sd = min(math.sqrt(0.6 / count), 0.3)
    probability = np.minimum(0.5 * np.exp(sd * (rng.normal() + rng.normal(size=(draws, 1)))), 1)
    names, labels = [*map(str, range(strata))], np.arange(len(stratum))
    region = Region(Effort(names, labels, stratum, length, length, area, transect), length)
    counted = Counted(np.ones(count), transect, np.arange(count), np.arange(count))
    p, divisor = np.tile(probability, count), np.ones((draws, strata))
    results = region_totals(p, counted, region, divisor, rng)
    lower, median, upper = np.quantile(results["abundance"], [0.025, 0.5, 0.975])
    low, high = np.quantile(results["density_stratum"], [0.025, 0.975], axis=0)
    truth = area @ density
    return median / truth - 1, lower <= truth <= upper, np.mean((low < density) & (density < high))


@study
def strata() -> None:
    """The total over 1 to 50 strata, from the abundance step alone."""
    rows, runs = [], 400
    cases = [(s, k, 3, 0.5) for s, k in itertools.product((1, 6, 50), (2, 10))]
    cases += [(36, 2, 3, 0.5), (20, 2, 1, 0.5), (6, 2, 20, 1.0), (1, 2, 20, 1.0)]
    for count, lines, sightings, cv in cases:
        survey = partial(stratified_errors, count, lines, sightings, cv)
        error, held, each = np.array(list(pool().map(survey, range(runs), chunksize=50))).T
        design = {"Strata": count, "Lines in each": lines, "Sightings in each": sightings, "CV": cv}
        figures = {"Bias %": error, "Coverage %": held, "Strata's coverage %": each}
        rows.append(
            design
            | {
                label: f"{100 * values.mean():.1f} ± {100 * values.std() / math.sqrt(runs):.1f}"
                for label, values in figures.items()
            }
        )
    show(rows)


def log_scores(draws: np.ndarray, truth: float) -> tuple[float, float, bool]:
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


@study
def systematic(runs: int = 100) -> None:
    """Each estimator of the encounter rate's variance, on evenly spaced lines."""
    rows = []
    for slope in (0, 4):
        surveys = [evenly_spaced(np.random.default_rng([slope, k]), 20, slope) for k in range(runs)]
        for estimator in ("R2", "S2", "O2"):
            total, of_kind, noted = [], [], []
            for k, (data, truth) in enumerate(surveys):
                model = bd.MRDS(data, **LINES, encounter_variance=estimator)
                density = approximate_fit(model, k).abundance_draws(by="kind")["density"]
                total.append(log_scores(density.sel(level="Total").values, truth))
                of_kind.append(log_scores(density.sel(level="a").values, truth / 2))
                noted.append("similar encounter rates" in repr(model))
            row = {"Trend": f"{np.exp(slope):.0f}-fold", "Estimator": estimator, **summary(total)}
            row["For one species %"] = summary(of_kind)["Coverage %"]
            rows.append(row | {"Noted %": f"{100 * np.mean(noted):.0f}"})
    show(rows)


@study
def lingering(runs: int = 100) -> None:
    """Camera traps, with and without `overdispersion`."""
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
                found.append(log_scores(fit.idata["posterior"]["density"].values, truth))
                warned.append(NOT_INDEPENDENT in " ".join(fit.warnings))
            row = {"Survey": label, "overdispersion": str(overdispersion), **summary(found)}
            rows.append(row | {"Warned %": f"{100 * np.mean(warned):.0f}"})
    show(rows)


def covers(row, truth: float) -> bool:
    return bool(row["lower"] < truth < row["upper"])


@study
def trends(runs: int = 100) -> None:
    """A decline of 5% a year, over three surveys."""
    scenarios = {
        "The same 20 lines": ({}, None),
        "The same 8 lines": ({"lines": 8}, None),
        "20 new lines each year": ({"same_lines": False}, None),
        "The same, with `~ year`": ({"same_lines": False}, {"group_density": "~ year"}),
    }
    rows = []
    for label, (scenario, formulas) in scenarios.items():
        found = []
        for k in range(runs):
            sightings, transects = monitored(np.random.default_rng(k), **scenario)
            model = bd.MRDS(sightings, effort=transects, formulas=formulas, **LINES)
            trend = approximate_fit(model, k).trend()
            rate, step = trend.table.loc["per year"], trend.table.loc["2016 to 2020"]
            seen = trend.probability_of_decline() > 0.95
            warned = bool(trend.warnings)
            found.append(
                (rate["median"], covers(rate, -0.05), covers(step, 0.95**4 - 1), seen, warned)
            )
        rate, *shares = np.array(found).T
        names = ["Coverage of the rate %", "Of one step %", "Decline found %", "Warned %"]
        percent = {
            name: f"{100 * each.mean():.0f}" for name, each in zip(names, shares, strict=True)
        }
        rows.append({"Survey": label, "Yearly rate %": mean_and_error(rate), **percent})
    show(rows)


@study
def sizes(runs: int = 50) -> None:
    """Groups that shrink over the years, with and without a formula for their size."""
    common = {"key_scale": "~ log(size)", "group_density": "~ habitat + year"}
    rows = []
    for size in ({}, {"group_size": "~ habitat + year"}):
        found = []
        for k in range(runs):
            sightings, transects, grid, truth = shrinking_groups(np.random.default_rng(k))
            model = bd.MRDS(sightings, effort=transects, formulas=common | size, **LINES)
            trend = approximate_fit(model, k).trend(grid)
            total, rate = trend.totals.iloc[-1], trend.table.loc["per year"]
            error = total["median"] / truth[-1] - 1
            found.append((error, covers(total, truth[-1]), rate["median"], covers(rate, -0.06)))
        error, of_total, rate, of_rate = np.array(found).T
        rows.append(
            {
                "group_size": size.get("group_size", "None"),
                "Bias of the last total %": mean_and_error(error),
                "Its coverage %": f"{100 * of_total.mean():.0f}",
                "Yearly rate %": mean_and_error(rate),
                "Coverage of the rate %": f"{100 * of_rate.mean():.0f}",
            }
        )
    show(rows)


EFFORT = {"mmpp": 0.2, "cue_hazard": 0.2, "density": 0.3}  # so that full fits are affordable
PLANNED = {"mrds": 40, "multi_observer": 20, "lce": 20, "mmpp": 20}  # surveys
PLANNED |= {"cue_hazard": 6, "unmatched": 6, "density": 10}
FULL_DRAWS = 400


def full_fit(survey, count: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """The sampler of `fit`, with one chain."""
    layout = Layout(survey.parameters, survey.likelihood)
    settings = SamplerSettings(count, 300, 1, int(rng.integers(2**31)), 0.85, 1)
    points = sample_layout(layout, settings, False)[0][0]
    return survey.parameters.theta_of_raw(layout.raw(points)[0]), True


def both_ways(design: str, runs: int) -> dict[str, object]:
    """Each simulated survey is analysed quickly, and again with a full fit."""
    values = parse_analysis(ROOT / "models" / f"{design}.toml").values
    quickly, found = planned._analyse, []

    def analyse(survey, rng):
        quick = quickly(survey, rng)
        with mock.patch.multiple(planned, approximate_draws=full_fit, DRAWS=FULL_DRAWS):
            found.append((quick, quickly(survey, rng)))
        return quick

    vary = {"effort": [EFFORT.get(design, 1)]}
    with mock.patch.object(planned, "_analyse", analyse):
        bd.plan(bd.example(design), values, vary, runs=runs, progressbar=False)
    quick, full = zip(*found, strict=True)
    cv = [np.array([each.total.std() / each.total.mean() for each in way]) for way in (quick, full)]
    error = (cv[0] - cv[1]).std(ddof=1) / np.sqrt(len(found)) / cv[1].mean()
    shift = np.mean([np.log(np.median(a.total) / np.median(b.total)) for a, b in found])
    decline = np.exp(-2.8 * cv[1].mean())  # so that the power is near a half, where errors show
    return {
        "Example": design,
        "Surveys": len(found),
        "CV, plan": f"{cv[0].mean():.3f}",
        "CV, full fits": f"{cv[1].mean():.3f}",
        "Ratio": f"{cv[0].mean() / cv[1].mean():.2f} ± {error:.2f}",
        "Shift in the median": f"{shift:+.1%}",
        "Power, plan": f"{power(quick, decline):.2f}",
        "Power, full fits": f"{power(full, decline):.2f}",
        "Needed the sampler": f"{np.mean([each.is_sampled for each in quick]):.0%}",
    }


def power(estimates: tuple[planned.Estimate, ...], ratio: float) -> float:
    """Over every pair of surveys, with the second one's total multiplied by `ratio`."""
    later = [planned.Estimate(each.total * ratio, each.outside, 0, False) for each in estimates]
    return np.mean(
        [
            planned.probability_of_decline(first, second) > 0.975
            for i, first in enumerate(estimates)
            for j, second in enumerate(later)
            if i != j
        ]
    )


@study
def plans(runs: int | None = None) -> None:
    """`bd.plan` beside full fits of the same surveys, for each example."""
    show([both_ways(design, runs or usual) for design, usual in PLANNED.items()])


@study
def plan_speed(runs: int = 30) -> None:
    """Processor time for three levels of effort, over that of the README's command."""
    fit = bd.example("mrds").fit(seed=1, progressbar=False)  # this also fills the cache
    of_command, start = cpu_seconds_of_fit(ROOT / "models" / "mrds.toml"), time.process_time()
    result = bd.plan(fit, vary={"effort": [1, 2, 4]}, runs=runs, progressbar=False)
    of_plan = (time.process_time() - start) * 200 / runs
    with pd.option_context("display.width", 120):
        print(result)
    print(f"The command: {of_command:.1f} s. 3 × 200 runs: {of_plan:.0f} s, from 3 × {runs}.")
    print(f"The ratio is {of_plan / of_command:.1f}.")
