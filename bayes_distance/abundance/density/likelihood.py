"""The counts' part of the likelihood, and its union with a design's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data.arrays import Floats, Integers
from ...kernels.counts import count_terms
from ...parameters.predictors import Predictors, Rows
from ...parameters.vector import Parameters
from ...survey.likelihood import Kernel, Likelihood, kernel_data
from ..tally import Tally
from .exposure import Exposure
from .terms import DENSITY, DISPERSION


@dataclass(frozen=True)
class LogChances:
    """log p for each of an `Exposure`'s rows.

    `kernel(eta, pull, *data)` returns it, and the gradient of Σ pull × log p in `eta`. When `pull`
    is empty the gradient is not read.
    """

    kernel: Kernel
    predictors: Predictors
    data: Sequence[NDArray[np.generic]]

    def __call__(self, theta: Floats) -> Floats:
        return self.kernel(self.predictors(theta).ravel(), np.empty(0), *self.data)[0]


@dataclass(frozen=True)
class CountTerms:
    """At one theta: each transect's log-likelihood and expected count, and the dispersion."""

    pointwise: Floats
    mean: Floats
    dispersion: float  # infinite for Poisson counts


@dataclass(frozen=True)
class Counts:
    """The `observed` count on each transect, and its model."""

    observed: Integers
    chances: LogChances
    predictors: Predictors  # each transect's log groups, detected or not, then the log dispersion
    data: Sequence[NDArray[np.generic]]

    def at(self, theta: Floats) -> CountTerms:
        """The model's terms."""
        eta = self.predictors(theta)
        pointwise, log_mean = count_terms(eta, self.chances(theta), *self.data)[3:]
        with np.errstate(over="ignore"):
            return CountTerms(pointwise, np.exp(log_mean), float(np.exp(eta[-1])))

    def joined_to(self, sightings: Likelihood, kernel: Kernel, gives_p: bool) -> Likelihood:
        """The whole likelihood. `kernel` takes the data of the sightings, p and the counts.

        If the sightings' likelihood `gives_p`, then p has no predictors or data of its own.
        """
        of_p, p_data = ([], ()) if gives_p else ([self.chances.predictors], self.chances.data)
        lengths = [len(sightings.predictors.index), sum(len(part.index) for part in of_p)]
        data = (*sightings.data, *p_data, np.array(lengths, dtype=np.int64), *self.data)
        return Likelihood(kernel, _end_to_end([sightings.predictors, *of_p, self.predictors]), data)


def model_counts(
    parameters: Parameters,
    covariates: pd.DataFrame,
    tally: Tally,
    exposure: Exposure,
    chances: LogChances,
) -> Counts:
    """`covariates` are those of density, with a row for each transect."""
    assert tally.region is not None
    rows = Rows(parameters)
    rows.add(DENSITY, covariates, offset=np.log(tally.region.covered))
    if DISPERSION in parameters.blocks:
        rows.add(DISPERSION, covariates.iloc[:1])
    else:
        rows.constant([np.inf])
    observed = np.bincount(tally.counted.transect, minlength=len(covariates))
    arrays = np.column_stack([observed, exposure.kind]), exposure.crossed, exposure.groups
    data = kernel_data(*(array.astype(np.int64) for array in arrays))
    return Counts(observed, chances, rows.predictors(), data)


def _end_to_end(parts: Sequence[Predictors]) -> Predictors:
    width = max(part.index.shape[1] for part in parts)

    def widened[A: NDArray[np.generic]](array: A) -> A:
        return np.pad(array, ((0, 0), (0, width - array.shape[1])))  # type: ignore[return-value]

    index = np.concatenate([widened(part.index) for part in parts])
    weight = np.concatenate([widened(part.weight) for part in parts])
    return Predictors(index, weight, (len(index),))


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
