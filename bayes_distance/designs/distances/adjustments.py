"""Adjustment terms: their series, and the coefficients that keep the curve from rising."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import herme2poly

from ...data.errors import InputError, choice, mapping, whole_number
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.blocks import Entries
from ...parameters.curves import CurveAt, Function, Shape
from ...parameters.predictors import patterns
from ...parameters.priors import Prior
from ...parameters.vector import Parameters
from ...survey.expression import Array
from ...survey.restriction import MARGINS, Restriction
from . import keys
from .integrals import NEAREST

ADJUSTMENT = "adjustment"
_ADJUSTABLE = keys.uniform, keys.half_normal, keys.hazard_rate, keys.exponential
_HIGHEST_ORDER = 20
# The curve must fall across this many steps. The first is the grid of R's Distance.
_STEPS_IN_MLE, _STEPS_IN_FIT = 10, 40


def _cosine(u: Tensor, degree: Tensor) -> Tensor:
    return pt.cos(np.pi * degree * u)


def _power(u: Tensor, degree: Tensor) -> Tensor:
    return u**degree


class _Series(NamedTuple):
    basis: Callable[[Tensor, Tensor], Tensor]
    prior_sd: Callable[[int], float]  # of the coefficient of an order
    # From a term's place among the orders 0, 1, 2, ..., to its weights on the basis functions.
    expand: Callable[..., Any] = np.asarray


_SERIES = {
    "cosine": _Series(_cosine, lambda order: 1 / order),
    "hermite": _Series(_power, lambda order: math.factorial(order) ** -0.5, herme2poly),
    "polynomial": _Series(_power, lambda order: 2.0),
}


def _read_orders(given: object) -> tuple[str, list[int]]:
    named = mapping(ADJUSTMENT, given, "{'cosine': [2, 3]}")
    if len(named) != 1:
        raise InputError("adjustment: give one series and its orders, as in {'cosine': [2, 3]}.")
    ((name, listed),) = named.items()
    where = f"adjustment['{choice(ADJUSTMENT, name, _SERIES)}']"
    if not isinstance(listed, list | tuple | range | np.ndarray):
        listed = [listed]
    orders = [whole_number(where, order, 1, _HIGHEST_ORDER) for order in listed]
    if not orders or len(set(orders)) < len(orders):
        raise InputError(f"{where}: give one or more different orders, such as [2, 3].")
    return name, orders


def with_adjustment(key: Shape | None, given: object, truncation: float) -> Shape | None:
    """The curve that a key and the argument `adjustment` make."""
    if given is None:
        return key
    name, orders = _read_orders(given)
    if key is None or key.function not in _ADJUSTABLE:
        raise InputError(
            "adjustment: it needs key='uniform', 'half_normal', 'hazard_rate' or 'exponential'. "
            "Give one of those, or remove it. The flexible key estimates its own shape."
        )
    series, weights = _SERIES[name], np.zeros((max(orders) + 1, len(orders)))
    for column, order in enumerate(orders):
        weights[: order + 1, column] = series.expand(np.eye(order + 1)[order])
    degrees = np.flatnonzero(weights.any(axis=1))
    function = keys.Adjusted(
        key.function, series.basis, degrees.astype(float), weights[degrees], float(truncation)
    )
    priors = {f"{name}{j}": Prior("Normal", mu=0, sigma=series.prior_sd(j)) for j in orders}
    return Shape(
        name=f"{name}({', '.join(map(str, orders))})-adjusted {key.name}",
        function=cast(Function, function),
        declared=[*key.declared, Entries(priors).named(ADJUSTMENT)],
        where="adjustment: the adjusted curve",
    )


class _Margins(NamedTuple):
    """How far the coefficients are from letting the curve rise across each step of a grid.

    The fall across a step is linear in the coefficients. Divided by the length of its gradient, it
    is the distance to a plane in their space, here in `units`. The last step is from W to a curve
    of zero, which keeps the curve from being negative. The worst row of covariates counts.
    """

    curve: CurveAt
    grid: Array
    is_inside: Array  # 1 by point of the grid, and 0 for the last
    units: Array  # by coefficient

    def tensors(self) -> Tensors:
        adjusted, vectors = self.curve.function, self.curve.vectors
        assert isinstance(adjusted, keys.Adjusted) and vectors is not None
        key = adjusted.key(self.grid[None, :], **self.curve.natural(2)) * self.is_inside
        terms = (adjusted.bases(self.grid)[:, :, None] * adjusted.weights).sum(axis=1)
        fall = -pt.diff(key * adjusted.series(self.grid, vectors[ADJUSTMENT]), axis=1)
        gradient = pt.diff(key[:, :, None] * terms * self.units, axis=1)
        # The small numbers leave a step free where the key has already fallen to nothing.
        margin = (fall + 1e-9) / pt.sqrt((gradient**2).sum(axis=2) + 1e-24)
        return {MARGINS: margin.min(axis=0)}


def monotone_restriction(
    key: Shape | None, parameters: Parameters, frame: pd.DataFrame
) -> Restriction | None:
    """What keeps an adjusted curve valid. `frame` has the key's covariates for each sighting."""
    if key is None or not isinstance(key.function, keys.Adjusted):
        return None
    if not parameters.is_free(ADJUSTMENT):
        return None
    curve, truncation = key.at(parameters, patterns(frame)[0]), key.function.truncation

    def margins(steps: int) -> _Margins:
        grid = np.maximum(np.linspace(0, 1, steps + 1) ** 1.5, NEAREST)
        is_inside = np.append(np.ones(len(grid)), 0.0)
        units = parameters.blocks[ADJUSTMENT].unit
        return _Margins(curve, truncation * np.append(grid, 1.0), is_inside, units)

    return Restriction(margins(_STEPS_IN_FIT), margins(_STEPS_IN_MLE), len(frame))
