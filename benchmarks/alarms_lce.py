"""The false-alarm rates of LCE's warnings, and the accuracy of its totals over strata.

python benchmarks/alarms_lce.py alarms [surveys]    at the MLE, with no sampler
python benchmarks/alarms_lce.py totals [surveys]    short fits
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import KM, show
from shortcuts import warnings_at_mle

import bayes_distance as bd

FLIGHT = {"half_width": 0.125, "lag": 20, "speed": "100 knots", "max_move": 0.18, "units": KM}
FLIGHT |= {"priors": {"dive_cycle": 110}}
ANIMALS = {"surface_fraction": 0.7, "movement": 0.008}
MOVE = ANIMALS["movement"] * FLIGHT["lag"] ** 0.5  # the deviation of a move over the lag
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


def simulate(lines: pd.DataFrame, density: list[float], seed: int, clumping: float = 0):
    """One survey. `clumping` is the deviation of log density between transects."""
    if not clumping:
        values = ANIMALS | {"group_density_stratum": density}
        return bd.simulate("lce", values, effort=lines, seed=seed, **FLIGHT)
    values = {"group_density_coef": np.log(density[:1]), "group_density_transect_sd": clumping}
    formulas = {"group_density": "~ (1 | transect)"}
    return bd.simulate(
        "lce", ANIMALS | values, effort=lines, formulas=formulas, seed=seed, **FLIGHT
    )


def rates(texts: list[str]) -> dict[str, str]:
    """The share of surveys with each warning."""
    return {
        name: f"{np.mean([phrase in text for text in texts]):.1%}"
        for name, phrase in PHRASES.items()
    }


def alarms(surveys: int) -> None:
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
            data = simulate(lines, density, seed, clumping)
            if step:
                data["position"] = np.floor(data["position"] / (step * MOVE)) * step * MOVE
            texts.append(warnings_at_mle(bd.LCE(data, **FLIGHT, **changes)))
        rows.append({"survey": name} | rates(texts))
    show(rows)


def totals(surveys: int) -> None:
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
            model = bd.LCE(simulate(lines, density, seed), **FLIGHT, **changes)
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    study = {"alarms": alarms, "totals": totals}[sys.argv[1]]
    study(int(sys.argv[2]) if len(sys.argv) > 2 else 100)
