"""Simulation-based calibration: if a posterior is right, the ranks of the truth are uniform."""

import math

from common import (
    BOUTS,
    POLAR,
    SEARCH,
    percent,
    run_study,
    show,
    simulated,
    study,
)
from observers import equal_team
from unmatched import WINDOW, survey_of

import bayes_distance as bd


def around(median: float, sigma: float) -> bd.Prior:
    """A lognormal prior."""
    return bd.Prior("LogNormal", mu=math.log(median), sigma=sigma)


@study
def designs() -> None:
    """Simulation-based calibration on small surveys."""
    share = bd.Prior("Beta", alpha=4, beta=4)
    seen = {"level": share, "scale": around(700, 0.4)}
    one_scale = {"formulas": {"scale": "~ 1"}, **SEARCH}
    diving = {
        "dive_cycle": around(300, 0.4),
        "surface_fraction": share,
        "cue_rate": around(0.03, 0.4),
    }
    flight = {"length": 200, "half_width": 0.125, "lag": 20, "speed": 0.05, "max_move": 0.4}
    moving = {
        "group_density": around(1.5, 0.4),
        "movement": around(0.006, 0.3),
        "dive_cycle": around(110, 0.2),
    }
    models = {
        "MRDS": simulated(
            bd.MRDS,
            {"detection_coef": [1, 0, -2], "dependence_coef": [1, 1], "n_covered": 130},
            truncation=1,
        ),
        "LCE": simulated(
            bd.LCE,
            {"group_density": 1.5, "surface_fraction": 0.5, "movement": 0.006, "dive_cycle": 110},
            **flight,
            priors=moving | {"surface_fraction": share},
        ),
        "MMPP": simulated(
            bd.MMPP,
            {k: v for k, v in BOUTS.items() if k != "scale_coef"}
            | {"scale": 700, "n_covered": 250},
            resightings="same",
            priors=seen | diving | {"shape": around(3, 0.25)},
            **one_scale,
        ),
        "CueHazard": simulated(
            bd.CueHazard,
            POLAR | {"scale": 700, "cue_rate_cv": 0.5, "cue_decay": 0.0006, "n_covered": 400},
            heterogeneity={"cue_rate": "gamma", "cue": "exponential"},
            priors=seen | {"cue_rate": 0.012, "cue_decay": around(0.0006, 0.5)},
            **one_scale,
        ),
    }
    rows = []
    for name, model in models.items():
        table = run_study(f"sbc-{name}", model, runs=200).table.loc["model"].dropna()
        main = "group_density" if name == "LCE" else "esw"
        table = table[[q == main or q in repr(model).split("Priors:")[1] for q in table.index]]
        rows.append(
            {
                "Design": name,
                "Quantities": len(table),
                "Smallest p": f"{table['rank_p'].min():.3f} (`{table['rank_p'].idxmin()}`)",
                "p for `esw` or density": f"{table.loc[main, 'rank_p']:.2f}",
                "Its coverage %": percent(table.loc[main], "coverage"),
            }
        )
    show(rows)


@study
def multi_observer() -> None:
    """Simulation-based calibration under the default priors, with three observers."""
    table = run_study("sbc-MultiObserver", equal_team(3, 100), runs=200).table.loc["model"]
    show(
        [
            {"Quantity": name, "p": f"{row['rank_p']:.3f}", "Coverage %": percent(row, "coverage")}
            for name, row in table.dropna().iterrows()
        ]
    )


@study
def unmatched(surveys: int = 40) -> None:
    """Simulation-based calibration on surveys of about 80 groups."""
    priors = {
        "group_density": bd.Prior("LogNormal", mu=math.log(2.5e-6), sigma=0.3),
        "detection_coef": {
            "Intercept": bd.Prior("Normal", mu=1, sigma=0.5),
            "observer": bd.Prior("Normal", mu=0, sigma=0.5),
            "distance": bd.Prior("Normal", mu=-0.008, sigma=0.002),
        },
        "dependence_coef": {"distance": bd.Prior("Normal", mu=0, sigma=0.003)},
        "position_sd": bd.Prior("LogNormal", mu=math.log(80), sigma=0.25),
        "position_offset": bd.Prior("Normal", mu=0, sigma=60),
        "distance_sd": bd.Prior("LogNormal", mu=math.log(0.2), sigma=0.3),
    }
    model = bd.Unmatched(survey_of(2, 0, groups=80), length=40_000, priors=priors, **WINDOW)
    sampler = {"draws": 200, "tune": 120, "chains": 1}
    result = bd.study(model, runs=surveys, seed=1, sampler=sampler, progressbar=False)
    print(result.table[["runs", "coverage", "rank_p"]], result.failures, flush=True)
