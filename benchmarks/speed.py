"""The tables of docs/validation/performance.md. Run it on an idle machine."""

import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import baselines
import numpy as np
import pandas as pd
from common import BOUTS, POLAR, ROOT, SHARED, porpoises, seconds, show, simulated, stakes
from jobs import gradient_time
from processes import analysis_files, fit_command, run

import bayes_distance as bd
from bayes_distance.analysis import parse_analysis
from bayes_distance.backend.pairing import log_pairing_sum, plan_sweep
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.posterior import derive_all
from bayes_distance.inference.sampler import SamplerSettings, sample_layout
from bayes_distance.workflow.values import checked_values

warnings.simplefilter("ignore", bd.SurveyWarning)


def layout_of(model: bd.Model) -> Layout:
    """What the sampler sees."""
    return Layout(model._survey.parameters, model._survey.likelihood)


def starts(folder: Path) -> None:
    """From process start to the printed table, with empty caches and then with full ones."""
    rows = []
    for k, (label, file) in enumerate(analysis_files(folder).items()):
        cold, *warm = (run(fit_command(file), folder / f"cache{k}").seconds for _ in range(3))
        rows.append({"Survey": label, "Warm (s)": f"{min(warm):.1f}", "Cold (s)": f"{cold:.0f}"})
    show(rows)


def waits(folder: Path) -> None:
    """The parts of a fit, and what follows it."""
    rows = []
    for label, file in analysis_files(folder).items():
        model = bd.read_analysis(file)
        row = {"Survey": label, "Gradient (µs)": f"{1e6 * gradient_time(model):.0f}"}
        fit, start = model.fit(seed=1, progressbar=False), time.perf_counter()
        sample_layout(layout_of(model), SamplerSettings(1000, 600, 4, 1, 0.85, None), False)
        sampling = time.perf_counter() - start
        row |= {
            "Sampling (s)": f"{sampling:.1f}",
            "ESS per s": f"{fit.summary()['ess_bulk'].min() / sampling:.0f}",
        }
        for name in ("check", "sensitivity"):
            start = time.perf_counter()
            getattr(fit, name)()
            row[f"`{name}` (s)"] = f"{time.perf_counter() - start:.1f}"
        rows.append(row)
    show(rows)


def against_baselines(folder: Path) -> None:
    """Value and gradient, against the plain way."""
    rng = np.random.default_rng(0)
    small, large = rng.normal(size=(8, 8)), rng.normal(size=256)
    plan, big_plan = (plan_sweep(*np.nonzero(np.ones((n, n)))) for n in (8, 16))
    listed = seconds(lambda: baselines.list_pairings(np.exp(small), 0, 0, 1.0, np.zeros((8, 8))))
    results = {
        "8 × 8 cluster; listing the pairings in Numba": (
            seconds(lambda: log_pairing_sum(small.ravel(), *plan)),
            listed,
            "exact",
            "exact",
        )
    }
    for design, label in (
        ("mmpp", "MMPP; PyMC scan over `expm`, 50 steps"),
        ("cue_hazard", "CueHazard; PyMC, a 24 × 24 grid for each animal"),
    ):
        analysis, model = parse_analysis(ROOT / "models" / f"{design}.toml"), bd.example(design)
        values = {name: value for name, value in analysis.values.items() if name != "group_density"}
        ours, exact = (
            float(m.evaluate(values)["log_likelihood"].sum())
            for m in (model, bd.example(design, resolution=6))
        )
        function, theirs = getattr(baselines, design)(
            pd.read_csv(analysis.arguments["data"]), values, 1852 / 360
        )
        results[label] = (
            gradient_time(model),
            seconds(function),
            f"{abs(ours - exact):.0e}",
            f"{abs(theirs - exact):.0e}",
        )
    show(
        [
            {
                "Likelihood; baseline": label,
                "Ours (µs)": f"{1e6 * ours:.0f}",
                "Baseline (ms)": f"{1e3 * plain:.1f}",
            }
            | {"Ratio": f"{plain / ours:.0f}", "Our error": error, "Its error": plain_error}
            for label, (ours, plain, error, plain_error) in results.items()
        ]
    )
    print(f"16 × 16 cluster: {1e3 * seconds(lambda: log_pairing_sum(large, *big_plan)):.0f} ms")
    if SHARED.exists():
        for label, build in (("stake pair", lambda: stakes(1, 2)), ("porpoises", porpoises)):
            took = seconds(lambda build=build: build().fit(progressbar=False))
            print(f"Refit, {label}: {took:.1f} s")
    print()


def in_turn(calls: list[Callable[[], object]]) -> np.ndarray:
    """Each call's median CPU seconds. They alternate, so that all meet the same disturbances."""
    timers = [timeit.Timer(call, timer=time.thread_time) for call in calls]
    rounds = [[timer.repeat(2, 1)[1] for timer in timers] for _ in range(40)]
    return np.median(rounds, axis=0)


def covariates(folder: Path) -> None:
    """Two continuous covariates on `scale` and a speed for each sighting, against none."""
    rng, rows = np.random.default_rng(0), []
    weather = pd.DataFrame(rng.normal(size=(9000, 2)), columns=["wind", "visibility"])
    weather["speed"] = rng.uniform(4, 6, len(weather))
    formulas = {"scale": "~ observer + wind + visibility"}
    following = {"resightings": "certain", "until": "both_seen"}
    fading = {"heterogeneity": {"cue": "exponential"}, "priors": {"cue_rate": 0.012}}
    cases = {
        bd.MMPP: ({"truncation": 2000, "forward_limit": 3000} | following, BOUTS, 6.55, 3450),
        bd.CueHazard: ({"radial_limit": 2000} | fading, POLAR | {"cue_decay": 0.0012}, 7.0, 4100),
    }
    for design, (arguments, others, log_scale, animals) in cases.items():
        values = others | {"scale_coef": [log_scale, -0.2, -0.15, 0.2]}
        truth = values | {"n_covered": animals}
        data = bd.simulate(
            design, truth, covariates=weather, seed=1, formulas=formulas, **arguments
        )
        model = design(data, formulas=formulas, **arguments)
        plain = design(data.drop(columns="speed"), speed=5, **arguments)

        # At the truth, since larger effects need more grids.
        survey = model._survey
        theta = survey.parameters.theta(checked_values(survey.parameters, values, rng))
        sample, fast = survey.design.sample, survey.likelihood
        exact = survey.design.process.likelihood(sample.batch, sample.search.grid, False)
        alike = values | {"scale_coef": values["scale_coef"][:2]}
        parameters = plain._survey.parameters
        plain_theta = parameters.theta(checked_values(parameters, alike, rng))
        calls = [(plain._survey.likelihood, plain_theta), (fast, theta), (exact, theta)]
        none, ours, each = in_turn([partial(form.value_and_gradient, at) for form, at in calls])
        rows.append(
            {
                "Survey": f"{len(sample.population)} whales ({design.__name__})",
                "No covariates (µs)": f"{1e6 * none:.0f}",
                "Interpolated ×": f"{ours / none:.1f}",
                "A grid for each ×": f"{each / none:.0f}",
                "Error": f"{abs(fast.run(theta)[0] - exact.run(theta)[0]):.0e}",
            }
        )
    show(rows)


def sized(name: str, times: int) -> bd.Model:
    """A survey of `times` the base size."""
    if name == "mrds":
        values = {
            "detection_coef": [2, -0.3, -4, 0.5],
            "dependence_coef": [0.5, 2],
            "n_covered": 1900 * times,
        }
        wind = pd.DataFrame({"wind": np.random.default_rng(0).normal(size=50_000)})
        return simulated(
            bd.MRDS,
            values,
            covariates=wind,
            truncation=1,
            formulas={"detection": "~ observer + distance + wind"},
        )
    if name == "lce":
        place = 0.1 * (np.arange(500 * times) + np.random.default_rng(0).uniform(size=500 * times))
        data = pd.DataFrame({"position": place, "camera": np.resize([1, 2], len(place))})
        flight = {"half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.5}
        return bd.LCE(data, 50 * times, **flight, priors={"dive_cycle": 110})
    cues = pd.read_csv(parse_analysis(ROOT / "models" / f"{name}.toml").arguments["data"])
    return bd.example(
        name, data=pd.concat([cues.assign(object=cues["object"] + 1000 * k) for k in range(times)])
    )


def measure(name: str, times: int, folder: Path) -> dict[str, float]:
    """Time for a gradient (or a read), and the memory that a short fit (or the read) allocates."""
    if name == "reading":
        count, path = 100_000 * times, folder / "large.csv"
        place = np.random.default_rng(0).uniform(0, 1, count).round(6)
        pd.DataFrame(
            {"object": range(count), "distance": place, "seen1": 1, "seen2": "yes"}
        ).to_csv(path)

        def work() -> object:
            return bd.MRDS(path, 1)

        start = time.perf_counter()
        work()
        took = time.perf_counter() - start
    else:
        model = sized(name, times)
        took = gradient_time(model)
        thetas = np.tile(
            model._survey.parameters.theta_of_raw(model._survey.parameters.median_raw()), (200, 1)
        )

        def work() -> object:
            return derive_all(sized(name, times)._survey, thetas, np.random.default_rng(0), 1)

        model._survey.estimator.derive(thetas[:2], np.random.default_rng(0))
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"time": took, "memory": peak}


def growth(folder: Path) -> None:
    """Ten times the size."""
    labels = {
        "mrds": "MRDS, 1,000 sightings with a continuous covariate",
        "lce": "LCE, 500 detections with no gap",
        "mmpp": "MMPP, 870 animals",
        "cue_hazard": "CueHazard, 870 animals",
        "reading": "Reading and building, 100,000 rows",
    }
    rows = []
    for name, label in labels.items():
        base, large = (measure(name, times, folder) for times in (1, 10))
        ratios = {f"{key.capitalize()} ×": f"{large[key] / base[key]:.1f}" for key in base}
        rows.append({"Base size": label, "Base time (ms)": f"{1e3 * base['time']:.2f}", **ratios})
    show(rows)


if __name__ == "__main__":
    everything = starts, waits, against_baselines, covariates, growth
    parts = {part.__name__: part for part in everything}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](Path(scratch))
