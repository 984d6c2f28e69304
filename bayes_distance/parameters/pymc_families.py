"""Any continuous distribution of PyMC's as a prior.

A *description* is a prior as plain values: `{"distribution": name, **arguments}`, under PyMC's
public names. An argument is a number, a description, or a sequence of either.
"""

import inspect
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions import continuous
from pymc.distributions.mixture import MixtureRV
from pymc.distributions.truncated import TruncatedRV
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from ..data.arrays import Floats
from ..data.errors import InputError, suggest

type Description = Mapping[str, Any]

_SIMPLE = {
    name: getattr(pm, name)
    for name in continuous.__all__
    if name not in ("Flat", "HalfFlat", "Lognormal")
}
NAMES = (*_SIMPLE, "ChiSquared", "LogitNormal", "Truncated", "Mixture", "NormalMixture")
_IN_NUMPY = "FAST_COMPILE"  # PyTensor's mode that compiles nothing


def check_names(distribution: object, arguments: Mapping[str, object]) -> None:
    """Refuse a distribution or an argument that PyMC does not have, or that cannot be a prior."""
    if distribution in ("Flat", "HalfFlat"):
        raise InputError(
            f"Prior: {distribution} is improper, so it has no median to start from and no draws "
            "to check. Give a wide proper prior."
        )
    if not isinstance(distribution, str) or distribution not in NAMES:
        raise InputError(
            f"Prior: unknown distribution {distribution!r}. Give one of PyMC's that is continuous "
            f"and univariate. {suggest(distribution, NAMES)}"
        )
    declared = inspect.signature(getattr(pm, distribution).dist).parameters.values()
    named = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    known = [each.name for each in declared if each.kind in named]
    for key in arguments:
        if key not in known:
            raise InputError(
                f"Prior('{distribution}'): unknown argument '{key}'. {suggest(key, known)}"
            )


def pymc_arguments(description: Description) -> dict[str, Any]:
    """The arguments as PyMC takes them. Tensors may stand in for the numbers."""

    def convert(value: Any) -> Any:
        if isinstance(value, Mapping):
            return pymc_dist(value)
        if not isinstance(value, list | tuple):
            return np.float64(value) if isinstance(value, float) else value
        parts = [convert(each) for each in value]
        if isinstance(value[0], Mapping):
            return parts
        return np.array(parts) if isinstance(value[0], float) else pt.stack(parts)

    return {key: convert(value) for key, value in description.items() if key != "distribution"}


def pymc_dist(description: Description, **options: object) -> TensorVariable:
    """The unnamed PyMC distribution."""
    return getattr(pm, description["distribution"]).dist(**pymc_arguments(description), **options)


def log_density(description: Description, value: TensorVariable) -> TensorVariable:
    """PyMC's log density, in operations that every back end has."""
    if description["distribution"] != "Interpolated":
        return pm.logp(pymc_dist(description), value)
    # PyMC's own calls a SciPy spline, which is this broken line.
    x, height = (pt.stack(description[key]) for key in ("x_points", "pdf_points"))
    area = (pt.diff(x) * (height[1:] + height[:-1])).sum() / 2
    return pt.log(pt.interp(value, x, height, 0.0, 0.0) / area)


def describe(variable: TensorVariable) -> dict[str, Any]:
    """The description of what `.dist(...)` returned."""
    if variable.name is not None:
        raise InputError(
            f"'{variable.name}' is a variable of a PyMC model. Give a distribution, as in "
            "pm.Normal.dist(0, 1). To share a variable with a survey, pass it to build()."
        )
    described = _describe_node(*_op_and_parameters(variable))
    if variable.ndim:
        raise InputError(
            f"this {described['distribution']} has several dimensions. Give one with scalar "
            "arguments, or for coefficients a list or a dict of them."
        )
    return described


def _op_and_parameters(variable: TensorVariable) -> tuple[Any, list[TensorVariable]]:
    node = variable.owner
    if node is None:
        return None, []
    if isinstance(node.op, TruncatedRV) or not hasattr(node.op, "dist_params"):
        return node.op, node.inputs
    return node.op, node.op.dist_params(node)


def _describe_node(op: Any, parameters: list[TensorVariable]) -> dict[str, Any]:
    if isinstance(op, TruncatedRV):
        *inputs, lower, upper = parameters
        base = op.base_rv_op.make_node(*inputs).default_output()
        limits = _finite({"lower": _numbers(lower), "upper": _numbers(upper)})
        whole = _describe_node(*_op_and_parameters(base))
        return {"distribution": "Truncated", "dist": whole, **limits}
    if isinstance(op, MixtureRV):
        weights, components = _numbers(parameters[0]), parameters[1:]
        parts = [_describe_node(*_op_and_parameters(each)) for each in components]
        if len(parts) == 1:  # one distribution whose arguments run over the components
            parts = [_component(parts[0], k) for k in range(len(weights))]
        return {"distribution": "Mixture", "w": weights, "comp_dists": parts}
    if type(op).__name__ == "LogitNormal":  # PyMC makes this class anew for each variable
        mu, sigma = map(_numbers, parameters)
        return {"distribution": "LogitNormal", "mu": mu, "sigma": sigma}

    for name, family in _SIMPLE.items():
        if isinstance(op, getattr(family, "rv_type", ())):
            # A family's `logp` names the parameters of its Op, mostly as `dist` does.
            keys = list(inspect.signature(family.logp).parameters)[1:]
            arguments = _finite(dict(zip(keys, map(_numbers, parameters), strict=True)))
            return {"distribution": name, **_public(name, arguments)}
    raise InputError(
        f"this tensor ({op}) is not one of PyMC's proper, continuous, univariate distributions. "
        "Give one, as in pm.Weibull.dist(2, 3). Anything else can be passed to build() in `values`."
    )


def _public(name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """The few families whose Op has other parameters than their `dist`."""
    if name == "Exponential":
        return {"lam": _rounded(1 / np.array(arguments["mu"]))}
    if name == "Gamma":
        return {"alpha": arguments["alpha"], "beta": _rounded(1 / np.array(arguments["scale"]))}
    return {key: value for key, value in arguments.items() if key not in ("loc", "cdf_points")}


def _component(description: Description, k: int) -> dict[str, Any]:
    def pick(value: Any) -> Any:
        if isinstance(value, Mapping):
            return _component(value, k)
        return value[k] if isinstance(value, list) else value

    return {key: pick(value) for key, value in description.items()}


def _finite(arguments: dict[str, Any]) -> dict[str, Any]:
    """An infinite limit is the same as none."""
    return {key: value for key, value in arguments.items() if not np.isinf(value).all()}


def _rounded(array: Floats) -> Any:
    """Numbers without the last digits that a reciprocal disturbs."""
    return np.vectorize(lambda number: float(f"{number:.15g}"))(array).tolist()


def _numbers(parameter: TensorVariable) -> Any:
    """A constant argument as a number or a list."""
    for source in ancestors([parameter]):
        if source.owner is None and not isinstance(source, Constant):
            raise InputError(
                "an argument of this distribution is not a constant. For a hierarchical prior, "
                "make the variable in your own PyMC model and pass it to build() in `values`."
            )
    return np.squeeze(parameter.eval(mode=_IN_NUMPY)).astype(float).tolist()


def _support(description: Description) -> tuple[float, float]:
    """The range of a distribution, from a description that `describe` gave."""
    name = description["distribution"]
    if name == "Mixture":
        lowers, uppers = zip(*map(_support, description["comp_dists"]), strict=True)
        return min(lowers), max(uppers)
    if name == "Interpolated":
        return description["x_points"][0], description["x_points"][-1]
    if name in ("Pareto", "Wald"):
        return description["m" if name == "Pareto" else "alpha"], np.inf
    lower, upper = -np.inf, np.inf
    if name == "Truncated":
        lower, upper = _support(description["dist"])
    elif name == "LogitNormal" or issubclass(getattr(pm, name), continuous.UnitContinuous):
        lower, upper = 0.0, 1.0
    elif issubclass(getattr(pm, name), continuous.PositiveContinuous):
        lower = 0.0
    elif issubclass(getattr(pm, name), continuous.CircularContinuous):
        lower, upper = -np.pi, np.pi
    return max(lower, description.get("lower", lower)), min(upper, description.get("upper", upper))


class TabulatedFamily:
    """A PyMC distribution with the methods of `families.Distribution`.

    Many have no distribution function or no quantiles in PyMC. So both come from integrating the
    density over a fine grid, which follows a fixed set of draws and runs on far into the tails.
    """

    def __init__(self, description: Description) -> None:
        self._support = _support(describe(pymc_dist(description)))
        value = pt.dvector()
        self._logp = pytensor.function([value], log_density(description, value), mode=_IN_NUMPY)
        self._lock = threading.Lock()  # a PyTensor function keeps its work in place

        draws = pm.draw(pymc_dist(description, size=2000), random_seed=0, mode=_IN_NUMPY)
        self._grid = _grid_through(draws, *self._support)
        middles = (self._grid[1:] + self._grid[:-1]) / 2
        masses = np.nan_to_num(np.exp(self.logpdf(middles)), posinf=0) * np.diff(self._grid)
        if not abs(masses.sum() - 1) < 0.01:
            raise ValueError("its density does not integrate to 1")
        self._below = np.append(0, masses.cumsum()) / masses.sum()

    def logpdf(self, x: ArrayLike) -> Floats:
        with self._lock, np.errstate(all="ignore"):
            return self._logp(np.ravel(x).astype(float)).reshape(np.shape(x))

    def cdf(self, x: ArrayLike) -> Floats:
        return np.interp(np.asarray(x), self._grid, self._below)

    def ppf(self, q: ArrayLike) -> Floats:
        return np.interp(np.asarray(q), self._below, self._grid)

    def support(self) -> tuple[float, float]:
        return self._support


def _grid_through(draws: Floats, lower: float, upper: float) -> Floats:
    """Points that are dense where the draws are, and widen steadily beyond them."""
    knots = [draws]
    for last, end in ((draws.min(), lower), (draws.max(), upper)):
        if np.isfinite(end):
            knots.append(end + (last - end) * np.geomspace(1e-12, 1, 150))
        reach = np.ptp(draws) * np.geomspace(1e-3, 1e6, 150)
        knots.append(last + np.sign(end - last) * reach)
    points = np.unique(np.concatenate(knots).clip(lower, upper))
    return np.interp(np.arange(0, len(points) - 0.99, 0.125), np.arange(len(points)), points)
