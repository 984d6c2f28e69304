"""Whether the chains have converged, in numbers and in words."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from arviz_base import rcParams
from arviz_stats.base import array_stats

from ..data.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
HEADLINE = ("n_covered", "esw", "g0", "p_detect", "group_density", "density", "abundance")
# Relative. A user's curve can give a g0 of 1 that varies in its last few digits.
_ROUNDING = 1e-8
_DISAGREEMENT = (
    "The chains disagree on {}. Raise draws and tune, and if that does not help, simplify the "
    "model or tighten its priors."
)
_TOO_FEW = "There are too few effective draws of {}. Raise draws."


@dataclass(frozen=True)
class Diagnostics:
    """The worst R-hat and ESS, the divergences among so many draws, and what is wrong with them."""

    r_hat: float
    ess: float
    divergences: int
    draws: int
    problems: list[str]

    def verdict(self) -> str:
        """The same in a few plain sentences."""
        figures = (
            f"largest R-hat {self.r_hat:.3f} (under {MAX_RHAT} is good), "
            f"smallest ESS {self.ess:.0f} (at least {MIN_ESS}), "
            f"{self.divergences} divergences in {self.draws:,} draws (under {MAX_DIVERGENT:.1%})."
        )
        if not self.problems:
            return f"Converged: {figures}"
        return f"NOT CONVERGED, so do not use these numbers: {figures} {' '.join(self.problems)}"

    def covering(self, r_hat: pd.Series, ess: pd.Series) -> "Diagnostics":
        """The same, with further quantities judged too. Older releases judged fewer."""
        problems = list(self.problems)
        if r_hat.max() >= MAX_RHAT > self.r_hat:
            problems.append(_DISAGREEMENT.format(r_hat.idxmax()))
        if ess.min() < MIN_ESS <= self.ess:
            problems.append(_TOO_FEW.format(ess.idxmin()))
        worst = float(np.fmax(self.r_hat, r_hat.max())), float(np.fmin(self.ess, ess.min()))
        return Diagnostics(*worst, self.divergences, self.draws, problems)


def summarised_names(posterior: xr.Dataset, of_design: Sequence[str]) -> list[str]:
    """The derived quantities that a summary lists. `of_design` are the design's own."""
    multipliers = [str(name) for name in posterior if str(name).startswith("multiplier_")]
    return [*HEADLINE, "esw_observer", *of_design, "group_abundance", *multipliers]


def entries(posterior: xr.Dataset, names: Sequence[Hashable]) -> dict[str, Floats]:
    """Each scalar entry's draws by (chain, draw), under a name such as 'scale_coef[Intercept]'.

    Names that the posterior lacks are passed over.
    """
    found = {}
    for name in dict.fromkeys(names):
        if name not in posterior:
            continue
        array = posterior[name]
        axes = [array[dim].values for dim in array.dims[2:]]
        for at in np.ndindex(array.shape[2:]):
            labels = ", ".join(str(axis[k]) for axis, k in zip(axes, at, strict=True))
            found[f"{name}[{labels}]" if at else str(name)] = array.values[:, :, *at]
    return found


def mixing(draws: Floats) -> tuple[float, float]:
    """ArviZ's R-hat and bulk ESS of draws by (chain, draw).

    Both are NaN for a constant, and R-hat is NaN for one chain.
    """
    if not _varies(draws):
        return np.nan, np.nan
    with np.errstate(all="ignore"):  # chains that never moved have an infinite R-hat
        r_hat = array_stats.rhat(draws) if len(draws) > 1 else np.nan
        return float(r_hat), float(array_stats.ess(draws, method="bulk"))


def tail_ess(draws: Floats) -> float:
    """The tail ESS, at the quantiles that `arviz.summary` uses."""
    if not _varies(draws):
        return np.nan
    return float(array_stats.ess(draws, method="tail", prob=rcParams["stats.ci_prob"]))


def is_constant(draws: Floats) -> bool:
    """Whether the draws are finite, and differ by no more than rounding."""
    return bool(np.isfinite(draws).all() and np.ptp(draws) <= _ROUNDING * np.abs(draws).max())


def _varies(draws: Floats) -> bool:
    return bool(np.isfinite(draws).all()) and not is_constant(draws)


def diagnose(
    posterior: xr.Dataset, stats: xr.Dataset, parameters: Sequence[Hashable], target_accept: float
) -> Diagnostics:
    """Judge the `parameters` and the headline quantities. `stats` are the sampler's."""
    draws = entries(posterior, [*parameters, *HEADLINE])
    names, table = list(draws), np.array([mixing(array) for array in draws.values()])
    rhat, ess = np.nan_to_num(table[:, 0], nan=0), np.nan_to_num(table[:, 1], nan=np.inf)
    size = posterior.sizes["chain"] * posterior.sizes["draw"]
    divergent = int(stats["diverging"].sum()) if "diverging" in stats else 0
    problems = []
    if broken := [name for name, array in draws.items() if not np.isfinite(array).all()]:
        problems.append(f"Some draws of {broken[0]} are not finite. Use tighter priors.")
    if posterior.sizes["chain"] < 2:
        problems.append("One chain cannot show convergence. Use chains=4.")
    if rhat.max() >= MAX_RHAT:
        problems.append(_DISAGREEMENT.format(names[rhat.argmax()]))
    if ess.min() < MIN_ESS or np.isinf(ess.min()):
        problems.append(_TOO_FEW.format(names[ess.argmin()]))
    if divergent >= MAX_DIVERGENT * size:
        problems.append(
            f"Too many draws diverged. Raise target_accept to {1 - (1 - target_accept) / 5:.3g}, "
            "and if that does not help, tighten the priors."
        )
    return Diagnostics(float(rhat.max()) or np.nan, float(ess.min()), divergent, size, problems)
