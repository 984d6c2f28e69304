"""What the studies and benchmarks share. It uses public names only, so older releases run it."""

import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_distance as bd

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
KM = {"distance": "km", "effort": "km", "area": "km2"}

SEARCH = {"truncation": 2000, "forward_limit": 3000, "speed": 5}
BOUTS = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025}
BOUTS |= {"level": 0.6, "shape": 3.5, "scale_coef": [6.55, -0.2]}
POLAR = {"level": 0.37, "steepness": 0.0045, "half_angle": 91.45}


def simulated(model, values, seed=0, covariates=None, **arguments):
    """A model of one simulated survey."""
    data = bd.simulate(model, values, seed=seed, covariates=covariates, **arguments)
    return model(data, **arguments)


def stakes(first: int, second: int, **arguments) -> bd.MRDS:
    """Two of the eight observers of Laake's 150 stakes."""
    columns = {"distance": "PD", "seen1": f"Obs{first}", "seen2": f"Obs{second}"}
    return bd.MRDS(SHARED / "stake77.csv", 20, columns=columns, **arguments)


def porpoises() -> bd.LCE:
    """The porpoise survey of Stevenson, Borchers and Fewster (2019)."""
    flight = {"half_width": 0.125, "lag": 248, "speed": "100 knots", "max_move": 1.875}
    return bd.LCE(SHARED / "porpoise.csv", 1100, **flight, units=KM, priors={"dive_cycle": 110})


def seconds(function: Callable[[], object]) -> float:
    """The best of five timings of a call, after a first call that may compile."""
    function()
    timer = timeit.Timer(function)
    count = timer.autorange()[0]
    return min(timer.repeat(5, count)) / count


def show(rows: list[dict]) -> None:
    """Print rows as a Markdown table."""
    frame = pd.DataFrame(rows).fillna("").astype(str)
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)


def scored(
    run: Callable[[np.random.Generator], tuple[bd.Model, float]], surveys: int, warning: str = ""
) -> dict[str, str]:
    """The bias of density and its coverage. `run` makes a survey's model and its true density."""
    rows = []
    for seed in range(surveys):
        model, truth = run(np.random.default_rng(seed))
        fit = model.fit(400, tune=300, chains=1, seed=seed, progressbar=False)
        total = fit.abundance().loc[("density", "Total")]
        covers = total["lower"] < truth < total["upper"]
        rows.append([total["median"] / truth - 1, covers, any(warning in w for w in fit.warnings)])
    error, covers, warns = 100 * np.array(rows, dtype=float).T
    found = {"Bias": f"{error.mean():+.1f} ± {error.std(ddof=1) / surveys**0.5:.1f}%"}
    found["Coverage"] = f"{covers.mean():.0f}%"
    return found | ({"Warned": f"{warns.mean():.0f}%"} if warning else {})
