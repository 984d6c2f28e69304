"""How animals and cues differ: the options, their parameters and their quadrature rules."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.arrays import Floats, Integers
from ...data.errors import choice, mapping
from ...kernels import cues as kernel
from ...parameters.blocks import Parameter
from ...parameters.predictors import Predictors, Rows
from ...parameters.priors import Prior
from ...parameters.vector import Parameters
from ..tracks.hazards import around

RATES = {"gamma": kernel.GAMMA, "lognormal": kernel.LOGNORMAL, "two_point": kernel.TWO_POINT}
LEVELS = {"logit_normal": kernel.LOGNORMAL, "two_point": kernel.TWO_POINT}
STRENGTHS = {
    "constant": kernel.CONSTANT,
    "exponential": kernel.EXPONENTIAL,
    "gaussian": kernel.GAUSSIAN,
}
LOG_RATE, LOG_CV, LOG_LEVEL_SD, STRENGTH = range(4)  # the places in `Heterogeneity.names`
_WHY = (
    "Frequent faint cues look much like rare clear ones, and the cues that nobody saw were not "
    "counted, so the rate has to come from outside the survey: from tags or focal follows. Give "
    "a value or a prior per second, as in priors={'cue_rate': 0.012}."
)


@dataclass(frozen=True)
class Heterogeneity:
    """The kernel's code for each kind. All are `EQUAL` in the homogeneous model."""

    rate: int = kernel.EQUAL
    level: int = kernel.EQUAL
    strength: int = kernel.EQUAL

    @classmethod
    def read(cls, given: object) -> "Heterogeneity":
        """From the user's argument."""
        options = {"cue_rate": RATES, "level": LEVELS, "cue": STRENGTHS}
        codes = dict.fromkeys(options, kernel.EQUAL)
        for key, value in mapping("heterogeneity", given, "{'cue_rate': 'gamma'}").items():
            kinds = options[choice("heterogeneity", key, options)]
            codes[key] = kinds[choice(f"heterogeneity['{key}']", value, kinds)]
        return cls(*codes.values())

    @property
    def names(self) -> tuple[str | None, ...]:
        """The parameters that the kernel reads after the hazards, with None for those not used."""
        strength = "cue_constant" if self.strength == kernel.CONSTANT else "cue_decay"
        optional = {"cue_rate_cv": self.rate, "level_sd": self.level, strength: self.strength}
        used = [None if kind == kernel.EQUAL else name for name, kind in optional.items()]
        return "cue_rate", *used

    def declare(self, truncation: float) -> list[Parameter]:
        """Its parameters. docs/cue-hazard.md explains the priors."""
        most = 1.0 if self.rate == kernel.TWO_POINT else np.inf
        decay = (2 / truncation) ** self._power
        cv, sd = Prior("HalfNormal", sigma=0.5), Prior("HalfNormal", sigma=1)
        declared = [
            Parameter("cue_rate", "log", None, effect_sd=0.5, why=_WHY),
            Parameter("cue_rate_cv", "log", cv, takes_formula=False, limits=(0, most), edges=(0,)),
            Parameter("level_sd", "log", sd, takes_formula=False, edges=(0,)),
            Parameter("cue_constant", "logit", Prior("LogitNormal", mu=0, sigma=1.5), edges=(1,)),
            Parameter("cue_decay", "log", around(decay, 1), effect_sd=0.5, edges=(0,)),
        ]
        return [parameter for parameter in declared if parameter.name in self.names]

    def rows(self, rows: Rows, frame: pd.DataFrame) -> Integers:
        """Positions of `names` by (row of `frame`, parameter). One that is not used is log 0."""
        unused = np.full(len(frame), -np.inf)
        at = [rows.add(name, frame) if name else rows.constant(unused) for name in self.names]
        return np.column_stack(at)

    def predictors(self, parameters: Parameters, frame: pd.DataFrame) -> Predictors:
        """Those parameters on their link scales."""
        rows = Rows(parameters)
        return rows.predictors(self.rows(rows, frame))

    @property
    def _power(self) -> int:
        """A cue's strength decays as exp(-decay r^power)."""
        return 2 if self.strength == kernel.GAUSSIAN else 1

    def chance(self, parameter: Floats, radius: Floats) -> Floats:
        """c(r), the chance that a cue is strong enough to be seen at all."""
        if self.strength == kernel.EQUAL:
            return np.ones(len(radius))
        if self.strength == kernel.CONSTANT:
            return expit(parameter)
        return np.exp(-np.exp(parameter) * radius**self._power)

    def draw(self, cv: Floats, sd: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each animal's cue rate over the mean, and the shift of its logit level."""
        z_rate, z_level = rng.normal(size=(2, len(cv)))
        if self.rate == kernel.GAMMA:
            shape = np.maximum(cv, 1e-9) ** -2
            rate = rng.gamma(shape) / shape
        elif self.rate == kernel.TWO_POINT:
            rate = 1 + cv * np.sign(z_rate)
        else:
            rate = lognormal_rate(cv, z_rate)
        if self.level == kernel.TWO_POINT:
            z_level = np.sign(z_level)
        return rate, sd * z_level


def lognormal_rate(cv: Floats, z: Floats) -> Floats:
    """exp(σz - σ²/2) with σ² = log(1 + cv²), which has mean 1 if z is standard normal."""
    sigma = np.sqrt(np.log1p(cv**2))
    return np.exp(sigma * (z - sigma / 2))


def rule(kind: int, nodes: int) -> Floats:
    """Nodes and weights for averaging over a standardised random effect."""
    if kind == kernel.LOGNORMAL:
        points, weights = np.polynomial.hermite_e.hermegauss(min(nodes, 150))
        return np.array([points, weights / weights.sum()])
    return np.array([[-1, 1], [0.5, 0.5]] if kind == kernel.TWO_POINT else [[0.0], [1.0]])
