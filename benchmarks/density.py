"""Density models, of one survey and of several."""

import resource
import time
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from common import (
    KM,
    METRES,
    POLAR,
    QUICK,
    ROOT,
    SEARCH,
    SHARED,
    show,
    study,
    warnings_at_mle,
)
from scipy import special
from timing import cpu_seconds_of_fit, gradient_time, written

import bayes_distance as bd

SURFACE = {"group_density": "~ s(east, north)"}
SHORT = {"draws": 500, "tune": 200, "chains": 1, "progressbar": False}
PAIR = {"truncation": 400, "independence": "full", "units": METRES}
PAIR_VALUES = {"detection_coef": [-0.2, 0, -0.004]}  # each sees 45% on the line, so g(0) is 0.70
CUES = {**SEARCH, "units": METRES, "priors": {"cue_rate": 0.012}}

_JAYS = """
    design = "mrds"
    data = "SHARED/jay_sightings.csv"
    effort = "SHARED/jay_points.csv"
    grid = "SHARED/jay_grid.csv"
    truncation = 300
    transect = "point"
    key = "half_normal"
    units = {distance = "m", area = "km2"}
    [formulas]
    key_scale = "~ chaparral"
    group_density = "~ chaparral + I(chaparral**2) + elevation"
"""
_DOLPHINS = """
    design = "mrds"
    data = "SHARED/dolphins_obs.csv"
    effort = "SHARED/dolphins_segments.csv"
    grid = "SHARED/dolphins_grid.csv"
    truncation = 8000
    key = "half_normal"
    units = {distance = "m", effort = "m", area = "m2"}
    [formulas]
    group_density = "FORMULA"
"""
ANALYSES = {
    "Jays": _JAYS,
    "Dolphins, `s(x, y)`": _DOLPHINS.replace("FORMULA", "~ s(x, y)"),
    "Dolphins, `s(depth)`": _DOLPHINS.replace("FORMULA", "~ s(depth)"),
}


@study
def published() -> None:
    """The real surveys at the default settings."""
    rows = []
    for label, file in written(ANALYSES).items():
        fit = bd.read_analysis(file).fit(seed=1, progressbar=False)
        grid = SHARED / ("jay_grid.csv" if label == "Jays" else "dolphins_grid.csv")
        draws, row = fit.abundance_draws(grid=grid), {"Survey": label}
        for name in ("group_abundance", "abundance"):
            row[name] = "{:,.0f} ({:,.0f} to {:,.0f})".format(
                *np.quantile(draws[name], [0.5, 0.025, 0.975])
            )
        rows.append(row | {"Converged": fit.converged})
    show(rows)


def region(step: float = 2.0) -> pd.DataFrame:
    """Cells over 100 km by 60 km. Density is two hills on a plain, with a mean of 1 per km²."""
    axes = np.arange(step / 2, 100, step), np.arange(step / 2, 60, step)
    east, north = (each.ravel() for each in np.meshgrid(*axes))

    def hill(x: float, y: float, spread: float) -> np.ndarray:
        return np.exp(-((east - x) ** 2 + (north - y) ** 2) / (2 * spread**2))

    density = np.exp(3.2 * hill(28, 38, 19) + 2.2 * hill(72, 16, 13))
    known = np.log(density / density.mean())
    return pd.DataFrame({"east": east, "north": north, "area": step**2, "known": known})


def segments(cells: pd.DataFrame, count: int, length: float, seed: int) -> pd.DataFrame:
    """Segments in random cells, with three times the effort in the denser half of the region."""
    weight = np.where(cells["known"] > cells["known"].median(), 3, 1)
    chosen = cells.sample(count, replace=True, weights=weight, random_state=seed)
    return chosen.assign(transect=np.arange(count), effort=length, area=cells["area"].sum())


def survey(design, values: dict, arguments: dict, effort: pd.DataFrame, mean: float, seed: int):
    """Clumped sightings of the known surface, whose density has this `mean`."""
    truth = values | {"group_density_coef": [np.log(mean), 1], "dispersion": 5}
    formulas = {"group_density": "~ known"}
    return bd.simulate(design, truth, seed=seed, effort=effort, formulas=formulas, **arguments)


def uneven_effort(design, values, arguments, count, length, mean, runs) -> None:
    """Score the total over the grid, and the transects scaled up to the region."""
    cells, rows = region(), []
    truth = mean * cells["area"].sum()
    for seed in range(runs):
        effort = segments(cells, count, length, seed)
        data = survey(design, values, arguments, effort, mean, seed)
        fit = design(data, effort=effort, formulas=SURFACE, **arguments).fit(seed=seed, **SHORT)
        total = fit.abundance_draws(grid=cells)["abundance"]
        scaled = design(data, effort=effort, **arguments).evaluate(values)
        lower, median, upper = np.quantile(total, [0.025, 0.5, 0.975])
        rows.append(
            {
                "Sightings": data["object"].nunique(),
                "g0": float(scaled["g0"]),
                "Scaled up, bias %": 100 * (float(scaled["abundance"]) / truth - 1),
                "Model, bias %": 100 * (median / truth - 1),
                "Model, coverage %": 100 * (lower < truth < upper),
            }
        )
    scores = pd.DataFrame(rows)
    cells = {name: f"{own.mean():.3g} ± {own.sem():.2g}" for name, own in scores.items()}
    show([{"Design": design.__name__, "Surveys": runs, **cells}])


@study
def uneven_pair() -> None:
    """Two observers, with g(0) near 0.7."""
    uneven_effort(bd.MRDS, PAIR_VALUES, PAIR, count=200, length=5, mean=0.7, runs=100)


@study
def uneven_tracks() -> None:
    """Two platforms, and animals that give cues."""
    values = POLAR | {"scale_coef": [6.54, -0.16]}
    uneven_effort(bd.CueHazard, values, CUES, count=120, length=5, mean=0.2, runs=20)


@study
def alarms() -> None:
    """The share of 100 surveys of 60 segments in three strata that get a warning, at the MLE."""
    cells, rows = region(), []
    cases = {  # the true dispersion, the fitted counts, and the fitted formula
        "Clumped, as fitted": (2, "negative_binomial", "~ known"),
        "Poisson, as fitted": (1e6, "poisson", "~ known"),
        "FAULT: clumped, fitted as Poisson": (2, "poisson", "~ known"),
        "FAULT: the strata differ, fitted as even": (2, "negative_binomial", "~ 1"),
    }
    for name, (dispersion, counts, formula) in cases.items():
        warned = []
        for seed in range(100):
            effort = segments(cells, 60, 5, seed)
            effort["stratum"] = pd.qcut(effort["known"], 3, labels=list("ABC"))
            truth = PAIR_VALUES | {"group_density_coef": [0, 1], "dispersion": dispersion}
            known = {"group_density": "~ known"}
            data = bd.simulate(bd.MRDS, truth, seed=seed, effort=effort, formulas=known, **PAIR)
            fitted = {"formulas": {"group_density": formula}, "counts": counts}
            warned.append(bool(warnings_at_mle(bd.MRDS(data, effort=effort, **fitted, **PAIR))))
        rows.append({"Counts": name, "Warned": f"{np.mean(warned):.0%}"})
    show(rows)


def grid_warnings(fit: bd.Fit, cells: pd.DataFrame) -> bool:
    """Whether the total over these cells comes with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bd.SurveyWarning)
        fit.abundance(grid=cells)
    return any("cells" in str(each.message) for each in caught)  # as every one about a grid does


@study
def grids() -> None:
    """The share of 100 surveys whose grid gets a warning, with segments in random cells."""
    cells, rows = region(), []
    versions = {
        "Sound": cells,
        "FAULT: a covariate in feet": cells.assign(known=cells["known"] / 0.3048),
        "FAULT: areas in hectares": cells.assign(area=100 * cells["area"]),
    }
    for count in (20, 60, 200):
        warned = []
        for seed in range(100):
            effort = segments(cells, count, 300 / count, seed)
            data = survey(bd.MRDS, PAIR_VALUES, PAIR, effort, 0.7, seed)
            model = bd.MRDS(data, effort=effort, formulas={"group_density": "~ known"}, **PAIR)
            fit = model.fit(seed=seed, **SHORT)
            warned.append([grid_warnings(fit, grid) for grid in versions.values()])
        shares = [f"{share:.0%}" for share in np.mean(warned, axis=0)]
        rows.append({"Segments": count} | dict(zip(versions, shares, strict=True)))
    show(rows)


@study
def speed() -> None:
    """`bayes-distance fit`, warm and from process start, with the total over the grid."""
    rows, base = [], None
    for label, file in {
        "README example": ROOT / "models" / "mrds.toml",
        **written(ANALYSES),
    }.items():
        seconds = min(cpu_seconds_of_fit(file) for _ in range(2))  # the first may compile
        base = base or seconds
        rows.append(
            {"Survey": label, "CPU (s)": f"{seconds:.1f}", "Ratio": f"{seconds / base:.1f}"}
        )
    show(rows)


@study
def scaling() -> None:
    """Reading and fitting a surface, as segments and sightings grow together."""
    rows = []
    for count in (200, 1250, 5000, 20_000):  # the first may compile
        effort = segments(region(0.25), count, 1, seed=0)
        data = survey(bd.MRDS, PAIR_VALUES, PAIR, effort, 0.7, seed=0)
        start = time.process_time()
        bd.MRDS(data, effort=effort, formulas=SURFACE, **PAIR).fit(seed=1, **SHORT)
        seconds = time.process_time() - start
        each = f"{1000 * seconds / count:.1f}"
        rows.append({"Segments": count, "CPU (s)": f"{seconds:.1f}", "For each (ms)": each})
    show(rows[1:])


@study
def memory() -> None:
    """The process's peak memory, with 4,000 draws and 200,000 cells. Run it by itself."""
    effort, cells, rows = segments(region(), 200, 5, seed=0), region(0.173), []
    data = survey(bd.MRDS, PAIR_VALUES, PAIR, effort, 0.7, seed=0)
    data["size"] = data["object"] % 3 + 1
    fit = bd.MRDS(data, effort=effort, formulas=SURFACE, **PAIR).fit(seed=1, progressbar=False)
    steps = {"abundance": lambda: fit.abundance(grid=cells), "predict": lambda: fit.predict(cells)}
    for name, step in (steps | {"plot_density": lambda: fit.plot_density(cells)}).items():
        start = time.process_time()
        step()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        took = f"{time.process_time() - start:.0f}"
        rows.append({"Step": name, "Cells": len(cells), "CPU (s)": took, "MiB": f"{peak:.0f}"})
    show(rows)


@study
def dolphins() -> None:
    """The spotted dolphins, with one mean group size and with a surface for it."""
    survey = {"key": "half_normal", "effort": SHARED / "dolphins_segments.csv"}
    survey["units"] = {"distance": "m", "effort": "m", "area": "m2"}
    rows = []
    for more in ({}, {"group_size": "~ s(x, y)"}):
        formulas = {"group_density": "~ s(x, y)"} | more
        model = bd.MRDS(SHARED / "dolphins_obs.csv", 8000, formulas=formulas, **survey)
        fit = model.fit(seed=1, progressbar=False)
        total = fit.abundance(grid=SHARED / "dolphins_grid.csv").iloc[0]
        limits = {name: f"{total[name]:,.0f}" for name in ("median", "lower", "upper")}
        rows.append({"Formulas": str(more), **limits, "Converged": fit.converged})
    show(rows)


GRID = pd.DataFrame({"east": np.arange(0.5, 100), "north": 0, "area": 100})
AVAILABLE = bd.Prior("LogNormal", mu=np.log(0.4), sigma=0.15)


def on_shelf(east):
    """Groups per km², with a peak on the shelf."""
    return 0.03 + 0.12 * np.exp(-(((east - 45) / 20) ** 2))


def in_strip(rng, east, width, share=1.0):
    """The effort of 10 km segments, and the groups that were there to be seen."""
    effort = pd.DataFrame({"transect": range(len(east)), "effort": 10, "east": east, "north": 0})
    transect = np.repeat(effort["transect"], rng.poisson(on_shelf(east) * 20 * width * share))
    return effort, pd.DataFrame(
        {"transect": transect, "distance": rng.uniform(0, width, len(transect))}
    )


def two_surveys(rng, wrong=1.0):
    """A ship with three observers offshore, and an aircraft with one inshore.

    The aircraft's availability is drawn from its prior, and multiplied by `wrong`.
    """
    effort, groups = in_strip(rng, np.linspace(30, 100, 120), 2)
    logit = 1.2 - 1.2 * groups["distance"] + 0.5 * rng.normal(size=len(groups))
    seen = {f"seen{j}": rng.uniform(size=len(groups)) < special.expit(logit) for j in (1, 2, 3)}
    groups = groups.assign(**seen)[np.any([*seen.values()], axis=0)]
    formulas = {"detection": "~ distance", "detectability_sd": "~ 1"}
    ship = bd.MultiObserver(groups, 2, effort=effort, units=KM, formulas=formulas)

    available = wrong * rng.lognormal(np.log(0.4), 0.15)
    effort, groups = in_strip(rng, np.linspace(0, 60, 400), 0.8, available)
    groups = groups[rng.uniform(size=len(groups)) < np.exp(-((groups["distance"] / 0.4) ** 2) / 2)]
    arguments = {"key": "half_normal", "multipliers": {"availability": AVAILABLE}}
    plane = bd.MRDS(groups, 0.8, effort=effort, units=KM, **arguments)
    return bd.Joint({"ship": ship, "plane": plane}, {"group_density": "~ s(east)"})


@study
def joint(surveys=100):
    """The total over a grid, from a simulator that shares no code with the package."""
    truth, rows = 100 * on_shelf(GRID["east"]).sum(), []
    for wrong, count in ((1.0, surveys), (0.5, surveys // 5)):
        found = []
        for seed in range(count):
            fit = two_surveys(np.random.default_rng(seed), wrong).fit(seed=seed, **QUICK)
            total = fit.abundance(grid=GRID).loc[("abundance", "Total")]
            disagree = fit.check(200, progressbar=False).table["flagged"].iloc[-1]
            found.append(
                [total["median"] / truth - 1, total["lower"] < truth < total["upper"], disagree]
            )
        error, covers, disagree = 100 * np.array(found, dtype=float).T
        bias = f"{error.mean():+.1f} ± {error.std(ddof=1) / count**0.5:.1f}"
        rows.append({"Wrong by": wrong, "Surveys": count, "Bias": bias})
        rows[-1] |= {"Coverage": f"{covers.mean():.0f}", "Flagged": f"{disagree.mean():.0f}"}
    show(rows)


@study
def fin_whales():
    """Both platforms' groups that were named as fin whales."""
    smooths = {"group_density": "~ s(dist125, k=5) + s(depth, k=5) + s(shore, k=5) + s(sst, k=5)"}
    ship = {"truncation": 6, "independence": "point"}
    ship["formulas"] = {"key_scale": "~ beaufort + sightability", "detection": "~ distance"}
    plane = {"truncation": 0.9, "formulas": {"key_scale": "~ beaufort"}}
    plane["multipliers"] = {"availability": {"rate": 0.374, "SE": 0.34 * 0.374}}
    plane["multipliers"]["g0"] = {"rate": 0.67, "SE": 0.16 * 0.67}
    models = {}
    for name, own in {"ship": ship, "plane": plane}.items():
        table = pd.read_csv(SHARED / f"fin_{name}.csv").query("species == 'fin'")
        own = own | {"effort": SHARED / f"fin_{name}_segments.csv", "units": KM}
        models[name] = bd.MRDS(
            table, key="hazard_rate", **own | {"formulas": own["formulas"] | smooths}
        )
    joint = bd.Joint(models, smooths)
    fit = joint.fit(seed=1, progressbar=False)
    print(
        str(fit).splitlines()[-1], fit.abundance(grid=SHARED / "fin_grid.csv").iloc[:, :3], sep="\n"
    )
    ratio = gradient_time(joint) / sum(map(gradient_time, models.values()))
    print(f"A joint gradient takes {ratio:.2f} times the sum of the surveys'.")


@study
def fixes():
    """The time against the number of fixes, which are a second apart on a zigzag."""
    region, times = gpd.GeoSeries([shapely.box(-10, 50, 0, 58)], crs="EPSG:4326"), {}
    for count in (1000, 100_000, 1_000_000):
        step = np.arange(count)
        track = pd.DataFrame({"longitude": abs(step % 200_000 / 1e4 - 10) - 10})
        track["latitude"], track["sea_state"] = 50 + step / 125_000, step // 777 % 5
        track["time"] = (pd.Timestamp("2024-05-01") + pd.to_timedelta(step, "s")).astype(str)
        start = time.perf_counter()
        bd.segment_survey(track, track.iloc[::500], region)
        times[count] = time.perf_counter() - start
    print(times, f"Ten times the fixes take {times[10**6] / times[10**5]:.1f} times as long.")
