"""How density changes with distance from the line. docs/field-errors.md explains the priors."""

import math

from ...ops.tensors import Tensor, pt
from ...parameters.blocks import Parameter
from ...parameters.curves import Curve, Shape
from ...parameters.priors import Prior


def normal_gradient(y: Tensor, gradient_ratio: Tensor, gradient_scale: Tensor) -> Tensor:
    """Density relative to that far away. On the line it is `gradient_ratio`."""
    return 1 + (gradient_ratio - 1) * pt.exp(-((y / gradient_scale) ** 2) / 2)


def read_gradient_curve(given: Curve | None, truncation: float) -> Shape:
    """The user's `gradient_curve`, or else the built-in one."""
    if given is not None:
        return given._shape("gradient_curve", ["y"])
    scale = Prior("LogNormal", mu=math.log(truncation / 4), sigma=0.5)
    declared = [
        Parameter("gradient_ratio", "log", Prior("LogNormal", mu=0, sigma=1), effect_sd=0.5),
        Parameter("gradient_scale", "log", scale, effect_sd=0.5, kind="length"),
    ]
    return Shape("normal", normal_gradient, declared)
