"""The likelihood of the counts on transects, joined to that of the sightings.

Transect s has n_s ~ NegativeBinomial(mean = D_s a_s p_s, shape = dispersion). Its p_s is the mean
over the population's kinds of sighting, in which a detected group has the weight 1 / p. The classes
are records (see `survey/expression.py`), and `kernels/counts.py` is their accelerator.
"""

from typing import NamedTuple

from ...ops.tensors import Tensor, Tensors, pt
from ...survey.expression import LOG_LIKELIHOOD, Array, Record
from .group_size import SizeLikelihood


def log_negative_binomial(count: Tensor, log_mean: Tensor, shape: Tensor) -> Tensor:
    """The log probability of a count with the variance mean + mean² / shape."""
    log_odds = log_mean - pt.log(shape)
    ways = pt.gammaln(count + shape) - pt.gammaln(shape) - pt.gammaln(count + 1)
    return ways + count * log_odds - (count + shape) * pt.softplus(log_odds)


def log_poisson(count: Tensor, log_mean: Tensor) -> Tensor:
    """The log probability of a Poisson count."""
    return count * log_mean - pt.exp(log_mean) - pt.gammaln(count + 1)


class Population(NamedTuple):
    """Each detected group's row of covariates, and its kind of sighting."""

    row: Array
    kind: Array


class CountLikelihood(NamedTuple):
    """The log-likelihood of each transect's count, and of any modelled sizes."""

    count: Array
    log_groups: Array  # the log of density × covered area, by transect
    log_dispersion: Array | None  # None for Poisson counts
    detection: Record  # by row of covariates, it gives `p_detect`, or `p` if that is another
    rows: Array  # by (kind of transect, [node of size,] kind of sighting)
    kind: Array  # by transect
    population: Population | None  # None if there is one kind of sighting
    sizes: SizeLikelihood | None = None
    size_weight: Array = None  # with overdispersion, what the sizes' terms are multiplied by

    def tensors(self) -> Tensors:
        figures = self.detection.tensors()
        p_detect = figures.get("p", figures["p_detect"])
        by_kinds = p_detect[self.rows]
        if self.population is None:
            p_transect = by_kinds.sum(axis=-1)
        else:
            weight = 1 / p_detect[self.population.row]
            share = pt.zeros((self.rows.shape[-1],))[self.population.kind].inc(
                weight / weight.sum()
            )
            p_transect = (by_kinds * share).sum(axis=-1)
        if self.sizes is None:
            return {
                LOG_LIKELIHOOD: self._of_counts(self.log_groups + pt.log(p_transect)[self.kind])
            }
        log_p, of_sizes = self.sizes.terms(p_transect[self.kind])
        log_mean = self.log_groups + log_p
        of_counts = self._of_counts(log_mean)
        return {
            LOG_LIKELIHOOD: of_counts + self.size_weight * of_sizes,
            "of_counts": of_counts,
            "of_sizes": of_sizes,
            "log_mean": log_mean,
            "p": p_transect,
        }

    def _of_counts(self, log_mean: Tensor) -> Tensor:
        if self.log_dispersion is None:
            return log_poisson(self.count, log_mean)
        return log_negative_binomial(self.count, log_mean, pt.exp(self.log_dispersion[0]))


class WithCounts(NamedTuple):
    """A transect with its sightings is one observation. Any others, such as tags, come after."""

    sightings: Record
    counts: CountLikelihood
    observation: Array  # for each of the sightings' terms, the joined observation that it is in
    others: Array  # a zero for each observation that is on no transect

    def tensors(self) -> Tensors:
        of_sightings = self.sightings.tensors()
        joined = pt.concatenate([self.counts.tensors()[LOG_LIKELIHOOD], self.others])
        whole = joined[self.observation].inc(of_sightings[LOG_LIKELIHOOD])
        return of_sightings | {LOG_LIKELIHOOD: whole}
