"""What it costs to record only outcomes: `python benchmarks/outcomes.py [SURVEYS [CASE ...]]`.

Each simulated survey is fitted by maximum likelihood twice: with its trials, and with their
outcomes alone. docs/cue-hazard.md gives the results.
"""

import sys
import warnings

import numpy as np
from common import POLAR, SEARCH, show

import bayes_distance as bd

ANIMALS = 2500
CASES = {
    "none": ({}, {}),
    "cue_rate": ({"cue_rate": "gamma"}, {"cue_rate_cv": 0.7}),
    "level": ({"level": "logit_normal"}, {"level_sd": 1.0}),
    "cue": ({"cue": "exponential"}, {"cue_decay": 0.0006}),
    "scale": ({"scale": "lognormal"}, {"scale_sd": 0.3}),
}


def study(case: str, surveys: int) -> dict[str, object]:
    """The bias and CV of the number of animals. Every fit counts, whether or not it converged."""
    unequal, extra = CASES[case]
    arguments = SEARCH | {"heterogeneity": unequal, "priors": {"cue_rate": 0.012}}
    values = POLAR | extra | {"scale_coef": [6.54, -0.16], "n_covered": ANIMALS}
    errors, unclear = np.empty((surveys, 2)), 0
    for seed in range(surveys):
        data = bd.simulate("cue_hazard", values, seed=seed, **arguments)
        for k, trials in enumerate(("recorded", "outcome")):
            result = bd.CueHazard(data, **arguments, trials=trials).mle()
            errors[seed, k] = 100 * (float(result.estimates["n_covered"]) / ANIMALS - 1)
            unclear += not result.converged

    row: dict[str, object] = {"Heterogeneity": case, "Surveys": surveys}
    for name, error in zip(("trials", "outcomes"), errors.T, strict=True):
        cv = error.std(ddof=1)
        row[f"Bias %, {name}"] = f"{error.mean():.1f} ± {cv / np.sqrt(surveys):.1f}"
        row[f"CV %, {name}"] = f"{cv:.1f}"
    spreads = errors[np.random.default_rng(0).integers(surveys, size=(1000, surveys))].std(axis=1)
    ratio, error = errors[:, 1].std() / errors[:, 0].std(), (spreads[:, 1] / spreads[:, 0]).std()
    return row | {"Ratio of CVs": f"{ratio:.2f} ± {error:.2f}", "Not converged": unclear}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    show([study(case, count) for case in sys.argv[2:] or CASES])
