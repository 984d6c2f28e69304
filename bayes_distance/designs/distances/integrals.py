"""What integrating a detection function over distance needs."""

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...parameters.vector import Parameters, Values
from .window import Window

_STRAIGHT = {"distance", "scale(distance)", "center(distance)", "I(distance)"}


def panels(count: int, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on `count` equal panels from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    starts = np.arange(count)[:, None]
    return ((starts + (nodes + 1) / 2) / count).ravel(), np.tile(weights / 2 / count, count)


def repeated(frame: pd.DataFrame, times: int) -> pd.DataFrame:
    """Each row of `frame`, once for each of its nodes."""
    return frame.iloc[np.repeat(np.arange(len(frame)), times)].reset_index(drop=True)


def is_straight(parameters: Parameters) -> bool:
    """Whether every predictor is a straight line in distance."""
    for formula in (block.formula for block in parameters.blocks.values() if block.formula):
        of_distance = {label for label, v in formula.variables.items() if "distance" in v.columns}
        squared = any(len(of_distance & set(term)) > 1 for term in formula.terms)
        if squared or not of_distance <= _STRAIGHT:
            return False
    return True


def whole_window(window: Window, radial: bool) -> float:
    """The integral of certain detection over the window, with the truncation distance as 1."""
    inner = window.left / window.right
    return (1 - inner**2) / 2 if radial else 1 - inner


def effective_radius(
    window: Window, thetas: Floats, results: Values, rng: np.random.Generator | None
) -> Values:
    """The `OwnResults` of a survey from points."""
    return {"effective_radius": np.sqrt(results["p_detect"] * window.area(radial=True) / np.pi)}
