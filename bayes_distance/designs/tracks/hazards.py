"""Hazards: the probability that an observer sees one cue. See docs/designs/tracks.md.

Each is one expression in the perpendicular and forward distances x and y, and a line in `HAZARDS`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats, Integers
from ...data.errors import InputError, choice, mapping
from ...parameters.blocks import Parameter
from ...parameters.curves import Curve, CurveAt, Function, Shape
from ...parameters.predictors import Rows
from ...parameters.priors import Prior, around
from ...parameters.vector import Parameters, Values
from ...survey.expression import Array, Expression
from .grid import TrackSpec

ASPECT = "aspect"


def inverse_power(x: Tensor, y: Tensor, level: Tensor, scale: Tensor, shape: Tensor) -> Tensor:
    """level (1 + r² / scale²)^(-shape / 2)."""
    return level * pt.exp(-shape / 2 * pt.log1p((x**2 + y**2) / scale**2))


def exponential_power(x: Tensor, y: Tensor, level: Tensor, scale: Tensor, shape: Tensor) -> Tensor:
    """level exp(-(x / scale)^shape - (y / scale)^shape)."""
    return level * pt.exp(-((x / scale) ** shape) - (y / scale) ** shape)


def logistic_polar(
    x: Tensor, y: Tensor, level: Tensor, scale: Tensor, steepness: Tensor, half_angle: Tensor
) -> Tensor:
    """A logistic fall around the radius `scale`, times one around `half_angle` from the bow."""
    radius, degrees = pt.sqrt(x**2 + y**2), pt.arctan2(x, y) * (180 / np.pi)
    at_observer = pt.sigmoid(steepness * scale) * pt.sigmoid(0.1 * half_angle)
    fall = pt.sigmoid(steepness * (scale - radius)) * pt.sigmoid(0.1 * (half_angle - degrees))
    return level / at_observer * fall


class Stretched(NamedTuple):
    """Any hazard, with a forward scale that is `aspect` times its perpendicular one."""

    hazard: Function

    def __call__(self, x: Tensor, y: Tensor, aspect: Tensor, **others: Tensor) -> Tensor:
        return self.hazard(x, y / aspect, **others)


def _power(truncation: float) -> list[Parameter]:
    return [Parameter("shape", "log", around(3, 0.6), effect_sd=0.3, limits=(1.0, np.inf))]


def _exponent(truncation: float) -> list[Parameter]:
    return [Parameter("shape", "log", around(1.5, 0.5), effect_sd=0.3)]


def _edges(truncation: float) -> list[Parameter]:
    return [
        Parameter("steepness", "log", around(10 / truncation, 0.75), effect_sd=0.5),
        Parameter("half_angle", "log", around(75, 0.35), effect_sd=0.2),
    ]


# Each hazard's expression, and its parameters besides `level` and `scale`, given the truncation.
HAZARDS: dict[str, tuple[Function, Callable[[float], list[Parameter]]]] = {
    "inverse_power": (inverse_power, _power),
    "exponential_power": (exponential_power, _exponent),
    "logistic_polar": (logistic_polar, _edges),
}


def read_hazard(spec: TrackSpec, truncation: float, observers: tuple[str, ...]) -> "Hazard":
    """The hazard that the arguments ask for."""
    if isinstance(spec.hazard, Curve):
        shape = spec.hazard._shape("hazard", ["x", "y"])
    else:
        function, own = HAZARDS[choice("hazard", spec.hazard, HAZARDS)]
        level = Parameter("level", "logit", Prior("LogitNormal", mu=0, sigma=1.5), edges=(1,))
        prior = around(truncation / 3, 1.25)
        scale = Parameter("scale", "log", prior, effect_sd=0.5, kind="length")
        declared = [level, scale, *own(truncation)]
        if spec.configuration == "trial":  # a tracker searches in quite another way
            shared = mapping("priors", spec.priors, "{'parameter': bd.Prior(...)}")
            declared = [
                each if each.name in shared else replace(each, formula="~ observer")
                for each in declared
            ]
        shape = Shape(spec.hazard, function, declared)
    hazard = Hazard(shape, observers)
    if ASPECT in hazard.names or not spec.asks_for(ASPECT):
        return hazard
    declared = [*shape.declared, Parameter(ASPECT, "log", around(1, 0.75), effect_sd=0.5)]
    stretched = cast(Function, Stretched(shape.function))
    return Hazard(shape._replace(function=stretched, declared=declared), observers)


class _AtPositions(NamedTuple):
    curve: CurveAt
    x: Array
    y: Array

    def tensors(self) -> Tensors:
        return {"hazard": self.curve(self.x, self.y)}


@dataclass(frozen=True)
class Hazard:
    """A survey's hazard, whether it is built in or the user's.

    Its parameters come in *sets*: 0 and 1 are the two platforms' for an animal that they have not
    yet seen, and 2 and 3 are theirs for resightings.
    """

    shape: Shape
    observers: tuple[str, ...]

    @property
    def name(self) -> str:
        """As in "inverse_power"."""
        return self.shape.name

    @property
    def is_users(self) -> bool:
        """Whether it is a `Curve`."""
        return bool(self.shape.where)

    @property
    def links(self) -> dict[str, str]:
        """The link of each of its parameters."""
        return {parameter.name: parameter.link for parameter in self.shape.declared}

    @property
    def names(self) -> tuple[str, ...]:
        """Its parameters, in the accelerators' order."""
        return tuple(self.links)

    def declare(self, scale_formula: str) -> list[Parameter]:
        """Its parameters. A user's curve has only the formulas that they give."""
        return [
            replace(each, formula=scale_formula)
            if each.name == "scale" and not self.is_users
            else each
            for each in self.shape.declared
        ]

    def refuse_clashes(self, declared: Sequence[Parameter]) -> None:
        """`declared` are all of the model's parameters, with the hazard's among them."""
        names = [parameter.name for parameter in declared]
        for name in self.names:
            if names.count(name) > 1 or name in ("esw", "g0", "p_detect"):
                raise InputError(
                    f"{self.shape.where} has a parameter '{name}', but the model has a quantity "
                    "of that name. Rename yours."
                )

    def covariates(self, frame: pd.DataFrame, of_set: int) -> pd.DataFrame:
        """`frame` with one set's values of the built-in factors `observer` and `resighting`."""
        again, platform = divmod(of_set, 2)
        observer = platform if len(self.observers) == 2 else 0
        return frame.assign(
            observer=pd.Categorical.from_codes(np.full(len(frame), observer), self.observers),
            resighting=pd.Categorical.from_codes(np.full(len(frame), again), ["no", "yes"]),
        )

    def rows(self, rows: Rows, frame: pd.DataFrame, sets: int) -> dict[str, Integers]:
        """Positions of each parameter's predictors, by (row of `frame`, set)."""
        frames = [self.covariates(frame, s) for s in range(sets)]
        return {n: np.column_stack([rows.add(n, each) for each in frames]) for n in self.names}

    def curve(self, rows: Rows, at: Mapping[str, Integers]) -> CurveAt:
        """A record of the hazard, with its parameters at the positions `at`."""
        values = {name: rows.predictors(each) for name, each in at.items()}
        return CurveAt(self.shape.function, self.links, values)

    def predictors(
        self, parameters: Parameters, frame: pd.DataFrame, sets: int
    ) -> Callable[[Floats], Values]:
        """A function from theta to its link-scale parameters, each by (row of `frame`, set)."""
        rows = Rows(parameters)
        each = self.curve(rows, self.rows(rows, frame, sets)).parameters
        return lambda theta: {name: of_theta(theta) for name, of_theta in each.items()}

    def ceiling(self, eta: Values, x: Floats) -> Floats:
        """By animal, the most that any set's hazard can be along its track. `eta` is by both.

        A built-in hazard is highest abeam, or else is no higher than at that radius dead ahead.
        """
        if self.is_users:
            return np.ones(len(x))
        unstretched = {name: 0 * each if name == ASPECT else each for name, each in eta.items()}
        x, zero = np.nan_to_num(x)[:, None], np.zeros((1, 1))
        abeam, ahead = (self.probability(unstretched, *at) for at in ((x, zero), (zero, x)))
        return np.fmax(abeam, ahead).max(axis=1)

    def probability(self, eta: Values, x: Floats, y: Floats) -> Floats:
        """The hazard at (x, y), given its link-scale parameters. All broadcast together."""
        arrays = np.broadcast_arrays(x, y, *eta.values())
        x, y, *flat = (array.astype(float).ravel() for array in arrays)
        curve = CurveAt(self.shape.function, self.links, dict(zip(eta, flat, strict=True)))
        values = Expression(_AtPositions(curve, x, y)).in_numpy(np.ones(1))["hazard"]
        return values.reshape(arrays[0].shape)
