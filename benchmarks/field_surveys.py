"""Real surveys with field errors, at the default settings: `python benchmarks/field_surveys.py`."""

import warnings

from common import SHARED, show

import bayes_distance as bd


def waterfowl():
    model = bd.MRDS(SHARED / "waterfowl.csv", 200, independence="full", errors="lognormal")
    return "distance_sd", {"on": model}


def kangaroos():
    units = {"distance": "m", "effort": "m", "area": "ha"}
    common = {"data": SHARED / "kangaroos.csv", "truncation": 100, "key": "half_normal"}
    collars = {"gradient": "habitat", "locations": SHARED / "kangaroo_collars.csv"}
    off, on = (bd.MRDS(**common, **each, units=units) for each in ({}, collars))
    return "gradient_ratio", {"off": off, "on": on}


def dolphins():
    """The data give no speed, which sets only the scale of the prior for the cue rate."""
    common = {"data": SHARED / "dolphins_forward.csv", "truncation": 0.15, "forward_limit": 0.55}
    common |= {
        "states": 1,
        "priors": {"level": 1},
        "speed": "10 knots",
        "units": {"distance": "nmi"},
    }
    return "gradient_ratio", {
        "off": bd.MMPP(**common),
        "on": bd.MMPP(**common, gradient="movement"),
    }


def interval(summary, name):
    if name not in summary.index:
        return ""
    median, lower, upper = summary.loc[name, ["median", "lower", "upper"]]
    return f"{median:.4g} ({lower:.4g} to {upper:.4g})"


if __name__ == "__main__":
    warnings.simplefilter("ignore", bd.SurveyWarning)
    rows = []
    for survey in (waterfowl, kangaroos, dolphins):
        parameter, models = survey()
        for label, model in models.items():
            fit = model.fit(seed=1, progressbar=False)
            summary = fit.summary()
            row = {"Survey": survey.__name__, "Model": label, "Converged": fit.converged}
            row |= {"n_covered": interval(summary, "n_covered")}
            row |= {"Parameter": interval(summary, parameter)}
            rows.append(row | {"Misfits": len(fit.check(seed=1).flagged)})
    show(rows)
