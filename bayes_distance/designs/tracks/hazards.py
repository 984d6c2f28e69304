"""The hazards that the two track designs share: their parameters, and their values in NumPy."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.arrays import Floats, Integers
from ...kernels.hazards import HAZARD_SIZE
from ...parameters.blocks import Parameter
from ...parameters.predictors import Predictors, Rows
from ...parameters.priors import Prior
from ...parameters.vector import Parameters

KINDS = ("inverse_power", "exponential_power", "logistic_polar")  # in the kernels' order


def around(median: float, sigma: float) -> Prior:
    """A lognormal prior."""
    return Prior("LogNormal", mu=math.log(median), sigma=sigma)


@dataclass(frozen=True)
class Hazard:
    """The chance that an observer sees one cue. docs/tracks.md gives the formulas and priors.

    Its parameters come in *sets*: 0 and 1 are the two platforms' for an animal that they have not
    yet seen, and 2 and 3 are theirs for resightings.
    """

    name: str
    observers: tuple[str, ...]

    @property
    def kind(self) -> int:
        """The kernels' code for it."""
        return KINDS.index(self.name)

    @property
    def names(self) -> tuple[str, ...]:
        """Its parameters, in the kernels' order."""
        if self.name == "logistic_polar":
            return "level", "scale", "steepness", "half_angle"
        return "level", "scale", "shape"

    def declare(self, truncation: float, scale_formula: str) -> list[Parameter]:
        """Its parameters, with their links and default priors."""
        shape, limits = around(1.5, 0.5), None
        if self.name == "inverse_power":
            shape, limits = around(3, 0.6), (1.0, np.inf)
        declared = [
            Parameter("level", "logit", Prior("LogitNormal", mu=0, sigma=1.5), edges=(1,)),
            Parameter(
                "scale",
                "log",
                around(truncation / 3, 1.25),
                scale_formula,
                effect_sd=0.5,
                kind="length",
            ),
            Parameter("shape", "log", shape, effect_sd=0.3, limits=limits),
            Parameter("steepness", "log", around(10 / truncation, 0.75), effect_sd=0.5),
            Parameter("half_angle", "log", around(75, 0.35), effect_sd=0.2),
        ]
        return [parameter for parameter in declared if parameter.name in self.names]

    def covariates(self, frame: pd.DataFrame, of_set: int) -> pd.DataFrame:
        """`frame` with one set's values of the built-in factors `observer` and `resighting`."""
        again, platform = divmod(of_set, 2)
        observer = platform if len(self.observers) == 2 else 0
        return frame.assign(
            observer=pd.Categorical.from_codes(np.full(len(frame), observer), self.observers),
            resighting=pd.Categorical.from_codes(np.full(len(frame), again), ["no", "yes"]),
        )

    def rows(self, rows: Rows, frame: pd.DataFrame, sets: int) -> Integers:
        """Positions of its predictors by (row of `frame`, set, parameter)."""
        at = np.empty((len(frame), sets, HAZARD_SIZE), dtype=np.int64)
        for s in range(sets):
            covariates = self.covariates(frame, s)
            for k, name in enumerate(self.names):
                at[:, s, k] = rows.add(name, covariates)
        used = len(self.names)
        at[..., used:] = at[..., used - 1, None]  # a spare place must still point somewhere
        return at

    def predictors(self, parameters: Parameters, frame: pd.DataFrame, sets: int) -> Predictors:
        """Its link-scale parameters by (row of `frame`, set, parameter)."""
        rows = Rows(parameters)
        return rows.predictors(self.rows(rows, frame, sets))

    def chance(self, eta: Floats, x: Floats, y: Floats) -> Floats:
        """The hazard at (x, y), with the link-scale parameters on the last axis of `eta`."""
        level, scale, shape = expit(eta[..., 0]), np.exp(eta[..., 1]), np.exp(eta[..., 2])
        with np.errstate(over="ignore"):
            if self.name == "inverse_power":
                return level * (1 + (x * x + y * y) / scale**2) ** (-shape / 2)
            if self.name == "exponential_power":
                return level * np.exp(-((x / scale) ** shape) - (y / scale) ** shape)
        steepness, half_angle, angle = shape, np.exp(eta[..., 3]), np.degrees(np.arctan2(x, y))
        radial = expit(steepness * (scale - np.hypot(x, y))) / expit(steepness * scale)
        return level * radial * expit(0.1 * (half_angle - angle)) / expit(0.1 * half_angle)
