"""Key functions and their adjustment terms."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.polynomial.hermite_e import herme2poly
from pytensor.gradient import disconnected_grad

from ...backend.kernel_op import Tensor, Tensors
from ...data.errors import InputError, choice, mapping, whole_number
from ...parameters.blocks import Entries, Parameter
from ...parameters.curves import Curve, CurveAt, Function, Shape
from ...parameters.predictors import patterns
from ...parameters.priors import Prior
from ...parameters.vector import Parameters
from ...survey.curves import MARGINS, Restriction
from ...survey.expression import Array
from .integrals import NEAREST
from .likelihood import Nodes

# Key functions. Each is one expression and a line in `KEYS`.
#
# docs/designs/detection-functions.md explains them, and `bd.MRDS` their priors.

DEFAULT_KEY = "flexible"  # for one observer
KNOTS = (-1.5, -0.75, 0.0, 0.75, 1.5)  # the flexible key's, in log(y / key_scale)


def uniform(y: Tensor) -> Tensor:
    """1."""
    return pt.ones_like(y)


def half_normal(y: Tensor, key_scale: Tensor) -> Tensor:
    """exp(-y² / 2σ²)."""
    return pt.exp(-((y / key_scale) ** 2) / 2)


def hazard_rate(y: Tensor, key_scale: Tensor, key_shape: Tensor) -> Tensor:
    """1 - exp(-(y / σ)^-b). The hazard is limited where the key is 1 or 0 to rounding."""
    log_hazard = -key_shape * pt.log(y / key_scale)
    return -pt.expm1(-pt.exp(pt.clip(log_hazard, -600.0, 6.0)))


def exponential(y: Tensor, key_scale: Tensor) -> Tensor:
    """exp(-y / σ)."""
    return pt.exp(-y / key_scale)


def gamma(y: Tensor, key_scale: Tensor, key_shape: Tensor) -> Tensor:
    """(y / m)^(b - 1) exp(-(b - 1)(y / m - 1)), which is 1 at its mode m."""
    return pt.exp((key_shape - 1) * (pt.log(y / key_scale) - y / key_scale + 1))


def flexible(y: Tensor, key_scale: Tensor, key_slope: Tensor) -> Tensor:
    """exp(-exp(H) / 2), where H rises with u = log(y / σ) and is 0 at u = 0.

    The slope of H is 0.5 + 1.5 exp(`key_slope`) at the knots, linear between them and constant
    beyond them, so zeros give the half-normal. Without its floor, a heap of distances at zero
    could draw the curve into a spike of any height. H is capped where the key is exactly 0.
    """
    u, slope = pt.log(y / key_scale), 0.5 + 1.5 * pt.exp(key_slope)
    rise = slope[0] * u
    for k, (start, end) in enumerate(zip(KNOTS, KNOTS[1:], strict=False)):
        rise += (slope[k + 1] - slope[k]) * _area_under_ramp(u, start, end)
    return pt.exp(-pt.exp(pt.minimum(rise, 10.0)) / 2)


def _area_under_ramp(u: Tensor, start: float, end: float) -> Tensor:
    """The integral from 0 to u of a ramp that climbs from 0 at `start` to 1 at `end`."""
    climbed = pt.clip(u - start, 0, end - start)
    at_zero = min(max(-start, 0), end - start)
    return (climbed * (u - start - climbed / 2) + at_zero * (start + at_zero / 2)) / (end - start)


# The hazard rate's integral is cut at these values of b log(y / σ). Before the first, the key is 1.
_SHOULDER = np.array([-3.7, -2.0, -0.5, 1.5, 4.5, 9.0, 16.0, 28.0, np.inf])
SHOULDER_ORDER = 8


class AroundShoulder(NamedTuple):
    """A `Quadrature` whose panels move with a hazard-rate `key`, and are even in log y."""

    key: CurveAt
    lower: Array  # by row
    upper: Array
    rule: tuple[Array, Array]  # nodes and weights from 0 to 1, for each panel
    radial: bool
    area: Array  # of the window

    def nodes(self) -> Nodes:
        # Where the panels meet changes only the error, so that needs no derivative.
        log_scale, log_shape = (disconnected_grad(p)[:, None] for p in self.key.parameters.values())
        lower, upper = pt.maximum(self.lower, NEAREST * self.upper)[:, None], self.upper[:, None]
        edges = pt.clip(log_scale + _SHOULDER * pt.exp(-log_shape), pt.log(lower), pt.log(upper))
        start, length = edges[:, :-1, None], pt.diff(edges, axis=1)[:, :, None]
        y = pt.exp(start + length * self.rule[0])
        # The middle of the level part is exact for it, at points too.
        level = pt.exp(edges[:, :1]) - lower
        weight = pt.concatenate([level, (y * length * self.rule[1]).flatten(2)], axis=1)
        y = pt.concatenate([lower + level / 2, y.flatten(2)], axis=1)
        return Nodes(y, weight * (2 * np.pi * y if self.radial else 2.0) / self.area)


class Adjusted(NamedTuple):
    """key(y) (1 + Σ a_j f_j(y / W)), divided by its value at 0.

    It is a record (see `survey/expression.py`). Each f_j is a weighted sum of `basis` functions,
    such as powers, so that one formula serves any orders. The series keeps its last value
    beyond W, and is raised to `floor`, so that a search can step past zero and come back.
    """

    key: Function
    basis: Callable[[Tensor, Tensor], Tensor]  # of y / W and a degree
    degrees: Array
    weights: Array  # by (degree, term)
    truncation: Array
    floor: Array = 1e-9

    def __call__(self, y: Tensor, adjustment: Tensor, **of_key: Tensor) -> Tensor:
        relative = self.series(y, adjustment) / self.series(pt.zeros(()), adjustment)
        return self.key(y, **of_key) * pt.maximum(relative, self.floor)

    def without_floor(self) -> Function:
        """The curve as the coefficients give it, even where that is negative."""
        return cast(Function, self._replace(floor=-math.inf))

    def series(self, y: Tensor, adjustment: Tensor) -> Tensor:
        """1 + Σ a_j f_j(y / W)."""
        return 1 + (self.bases(y) * (self.weights * adjustment).sum(axis=1)).sum(axis=-1)

    def bases(self, y: Tensor) -> Tensor:
        """The basis functions at `y`, on a last axis."""
        return self.basis(pt.minimum(y / self.truncation, 1)[..., None], self.degrees)


def _scale(truncation: float) -> Parameter:
    prior = Prior("LogNormal", mu=math.log(truncation / 2), sigma=1)
    return Parameter("key_scale", "log", prior, effect_sd=0.75, kind="length")


def _mode(truncation: float) -> Parameter:
    prior = Prior("LogNormal", mu=math.log(truncation / 5), sigma=0.8)
    return Parameter("key_scale", "log", prior, effect_sd=0.75, kind="length")


def _hazard_shape(truncation: float) -> Parameter:
    return Parameter("key_shape", "log", Prior("LogNormal", mu=1, sigma=0.6), effect_sd=0.5)


def _gamma_shape(truncation: float) -> Parameter:
    prior = Prior("LogNormal", mu=0.7, sigma=0.7)
    return Parameter("key_shape", "log", prior, takes_formula=False, limits=(1, math.inf))


def _slopes(truncation: float) -> Parameter:
    spreads = [0.55] + [0.8] * (len(KNOTS) - 1)
    priors = {f"knot{k}": Prior("Normal", mu=0, sigma=sd) for k, sd in enumerate(spreads, 1)}
    entries = Entries(priors, 0.6, trades_off_against="key_scale")
    return replace(entries.named("key_slope"), is_penalised=True)


# Each key's expression, and its parameters given the truncation distance.
KEYS: dict[str, tuple[Function, list[Callable[[float], Parameter]]]] = {
    "flexible": (flexible, [_scale, _slopes]),
    "half_normal": (half_normal, [_scale]),
    "hazard_rate": (hazard_rate, [_scale, _hazard_shape]),
    "uniform": (uniform, []),
    "exponential": (exponential, [_scale]),
    "gamma": (gamma, [_mode, _gamma_shape]),
}


def read_key(given: str | Curve, truncation: float) -> Shape:
    """The curve that the argument `key` asks for."""
    if isinstance(given, Curve):
        return given._shape("key", ["y"])
    function, parameters = KEYS[choice("key", given, KEYS)]
    return Shape(given, function, [declare(truncation) for declare in parameters])


# Adjustment terms: their series, and the coefficients that keep the curve from rising.

ADJUSTMENT = "adjustment"
_ADJUSTABLE = uniform, half_normal, hazard_rate, exponential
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
    function = Adjusted(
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
        assert isinstance(adjusted, Adjusted) and vectors is not None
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
    if key is None or not isinstance(key.function, Adjusted):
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
