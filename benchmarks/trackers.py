"""The bias of the trial configuration of tracks. docs/validation/ holds the results.

    python benchmarks/trackers.py [surveys]

The simulator shares no code with the package. Its tracker may never look near the ship.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from common import show

import bayes_distance as bd

WIDTH, LIMIT, SPEED, ANIMALS = 1500, 4000, 5, 1500
DIVES = {"dive_cycle": 300, "surface_fraction": 0.4, "cue_rate": 0.03}
FORMULAS = {
    "Default": None,
    "With only the scales differing": dict.fromkeys(("level", "shape"), "~ 1"),
}


def survey(dives: bool, blind_within: float, rng: np.random.Generator) -> pd.DataFrame:
    """The tracker follows what it has found, until observer 1 sees it or it passes abeam."""
    rows = []
    for animal, x in enumerate(rng.uniform(0, WIDTH, ANIMALS)):
        y = np.sort(rng.uniform(0, LIMIT, rng.poisson(DIVES["cue_rate"] * LIMIT / SPEED)))[::-1]
        if dives:
            ends = np.cumsum(rng.exponential([120, 180], (40, 2)))
            y = y[np.searchsorted(ends, 2000 + (LIMIT - y) / SPEED) % 2 == 0]
        else:
            y = y[rng.uniform(size=len(y)) < DIVES["surface_fraction"]]
        r = np.hypot(x, y)
        first = rng.uniform(size=len(r)) < 0.6 * np.exp(-((x / 500) ** 2) - (y / 500) ** 2)
        far = 0.4 * np.exp(-((x / 1500) ** 2) - (y / 1500) ** 2) * (r > blind_within)
        tracked = np.cumsum(rng.uniform(size=len(r)) < far) > 0
        for k in np.flatnonzero((first | tracked) & (np.cumsum(first) - first == 0)):
            rows.append((animal, x, y[k], int(first[k]), int(tracked[k])))
    return pd.DataFrame(rows, columns=["object", "x", "y", "seen1", "seen2"])


def bias(dives: bool, blind_within: float, formulas: dict | None, surveys: int) -> str:
    """That of the MLE of abundance in percent, with its standard error. Diving is known."""
    search = {"truncation": WIDTH, "forward_limit": LIMIT, "speed": SPEED, "formulas": formulas}
    search |= {"hazard": "exponential_power", "configuration": "trial"}
    errors = []
    for seed in range(surveys):
        data = survey(dives, blind_within, np.random.default_rng(seed))
        if dives:
            model = bd.MMPP(data, **search, resightings="certain", priors=DIVES)
        else:
            model = bd.CueHazard(data, **search, priors={"cue_rate": 0.012})
        errors.append(float(model.mle().estimates["abundance"]) / ANIMALS - 1)
    return f"{100 * np.mean(errors):+.0f} ± {100 * np.std(errors, ddof=1) / surveys**0.5:.0f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    surveys = int(sys.argv[1]) if len(sys.argv) > 1 else 8
    show(
        [
            {"Design": "MMPP" if dives else "CueHazard", "The tracker is blind within": f"{near} m"}
            | {name: bias(dives, near, formulas, surveys) for name, formulas in FORMULAS.items()}
            for dives in (False, True)
            for near in (0, 500)
        ]
    )
