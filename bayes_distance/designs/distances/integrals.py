"""What integrating a detection function over distance needs."""

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...parameters.vector import Parameters, Values
from .formula import Nodes
from .window import Window

_STRAIGHT = {"distance", "scale(distance)", "center(distance)", "I(distance)"}
NEAREST = 1e-12  # in truncation distances, it stands in for 0, where many curves are 0 / 0
# Panels across the window. They are short near the line, where a key may have a narrow peak.
_GRADED_EDGES = np.array([0, 0.002, 0.01, 0.035, 0.09, 0.17, 0.27, 0.38, 0.5, 0.62, 0.74, 0.87, 1])
_ORDER = 6


def panels(count: int, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on `count` equal panels from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    starts = np.arange(count)[:, None]
    return ((starts + (nodes + 1) / 2) / count).ravel(), np.tile(weights / 2 / count, count)


def graded_panels(fineness: int = 1) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights from 0 to 1, for a curve that is steepest near 0."""
    nodes, weights = panels(fineness, _ORDER)
    starts, lengths = _GRADED_EDGES[:-1, None], np.diff(_GRADED_EDGES)[:, None]
    return (starts + lengths * nodes).ravel(), (lengths * weights).ravel()


def nodes_between(
    lower: Floats, upper: Floats, rule: tuple[Floats, Floats], window: Window, radial: bool
) -> Nodes:
    """A `rule` on each interval, with weights that hold the density π of distances."""
    length = (upper - lower)[:, None]
    distance = lower[:, None] + length * rule[0]
    density = (2 * np.pi * distance if radial else 2.0) / window.area(radial)
    return Nodes(distance, length * rule[1] * density)


def nodes_at(distance: Floats, window: Window, weight: Floats | float = 1.0) -> Nodes:
    """One node for each row."""
    nearest = np.maximum(distance, NEAREST * window.right)[:, None]
    return Nodes(nearest, np.broadcast_to(weight, distance.shape)[:, None].astype(float))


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
