"""The hazards that the two track designs share: their parameters, and their values in NumPy."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from ...core.likelihood import Rows
from ...data.errors import choice
from ...parameters.blocks import Parameter
from ...parameters.priors import Prior

KINDS = ("inverse_power", "exponential_power", "logistic_polar")  # in the kernels' order


class Hazard:
    """The chance that an observer sees one cue. docs/tracks.md explains the priors."""

    def __init__(self, name: object, observers: Sequence[str]) -> None:
        self.name = choice("hazard", name, KINDS)
        self.kind, self.observers = KINDS.index(self.name), list(observers)
        polar = self.name == "logistic_polar"
        self.names = ("level", "scale", *(("steepness", "half_angle") if polar else ("shape",)))

    def declare(self, truncation: float, scale_formula: str) -> list[Parameter]:
        """Its parameters."""

        def around(median: float, sigma: float) -> Prior:
            return Prior("LogNormal", mu=math.log(median), sigma=sigma)

        inverse = self.name == "inverse_power"
        shape, limits = (around(3, 0.6), (1.0, np.inf)) if inverse else (around(1.5, 0.5), None)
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

    def covariates(self, frame: pd.DataFrame, observer: int, again: bool = False) -> pd.DataFrame:
        """`frame` with the built-in factors `observer` and `resighting`."""
        who = np.full(len(frame), min(observer, len(self.observers) - 1))
        return frame.assign(
            observer=pd.Categorical.from_codes(who, self.observers),
            resighting=pd.Categorical.from_codes(np.full(len(frame), int(again)), ["no", "yes"]),
        )

    def rows(self, rows: Rows, frame: pd.DataFrame, sets: int) -> np.ndarray:
        """Positions of four parameters for each set: the observers, then each one's resightings."""
        at = []
        for s in range(sets):
            own = self.covariates(frame, s % 2, s > 1)
            at += [rows.add(name, own) for name in self.names]
            at += at[-1:] * (4 - len(self.names))
        return np.column_stack(at)

    def chance(self, eta: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The hazard at (x, y), with the four link-scale parameters on the last axis of `eta`."""
        level, scale, shape = expit(eta[..., 0]), np.exp(eta[..., 1]), np.exp(eta[..., 2])
        with np.errstate(over="ignore"):
            if self.name == "inverse_power":
                return level * (1 + (x * x + y * y) / scale**2) ** (-shape / 2)
            if self.name == "exponential_power":
                return level * np.exp(-((x / scale) ** shape) - (y / scale) ** shape)
        angle, theta = np.exp(eta[..., 3]), np.degrees(np.arctan2(x, y))
        radial = expit(shape * (scale - np.hypot(x, y))) / expit(shape * scale)
        return level * radial * expit(0.1 * (angle - theta)) / expit(0.1 * angle)
