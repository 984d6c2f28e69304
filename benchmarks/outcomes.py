"""What it costs to record only outcomes: `python benchmarks/outcomes.py [CASE ...]`.

Each simulated survey is fitted by maximum likelihood twice: with its trials, and with their
outcomes alone. The search starts at the truth, on a coarse grid.
docs/validation/validation-designs.md gives the results.
"""

import sys
import warnings

import numpy as np
from common import POLAR, SEARCH, show

import bayes_distance as bd
from bayes_distance.inference.mle import maximise
from bayes_distance.workflow.values import checked_values

ANIMALS = 2500
CASES = {  # the heterogeneity, its true value, and the number of surveys
    "none": ({}, {}, 60),
    "cue": ({"cue": "exponential"}, {"cue_decay": 0.0006}, 50),
    "cue_rate": ({"cue_rate": "gamma"}, {"cue_rate_cv": 0.7}, 50),
    "level": ({"level": "logit_normal"}, {"level_sd": 1.0}, 40),
    "level, spread known": ({"level": "logit_normal"}, {"level_sd": 1.0}, 40),
    "scale": ({"scale": "lognormal"}, {"scale_sd": 0.3}, 24),
}


def study(case: str) -> dict[str, object]:
    """The mean and spread of log(estimated / true number). A fit counts even if not converged."""
    unequal, extra, surveys = CASES[case]
    known = {"cue_rate": 0.012} | (extra if case.endswith("known") else {})
    arguments = SEARCH | {"heterogeneity": unequal, "priors": known, "resolution": 0.6}
    values = POLAR | extra | {"scale_coef": [6.54, -0.16]}
    errors, unclear = np.empty((surveys, 2)), 0
    for seed in range(surveys):
        data = bd.simulate("cue_hazard", values | {"n_covered": ANIMALS}, seed=seed, **arguments)
        for k, trials in enumerate(("recorded", "outcome")):
            survey = bd.CueHazard(data, **arguments, trials=trials)._survey
            truth = checked_values(survey.parameters, values, np.random.default_rng(0))
            result = maximise(survey, near=survey.parameters.theta(truth))
            errors[seed, k] = 100 * np.log(float(result.estimates["n_covered"]) / ANIMALS)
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
    show([study(case) for case in sys.argv[1:] or CASES])
