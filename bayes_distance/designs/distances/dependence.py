"""Two observers' dependence: its parameter, its formula, and what a fit can say of it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...data.errors import InputError
from ...inference.mle import UNRELIABLE_CORRELATION
from ...parameters.blocks import Parameter
from ...parameters.curves import predictors_of
from ...parameters.formula import Formula
from ...parameters.priors import Prior
from ...parameters.vector import Parameters, Values
from ...survey.records import Remarks

_FORMULAS = {"limiting": "~ distance", "point": "~ 0 + distance", "constant": "~ 1"}
INDEPENDENCE = ("full", *_FORMULAS)

type OnLine = Callable[[Floats], Floats]  # from theta to observer 1's logit and α, on the line


def declare_dependence(independence: str) -> list[Parameter]:
    """`dependence`, unless independence is full. docs/mrds.md explains the priors."""
    if independence == "full":
        return []
    limiting = independence == "limiting"
    dependence = Parameter(
        "dependence",
        "log",
        Prior("HalfNormal", sigma=1) if limiting else Prior("Normal", mu=0, sigma=1),
        _FORMULAS[independence],
        vector=True,
        effect_sd=0.5,
        distance_sd=3,
        at_least_zero=("Intercept", "distance") if limiting else (),
    )
    return [dependence]


def check_point_independence(formula: Formula, on_line: pd.DataFrame) -> None:
    """Refuse dependence that does not vanish on the line."""
    if formula.groups or formula.matrix(on_line).any():
        raise InputError(
            f"{formula.where}: under point independence it must be zero at distance 0. Write "
            "'~ 0 + distance + distance:covariate', or use independence='limiting'."
        )


def on_the_line(independence: str, parameters: Parameters, first: pd.DataFrame) -> OnLine | None:
    """Averages over the covariates of the `first` observer, if there can be dependence there."""
    if independence not in ("limiting", "constant") or "dependence" not in parameters.blocks:
        return None
    frame = first[:500].assign(distance=0.0)
    both = [predictors_of(parameters, name, frame) for name in ("detection", "dependence")]
    return lambda theta: np.array([each(theta).mean() for each in both])


def review_dependence(on_line: OnLine | None, thetas: Floats, posterior: Values) -> Remarks:
    """The correlation of α with the detection intercept, on the line and over the covariates."""
    if on_line is None:
        return Remarks()
    intercept, alpha = np.array([on_line(theta) for theta in thetas]).T
    if min(np.ptp(alpha), np.ptp(intercept)) < 1e-9:
        return Remarks()
    correlation = np.corrcoef(alpha, intercept)[0, 1]
    quarters = np.array_split(posterior["n_covered"][np.argsort(alpha)], 4)
    finding = f"The correlation of α with the detection intercept is {correlation:.2f}"
    note = (
        f"{finding} (beyond ±{UNRELIABLE_CORRELATION} is unreliable). n_covered is "
        f"{np.median(quarters[0]):,.0f} in the lowest quarter of α's draws and "
        f"{np.median(quarters[-1]):,.0f} in the highest. The data say little about α, so its prior "
        "matters: see sensitivity()."
    )
    if abs(correlation) <= UNRELIABLE_CORRELATION:
        return Remarks([note])
    warning = (
        f"{finding}, so the data cannot tell dependence from low detection, and abundance "
        "rests on the prior for α. Justify that prior, and compare independence='point'."
    )
    return Remarks([note], [warning])
