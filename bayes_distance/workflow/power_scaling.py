"""Raise a prior or the likelihood to a power, by reweighting draws (Kallioinen et al., 2024).

ArviZ is slow to import, so it is imported when it is first used.
"""

from dataclasses import dataclass

import numpy as np

from ..data.arrays import Floats

SENSITIVE = 0.05  # their threshold
NOTICEABLE = 0.01  # a pull must also move the estimate by this share, from weaker to stronger
POWERS = (0.5, 2.0)
_NUDGES = (1 / 1.01, 1.01)


def _weights(log_density: Floats, power: float) -> tuple[Floats, float]:
    """Pareto-smoothed weights that raise one factor of the posterior to `power`, and their k."""
    from arviz_stats.base import array_stats

    ratios = (power - 1) * (log_density - log_density.mean())
    flat = np.ptp(ratios) < 1e-9
    if flat or len(ratios) < 100:  # too few draws to fit a tail
        weights = np.exp(ratios - ratios.max())
        return weights / weights.sum(), 0.0 if flat else np.inf
    smoothed, k = array_stats.psislw(-ratios)  # it is written for leaving out, so it negates
    return np.exp(smoothed), float(k)


def _median(draws: Floats, weights: Floats) -> float:
    order = np.argsort(draws)
    return float(np.interp(0.5, np.cumsum(weights[order]) - weights[order] / 2, draws[order]))


@dataclass(frozen=True)
class Scaling:
    """Weights on the draws for one factor: nudged either way, and raised to each of `POWERS`."""

    nudged: tuple[Floats, Floats]
    weaker: Floats
    stronger: Floats
    pareto_k: float

    @classmethod
    def of(cls, log_density: Floats) -> "Scaling":
        """From the factor's log density at each draw."""
        down, up = (_weights(log_density, power)[0] for power in _NUDGES)
        (weaker, weaker_k), (stronger, stronger_k) = (_weights(log_density, p) for p in POWERS)
        return cls((down, up), weaker, stronger, max(weaker_k, stronger_k))

    def sensitivity(self, draws: Floats) -> float:
        """How fast a quantity's distribution moves with the power."""
        from arviz_stats.base import array_stats

        ranks = np.argsort(np.argsort(draws, kind="stable")) / len(draws)
        trimmed = np.quantile(draws, np.clip(ranks, 0.005, 0.995))  # one wild draw must not decide
        down, up = self.nudged
        return float(array_stats.power_scale_sense(trimmed[None], down[None], up[None], *_NUDGES))

    def medians(self, draws: Floats) -> tuple[float, float]:
        """A quantity's median with the factor weaker, and stronger."""
        return _median(draws, self.weaker), _median(draws, self.stronger)

    def shift(self, draws: Floats) -> float:
        """The relative change in a quantity's mean from weaker to stronger."""
        return float(abs((self.weaker - self.stronger) @ draws) / draws.mean())
