"""What users wait for. Run these on an idle machine."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    QUIET,
    ROOT,
    SHARED,
    scratch,
    show,
    study,
)
from test_combinations import OF_PAIRINGS, PLAIN, WORKING, surveyed
from timing import fit_command, gradient_time, run_python, written

import bayes_distance as bd
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.sampler import SamplerSettings, sample_layout

_ANALYSES = {
    "Stakes (MRDS)": """
        design = "mrds"
        data = "SHARED/stake77.csv"
        truncation = 20
        columns = {distance = "PD", seen1 = "Obs1", seen2 = "Obs3"}
    """,
    "Golf tees, covariates (MRDS)": """
        design = "mrds"
        data = "SHARED/tees_detections.csv"
        effort = ["SHARED/tees_obs.csv", "SHARED/tees_samples.csv", "SHARED/tees_regions.csv"]
        truncation = 4
        key = "half_normal"
        units = {distance = "m", effort = "m", area = "m2"}
        [formulas]
        detection = "~ distance + size + sex + exposure"
        key_scale = "~ sex"
    """,
    "Porpoises (LCE)": """
        design = "lce"
        data = "SHARED/porpoise.csv"
        length = 1100
        half_width = 0.125
        lag = 248
        speed = 0.0514444
        max_move = 1.875
        priors = {dive_cycle = 110}
    """,
}


def analysis_files() -> dict[str, Path]:
    """The surveys that are timed."""
    return {
        "README example (MRDS)": ROOT / "models" / "mrds.toml",
        **written(_ANALYSES if SHARED.exists() else {}),
        "870 whales (MMPP)": ROOT / "models" / "mmpp.toml",
        "870 whales (CueHazard)": ROOT / "models" / "cue_hazard.toml",
    }


def layout_of(model: bd.Model) -> Layout:
    """What the sampler sees."""
    return Layout(model._survey.parameters, model._survey.likelihood)


@study
def starts() -> None:
    """From process start to the printed table, with empty caches and then with full ones."""
    rows = []
    for label, file in analysis_files().items():
        cache = scratch()
        cold, *warm = (run_python(fit_command(file), cache) for _ in range(3))
        rows.append({"Survey": label, "Warm (s)": f"{min(warm):.1f}", "Cold (s)": f"{cold:.0f}"})
    show(rows)


@study
def waits() -> None:
    """The parts of a fit, and what follows it."""
    rows = []
    for label, file in analysis_files().items():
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


SHORT = QUIET | {"chains": 2, "draws": 200, "tune": 200}


def amakihi(**arguments) -> bd.MRDS:
    """Point counts of Marques et al. (2007), with their covariates."""
    arguments = {"formulas": {"key_scale": "~ OBs + MAS"}} | arguments
    units = {"distance": "m", "area": "ha"}
    return bd.MRDS(SHARED / "amakihi.csv", 82.5, transect="point", units=units, **arguments)


def duikers(**arguments) -> bd.MRDS:
    """Camera traps of Howe et al. (2017)."""
    survey = {"bins": [2, 3, 4, 5, 6, 7, 8, 10, 12, 15], "units": {"distance": "m", "area": "km2"}}
    survey |= {"transect": "point", "overdispersion": "estimate"}
    return bd.MRDS(SHARED / "duikers.csv", **survey, **arguments)


def tees() -> bd.MRDS:
    """The golf tees, with covariates of both parts of the model."""
    return bd.MRDS(
        SHARED / "tees_detections.csv",
        4,
        effort=[SHARED / f"tees_{name}.csv" for name in ("obs", "samples", "regions")],
        key="half_normal",
        units={"distance": "m", "effort": "m", "area": "m2"},
        formulas={"detection": "~ distance + size + sex + exposure", "key_scale": "~ sex"},
    )


def beaked_whales(**arguments) -> bd.MMPP:
    """First sightings, with published dive times."""
    known = {"dive_cycle": 1702.08, "surface_fraction": 0.0716, "cue_rate": 1, "level": 1}
    survey = {"truncation": 2000, "forward_limit": 4500, "speed": 3.383901, "priors": known}
    survey |= {
        "columns": {"effort": "L"},
        "units": {"distance": "m", "effort": "km", "area": "km2"},
    }
    return bd.MMPP(SHARED / "beaked_whales.csv", **survey | arguments)


def bowheads(**arguments) -> bd.MMPP:
    """The same sightings with real tags, which differ from each other and are not exponential."""
    tags = {
        "tags": SHARED / "bowhead_bouts.csv",
        "columns": {"effort": "L", "tag": "whale", "surface": "available", "duration": "seconds"},
        "formulas": {"dive_cycle": "~ (1 | tag)", "surface_fraction": "~ (1 | tag)"},
        "bout_cv": "tags",
    }
    return beaked_whales(**tags | arguments, priors={"level": 1})


def with_density() -> bd.MRDS:
    """The default key, a covariate and a density model."""
    return amakihi(formulas={"key_scale": "~ MAS", "group_density": "~ stratum"})


def again(call: Callable[[], object]) -> float:
    """The seconds of a second call."""
    call()
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def report() -> float:
    fit = tees().fit(**QUIET)
    return again(partial(fit.report, scratch() / "report.html"))


JOBS: dict[str, Callable[[], float]] = {
    "amakihi": lambda: again(partial(amakihi().fit, **SHORT)),
    "duikers": lambda: again(partial(duikers().fit, **QUIET)),
    "cosines": lambda: again(
        partial(duikers(key="uniform", adjustment={"cosine": [1, 2, 3]}).fit, **SHORT)
    ),
    "tees": lambda: again(partial(tees().fit, **QUIET)),
    "check": lambda: again(tees().fit(**QUIET).check),
    "report": report,
    "beaked": lambda: again(partial(beaked_whales().fit(**SHORT).check)),
    "bowheads": lambda: gradient_time(bowheads()),
    "mle": lambda: again(with_density().mle),
}


@study
def jobs() -> None:
    """Everyday jobs on real surveys, once their code is compiled."""
    show([{"Job": name, "Seconds": f"{job():.2g}"} for name, job in JOBS.items()])


TERMS = ("wind", "s(wind)")  # for the designs whose animals have covariates of their own


def models(design):
    """The plain model, and then one for each option and for each term in a formula."""
    for feature in [None, *(feature for name, feature in WORKING if name == design)]:
        table, arguments, _ = surveyed(design, feature)
        yield feature or "plain", getattr(bd, design)(table, **arguments)
    if design not in OF_PAIRINGS:
        table, arguments, _ = surveyed(design, None)
        animal = table["object"].factorize()[0]
        table = table.assign(wind=np.random.default_rng(0).uniform(size=len(table))[animal])
        for term in TERMS:
            formulas = {name: f"{text} + {term}" for name, text in arguments["formulas"].items()}
            yield term, getattr(bd, design)(table, **arguments | {"formulas": formulas})


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def costs(design):
    rows, plain = [], None
    for name, model in models(design):
        gradient = gradient_time(model)
        model.fit(**SHORT | {"draws": 10, "tune": 20}).check(10)  # this compiles
        fit, seconds = timed(partial(model.fit, **SHORT))
        plain = plain or (gradient, seconds)
        ratios = {"gradient": gradient / plain[0], "fit": seconds / plain[1]}
        figures = ratios | {"fit, s": seconds, "check, s": timed(fit.check)[1]}
        rows.append({design: name} | {key: round(value, 1) for key, value in figures.items()})
    show(rows)


@study
def options() -> None:
    """What each option costs in each design, as a multiple of a plain survey's time."""
    for design in PLAIN:
        costs(design)
