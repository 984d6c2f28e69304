"""Our priors as PyMC variables."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.tensor.variable import TensorVariable
from scipy import special

from ..data.arrays import Floats
from ..parameters.priors import Bounded
from ..parameters.pymc_families import log_density, pymc_arguments
from .variables import FreeGroup


class Softplus(transforms.Transform):
    """A half-normal variable as `knee` times the softplus of an unconstrained one."""

    name = "softplus"
    ndim_supp = 0

    def __init__(self, knee: Floats) -> None:
        self.knee = knee

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.knee * pt.softplus(value)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value / self.knee + pt.log1mexp(-value / self.knee)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return np.log(self.knee) - pt.softplus(-value)


class Scaled(transforms.Transform):
    """Coefficients in units of a sizeable change.

    PyMC starts its chains, its optimiser and ADVI with steps of about 1. For a coefficient per
    metre, such a step would put every animal out of sight.
    """

    name = "scaled"
    ndim_supp = 0

    def __init__(self, unit: Floats) -> None:
        self.unit = unit

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value * self.unit

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value / self.unit

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros_like(value) + np.log(self.unit)


def prior_variable(group: FreeGroup, dims: tuple[str, ...] | None) -> TensorVariable:
    """Add a group's variable to the current model. A prior that is cut off is truncated."""
    first = group.priors[0]

    def shaped(numbers: list[float]) -> Floats:
        return np.array(numbers if group.dim else numbers[0], dtype=float)

    options: dict[str, object] = {"dims": dims}
    if first.knee:
        knees = [prior.knee or 0.0 for prior in group.priors]
        options["default_transform"] = Softplus(shaped(knees))
    elif np.isinf([first.lower, first.upper]).all():
        options["default_transform"] = Scaled(shaped(list(group.block.unit[group.entries])))
    elif first.prior.distribution == "LogitNormal" and not first.is_cut:
        options["default_transform"] = transforms.logodds  # PyMC gives it none

    name = first.prior.distribution
    if first.prior._family is None:
        return _pymc_variable(group.name, first, options)
    arguments = {
        key: shaped([prior.prior._standard[key] for prior in group.priors])
        for key, value in first.prior._standard.items()
        if np.isfinite(value)
    }
    if not any(prior.is_cut for prior in group.priors):
        return getattr(pm, name)(group.name, **arguments, **options)
    ends = {
        end: shaped([getattr(prior, end) for prior in group.priors])
        for end in ("lower", "upper")
        if np.isfinite(getattr(first, end))
    }
    if name in ("TruncatedNormal", "Uniform"):  # their own arguments can cut them
        return getattr(pm, name)(group.name, **arguments | ends, **options)
    return pm.Truncated(group.name, getattr(pm, name).dist(**arguments), **ends, **options)


def _pymc_variable(name: str, prior: Bounded, options: dict[str, object]) -> TensorVariable:
    """A variable of any other family, with the same transform as in our own sampler."""
    if "default_transform" not in options:
        ends = [end if np.isfinite(end) else None for end in (prior.lower, prior.upper)]
        options = options | {"default_transform": transforms.Interval(*ends)}
    description = prior.prior._to_dict()
    if not prior.is_cut:
        family = getattr(pm, prior.prior.distribution)
        return family(name, **pymc_arguments(description), **options)

    # `pm.Truncated` needs a distribution function, which many families lack.
    shares = special.ndtr(np.linspace(-5, 5, 501))
    quantiles, median = prior.quantile(shares), float(prior.quantile(0.5))

    def draw(size: TensorVariable) -> TensorVariable:
        return pt.interp(pm.Uniform.dist(size=size), shares, quantiles)

    def logp(value: TensorVariable) -> TensorVariable:
        is_within = (value >= prior.lower) & (value <= prior.upper)
        return pt.where(is_within, log_density(description, value) - np.log(prior.share), -np.inf)

    def start(variable: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return pt.full(variable.shape, median)

    return pm.CustomDist(name, dist=draw, logp=logp, support_point=start, **options)
