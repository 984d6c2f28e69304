"""Whether the chains have converged, in numbers and in words."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
HEADLINE = ("n_covered", "esw", "g0", "p_detect", "group_density", "density", "abundance")


def entries(posterior: xr.Dataset, names: Sequence[Hashable]) -> dict[str, np.ndarray]:
    """Each scalar entry's draws by (chain, draw), under a name such as 'scale_coef[Intercept]'."""
    found = {}
    for name in dict.fromkeys(names):
        array = posterior[name]
        for at in np.ndindex(array.shape[2:]):
            labels = [str(array[dim].values[k]) for dim, k in zip(array.dims[2:], at, strict=True)]
            found[f"{name}[{', '.join(labels)}]" if at else str(name)] = array.values[:, :, *at]
    return found


def mixing(draws: np.ndarray) -> tuple[float, float, float]:
    """R-hat, bulk ESS and tail ESS. They are NaN for a constant, and R-hat for one chain."""
    if not np.isfinite(draws).all() or np.ptp(draws) <= 1e-12 * np.abs(draws).max():
        return np.nan, np.nan, np.nan
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(draws) if len(draws) > 1 else np.nan
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(rhat), float(array_stats.ess(draws, method="bulk")), float(tail)


def diagnose(
    posterior: xr.Dataset, stats: xr.Dataset, parameters: Sequence[Hashable], target_accept: float
) -> dict[str, Any]:
    """The worst R-hat and ESS, the divergences, and what is wrong with them."""
    draws = entries(posterior, [*parameters, *(name for name in HEADLINE if name in posterior)])
    table = np.array([mixing(array) for array in draws.values()])
    names, size = list(draws), stats["diverging"].size
    rhat, ess = np.nan_to_num(table[:, 0], nan=0), np.nan_to_num(table[:, 1], nan=np.inf)
    divergent = int(stats["diverging"].sum())
    problems = []
    if broken := [name for name, array in draws.items() if not np.isfinite(array).all()]:
        problems.append(f"Some draws of {broken[0]} are not finite. Use tighter priors.")
    if posterior.sizes["chain"] < 2:
        problems.append("One chain cannot show convergence. Use chains=4.")
    if rhat.max() >= MAX_RHAT:
        problems.append(
            f"The chains disagree on {names[rhat.argmax()]}. Raise draws and tune, and "
            "if that does not help, simplify the model or tighten its priors."
        )
    if ess.min() < MIN_ESS or np.isinf(ess.min()):
        problems.append(f"There are too few effective draws of {names[ess.argmin()]}. Raise draws.")
    if divergent >= MAX_DIVERGENT * size:
        problems.append(
            f"Too many draws diverged. Raise target_accept to {1 - (1 - target_accept) / 5:.3g}, "
            "and if that does not help, tighten the priors."
        )
    return {
        "r_hat": float(rhat.max()) or np.nan,
        "ess": float(ess.min()),
        "divergences": divergent,
        "draws": size,
        "problems": problems,
    }


def verdict(diagnostics: Mapping[str, Any]) -> str:
    """The diagnostics in a few plain sentences."""
    figures = (
        f"largest R-hat {diagnostics['r_hat']:.3f} (under {MAX_RHAT} is good), "
        f"smallest ESS {diagnostics['ess']:.0f} (at least {MIN_ESS}), "
        f"{diagnostics['divergences']} divergences in {diagnostics['draws']:,} draws "
        f"(under {MAX_DIVERGENT:.1%})."
    )
    if not diagnostics["problems"]:
        return f"Converged: {figures}"
    return (
        f"NOT CONVERGED, so do not use these numbers: {figures} {' '.join(diagnostics['problems'])}"
    )
