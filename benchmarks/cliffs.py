"""What each option or covariate costs in each design: `python benchmarks/cliffs.py [DESIGN ...]`.

The surveys are those of `tests/test_combinations.py`. Each time is a multiple of the plain
survey's, for a gradient and for a short fit. `check` is in seconds.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import show
from jobs import SHORT, gradient_time

import bayes_distance as bd

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from test_combinations import OF_PAIRINGS, PLAIN, WORKING, surveyed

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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for design in sys.argv[1:] or PLAIN:
        costs(design)
