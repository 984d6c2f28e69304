"""Key functions. Each is one expression and a line in `KEYS`. docs/mrds.md explains the priors."""

import math
from collections.abc import Callable

from ...data.errors import choice
from ...ops.tensors import Tensor, pt
from ...parameters.blocks import Parameter
from ...parameters.curves import Curve, Shape
from ...parameters.priors import Prior


def half_normal(y: Tensor, key_scale: Tensor) -> Tensor:
    """exp(-y² / 2σ²)."""
    return pt.exp(-((y / key_scale) ** 2) / 2)


def hazard_rate(y: Tensor, key_scale: Tensor, key_shape: Tensor) -> Tensor:
    """1 - exp(-(y / σ)^-b). The hazard is capped where the key is 1 to rounding."""
    log_hazard = -key_shape * pt.log(y / key_scale)
    return -pt.expm1(-pt.exp(pt.minimum(log_hazard, 6.0)))


def _scale(truncation: float) -> Parameter:
    prior = Prior("LogNormal", mu=math.log(truncation / 2), sigma=1)
    return Parameter("key_scale", "log", prior, effect_sd=0.75, kind="length")


def _hazard_shape(truncation: float) -> Parameter:
    return Parameter("key_shape", "log", Prior("LogNormal", mu=1, sigma=0.6), effect_sd=0.5)


# Each key's expression, and its parameters given the truncation distance.
KEYS: dict[str, tuple[Callable[..., Tensor], list[Callable[[float], Parameter]]]] = {
    "half_normal": (half_normal, [_scale]),
    "hazard_rate": (hazard_rate, [_scale, _hazard_shape]),
}


def read_key(given: str | Curve, truncation: float) -> Shape:
    """The curve that the argument `key` asks for."""
    if isinstance(given, Curve):
        return given._shape("key", ["y"])
    function, parameters = KEYS[choice("key", given, KEYS)]
    return Shape(given, function, [declare(truncation) for declare in parameters])
