"""How animals and cues differ: the options, their parameters and their quadrature rules."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ...data.errors import choice, mapping
from ...kernels import cues as kernel
from ...parameters.blocks import Parameter
from ...parameters.priors import Prior

RATES = {"gamma": kernel.GAMMA, "lognormal": kernel.LOGNORMAL, "two_point": kernel.TWO_POINT}
LEVELS = {"logit_normal": kernel.LOGNORMAL, "two_point": kernel.TWO_POINT}
STRENGTHS = {
    "constant": kernel.CONSTANT,
    "exponential": kernel.EXPONENTIAL,
    "gaussian": kernel.GAUSSIAN,
}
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
        return "cue_rate", *(
            name if kind != kernel.EQUAL else None for name, kind in optional.items()
        )

    def declare(self, truncation: float) -> list[Parameter]:
        """Its parameters. docs/cue-hazard.md explains the priors."""
        most = 1.0 if self.rate == kernel.TWO_POINT else np.inf
        decay = (2 / truncation) ** (2 if self.strength == kernel.GAUSSIAN else 1)
        cv, sd = Prior("HalfNormal", sigma=0.5), Prior("HalfNormal", sigma=1)
        declared = [
            Parameter("cue_rate", "log", None, effect_sd=0.5, why=_WHY),
            Parameter("cue_rate_cv", "log", cv, takes_formula=False, limits=(0, most), edges=(0,)),
            Parameter("level_sd", "log", sd, takes_formula=False, edges=(0,)),
            Parameter("cue_constant", "logit", Prior("LogitNormal", mu=0, sigma=1.5), edges=(1,)),
            Parameter(
                "cue_decay",
                "log",
                Prior("LogNormal", mu=math.log(decay), sigma=1),
                effect_sd=0.5,
                edges=(0,),
            ),
        ]
        return [parameter for parameter in declared if parameter.name in self.names]

    def chance(self, parameter: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """c(r), the chance that a cue is strong enough to be seen at all."""
        if self.strength in (kernel.EQUAL, kernel.CONSTANT):
            return expit(parameter) if self.strength == kernel.CONSTANT else np.ones(len(radius))
        return np.exp(-np.exp(parameter) * radius ** (2 if self.strength == kernel.GAUSSIAN else 1))

    def draw(
        self, cv: np.ndarray, sd: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each animal's cue rate over the mean, and the shift of its logit level."""
        z = rng.normal(size=(2, len(cv)))
        spread, shape = np.sqrt(np.log1p(cv**2)), np.maximum(cv, 1e-9) ** -2
        rate = np.exp(spread * z[0] - spread**2 / 2)
        if self.rate in (kernel.GAMMA, kernel.TWO_POINT):
            rate = rng.gamma(shape) / shape if self.rate == kernel.GAMMA else 1 + cv * np.sign(z[0])
        return rate, sd * (np.sign(z[1]) if self.level == kernel.TWO_POINT else z[1])


def rule(kind: int, nodes: int) -> np.ndarray:
    """Nodes and weights for averaging over a standardised random effect."""
    if kind == kernel.LOGNORMAL:
        points, weights = np.polynomial.hermite_e.hermegauss(min(nodes, 150))
        return np.array([points, weights / weights.sum()])
    return np.array([[-1, 1], [0.5, 0.5]] if kind == kernel.TWO_POINT else [[0.0], [1.0]])
