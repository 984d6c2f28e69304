"""Studies of `across`, `ccr` and the flock warning: `python benchmarks/cameras.py NAME [surveys]`.

The results are in docs/validation/.
"""

import math
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from common import KM, SHARED, porpoises, show, simulated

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
    errors = 100 * (np.asarray(estimates, dtype=float) / truth - 1)
    return f"{errors.mean():+.1f} ± {errors.std(ddof=1) / len(errors) ** 0.5:.1f}"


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


def window(surveys: int) -> None:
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


def precision(surveys: int) -> None:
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


def axes(surveys: int) -> None:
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


def one_line(surveys: int) -> None:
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


def speed(_: int) -> None:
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


def radius(surveys: int) -> None:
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


def bootstrap(surveys: int) -> None:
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


def wide(surveys: int) -> None:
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


def flocks(surveys: int) -> None:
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


# Surface fraction, lag and σ in m/√s, with CCR's bias and CV in Borchers et al.'s Table 1.
TABLE_1 = [
    (0.2, 10, 0.65, -0.62, 16.51),
    (0.2, 80, 0.95, 4.83, 24.67),
    (0.5, 20, 0.95, -0.51, 10.69),
    (0.5, 50, 0.95, -0.20, 8.36),
    (0.8, 10, 0.95, 0.93, 9.32),
    (0.8, 80, 1.5, -0.23, 5.56),
]


def table_1(surveys: int) -> None:
    """CCR beside the MLE, on the surveys of `studies.py lce`."""
    rows = []
    for fraction, lag, sigma, paper_bias, paper_cv in TABLE_1:
        values = {"group_density": 1.24, "surface_fraction": fraction, "movement": sigma / 1000}
        flight = FLIGHT | {"length": 1100, "lag": lag, "max_move": 8 * sigma / 1000 * lag**0.5}
        model, estimates = simulated(bd.LCE, values, **flight), []
        for run in range(surveys):
            again = bd.LCE(model.simulate(values, seed=np.random.default_rng([1, run])), **flight)
            estimates.append([at_peak(again)[0], by_ccr(again)[0]])
        lce, ccr = np.transpose(estimates)
        row = {"γ": fraction, "lag": lag, "MLE: bias": bias(lce, 1.24), "MLE: CV": cv(lce)}
        row |= {"CCR: bias": bias(ccr, 1.24), "CCR: CV": cv(ccr)}
        row |= {"correlation": f"{np.corrcoef(lce, ccr)[0, 1]:.3f}"}
        rows.append(row | {"paper: bias": paper_bias, "paper: CV": paper_cv})
    show(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    studies = (window, precision, axes, one_line, speed, radius, bootstrap, wide, flocks, table_1)
    study = {function.__name__: function for function in studies}[sys.argv[1]]
    study(int(sys.argv[2]) if len(sys.argv) > 2 else 100)
