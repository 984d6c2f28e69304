"""How animals and cues differ: the options, their parameters and their quadrature rules."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.arrays import Floats, Integers
from ...data.errors import InputError, choice, mapping
from ...parameters.blocks import Parameter
from ...parameters.predictors import Predictors, Rows
from ...parameters.priors import Prior, around
from ...parameters.vector import Parameters
from ..tracks.codes import CONSTANT, EQUAL, EXPONENTIAL, GAMMA, GAUSSIAN, LOGNORMAL, TWO_POINT
from ..tracks.hazards import Hazard

RATES = {"gamma": GAMMA, "lognormal": LOGNORMAL, "two_point": TWO_POINT}
LEVELS = {"logit_normal": LOGNORMAL, "two_point": TWO_POINT}
STRENGTHS = {"constant": CONSTANT, "exponential": EXPONENTIAL, "gaussian": GAUSSIAN}
SCALES = {"lognormal": LOGNORMAL}
# The places in `Heterogeneity.names`.
LOG_RATE, LOG_CV, LOG_LEVEL_SD, STRENGTH, LOG_SCALE_SD = range(5)
# Standard normal variables, one for each animal, in the kernel's order.
LATENTS = RATE_Z, LEVEL_Z, SCALE_Z = "cue_rate_z", "level_z", "scale_z"
_RATE_NODES, _LEVEL_NODES, _SCALE_NODES = 24, 14, 21  # for averaging, at a resolution of 1
_WHY = (
    "Frequent faint cues look much like rare clear ones, and the cues that nobody saw were not "
    "counted, so the rate has to come from outside the survey: from tags or focal follows. Give "
    "their cue times as `tags`, or a value or a prior per second, as in priors={'cue_rate': 0.012}."
)


@dataclass(frozen=True)
class Heterogeneity:
    """The kernel's code for each kind. All are `EQUAL` in the homogeneous model."""

    rate: int = EQUAL
    level: int = EQUAL
    strength: int = EQUAL
    scale: int = EQUAL

    @classmethod
    def read(cls, given: object) -> "Heterogeneity":
        """From the user's argument."""
        options = {"cue_rate": RATES, "level": LEVELS, "cue": STRENGTHS, "scale": SCALES}
        codes = dict.fromkeys(options, EQUAL)
        for key, value in mapping("heterogeneity", given, "{'cue_rate': 'gamma'}").items():
            kinds = options[choice("heterogeneity", key, options)]
            codes[key] = kinds[choice(f"heterogeneity['{key}']", value, kinds)]
        return cls(*codes.values())

    @property
    def names(self) -> tuple[str | None, ...]:
        """The parameters that the kernel reads after the hazards, with None for those not used."""
        strength = "cue_constant" if self.strength == CONSTANT else "cue_decay"
        optional = {"cue_rate_cv": self.rate, "level_sd": self.level, strength: self.strength}
        optional["scale_sd"] = self.scale
        used = [None if kind == EQUAL else name for name, kind in optional.items()]
        return "cue_rate", *used

    def declare(self, truncation: float, has_tags: bool) -> list[Parameter]:
        """Its parameters. `bd.CueHazard` explains the priors."""
        most = 1.0 if self.rate == TWO_POINT else np.inf
        decay = (2 / truncation) ** self.power
        cv, sd = Prior("HalfNormal", sigma=0.5), Prior("HalfNormal", sigma=1)
        scale_sd = Prior("HalfNormal", sigma=0.3)
        rate = around(0.02, 1.5) if has_tags else None
        declared = [
            Parameter("cue_rate", "log", rate, effect_sd=0.5, why=_WHY),
            Parameter("cue_rate_cv", "log", cv, takes_formula=False, limits=(0, most), edges=(0,)),
            Parameter("level_sd", "log", sd, takes_formula=False, edges=(0,)),
            Parameter("cue_constant", "logit", Prior("LogitNormal", mu=0, sigma=1.5), edges=(1,)),
            Parameter("cue_decay", "log", around(decay, 1), effect_sd=0.5, edges=(0,)),
            Parameter("scale_sd", "log", scale_sd, takes_formula=False, edges=(0,)),
        ]
        return [parameter for parameter in declared if parameter.name in self.names]

    def rows(self, rows: Rows, frame: pd.DataFrame, speed: Floats | float = 1.0) -> Integers:
        """Positions of `names` by (row of `frame`, parameter). One that is not used is log 0.

        Given the `speed`, the cue rate is per unit of distance.
        """
        unused = np.full(len(frame), -np.inf)
        rate = rows.add("cue_rate", frame, offset=-np.log(speed))
        at = [rows.add(name, frame) if name else rows.constant(unused) for name in self.names[1:]]
        return np.column_stack([rate, *at])

    def predictors(self, parameters: Parameters, frame: pd.DataFrame) -> Predictors:
        """Those parameters on their link scales."""
        rows = Rows(parameters)
        return rows.predictors(self.rows(rows, frame))

    @property
    def power(self) -> int:
        """A cue's strength decays as exp(-decay r^power). It is 0 if there is no decay."""
        return {EXPONENTIAL: 1, GAUSSIAN: 2}.get(self.strength, 0)

    def probability(self, parameter: Floats, radius: Floats) -> Floats:
        """c(r), the probability that a cue is strong enough to be seen at all."""
        if self.strength == EQUAL:
            return np.ones(len(radius))
        if self.strength == CONSTANT:
            return expit(parameter)
        return np.exp(-np.exp(parameter) * radius**self.power)

    def rules(self, resolution: float) -> tuple[Floats, Floats, Floats]:
        """The `rule` of each latent variable. A gamma rate has a closed form, and needs none."""
        rate = rule(EQUAL if self.rate == GAMMA else self.rate, round(_RATE_NODES * resolution))
        level, scale = rule(self.level, round(_LEVEL_NODES * resolution)), rule(EQUAL, 1)
        if self.scale != EQUAL:  # a hazard's edge is sharp in the scale, where even steps do best
            farthest = 5 * resolution**0.25  # in standard deviations
            z = np.linspace(-farthest, farthest, round(_SCALE_NODES * resolution))
            density = np.exp(-(z**2) / 2)
            scale = np.array([z, density / density.sum()])
        return rate, level, scale

    def require_parameters_of(self, hazard: Hazard) -> None:
        """A user's curve must have the parameters in which animals are to differ."""
        for name, kind, link, span in (
            ("level", self.level, "logit", "from 0 to 1"),
            ("scale", self.scale, "log", "above 0"),
        ):
            if kind != EQUAL and hazard.links.get(name) != link:
                raise InputError(
                    f"heterogeneity['{name}']: the curve '{hazard.name}' needs a parameter "
                    f"'{name}', whose prior has the range {span}. Name one so, or remove this."
                )

    def draw(self, cv: Floats, sd: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each animal's cue rate over the mean, and the shift of its logit level."""
        z_rate, z_level = rng.normal(size=(2, len(cv)))
        if self.rate == GAMMA:
            shape = np.maximum(cv, 1e-9) ** -2
            rate = rng.gamma(shape) / shape
        elif self.rate == TWO_POINT:
            rate = 1 + cv * np.sign(z_rate)
        else:
            rate = lognormal_rate(cv, z_rate)
        if self.level == TWO_POINT:
            z_level = np.sign(z_level)
        return rate, sd * z_level

    def draw_scale_shift(self, sd: Floats, rng: np.random.Generator) -> Floats:
        """The shift of each animal's log scale."""
        return np.zeros(len(sd)) if self.scale == EQUAL else sd * rng.normal(size=len(sd))


def lognormal_rate(cv: Floats, z: Floats) -> Floats:
    """exp(σz - σ²/2) with σ² = log(1 + cv²), which has mean 1 if z is standard normal."""
    sigma = np.sqrt(np.log1p(cv**2))
    return np.exp(sigma * (z - sigma / 2))


def rule(kind: int, nodes: int) -> Floats:
    """Nodes and weights for averaging over a standardised random effect."""
    if kind == LOGNORMAL:
        points, weights = np.polynomial.hermite_e.hermegauss(min(nodes, 150))
        return np.array([points, weights / weights.sum()])
    return np.array([[-1, 1], [0.5, 0.5]] if kind == TWO_POINT else [[0.0], [1.0]])
