"""Prior and posterior predictive checks, from whole replicate surveys."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core import tables
from ..core.design import Design, Replicate
from ..core.fit import Fit
from ..core.model import Model, generator
from ..data.errors import InputError, whole_number
from .results import Result

# Two-sided. A survey is checked on about ten statistics, so a right model rarely trips any.
FLAG_BELOW = 0.02
IMPLIED = ("g0", "esw", "p_detect")


@dataclass(repr=False)
class Check(Result):
    """The result of `fit.check()` or `model.prior_check()`.

    Attributes
    ----------
    table : DataFrame
        Each statistic in the survey, its median and 95% range in the replicates, and the
        two-sided tail probability of the survey's value.
    flagged : list of str
        The statistics that the model does not reproduce.
    findings : list of str
    replicates : DataFrame
        The statistics of each replicate.
    implied : DataFrame or None
        For a prior check, what the priors imply for `g0`, `esw` and `p_detect`.

    Examples
    --------
    >>> figure = fit.check(draws=50).plot()
    """

    flagged: list[str]
    replicates: pd.DataFrame
    implied: pd.DataFrame | None = None
    _implied_draws: pd.DataFrame | None = None

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table] if self.implied is None else [self.implied, self.table]

    def plot(self, ax: Any = None) -> Any:
        """Draw each statistic over its replicates, and return the axes.

        `ax` is one axes for each statistic, or a single axes for a summary of them all.

        Examples
        --------
        >>> axes = fit.check(draws=50).plot()
        """
        from ..plots.results import plot_check

        return plot_check(self.table, self.replicates, self._implied_draws, ax)


def _replicate(design: Design, theta: np.ndarray, rng: np.random.Generator) -> Replicate | None:
    try:
        return design.replicate(theta, rng)
    except InputError:  # too many events to simulate
        return None


def _compare(design: Design, made: list[Replicate | None], source: str) -> Check:
    kept = [replicate for replicate in made if replicate is not None]
    if len(kept) < 5:
        raise InputError(
            f"check: under the {source}, animals are so rarely detected or so numerous "
            "that surveys cannot be simulated. Check the priors and their units."
        )
    replicates, rows = pd.DataFrame([replicate.statistics for replicate in kept]), {}
    for name, value in design.observed().statistics.items():
        draws = replicates[name].dropna().to_numpy()
        if np.isnan(value) or len(draws) < 5:
            continue
        tied = np.isclose(draws, value, rtol=1e-9, atol=0)
        tail = min(((draws < value) | tied).sum(), ((draws > value) | tied).sum())
        median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], method="nearest")
        rows[name] = [value, median, lower, upper, min(1.0, 2 * (tail + 0.5) / (len(draws) + 1))]
    columns = ["observed", "median", "lower", "upper", "tail_probability"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("statistic")
    table["flagged"] = table["tail_probability"] < FLAG_BELOW
    flagged = list(table.index[table["flagged"]])
    findings = [
        f"Misfit: '{name}' is {tables.number(row.observed)} in the survey, but "
        f"{tables.number(row.lower)} "
        f"to {tables.number(row.upper)} in replicates from the {source}."
        for name, row in table[table["flagged"]].iterrows()
    ]
    if len(kept) + 1 <= 1 / FLAG_BELOW:
        findings.append(f"{len(kept)} replicates are too few to flag anything. Raise draws.")
    elif not flagged:
        findings.append(
            f"The survey looks like {len(kept)} replicates from the {source} on all {len(table)} "
            "statistics. No check can test an assumption about animals that nobody saw."
        )
    if len(kept) < len(made):
        findings.append(
            f"{len(made) - len(kept)} draws were left out, as they imply too many animals "
            "to simulate."
        )
    return Check(table, findings, flagged, replicates[table.index])


def check(fit: Fit, draws: int, seed: int | None) -> Check:
    """See `Fit.check`."""
    design, rng, thetas = fit._design, generator(seed), fit._thetas()
    chains = fit._posterior.sizes["chain"]
    length = len(thetas) // chains
    each = min(-(-whole_number("draws", draws, 10) // chains), length)
    at = np.linspace(0, length - 1, each).astype(int)
    made = [
        _replicate(design, thetas[chain * length + k], rng) for chain in range(chains) for k in at
    ]
    result = _compare(design, made, "posterior")
    predicted = {}
    for name, observed in design.observed().arrays.items():
        blank = np.full(len(observed), np.nan)
        stacked = np.array([blank if r is None else r.arrays[name] for r in made])
        predicted[name] = ("chain", "draw", f"{name}_index"), stacked.reshape(chains, each, -1)
    dataset = xr.Dataset(predicted, coords={"chain": np.arange(chains), "draw": at})
    fit.idata["posterior_predictive"] = xr.DataTree(dataset)
    return result


def prior_check(model: Model, draws: int, seed: int | None) -> Check:
    """See `Model.prior_check`."""
    design, rng = model._design, generator(seed)
    raw = design.parameters.draw_raw(rng, whole_number("draws", draws, 10))
    thetas = design.parameters.theta_of_raw(raw)
    result = _compare(design, [_replicate(design, theta, rng) for theta in thetas], "priors")
    derived = design.derive(thetas, None)
    implied = pd.DataFrame({name: derived[name] for name in IMPLIED if name in derived}).dropna()
    result.implied = pd.DataFrame(tables.describe(implied.to_numpy()), index=implied.columns)
    result._implied_draws = implied.rename(columns={"esw": f"esw ({design.units.distance})"})
    return result
