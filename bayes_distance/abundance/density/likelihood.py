"""The counts' part of the likelihood, and its union with a design's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...kernels.counts import KIND, ROW, count_terms
from ...parameters.predictors import Predictors, Rows
from ...parameters.vector import Parameters
from ...survey.expression import Expression, Record
from ...survey.likelihood import Kernel, Likelihood, VectorKernel, kernel_data
from ..counted import UNMEASURED
from ..tally import Tally
from .exposure import Exposure
from .formula import CountLikelihood, Population, WithCounts
from .group_size import SizeBias, SizeLikelihood
from .terms import DENSITY, DISPERSION, SIZE, SIZE_DISPERSION


@dataclass(frozen=True)
class CountTerms:
    """At one theta: each transect's log-likelihood and expected count, and the dispersion."""

    pointwise: Floats
    mean: Floats
    dispersion: float  # infinite for Poisson counts
    of_sizes: Floats | float = 0.0  # the log-likelihood of the sizes, which `pointwise` is without


@dataclass(frozen=True)
class Counts:
    """The `observed` count on each transect, and its model."""

    observed: Integers
    log_p: Callable[[Floats], Floats]  # from theta, for each of the exposure's rows
    predictors: Predictors  # each transect's log groups, detected or not, then the log dispersion
    data: Sequence[NDArray[np.generic]]
    expected: Floats | None = None  # the counts, where doubtful duplicates make them fractions
    with_sizes: Expression | None = None  # of `record`, if sizes are modelled. No kernel has them

    def at(self, theta: Floats) -> CountTerms:
        """The model's terms."""
        eta = self.predictors(theta)
        if self.with_sizes is not None:
            with np.errstate(all="ignore"):
                found = self.with_sizes(theta)
                mean, dispersion = np.exp(found["log_mean"]), float(np.exp(eta[-1]))
            return CountTerms(found["of_counts"], mean, dispersion, found["of_sizes"])
        pointwise, log_mean = count_terms(eta, self.log_p(theta), *self.data)[3:]
        with np.errstate(over="ignore"):
            mean, dispersion = np.exp(log_mean), float(np.exp(eta[-1]))
        if self.expected is not None:
            pointwise = _log_probability(self.expected, mean, dispersion)
        return CountTerms(pointwise, mean, dispersion)

    def joined_to(
        self, sightings: Likelihood, kernel: Kernel, log_p: VectorKernel | None
    ) -> Likelihood:
        """The joined accelerator. `kernel` takes the data of the sightings, p and the counts.

        With no `log_p`, the sightings' likelihood gives p, which has no predictors or data.
        """
        of_p, p_data = ([], ()) if log_p is None else ([log_p.predictors], log_p.data)
        lengths = [len(sightings.predictors.index), sum(len(part.index) for part in of_p)]
        data = (*sightings.data, *p_data, np.array(lengths, dtype=np.int64), *self.data)
        predictors = Predictors.joined([sightings.predictors, *of_p, self.predictors])
        return Likelihood(kernel, predictors, data)

    def record(self, detection: Record, is_poisson: bool) -> CountLikelihood:
        """The formula of the counts, given that of p."""
        transects, crossed, groups = self.data
        index, weight = self.predictors.index, self.predictors.weight
        return CountLikelihood(
            count=self.observed.astype(float) if self.expected is None else self.expected,
            log_groups=Predictors(index[:-1], weight[:-1], (len(index) - 1,)),
            log_dispersion=None if is_poisson else Predictors(index[-1:], weight[-1:], (1,)),
            detection=detection,
            rows=crossed,
            kind=transects[:, KIND],
            population=Population(groups[:, ROW], groups[:, KIND]) if len(groups) else None,
        )


def model_counts(
    parameters: Parameters,
    covariates: pd.DataFrame,
    tally: Tally,
    exposure: Exposure,
    log_p: Callable[[Floats], Floats],
    stands_for: Floats | None = None,
) -> Counts:
    """`covariates` are those of density, with a row for each transect."""
    assert tally.region is not None
    rows = Rows(parameters)
    rows.add(DENSITY, covariates, offset=np.log(tally.region.covered))
    if DISPERSION in parameters.blocks:
        rows.add(DISPERSION, covariates.iloc[:1])
    else:
        rows.constant([np.inf])
    # Sightings with no distance count in part. Counts are whole, so their running sum is rounded.
    inside = np.bincount(tally.counted.transect, tally.counted.inside, len(covariates))
    observed = np.diff(np.round(inside.cumsum()), prepend=0).astype(np.int64)
    arrays = np.column_stack([observed, exposure.kind]), exposure.crossed, exposure.groups
    data = kernel_data(*(array.astype(np.int64) for array in arrays))
    expected = None
    if stands_for is not None:
        counted = tally.counted
        is_unmeasured = counted.modelled == UNMEASURED
        weights = np.where(is_unmeasured, counted.inside, stands_for[counted.modelled])
        expected = np.bincount(counted.transect, weights, len(covariates))
    return Counts(observed, log_p, rows.predictors(), data, expected)


def model_sizes(
    parameters: Parameters, covariates: pd.DataFrame, tally: Tally, exposure: Exposure, check: bool
) -> SizeLikelihood:
    """The formula of the counted groups' sizes. Any that was not recorded is left out."""
    data, counted = tally.data, tally.counted
    if check and (counted.sizes == 1).all():
        raise InputError(
            f"formulas['{SIZE}']: every group in {data.name} has the size 1. Name the column of "
            "sizes with columns={'size': ...}, or remove this formula."
        )
    recorded = np.ones(len(counted.rows), dtype=bool)
    if data.has("size"):
        problem = f"{{cell}} is below 1, and the formula for {SIZE} is of counts. Correct it."
        data.refuse(counted.sizes < 1, "size", problem, counted.rows)
        recorded = ~data.blank("size")[counted.rows]
    rows, sizes = Rows(parameters), counted.sizes[recorded].astype(float)
    linear, dispersion = rows.add(SIZE, covariates), rows.add(SIZE_DISPERSION, covariates.iloc[:1])
    return SizeLikelihood(
        linear=rows.predictors(linear),
        log_dispersion=rows.predictors(dispersion),
        size=sizes,
        transect=counted.transect[recorded].astype(np.int64),
        bias=SizeBias.of(counted.sizes, recorded) if exposure.size_columns else None,
    )


def _log_probability(count: Floats, mean: Floats, dispersion: float) -> Floats:
    """That of `formula.py`, for counts that the accelerator cannot take."""
    common = special.xlogy(count, mean) - special.gammaln(count + 1)
    if np.isinf(dispersion):
        return common - mean
    ways = special.gammaln(count + dispersion) - special.gammaln(dispersion)
    shrinking = count * np.log(dispersion) + (count + dispersion) * np.log1p(mean / dispersion)
    return common + ways - shrinking


@dataclass(frozen=True)
class Observations:
    """A transect with its sightings is one observation. Any others, such as tags, come after.

    `transect` has an entry for each of the design's own observations, and is -1 for those others.
    """

    transect: Integers

    def labels(self, transects: Sequence[str], own: Sequence[str]) -> list[str]:
        """The names of the joined observations."""
        apart = np.flatnonzero(self.transect < 0).tolist()
        return [*map(str, transects), *(f"{own[k]} (on no transect)" for k in apart)]

    def followed_by_others(self, by_transect: Floats, own: Floats) -> Floats:
        """A value for each transect, and then the `own` values of observations on none."""
        return np.concatenate([by_transect, own[self.transect < 0]])

    def pointwise(self, of_counts: Floats, own: Floats) -> Floats:
        """The joined log-likelihood, from those of the counts and of the design's observations."""
        on_one = self.transect >= 0
        of_sightings = np.bincount(self.transect[on_one], own[on_one], len(of_counts))
        return self.followed_by_others(of_counts + of_sightings, own)

    def record(self, sightings: Record, counts: CountLikelihood) -> WithCounts:
        """The same joining, as a formula."""
        is_apart = self.transect < 0
        after = len(counts.count) + np.cumsum(is_apart) - 1
        observation = np.where(is_apart, after, self.transect)
        return WithCounts(sightings, counts, observation, np.zeros(is_apart.sum()))
