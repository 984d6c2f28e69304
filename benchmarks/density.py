"""The validation of density models: `python benchmarks/density.py NAME...`."""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import POLAR, ROOT, SEARCH, SHARED, show
from processes import fit_command, run
from shortcuts import warnings_at_mle

import bayes_distance as bd

warnings.simplefilter("ignore", bd.SurveyWarning)
UNITS = {"distance": "m", "effort": "km", "area": "km2"}
SURFACE = {"group_density": "~ s(east, north)"}
SHORT = {"draws": 500, "tune": 200, "chains": 1, "progressbar": False}
PAIR = {"truncation": 400, "independence": "full", "units": UNITS}
PAIR_VALUES = {"detection_coef": [-0.2, 0, -0.004]}  # each sees 45% on the line, so g(0) is 0.70
CUES = {**SEARCH, "units": UNITS, "priors": {"cue_rate": 0.012}}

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


def written(folder: Path) -> dict[str, Path]:
    """The analysis files of the real surveys."""
    files = {label: folder / f"{k}.toml" for k, label in enumerate(ANALYSES)}
    for label, file in files.items():
        file.write_text(ANALYSES[label].replace("SHARED", SHARED.as_posix()))
    return files


def published(folder: Path) -> None:
    """The real surveys at the default settings."""
    rows = []
    for label, file in written(folder).items():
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


def mrds(folder: Path) -> None:
    """Two observers, with g(0) near 0.7."""
    uneven_effort(bd.MRDS, PAIR_VALUES, PAIR, count=200, length=5, mean=0.7, runs=100)


def tracks(folder: Path) -> None:
    """Two platforms, and animals that give cues."""
    values = POLAR | {"scale_coef": [6.54, -0.16]}
    uneven_effort(bd.CueHazard, values, CUES, count=120, length=5, mean=0.2, runs=20)


def alarms(folder: Path) -> None:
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


def grids(folder: Path) -> None:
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


def _cpu_seconds(arguments: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(arguments)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def speed(folder: Path) -> None:
    """`bayes-distance fit`, warm and from process start, with the total over the grid."""
    rows, base = [], None
    for label, file in {"README example": ROOT / "models" / "mrds.toml", **written(folder)}.items():
        seconds = min(_cpu_seconds(fit_command(file)) for _ in range(2))  # the first may compile
        base = base or seconds
        rows.append(
            {"Survey": label, "CPU (s)": f"{seconds:.1f}", "Ratio": f"{seconds / base:.1f}"}
        )
    show(rows)


def scaling(folder: Path) -> None:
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


def memory(folder: Path) -> None:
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


PARTS = {
    part.__name__: part for part in (published, mrds, tracks, alarms, grids, speed, scaling, memory)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=PARTS)
    with tempfile.TemporaryDirectory() as scratch:
        for name in parser.parse_args().names:
            print(f"{name}: {PARTS[name].__doc__}\n", flush=True)
            PARTS[name](Path(scratch))
