"""Key functions. Each is one expression and a line in `KEYS`.

docs/detection-functions.md explains them and their priors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

from ...data.errors import choice
from ...ops.tensors import Tensor, pt
from ...parameters.blocks import Entries, Parameter
from ...parameters.curves import Curve, Function, Shape
from ...parameters.priors import Prior
from ...survey.expression import Array

DEFAULT_KEY = "flexible"  # for one observer
KNOTS = (-1.5, -0.75, 0.0, 0.75, 1.5)  # the flexible key's, in log(y / key_scale)


def uniform(y: Tensor) -> Tensor:
    """1."""
    return pt.ones_like(y)


def half_normal(y: Tensor, key_scale: Tensor) -> Tensor:
    """exp(-y² / 2σ²)."""
    return pt.exp(-((y / key_scale) ** 2) / 2)


def hazard_rate(y: Tensor, key_scale: Tensor, key_shape: Tensor) -> Tensor:
    """1 - exp(-(y / σ)^-b). The hazard is capped where the key is 1 to rounding."""
    log_hazard = -key_shape * pt.log(y / key_scale)
    return -pt.expm1(-pt.exp(pt.minimum(log_hazard, 6.0)))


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


class Adjusted(NamedTuple):
    """key(y) (1 + Σ a_j f_j(y / W)), divided by its value at 0.

    It is a record (see `survey/expression.py`). Each f_j is a weighted sum of `basis` functions,
    such as powers, so that one compiled formula serves any orders. The series keeps its last value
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
    return Entries(priors, autoregression=0.6, is_penalised=True).named("key_slope")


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
