"""Prior and posterior predictive checks, from whole replicate surveys."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..abundance.overdispersion import overdispersion_of
from ..abundance.tables import describe
from ..data.arrays import Floats, Integers
from ..data.errors import InputError, whole_number
from ..data.formatting import number
from ..inference.draws import Draws
from ..inference.labelling import DRAWS, OBSERVED, by_chain
from ..survey.records import Replicate
from ..survey.survey import Survey
from .distance_checks import Statistic, checked_draws, distance_statistics
from .own_statistics import OwnStatistics, own_findings
from .results import Result

if TYPE_CHECKING:  # Matplotlib is slow to import, so it waits until something is drawn
    from matplotlib.axes import Axes

FLAG_BELOW = 0.02  # the two-sided tail probability that is flagged, for up to six statistics
_STATISTICS_AT_THAT = 6  # with more, the threshold falls in proportion
IMPLIED = ("g0", "esw", "p_detect")
_NOT_INDEPENDENT = (
    "The replicates have independent sightings, and this survey is overdispersed, so these flags "
    "may be false alarms. Judge the curve with plot_detection() and bd.compare."
)
_CURVE_MISFIT = (
    "The fitted detection curve does not follow the distances, so density may be biased. Look at "
    "plot_detection(), and compare other keys, hazards or formulas. Rounded distances, animals "
    "that move before they are seen, and many records of one animal can also cause this."
)


@dataclass(repr=False)
class Check(Result):
    """The result of `fit.check()` or `model.prior_check()`.

    Attributes
    ----------
    table : DataFrame
        Each statistic in the survey, its median and 95% range in the replicates, and the
        two-sided tail probability of the survey's value. For Cramér-von Mises and chi-squared, only
        a large value is misfit, and that is twice the upper tail.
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

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None) -> "Axes | np.ndarray":
        """Draw each statistic over its replicates, and return the axes.

        `ax` is one axes for each statistic, or a single axes for a summary of them all.

        Examples
        --------
        >>> axes = fit.check(draws=50).plot()
        """
        from ..plots.checks import plot_check

        threshold = _threshold(len(self.table), len(self.replicates))
        return plot_check(self.table, self.replicates, self._implied_draws, threshold, ax)


def _replicate(survey: Survey, theta: Floats, rng: np.random.Generator) -> Replicate | None:
    try:
        return survey.simulator.replicate(theta, rng)
    except InputError:  # too many events to simulate
        return None


def _tail_probability(statistic: Statistic, replicated: Floats) -> float:
    """Twice the smaller tail, with ties in both and the survey itself as half a replicate."""
    value = statistic.observed
    tied = np.isclose(replicated, value, rtol=1e-9, atol=0)
    below, above = ((replicated < value) | tied).sum(), ((replicated > value) | tied).sum()
    tail = above if statistic.discrepancy else min(below, above)
    return min(1.0, 2 * (tail + 0.5) / (len(replicated) + 1))


def _threshold(statistics: int, replicates: int) -> float:
    """It keeps the false-alarm rate of the whole set alike in every design.

    It is never so low that a value beyond every replicate would pass.
    """
    shared = FLAG_BELOW * _STATISTICS_AT_THAT / max(statistics, 1)
    return min(FLAG_BELOW, max(shared, 1.5 / (replicates + 1)))


def _usable(made: list[Replicate | None], source: str) -> list[Replicate]:
    kept = [replicate for replicate in made if replicate is not None]
    if len(kept) < 5:
        raise InputError(
            f"check: under the {source}, animals are so rarely detected or so numerous "
            "that surveys cannot be simulated. Check the priors and their units."
        )
    return kept


def _design_statistics(observed: Replicate, kept: list[Replicate]) -> dict[str, Statistic]:
    replicated = pd.DataFrame([replicate.statistics for replicate in kept])
    return {
        name: Statistic(value, replicated[name].to_numpy())
        for name, value in observed.statistics.items()
    }


def _compare(statistics: dict[str, Statistic], attempts: int, source: str) -> Check:
    replicates = pd.DataFrame({name: each.replicated for name, each in statistics.items()})
    rows = {}
    for name, statistic in statistics.items():
        replicated = replicates[name].dropna().to_numpy()
        if not np.isnan(statistic.observed) and len(replicated) >= 5:
            spread = np.quantile(replicated, [0.5, 0.025, 0.975], method="nearest")
            rows[name] = [statistic.observed, *spread, _tail_probability(statistic, replicated)]
    columns = ["observed", "median", "lower", "upper", "tail_probability"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("statistic")
    table["flagged"] = table["tail_probability"] < _threshold(len(table), len(replicates))
    findings = _findings(table, len(replicates), attempts - len(replicates), source)
    return Check(table, findings, list(table.index[table["flagged"]]), replicates[table.index])


def _findings(table: pd.DataFrame, kept: int, left_out: int, source: str) -> list[str]:
    findings = [
        f"Misfit: '{name}' is {number(row.observed)} in the survey, but {number(row.lower)} to "
        f"{number(row.upper)} in replicates from the {source}."
        for name, row in table[table["flagged"]].iterrows()
    ]
    if kept + 1 <= 1 / FLAG_BELOW:
        findings.append(f"{kept} replicates are too few to flag anything. Raise draws.")
    elif not findings:
        findings.append(
            f"The survey looks like {kept} replicates from the {source} on all {len(table)} "
            "statistics. No check can test an assumption about animals that nobody saw."
        )
    if left_out:
        findings.append(
            f"{left_out} draws were left out, as they imply too many animals to simulate."
        )
    return findings


def check(
    survey: Survey, draws: Draws, count: int, rng: np.random.Generator, statistics: object = None
) -> Check:
    """See `Fit.check`."""
    thetas, chosen = checked_draws(survey, draws, count)
    observed = survey.simulator.observed()
    own = OwnStatistics(survey, statistics, observed)
    made = [_replicate(survey, theta, rng) for theta in thetas]
    kept = _usable(made, "posterior")
    thetas = thetas[[replicate is not None for replicate in made]]
    of_distances: dict[str, Statistic] = {}
    for name, distances in survey.predictions.distributions().items():
        of_distances |= distance_statistics(distances, thetas, [r.arrays[name] for r in kept])
    built_in, added = of_distances | _design_statistics(observed, kept), own.of(kept)
    if clashes := built_in.keys() & added:
        raise InputError(f"statistics: '{min(clashes)}' names a built-in statistic. Rename yours.")
    result = _compare(built_in | added, len(made), "posterior")
    result.findings += own_findings(added)
    if result.flagged and (overdispersion_of(survey.estimator) or 1) > 1:
        result.findings.append(_NOT_INDEPENDENT)
    elif of_distances.keys() & result.flagged:
        result.findings.append(_CURVE_MISFIT)
    _store(draws.idata, _predictive(survey, observed, made, chosen))
    return result


def _predictive(
    survey: Survey, observed: Replicate, made: list[Replicate | None], chosen: Integers
) -> xr.Dataset:
    """The replicates as ArviZ's group. One that could not be made is NaN."""
    chains = len(made) // len(chosen)
    blank = Replicate(
        {name: np.full(len(array), np.nan) for name, array in observed.arrays.items()},
        {},
        np.full(len(observed.by_observation), np.nan),
    )
    filled = [replicate or blank for replicate in made]
    dataset = by_chain(survey, {OBSERVED: np.array([r.by_observation for r in filled])}, chains)
    for name in observed.arrays:
        stacked = np.array([replicate.arrays[name] for replicate in filled])
        dataset[name] = (*DRAWS, f"{name}_index"), stacked.reshape(chains, len(chosen), -1)
    return dataset.assign_coords(draw=chosen)


def _store(idata: xr.DataTree, predictive: xr.Dataset) -> None:
    """Fill `posterior_predictive`, unless it already has every draw, which LOO-PIT needs."""
    if "posterior_predictive" in idata.children:
        present = idata["posterior_predictive"].sizes.get("draw", 0)
        if predictive.sizes["draw"] < present == idata["posterior"].sizes["draw"]:
            return
    idata["posterior_predictive"] = xr.DataTree(predictive)


def prior_check(survey: Survey, count: int, rng: np.random.Generator) -> Check:
    """See `Model.prior_check`."""
    raw = survey.parameters.draw_raw(rng, whole_number("draws", count, 10))
    thetas = survey.parameters.theta_of_raw(raw)
    made = [_replicate(survey, theta, rng) for theta in thetas]
    statistics = _design_statistics(survey.simulator.observed(), _usable(made, "priors"))
    result = _compare(statistics, len(made), "priors")
    derived = survey.estimator.derive(thetas, None)
    implied = pd.DataFrame({name: derived[name] for name in IMPLIED if name in derived}).dropna()
    result.implied = pd.DataFrame(describe(implied.to_numpy()), index=implied.columns)
    result._implied_draws = implied.rename(columns={"esw": f"esw ({survey.inputs.units.distance})"})
    return result
