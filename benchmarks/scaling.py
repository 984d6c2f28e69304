"""The cost of the likelihoods, beside plain implementations and as surveys grow."""

import resource
import time
import tracemalloc
from functools import partial

import arviz as az
import baselines
import numpy as np
import pandas as pd
import pymc as pm
from common import (
    BOUTS,
    POLAR,
    ROOT,
    SHARED,
    porpoises,
    scratch,
    show,
    simulated,
    stakes,
    study,
)
from scipy.special import expit
from timing import gradient_time, in_turn, seconds

import bayes_distance as bd
from bayes_distance.analysis import parse_analysis
from bayes_distance.api.models import MODELS
from bayes_distance.backend.pairing import log_pairing_sum, plan_sweep
from bayes_distance.inference.posterior import derive_all
from bayes_distance.workflow.values import checked_values


@study
def against_baselines() -> None:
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


@study
def covariates() -> None:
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


def cost(name: str, times: int) -> dict[str, float]:
    """Time for a gradient (or a read), and the memory that a short fit (or the read) allocates."""
    if name == "reading":
        count, path = 100_000 * times, scratch() / "large.csv"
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


@study
def growth() -> None:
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
        base, large = (cost(name, times) for times in (1, 10))
        ratios = {f"{key.capitalize()} ×": f"{large[key] / base[key]:.1f}" for key in base}
        rows.append({"Base size": label, "Base time (ms)": f"{1e3 * base['time']:.2f}", **ratios})
    show(rows)


VALUES = {"detection_coef": [2, -0.3, -4, 0.5], "n_covered": 150_000}


@study
def large() -> None:
    """Time and peak memory with 100,000 sightings. Run it by itself."""
    rows, start, folder = [], time.perf_counter(), scratch()

    def done(step: str) -> None:
        nonlocal start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        took, start = time.perf_counter() - start, time.perf_counter()
        rows.append({"Step": step, "Time (s)": f"{took:.0f}", "Peak (MiB)": f"{peak:.0f}"})

    model = simulated(
        bd.MRDS,
        VALUES,
        covariates=pd.DataFrame({"sea": range(5)}) / 4,
        truncation=1,
        independence="full",
        formulas={"detection": "~ observer + distance + sea"},
    )
    fit = model.fit(seed=1, progressbar=False)
    done(f"Fit {fit.idata['log_likelihood'].sizes['observation']:,} sightings")
    fit.save(folder / "fit.nc")
    again = bd.load(folder / "fit.nc")
    done("Save and load")
    again.sensitivity()
    done("`sensitivity`")
    bd.compare({"fitted": fit, "loaded": again})
    done("`compare` of two fits")
    show(rows)


TRUNCATION = 400
SPREAD = 0.5  # between people, on the link scale


def population(people: int, groups: int, rng: np.random.Generator) -> pd.DataFrame:
    """Groups in the strip, each passed by one person. Some people do far more than others."""
    person = rng.choice(people, groups, p=rng.dirichlet(np.full(people, 3.0)))
    return pd.DataFrame(
        {
            "distance": rng.uniform(0, TRUNCATION, groups),
            "size": 1 + rng.poisson(1.5, groups),
            "sea": rng.integers(0, 5, groups),
            "person": [f"P{k}" for k in person],
            "skill": SPREAD * rng.normal(size=people)[person],
        }
    )


def one_observer(people: int, rng: np.random.Generator) -> bd.MRDS:
    """People differ in the scale of a half-normal key."""
    groups = population(people, 3900, rng)
    scale = 140 * np.exp(0.2 * np.log(groups["size"]) - 0.1 * groups["sea"] + groups.pop("skill"))
    seen = rng.uniform(size=len(groups)) < np.exp(-((groups["distance"] / scale) ** 2) / 2)
    formulas = {"key_scale": "~ log(size) + sea + (1 | person)"}
    return bd.MRDS(groups[seen], TRUNCATION, key="half_normal", formulas=formulas)


def two_observers(people: int, rng: np.random.Generator) -> bd.MRDS:
    """People differ in the logit of detection, and the two platforms are independent."""
    groups = population(people, 2800, rng)
    logit = 1.5 - groups["distance"] / 100 + 0.4 * np.log(groups["size"]) - 0.2 * groups["sea"]
    probability = expit(logit + groups.pop("skill"))
    for name in ("seen1", "seen2"):
        groups[name] = (rng.uniform(size=len(groups)) < probability).astype(int)
    formulas = {"detection": "~ observer + distance + log(size) + sea + (1 | person)"}
    seen = groups["seen1"] + groups["seen2"] > 0
    return bd.MRDS(groups[seen], TRUNCATION, independence="point", formulas=formulas)


def diagnostics(model: bd.MRDS) -> dict[str, object]:
    """The worst diagnostics of a default fit, and its cost."""
    start = time.process_time()
    fit = model.fit(seed=1, progressbar=False)
    seconds = time.process_time() - start
    draws, stats = fit.idata["posterior"].to_dataset(), fit.idata["sample_stats"]
    names = [name for name in draws if name.endswith(("_coef", "_person", "_sd", "n_covered"))]
    return {
        "groups": fit.idata["log_likelihood"].sizes["observation"],
        "smallest ESS": round(min(float(each.min()) for each in az.ess(draws[names]).values())),
        "largest R-hat": round(
            max(float(each.max()) for each in az.rhat(draws[names]).values()), 3
        ),
        "gradients a draw": round(float(stats["n_steps"].mean())),
        "CPU seconds": round(seconds),
        "median n_covered": round(float(draws["n_covered"].median())),
        "converged": fit.converged,
    }


@study
def mixing() -> None:
    """How well random intercepts mix at the default settings, in surveys of about 1,700 groups."""
    for survey in (one_observer, two_observers):
        for people in (10, 100):
            model = survey(people, np.random.default_rng(people))
            show([{"survey": survey.__name__, "people": people, **diagnostics(model)}])


def gradient_with(model: bd.Model, name: str | None) -> partial:
    """A call of the gradient that `pm.sample` uses, in a model with a term in this tensor."""
    with pm.Model() as graph:
        tensors = model.build()
        if name is not None:
            pm.Normal("outside", pm.math.log(tensors[name]), 1, observed=0)
    function = graph.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    return partial(function, np.concatenate([*map(np.ravel, graph.initial_point().values())]))


@study
def in_pymc() -> None:
    """What a term in `esw` adds to the gradient."""
    for design in MODELS:
        model = bd.example(design)
        plain, with_esw = in_turn([gradient_with(model, name) for name in (None, "esw")])
        show([{"Example": design, "µs": round(1e6 * plain), "×": f"{with_esw / plain:.2f}"}])


@study
def extended() -> None:
    """How a model with random intercepts mixes once an empty term is added."""
    rows = []
    for label in ("plain", "extended"):
        model = one_observer(10, np.random.default_rng(10))
        if label == "extended":
            with model.pymc_model:
                pm.Potential("nothing", pm.math.constant(0.0))
        rows.append({"model": label, **diagnostics(model)})
    show(rows)
