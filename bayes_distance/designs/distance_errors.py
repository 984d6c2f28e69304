"""Errors in distances, and gradients in density from the line. See docs/guides/field-errors.md."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ..abundance.tally import WeightedSpec
from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..data.errors import InputError, choice, mapping
from ..data.summary import number
from ..parameters.blocks import Parameter
from ..parameters.curves import Curve, CurveAt, Shape, predictors_of
from ..parameters.predictors import patterns
from ..parameters.priors import Prior
from ..parameters.vector import Parameters
from ..survey.expression import Array, Expression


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


# A group at the true distance y is recorded at r, with log r ~ Normal(log(bias × y), sd).

BIAS, SD = "distance_bias", "distance_sd"
_NEGLIGIBLE = 1e-7  # of an interval's far end: a near end of 0 has no log


class Lognormal(NamedTuple):
    """A record (see `survey/expression.py`) by row. Its methods take logs by (row, node)."""

    log_bias: Array
    log_sd: Array

    @classmethod
    def at(cls, parameters: Parameters, frame: pd.DataFrame) -> "Lognormal":
        """The errors for each row of covariates."""
        return cls(predictors_of(parameters, BIAS, frame), predictors_of(parameters, SD, frame))

    def standardised(self, log_recorded: Tensor, log_true: Tensor) -> Tensor:
        """The error in standard deviations."""
        return (log_recorded - self.log_bias[:, None] - log_true) * pt.exp(-self.log_sd)[:, None]

    def log_density(self, log_recorded: Tensor, log_true: Tensor) -> Tensor:
        """log K(r | y) for an exact record."""
        z = self.standardised(log_recorded, log_true)
        return -(z**2) / 2 - (self.log_sd[:, None] + log_recorded + math.log(2 * math.pi) / 2)

    def below(self, log_limit: Tensor, log_true: Tensor) -> Tensor:
        """The probability of a record under a limit."""
        return pt.erfc(-self.standardised(log_limit, log_true) / math.sqrt(2)) / 2

    def above(self, log_limit: Tensor, log_true: Tensor) -> Tensor:
        """The probability of a record over a limit."""
        return pt.erfc(self.standardised(log_limit, log_true) / math.sqrt(2)) / 2

    def probability(self, log_lower: Tensor, log_upper: Tensor, log_true: Tensor) -> Tensor:
        """K for a record between two limits. It is taken from the nearer tail, to stay accurate."""
        lower, upper = (self.standardised(end, log_true) for end in (log_lower, log_upper))
        near, far = pt.maximum(lower, -upper), pt.maximum(upper, -lower)
        return (pt.erfc(near / math.sqrt(2)) - pt.erfc(far / math.sqrt(2))) / 2


def log_limits(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The logs of the ends of intervals that may start at 0."""
    return np.log(np.maximum(lower, _NEGLIGIBLE * upper)), np.log(upper)


# Which field errors the arguments ask for, and their parameters.
#
# `bd.MRDS` explains the default priors.


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldSpec(WeightedSpec):
    """The arguments of every design whose observers record distances. `MRDS` describes them."""

    truncation: float | str | None = None
    left: float | str | None = None
    gradient: str | None = None
    gradient_curve: Curve | None = None


@dataclass(frozen=True)
class FieldErrors:
    """`of_distances` are the parameters of errors in distances, if there are any.

    If distances `are_noisy`, the survey's own have `distance_sd`, and not only a calibration's.
    """

    of_distances: tuple[Parameter, ...] = ()
    are_noisy: bool = False
    gradient: Shape | None = None
    is_habitat: bool = False  # whether the region has the density far away, and not the strip's

    @property
    def declared(self) -> list[Parameter]:
        """All of the parameters."""
        return [*self.of_distances, *(self.gradient.declared if self.gradient else ())]

    def describe(self) -> list[str]:
        """The settings in words."""
        words = ["lognormal errors in distances"] if self.are_noisy else []
        if self.of_distances and not self.are_noisy:
            words.append("biased distances")
        if self.gradient:
            words.append(f"a {'habitat' if self.is_habitat else 'movement'} gradient")
        return words


def read_field_errors(spec: FieldSpec, truncation: float, are_noisy: bool) -> FieldErrors:
    """`are_noisy` says whether the design is to model random errors in its own distances."""
    gradient = None
    if spec.gradient is not None:
        choice("gradient", spec.gradient, ("movement", "habitat"))
        if spec.gradient_curve is not None and not isinstance(spec.gradient_curve, Curve):
            raise InputError(
                f"gradient_curve: {spec.gradient_curve!r} is not a bd.Curve. Give one."
            )
        gradient = read_gradient_curve(spec.gradient_curve, truncation)
    for name in ("gradient_curve", "locations"):
        if gradient is None and spec.arguments()[name] is not None:
            raise InputError(
                f"{name}: it needs `gradient`. Give gradient='movement' if animals move in "
                "response to the observer, or gradient='habitat' if they live that way."
            )
    return FieldErrors(_declare(spec, are_noisy), are_noisy, gradient, spec.gradient == "habitat")


def _declare(spec: FieldSpec, are_noisy: bool) -> tuple[Parameter, ...]:
    is_calibrated = spec.of_terms["calibration"] is not None
    has_formula = BIAS in mapping("formulas", spec.formulas, "{'parameter': '~ covariate'}")
    if not (are_noisy or is_calibrated or has_formula or spec.has_prior(BIAS)):
        return ()
    default = Prior("LogNormal", mu=0, sigma=0.3) if is_calibrated else 1.0
    bias = Parameter(BIAS, "log", default, effect_sd=0.2)
    if not (are_noisy or is_calibrated):
        return (bias,)
    return bias, Parameter(
        SD, "log", Prior("LogNormal", mu=math.log(0.2), sigma=0.6), effect_sd=0.4
    )


def require_identified_gradient(
    spec: FieldSpec, field: FieldErrors, parameters: Parameters, other_ways: str
) -> None:
    """For a survey that cannot itself tell a gradient from detection: refuse default priors.

    `other_ways` lists the surveys of this design that could.
    """
    if (
        field.gradient is None
        or spec.of_terms["locations"] is not None
        or spec.gradient_curve is not None
    ):
        return
    names = [parameter.name for parameter in field.gradient.declared]
    if left := [name for name in names if parameters.is_free(name) and not spec.has_prior(name)]:
        raise InputError(
            "gradient: nothing in this survey can tell a gradient in density from a fall in "
            "detection. Identify it with `locations`, the distances of tracked animals from the "
            f"line, or with {other_ways}. Otherwise give {' and '.join(left)} priors or fixed "
            "values from other studies."
        )


def unit_warnings(source: str, distance: Floats, truncation: float) -> list[str]:
    """A warning if a table's distances are of quite another size than the survey's strip."""
    near, far = np.quantile(distance, [0.05, 0.95])
    if len(distance) < 5 or (far > truncation / 5 and near < 2 * truncation):
        return []
    return [
        f"{source}: nearly all of its distances are from {number(near)} to {number(far)}, but the "
        f"survey's strip ends at {truncation:g}. If the two are in different units, abundance may "
        "be far out. Give every table in the unit of the sightings."
    ]


# The density of true distances in a window, under a gradient from the line.

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(64)
_SLICES = 400  # of the window, within each of which a simulated density is level


class MeanGradient(NamedTuple):
    """A record (see `survey/expression.py`): the gradient's mean over the window, by row."""

    gradient: CurveAt
    distance: Array  # by (row, node)
    weight: Array

    def __call__(self) -> Tensor:
        return (self.gradient(self.distance) * self.weight).sum(axis=1)

    def tensors(self) -> Tensors:
        return {"mean": self()}


class _Relative(NamedTuple):
    gradient: CurveAt
    distance: Array
    mean: MeanGradient  # by kind of covariates
    kind: Array

    def tensors(self) -> Tensors:
        return {"gradient": self.gradient(self.distance) / self.mean()[self.kind][:, None]}


@dataclass(frozen=True)
class Spread:
    """How groups are spread between `left` and `right`, from lines or, if `radial`, from points."""

    gradient: Shape
    left: float
    right: float
    radial: bool = False

    def even_density(self, distance: Floats) -> Floats:
        """The density of distances with no gradient."""
        if self.radial:
            return 2 * distance / (self.right**2 - self.left**2)
        return np.full(distance.shape, 1 / (self.right - self.left))

    def mean_gradient(self, parameters: Parameters, frame: pd.DataFrame) -> MeanGradient:
        """The gradient's mean over the window, for each row of covariates."""
        half = (self.right - self.left) / 2
        distance = np.tile(self.left + half * (1 + _GAUSS_NODES), (len(frame), 1))
        weight = half * _GAUSS_WEIGHTS * self.even_density(distance)
        return MeanGradient(self.gradient.at(parameters, frame), distance, weight)

    def relative(self, parameters: Parameters, frame: pd.DataFrame, distance: Floats) -> Expression:
        """It gives `gradient`: density at `distance`, by (row, node), over the window's mean."""
        kinds, kind = self.kinds(parameters, frame)
        gradient, mean = self.gradient.at(parameters, frame), self.mean_gradient(parameters, kinds)
        return Expression(_Relative(gradient, np.maximum(distance, 1e-12 * self.right), mean, kind))

    def at_each(
        self, parameters: Parameters, theta: Floats, frame: pd.DataFrame, distance: Floats
    ) -> Floats:
        """The same at one distance for each row."""
        return self.relative(parameters, frame, distance[:, None]).in_numpy(theta)["gradient"][:, 0]

    def kinds(self, parameters: Parameters, frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
        """The distinct covariates of the gradient in `frame`, and each row's place among them."""
        formulas = [parameters.blocks[each.name].formula for each in self.gradient.declared]
        read = [name for name in frame if any(f and name in f.wanted for f in formulas)]
        return patterns(frame[read])

    def draw(
        self, parameters: Parameters, theta: Floats, frame: pd.DataFrame, rng: np.random.Generator
    ) -> Floats:
        """A true distance for each row of covariates."""
        kinds, kind = self.kinds(parameters, frame)
        edges = np.linspace(self.left, self.right, _SLICES + 1)
        middles = np.tile((edges[:-1] + edges[1:]) / 2, (len(kinds), 1))
        gradient = self.relative(parameters, kinds, middles).in_numpy(theta)["gradient"]
        cumulative = np.pad(
            (gradient * self.even_density(middles)).cumsum(axis=1), [(0, 0), (1, 0)]
        )
        distance = rng.uniform(size=len(frame))
        for k, own in enumerate(cumulative):
            distance[kind == k] = np.interp(distance[kind == k], own / own[-1], edges)
        return distance
