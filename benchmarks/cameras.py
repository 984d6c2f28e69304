"""Two cameras: the likelihood, cluster capture-recapture, and their warnings."""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import (
    KM,
    SHARED,
    mean_and_error,
    pool,
    porpoises,
    run_study,
    scores,
    show,
    simulated,
    study,
    warnings_at_mle,
)

import bayes_distance as bd
from bayes_distance.designs.lce.review import flock_warnings
from bayes_distance.inference.optimiser import Problem

LAG, UP, CYCLE, MOVEMENT, HALF_WIDTH = 20, 0.7, 110, 0.008, 0.125
MOVE = MOVEMENT * LAG**0.5  # the deviation of a move over the lag
FLIGHT = {"half_width": HALF_WIDTH, "lag": LAG, "speed": "100 knots", "max_move": 5 * MOVE}
FLIGHT |= {"units": KM, "priors": {"dive_cycle": CYCLE}}


def length_for(density: float, animals: float = 400) -> float:
    """The line that has so many animals in its strip."""
    return animals / (2 * HALF_WIDTH * density)


def even(density: float, length: float, seed: int, **changes) -> pd.DataFrame:
    """A survey of animals that are placed independently, with positions across the strip in `u`."""
    values = {"group_density": density, "surface_fraction": UP, "movement": MOVEMENT}
    return bd.simulate("lce", values, length=length, across="u", seed=seed, **FLIGHT | changes)


def in_flocks(density: float, length: float, seed: int, size: int, spread: float) -> pd.DataFrame:
    """Flocks whose members lie `spread` moves from the centre, and move and dive by themselves."""
    rng, margin = np.random.default_rng(seed), (4 * spread + 5) * MOVE
    low, high = [-margin, -HALF_WIDTH - margin], [length + margin, HALF_WIDTH + margin]
    flocks = rng.poisson(density / size * np.prod(np.subtract(high, low)))
    first = rng.normal(rng.uniform(low, high, (flocks, 2)).repeat(size, axis=0), spread * MOVE)
    up = rng.random(len(first)) < UP
    memory = math.exp(-LAG / (CYCLE * UP * (1 - UP)))
    up_later = rng.random(len(first)) < UP + (up - UP) * memory
    seen = [first[up], rng.normal(first, MOVE)[up_later]]
    frame = pd.DataFrame(np.vstack(seen), columns=["position", "u"])
    frame["camera"] = np.repeat([1, 2], [len(seen[0]), len(seen[1])])
    return frame[frame["position"].between(0, length) & (frame["u"].abs() <= HALF_WIDTH)]


def patchy(density: float, length: float, seed: int, patch: float) -> pd.DataFrame:
    """Stretches of `patch` km, whose densities are gamma with a CV of 0.7 and average `density`."""
    edges = np.linspace(0, length, round(length / patch) + 1)
    relative = np.random.default_rng([1, seed]).gamma(2, size=len(edges) - 1)
    sections = pd.DataFrame({"start": edges[:-1], "end": edges[1:]})
    sections["x"] = np.log(relative / relative.mean())
    values = {"group_density_coef": [math.log(density), 1], "surface_fraction": UP}
    arguments = {"sections": sections, "formulas": {"group_density": "~ x"}, **FLIGHT}
    return bd.simulate(
        "lce", values | {"movement": MOVEMENT}, length=length, seed=seed, **arguments
    )


def at_peak(model: bd.LCE) -> tuple[float, bool]:
    """The MLE of density from one start, and whether the flock warning sounds there."""
    survey = model._survey
    problem = Problem(survey.parameters, survey.likelihood)
    eta = survey.design.rates.eta(problem.theta(problem._descend(problem.start)))
    return math.exp(eta[0, 0]), bool(flock_warnings(survey.design.line, eta))


def by_ccr(model: bd.LCE, radius: float | None = None) -> tuple[float, str]:
    """The estimate of density, and the warnings."""
    result = model.ccr(radius, resamples=0)
    return float(result.estimates["group_density"]), " ".join(result.warnings)


def bias(estimates: np.ndarray, truth: float) -> str:
    """In per cent, with its Monte Carlo error."""
    return mean_and_error(np.asarray(estimates, dtype=float) / truth - 1)


def cv(estimates: np.ndarray) -> str:
    """In per cent, with its Monte Carlo error."""
    value = 100 * np.std(estimates, ddof=1) / np.mean(estimates)
    return f"{value:.1f} ± {value / (2 * len(estimates)) ** 0.5:.1f}"


def cpu_seconds(function: Callable[[], object], calls: int) -> float:
    """The least processor time for a call in seven rounds, after one call that may compile."""
    function()
    rounds = []
    for _ in range(7):
        start = time.process_time()
        for _ in range(calls):
            function()
        rounds.append(time.process_time() - start)
    return min(rounds) / calls


def can_be_summed(data: pd.DataFrame, length: float, **changes) -> bool:
    """Whether the survey is within the limits of the exact sum."""
    return "too dense" not in repr(bd.LCE(data, length, **FLIGHT | changes))


@study
def window(surveys: int = 20) -> None:
    """The share of surveys of 1,000 animals that are within the limits of the exact sum."""
    for movement, densities in (
        (0.008, (125, 150, 175, 200)),
        (0.002, (500, 600, 700, 800, 900, 1000)),
        (0.00095, (1200, 1400, 1600, 1800, 2000, 2200, 2400)),
    ):
        rows, reach = [], 5 * movement * LAG**0.5
        for density in densities:
            values = {"group_density": density, "surface_fraction": UP, "movement": movement}
            length, fits = length_for(density, 1000), []
            for seed in range(surveys):
                data = bd.simulate("lce", values, length=length, across="u", seed=seed, **FLIGHT)
                fits.append(
                    [can_be_summed(data, length, max_move=reach, across=a) for a in (None, "u")]
                )
            along, both = np.mean(fits, axis=0)
            shares = {"without": f"{along:.0%}", "with across": f"{both:.0%}"}
            rows.append({"max_move": f"{reach:.3f}", "density": density} | shares)
        show(rows)


@study
def precision(surveys: int = 100) -> None:
    """Each estimator's bias and CV, on the same surveys of 400 animals."""
    rows = []
    for movement, density in ((0.008, 1.24), (0.008, 20), (0.008, 60), (0.002, 60), (0.002, 300)):
        flight = FLIGHT | {"length": length_for(density), "max_move": 5 * movement * LAG**0.5}
        values = {"group_density": density, "surface_fraction": UP, "movement": movement}
        estimates = []
        for seed in range(surveys):
            data = bd.simulate("lce", values, across="u", seed=seed, **flight)
            along, both = bd.LCE(data, **flight), bd.LCE(data, across="u", **flight)
            if "too dense" not in repr(along):
                estimates.append([at_peak(along)[0], at_peak(both)[0], by_ccr(along)[0]])
        row = {"movement": movement, "density": density, "surveys": len(estimates)}
        for name, own in zip(("along", "across", "ccr"), np.transpose(estimates), strict=True):
            row |= {f"{name}: bias": bias(own, density), f"{name}: CV": cv(own)}
        rows.append(row)
    show(rows)


@study
def axes(surveys: int = 100) -> None:
    """How often the cameras' axes are doubted."""
    faults = {
        "none": lambda u: u,
        "mirrored": lambda u: -u,
        "shifted by half a move": lambda u: u + MOVE / 2,
        "shifted by a move": lambda u: u + MOVE,
        "shifted by three moves": lambda u: u + 3 * MOVE,
    }
    rows = []
    for density, animals in ((1.24, 60), (1.24, 400), (60, 400)):
        length, texts = length_for(density, animals), {name: [] for name in faults}
        for seed in range(surveys):
            data = even(density, length, seed)
            for name, fault in faults.items():
                changed = data.assign(u=data["u"].mask(data["camera"] == 2, fault(data["u"])))
                try:
                    model = bd.LCE(changed.query("abs(u) <= 0.125"), length, across="u", **FLIGHT)
                    text = " ".join(model._survey.data_summary.warnings)
                except bd.InputError as error:
                    text = str(error)
                texts[name].append("across:" in text or "column 'u'" in text)
        shares = {name: f"{np.mean(found):.0%}" for name, found in texts.items()}
        rows.append({"density": density, "animals": animals} | shares)
    show(rows)


@study
def one_line(surveys: int = 100) -> None:
    """How often a mirrored axis on the first of several lines is found."""
    rows = []
    for density, animals, lines in ((1.24, 120, 4), (1.24, 400, 4), (60, 400, 4), (1.24, 400, 20)):
        length, found = length_for(density, animals), {"sound": [], "one mirrored": []}
        for seed in range(surveys):
            data = even(density, length, seed)
            line, data["position"] = np.divmod(data["position"], length / lines)
            effort = pd.DataFrame({"transect": range(lines), "effort": length / lines})
            wrong = (data["camera"] == 2) & (line == 0)
            for name, u in zip(found, (data["u"], data["u"].mask(wrong, -data["u"])), strict=True):
                model = bd.LCE(data.assign(transect=line, u=u), effort=effort, across="u", **FLIGHT)
                found[name].append("across:" in " ".join(model._survey.data_summary.warnings))
        shares = {name: f"{np.mean(each):.0%}" for name, each in found.items()}
        rows.append({"density": density, "animals": animals, "lines": lines} | shares)
    show(rows)


@study
def speed() -> None:
    """The cost of a gradient with and without `across`, and of one estimate by `ccr`."""
    cases = {
        f"density {d}": (even(d, length_for(d), 0), length_for(d), FLIGHT) for d in (1, 20, 60)
    }
    if SHARED.exists():
        data = pd.read_csv(SHARED / "porpoise_across.csv").rename(columns={"across": "u"})
        cases["porpoises"] = data, 1100, FLIGHT | {"lag": 248, "max_move": 1.875}
        model = porpoises()
        print(f"ccr of the porpoises: {cpu_seconds(lambda: model.ccr(resamples=0), 5):.4f} s\n")
    rows = []
    for name, (data, length, flight) in cases.items():
        times = []
        for across in (None, "u"):
            survey = bd.LCE(data, length, across=across, **flight)._survey
            problem, likelihood = Problem(survey.parameters, survey.likelihood), survey.likelihood
            eta = likelihood.predictors(problem.theta(problem.start))
            times.append(cpu_seconds(partial(likelihood.compiled(), eta, *likelihood.data), 100))
        costs = {"µs without": f"{times[0] * 1e6:.0f}", "µs with": f"{times[1] * 1e6:.0f}"}
        rows.append({"survey": name} | costs | {"ratio": f"{times[1] / times[0]:.2f}"})
    show(rows)
    rows = []
    for density, animals in ((60, 720), (60, 7200), (60, 72_000), (1000, 72_000)):
        length = length_for(density, animals)
        data, start = even(density, length, 0), time.process_time()
        model = bd.LCE(data, length, **FLIGHT)
        built = time.process_time() - start
        once = cpu_seconds(lambda: model.ccr(resamples=0), 1)  # noqa: B023
        times = {"s to build": f"{built:.2f}", "s for ccr": f"{once:.3f}"}
        rows.append({"density": density, "detections": len(data)} | times)
    show(rows)


@study
def radius(surveys: int = 100) -> None:
    """The bias and CV of `ccr` by radius, and how often it warns."""
    cases = {
        "even, 1.24": (1.24, even),
        "even, 60": (60, even),
        "patches of 20 km, 1.24": (1.24, lambda *given: patchy(*given, patch=20)),
    }
    for name, (density, simulate) in cases.items():
        length, rows = length_for(density), []
        models = [bd.LCE(simulate(density, length, s), length, **FLIGHT) for s in range(surveys)]
        for moves in (3, 10, 25, 100, 300, None):
            results = [by_ccr(model, moves and moves * MOVE) for model in models]
            estimates, texts = zip(*results, strict=True)
            row = {"survey": name, "radius in moves": moves or "half the line"}
            row |= {"bias": bias(estimates, density), "CV": cv(estimates)}
            row["too short"] = f"{np.mean(['too short' in text for text in texts]):.0%}"
            rows.append(row | {"any warning": f"{np.mean([bool(text) for text in texts]):.0%}"})
        show(rows)


@study
def bootstrap(surveys: int = 50) -> None:
    """The coverage of `ccr`'s intervals from 100 resamples, and how often it warns."""
    lines = pd.DataFrame({"transect": range(12), "stratum": [*"ab"] * 6, "effort": 50, "area": 500})
    cases = {
        "one line, density 400": ({"group_density": 400}, 400, {"length": 10}),
        "two strata of six lines": ({"group_density_stratum": [1, 4]}, 2.5, {"effort": lines}),
    }
    for name, (values, truth, effort) in cases.items():
        values, results = values | {"surface_fraction": UP, "movement": MOVEMENT}, []
        for seed in range(surveys):
            model = simulated(bd.LCE, values, seed, **effort, **FLIGHT)
            result = model.ccr(resamples=100, seed=surveys + seed, progressbar=False)
            lower, upper = result.intervals["group_density"].values
            estimate = float(result.estimates["group_density"])
            results.append([estimate, lower <= truth <= upper, bool(result.warnings)])
        estimates, covered, warned = np.transpose(results)
        row = {"survey": name, "bias": bias(estimates, truth), "CV": cv(estimates)}
        show([row | {"covered": f"{covered.mean():.0%}", "warned": f"{warned.mean():.0%}"}])


@study
def wide(surveys: int = 60) -> None:
    """How often `ccr` warns of a wide interval, from 100 resamples of clean surveys."""
    for density, animals in ((1.24, 400), (1.24, 80), (20, 400), (60, 400)):
        length, results = length_for(density, animals), []
        for seed in range(surveys):
            model = bd.LCE(even(density, length, seed), length, **FLIGHT)
            result = model.ccr(resamples=100, seed=surveys + seed, progressbar=False)
            lower, upper = result.intervals["group_density"].values
            is_wide = any("spans more than" in text for text in result.warnings)
            results.append([upper / lower, is_wide, bool(result.warnings)])
        ratios, are_wide, warned = np.transpose(results)
        row = {"density": density, "animals": animals, "upper / lower": f"{np.median(ratios):.1f}"}
        show([row | {"wide": f"{are_wide.mean():.0%}", "any warning": f"{warned.mean():.0%}"}])


@study
def flocks(surveys: int = 100) -> None:
    """The bias from flocks, and how often the warning sounds with them and without."""
    cases = {  # density, animals in the strip, the simulator and its further arguments
        "none": (1.24, 400, even),
        "none, small survey": (1.24, 80, even),
        "none, dense": (40, 400, even),
        "none, patches of 20 km": (1.24, 400, patchy, 20),
        "none, patches of 2 km": (5, 400, patchy, 2),
        "2, spread 1": (1.24, 400, in_flocks, 2, 1),
        "3, spread 0.3": (1.24, 400, in_flocks, 3, 0.3),
        "3, spread 1": (1.24, 400, in_flocks, 3, 1),
        "3, spread 3": (1.24, 400, in_flocks, 3, 3),
        "3, spread 8": (1.24, 400, in_flocks, 3, 8),
        "3, spread 1, small survey": (1.24, 80, in_flocks, 3, 1),
        "3, spread 1, dense": (20, 400, in_flocks, 3, 1),
        "5, spread 1": (1.24, 400, in_flocks, 5, 1),
        "5, spread 3": (1.24, 400, in_flocks, 5, 3),
    }
    rows = []
    for name, (density, animals, simulate, *further) in cases.items():
        length, results = length_for(density, animals), []
        for seed in range(surveys):
            model = bd.LCE(simulate(density, length, seed, *further), length, **FLIGHT)
            if "too dense" not in repr(model):
                estimate, text = by_ccr(model)
                results.append([*at_peak(model), estimate, "in flocks" in text, "varies" in text])
        lce, lce_warns, ccr, ccr_warns, uneven = np.transpose(results)
        row = {"flocks": name, "surveys": len(results)}
        row |= {"LCE: bias": bias(lce, density), "LCE: warns": f"{lce_warns.mean():.0%}"}
        row |= {"CCR: bias": bias(ccr, density), "CCR: warns": f"{ccr_warns.mean():.0%}"}
        rows.append(row | {"CCR: density varies": f"{uneven.mean():.0%}"})
    show(rows)


# Surface fraction, lag and σ in m/√s, then the bias and CV of LCE and of CCR in the paper.
TABLE_1 = [
    (0.2, 10, 0.65, "0.94, 16.61", "-0.62, 16.51"),
    (0.2, 80, 0.95, "6.49, 27.11", "4.83, 24.67"),
    (0.5, 20, 0.95, "0.15, 10.36", "-0.51, 10.69"),
    (0.5, 50, 0.95, "0.30, 8.22", "-0.20, 8.36"),
    (0.8, 10, 0.95, "1.10, 8.83", "0.93, 9.32"),
    (0.8, 80, 1.5, "0.20, 5.29", "-0.23, 5.56"),
]


def both_estimates(model, values, flight, run: int) -> tuple[float, float]:
    """The MLE of density and CCR's estimate, on the survey of one run."""
    again = bd.LCE(model.simulate(values, seed=np.random.default_rng([1, run])), **flight)
    return at_peak(again)[0], by_ccr(again)[0]


@study
def table_1(surveys: int = 200) -> None:
    """Six rows of Table 1 of Borchers et al. (2022): the posterior, the MLE and CCR."""
    rows = []
    for fraction, lag, sigma, paper_lce, paper_ccr in TABLE_1:
        values = {"group_density": 1.24, "surface_fraction": fraction, "movement": sigma / 1000}
        flight = FLIGHT | {"length": 1100, "lag": lag, "max_move": 8 * sigma / 1000 * lag**0.5}
        model = simulated(bd.LCE, values, **flight)
        table = run_study(f"lce-{fraction}-{lag}", model, values, runs=surveys).table
        each = partial(both_estimates, model, values, flight)
        lce, ccr = np.transpose(list(pool().map(each, range(surveys), chunksize=25)))
        row = {"γ": fraction, "lag": lag, "σ": sigma} | scores(table.loc["model", "group_density"])
        row |= {"MLE: bias": bias(lce, 1.24), "MLE: CV": cv(lce)}
        row |= {"CCR: bias": bias(ccr, 1.24), "CCR: CV": cv(ccr)}
        row |= {"correlation": f"{np.corrcoef(lce, ccr)[0, 1]:.3f}"}
        rows.append(row | {"Paper, LCE": paper_lce, "Paper, CCR": paper_ccr})
    show(rows)


STRATIFIED = FLIGHT | {"max_move": 0.18}
ANIMALS = {"surface_fraction": UP, "movement": MOVEMENT}
POOLED = {"formulas": {"group_density": "~ 1"}}
PHRASES = {
    "strata differ": "strata differ",
    "rounded": "look rounded",
    "max_move": "max_move is too small",
    "clumping": "Counts vary",
    "empty strata": "Strata with no detections",
    "no pairs": "no recaptures",
    "unidentified": "do not identify",
}


def effort(areas: list[float], lines: int, length: float) -> pd.DataFrame:
    """Strata with equal lines."""
    return pd.DataFrame(
        {"stratum": f"s{s}", "area": area, "transect": f"s{s}-{k}", "effort": length}
        for s, area in enumerate(areas)
        for k in range(lines)
    )


def stratified(lines: pd.DataFrame, density: list[float], seed: int, clumping: float = 0):
    """One survey. `clumping` is the deviation of log density between transects."""
    if not clumping:
        values = ANIMALS | {"group_density_stratum": density}
        return bd.simulate("lce", values, effort=lines, seed=seed, **STRATIFIED)
    values = {"group_density_coef": np.log(density[:1]), "group_density_transect_sd": clumping}
    formulas = {"group_density": "~ (1 | transect)"}
    return bd.simulate(
        "lce", ANIMALS | values, effort=lines, formulas=formulas, seed=seed, **STRATIFIED
    )


def rates(texts: list[str]) -> dict[str, str]:
    """The share of surveys with each warning."""
    return {
        name: f"{np.mean([phrase in text for text in texts]):.1%}"
        for name, phrase in PHRASES.items()
    }


@study
def alarms(surveys: int = 100) -> None:
    """Each warning's rate, on clean surveys and on faulty ones."""
    two, many = effort([500, 5000], 5, 60), effort([100] * 12, 2, 10)
    cases = {  # the lines, each stratum's density, clumping, the rounding step, and the model
        "2 unlike strata": (two, [3, 0.5], 0, 0, {}),
        "2 like strata, pooled": (two, [1.5] * 2, 0, 0, POOLED),
        "12 sparse like strata, pooled": (many, [1.0] * 12, 0, 0, POOLED),
        "rounded to 0.3 of a move": (two, [1.5] * 2, 0, 0.3, {}),
        "FAULT: clumped, like strata, pooled": (two, [1.5] * 2, 0.6, 0, POOLED),
        "FAULT: strata 3 times apart, pooled": (two, [3, 1], 0, 0, POOLED),
        "FAULT: rounded to 1 move": (two, [1.5] * 2, 0, 1, {}),
    }
    rows = []
    for name, (lines, density, clumping, step, changes) in cases.items():
        texts = []
        for seed in range(surveys):
            data = stratified(lines, density, seed, clumping)
            if step:
                data["position"] = np.floor(data["position"] / (step * MOVE)) * step * MOVE
            texts.append(warnings_at_mle(bd.LCE(data, **STRATIFIED, **changes)))
        rows.append({"survey": name} | rates(texts))
    show(rows)


@study
def totals(surveys: int = 60) -> None:
    """The bias of the total's median, its coverage and the strata's, and the fits' warnings."""
    sparse = effort([100] * 36, 2, 6), [0.5, 1.0, 2.0] * 12
    cases = {
        "small dense and large sparse": (effort([500, 10_000], 4, 60), [4, 0.3], {}),
        "36 sparse strata": (*sparse, {}),
        # Effort is in proportion to area, so the pooled total is a fair yardstick.
        "36 sparse strata, pooled": (*sparse, POOLED),
    }
    for name, (lines, density, changes) in cases.items():
        truth = lines.groupby("stratum", sort=False)["area"].first().to_numpy() * density
        truth = np.append(truth, truth.sum())
        errors, covered, texts = [], [], []
        for seed in range(surveys):
            model = bd.LCE(stratified(lines, density, seed), **STRATIFIED, **changes)
            fit = model.fit(400, tune=300, chains=1, cores=1, seed=seed, progressbar=False)
            table = fit.abundance().loc["abundance"]
            errors.append(table["median"].iloc[-1] / truth[-1] - 1)
            covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
            texts.append(" ".join(fit.warnings))
        row = {
            "survey": name,
            "bias": f"{np.mean(errors):+.1%} ± {np.std(errors) / surveys**0.5:.1%}",
            "total covered": f"{np.array(covered)[:, -1].mean():.0%}",
            "strata covered": f"{np.array(covered)[:, :-1].mean():.0%}",
        }
        show([row | rates(texts)])
