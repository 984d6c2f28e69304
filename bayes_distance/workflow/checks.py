"""Predictive checks."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..abundance.overdispersion import overdispersion_of
from ..abundance.tables import TOTAL, describe
from ..data.arrays import Floats, Integers
from ..data.columns import SPELLINGS
from ..data.errors import InputError, mapping, whole_number
from ..data.summary import number
from ..inference.draws import Draws
from ..inference.variables import DRAWS, OBSERVED, by_chain
from ..survey.distributions import (
    Bins,
    DistanceDistribution,
    FittedDistribution,
    cramer_von_mises,
    pearson_residuals,
)
from ..survey.interfaces import Replicate
from ..survey.survey import Survey
from .results import Result
from .species import WORST, misfit_finding, species_misfits

if TYPE_CHECKING:  # Matplotlib is slow to import, so it waits until something is drawn
    from matplotlib.axes import Axes


# Posterior predictive statistics of the whole distribution of distances.
#
# A curve is fitted to the survey but not to its replicates, so the survey looks closer to the curve
# than they do, and a plain comparison passes all but gross misfit. Refitting each replicate would
# be too slow, so that is done to first order (compare Robins, van der Vaart and Ventura, 2000):
#
# 1. A statistic is a function of residuals z, whose covariance at the true parameters is about I.
# 2. The survey's z varies over the posterior, with a covariance C. That is the part which fitting
#    absorbs, so the posterior mean of z has the covariance I - C if the model is right.
# 3. The survey's statistic is that of its mean z. Each replicate's z is taken at the draw that made
#    it, and multiplied by the square root of I - C.

_MOST_CURVES = 30  # for each draw, where covariates give every sighting its own
_ORDERS = np.arange(1, 9)  # fitting a smooth curve leaves the higher components of W alone
_MOST_ABSORBED = 0.9  # C is estimated, and too large a C would raise false alarms


@dataclass(frozen=True)
class Statistic:
    """A value in the survey and in its replicates. Of a `discrepancy`, only too much is misfit."""

    observed: float
    replicated: Floats
    discrepancy: bool = False


def distance_statistics(
    distances: DistanceDistribution, thetas: Floats, replicates: Sequence[Floats]
) -> dict[str, Statistic]:
    """`replicates` holds the distances that were simulated from each row of `thetas`."""
    fitted, bins = _fitted(distances, thetas)
    found = {}
    if distances.edges is None:
        found[f"Cramér-von Mises of {distances.label}"] = _cramer_von_mises(
            distances.observed, fitted, replicates
        )
    chi_squared, near = _by_bin(bins, distances.observed, fitted, replicates)
    found[f"chi-squared of {distances.label} by bin"] = chi_squared
    found[f"sightings {distances.nearest}, over those expected"] = near
    return found


def _fitted(
    distances: DistanceDistribution, thetas: Floats
) -> tuple[list[FittedDistribution], Bins]:
    centre = np.median(thetas, axis=0)
    at = distances.for_many_draws(centre, _MOST_CURVES)
    return [at(theta) for theta in thetas], Bins.of(distances, at(centre))


def checked_draws(survey: Survey, draws: Draws, count: int) -> tuple[Floats, Integers]:
    """About `count` thetas, evenly spaced in each chain, and their positions in it."""
    chains, length = (draws.posterior.sizes[dim] for dim in DRAWS)
    each = min(math.ceil(whole_number("draws", count, 10) / chains), length)
    chosen = np.linspace(0, length - 1, each).astype(int)
    thetas = draws.thetas(survey.parameters).reshape(chains, length, -1)[:, chosen]
    return thetas.reshape(chains * each, -1), chosen


def goodness_of_fit(survey: Survey, draws: Draws, count: int = 400) -> pd.DataFrame:
    """See `Fit.goodness_of_fit`. The chi-squared is that of a check with `count` draws."""
    thetas, rows = checked_draws(survey, draws, count)[0], []
    for distances in survey.design.distributions().values():
        fitted, bins = _fitted(distances, thetas)
        sightings, observed = len(distances.observed), bins.counts(distances.observed).astype(int)
        expected = np.mean([bins.expected(each, sightings) for each in fitted], axis=0)
        terms, edges = pearson_residuals(observed, expected) ** 2, bins.edges
        for k, row in enumerate(zip(edges[:-1], edges[1:], observed, expected, terms, strict=True)):
            rows.append((distances.label, str(k + 1), *row))
        sums = sightings, expected.sum(), terms.sum()
        rows.append((distances.label, TOTAL, edges[0], edges[-1], *sums))
    columns = ["variable", "bin", "lower", "upper", "observed", "expected", "chi_squared"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def _as_if_refitted(replicated: Floats, observed: Floats) -> Floats:
    """The replicates' residuals without the part that fitting absorbs, by (draw, entry)."""
    absorbed, directions = np.linalg.eigh(np.cov(observed, rowvar=False))
    kept = np.sqrt(1 - _MOST_ABSORBED * np.clip(absorbed, 0, 1))
    mean = replicated.mean(axis=0)  # any error in the fitted curves, which the survey shares
    return mean + (replicated - mean) @ (directions * kept) @ directions.T


def _components(uniforms: Floats) -> Floats:
    """Durbin and Knott's (1972) z_j = √(2/n) Σ cos(jπu), for which W = Σ (z_j / jπ)²."""
    return np.sqrt(2 / len(uniforms)) * np.cos(np.pi * _ORDERS[:, None] * uniforms).sum(axis=1)


def _cramer_von_mises(
    observed: Floats, fitted: Sequence[FittedDistribution], replicates: Sequence[Floats]
) -> Statistic:
    mean_uniforms, of_survey, of_replicates, whole = np.zeros(len(observed)), [], [], []
    for distribution, replicate in zip(fitted, replicates, strict=True):
        uniforms, replicated = distribution.of_each(observed), distribution.of_each(replicate)
        mean_uniforms += uniforms / len(fitted)
        of_survey.append(_components(uniforms))
        of_replicates.append(_components(replicated))
        whole.append(cramer_von_mises(replicated))
    before = np.array(of_replicates)
    after = _as_if_refitted(before, np.array(of_survey))
    change = (after**2 - before**2) @ (np.pi * _ORDERS) ** -2.0
    return Statistic(cramer_von_mises(mean_uniforms), whole + change, discrepancy=True)


def _by_bin(
    bins: Bins, observed: Floats, fitted: Sequence[FittedDistribution], replicates: Sequence[Floats]
) -> tuple[Statistic, Statistic]:
    """χ², and the count in the nearest bins over its expectation."""
    expected = np.array([bins.expected(distribution, len(observed)) for distribution in fitted])
    mean = expected.mean(axis=0)
    of_survey = (bins.counts(observed) - expected) / np.sqrt(mean)
    counts = np.array([bins.counts(replicate) for replicate in replicates])
    replicated = _as_if_refitted((counts - expected) / np.sqrt(mean), of_survey)
    residuals = pearson_residuals(bins.counts(observed), mean)
    near = np.sqrt(mean) * (np.arange(len(mean)) < bins.near) / mean[: bins.near].sum()
    return (
        Statistic(float(residuals @ residuals), (replicated**2).sum(axis=1), discrepancy=True),
        Statistic(float(1 + residuals @ near), 1 + replicated @ near),
    )


# A user's own statistics of the sightings, for posterior predictive checks.

type Function = Callable[[pd.DataFrame], float]

_EXAMPLE = "{'farthest': lambda sightings: sightings['distance'].max()}"


class OwnStatistics:
    """The argument `statistics`. It is tried on the survey at once, before any simulation."""

    def __init__(self, survey: Survey, given: object, observed: Replicate) -> None:
        self._functions: Mapping[str, Function] = mapping("statistics", given, _EXAMPLE)
        for name, function in self._functions.items():
            if not callable(function):
                raise InputError(
                    f"statistics['{name}']: {function!r} is not a function. Give one that takes a "
                    f"table of sightings and returns a number, as in {_EXAMPLE}."
                )
        self._shared = _shared_columns(survey) if self._functions else None
        self._observed = self._values(observed)
        for name, value in self._observed.items():
            if not np.isfinite(value):
                raise InputError(
                    f"statistics['{name}']: it is {value} for the survey itself, so it cannot be "
                    "compared with the replicates. Make it return a finite number."
                )

    def of(self, replicates: Sequence[Replicate]) -> dict[str, Statistic]:
        """Each statistic in the survey and in these replicates."""
        values = [self._values(replicate) for replicate in replicates]
        return {
            name: Statistic(observed, np.array([each[name] for each in values]))
            for name, observed in self._observed.items()
        }

    def _values(self, replicate: Replicate) -> dict[str, float]:
        if not self._functions:
            return {}
        table = pd.DataFrame(replicate.sightings)
        if self._shared is not None:
            table = table.join(self._shared.drop(columns=[*table], errors="ignore"))
        return {name: _value(name, function, table) for name, function in self._functions.items()}


def _value(name: str, function: Function, table: pd.DataFrame) -> float:
    try:
        value = function(table.copy())
    except (KeyError, AttributeError) as error:
        raise InputError(
            f"statistics['{name}']: it raised {error!r}. The table of sightings has the columns "
            f"{', '.join(map(str, table))}."
        ) from error
    if not isinstance(value, numbers.Real | np.bool_):
        raise InputError(
            f"statistics['{name}']: it returned a {type(value).__name__}. Make it return one "
            "number, and give each further number a statistic of its own."
        )
    return float(value)


def _shared_columns(survey: Survey) -> pd.DataFrame | None:
    """What every replicate keeps of each modelled group. Unmatched records keep nothing."""
    estimator = survey.estimator
    if not estimator.tally.are_matched:
        return None
    tally = estimator.tally
    # A column that the package reads, such as the distance, may be one that replicates draw anew.
    data = tally.data.unrecorded()
    read = [header for name in SPELLINGS if name != "object" for header in data.candidates(name)]
    others = data.typed().drop(columns=read)
    table = others.iloc[tally.rows].reset_index(drop=True)
    for name, covariate in survey.design.population.items():
        table[name] = covariate.array
    table["size"] = tally.sizes
    if (effort := tally.effort) is not None:
        labels = {"stratum": np.array(effort.strata)[effort.stratum], "transect": effort.names}
        for name, by_transect in labels.items():
            table[name] = pd.Series(by_transect).reindex(tally.transect).array
    return table


def own_findings(statistics: Mapping[str, Statistic]) -> list[str]:
    """A sentence on each statistic that could not have been flagged."""
    findings = []
    for name, statistic in statistics.items():
        if np.isfinite(statistic.replicated).sum() < 5:
            findings.append(f"'{name}' is not a number in most replicates, so it was not tested.")
        elif np.allclose(statistic.replicated, statistic.observed, rtol=1e-9, atol=0):
            findings.append(
                f"'{name}' is the same in every replicate, so it tests nothing. Replicates keep "
                "whatever the model takes as given, such as the covariates of the sightings."
            )
    return findings


# Prior and posterior predictive checks, from whole replicate surveys.

FLAG_BELOW = 0.02  # the two-sided tail probability that is flagged, for up to six statistics
_STATISTICS_AT_THAT = 6  # with more, the threshold falls in proportion
IMPLIED = ("g0", "esw", "p_detect", "availability")
NOT_INDEPENDENT = (
    "The replicates have independent sightings, and this survey is overdispersed, so these flags "
    "may be false alarms. Judge the curve with plot_detection() and bd.compare."
)
_CURVE_MISFIT = (
    "The fitted detection curve does not follow the distances, so density may be biased. Look at "
    "plot_detection(), and compare other keys, hazards or formulas. Rounded distances, animals "
    "that move before they are seen, and many records of one animal can also cause this."
)

_REMEDIES = {  # by words in the statistic's name
    "neighbours": (
        "Neighbouring transects are more alike than the model allows, so intervals may be too "
        "narrow. Add a smooth of place such as s(east, north), a habitat covariate, or a random "
        "intercept for each line or point that was cut up or visited again."
    ),
    "counts|largest count": (
        "The counts vary otherwise than the model allows. Add covariates or (1 | transect) to the "
        "formula for group_density, and do not assume Poisson counts."
    ),
    "first detected": (
        "The times of first detection do not fall off as the model has them, so availability may "
        "be wrong. Give prompt_fraction a prior, or availability_rate a formula."
    ),
    "bout": "The tags' bouts are unlike the model's. Change `bout_cv`, or let the tags differ.",
    "duplicates|share of (single|detections)": (
        "The observers agree or differ otherwise than the model allows. Add `observer`, distance "
        "or other covariates to the formulas for detection, or assume less independence."
    ),
    "mean distance|close to|far out": _CURVE_MISFIT,
}
_OTHER_MISFIT = (
    "Look at check().plot() for the direction of each misfit. Then try a formula for the parameter "
    "that the statistic depends on, and see with bd.compare whether the total changes."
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
        return survey.replicate(theta, rng)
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


def compare_statistics(statistics: dict[str, Statistic], attempts: int, source: str) -> Check:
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
    observed = survey.observed()
    own = OwnStatistics(survey, statistics, observed)
    made = [_replicate(survey, theta, rng) for theta in thetas]
    kept = _usable(made, "posterior")
    thetas = thetas[[replicate is not None for replicate in made]]
    of_distances: dict[str, Statistic] = {}
    for name, distances in survey.design.distributions().items():
        of_distances |= distance_statistics(distances, thetas, [r.arrays[name] for r in kept])
    built_in, added = of_distances | _design_statistics(observed, kept), own.of(kept)
    tally = survey.estimator.tally
    if tally.species is not None and (tally.modelled_species or tally.are_matched):
        scores, largest = species_misfits(survey, observed, kept)
        built_in[WORST] = Statistic(float(scores.abs().max(axis=None)), largest, discrepancy=True)
    if clashes := built_in.keys() & added:
        raise InputError(f"statistics: '{min(clashes)}' names a built-in statistic. Rename yours.")
    result = compare_statistics(built_in | added, len(made), "posterior")
    result.findings += own_findings(added)
    if WORST in result.flagged:
        limit = np.quantile(largest, 1 - _threshold(len(result.table), len(kept)) / 2)
        result.findings.append(misfit_finding(scores, limit))
    if result.flagged and (overdispersion_of(survey.estimator) or 1) > 1:
        result.findings.append(NOT_INDEPENDENT)
    else:
        result.findings += _what_to_try(set(result.flagged) - {WORST, *added}, of_distances)
    _store(draws.idata, _predictive(survey, observed, made, chosen))
    return result


def _what_to_try(flagged: set[str], of_distances: Collection[str]) -> list[str]:
    """The remedy for each kind of statistic that was flagged."""
    remedies = []
    for name in sorted(flagged):
        found = (remedy for words, remedy in _REMEDIES.items() if re.search(words, name))
        remedies.append(_CURVE_MISFIT if name in of_distances else next(found, _OTHER_MISFIT))
    return list(dict.fromkeys(remedies))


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
    statistics = _design_statistics(survey.observed(), _usable(made, "priors"))
    result = compare_statistics(statistics, len(made), "priors")
    derived = survey.estimator.derive(thetas, None)
    implied = pd.DataFrame({name: derived[name] for name in IMPLIED if name in derived}).dropna()
    result.implied = pd.DataFrame(describe(implied.to_numpy()), index=implied.columns)
    result._implied_draws = implied.rename(columns={"esw": f"esw ({survey.inputs.units.distance})"})
    return result
