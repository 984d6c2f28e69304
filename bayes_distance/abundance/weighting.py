"""The estimator that weights each sighting by 1/p, and the parts of its variance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..parameters.vector import Values
from ..survey.interfaces import Estimator, TotalInputs
from . import multipliers, total_tensors, totals
from .clustering import Clusters, DetectionError, detection_error
from .encounter import total_variance, variances_by_stratum_and_total, weigh
from .strata import stratum_weights
from .tables import QUANTITIES
from .tally import Tally, counted_probabilities, with_missed

# The estimator of designs that model detection given the sightings: each stands for 1/p groups.

DETECTION = ("esw", "g0", "p_detect", "availability")
_DRAWS_AT_ONCE = 250
_ENTRIES_AT_ONCE = 50_000  # draws × groups


@dataclass(frozen=True)
class Probabilities:
    """Each modelled group's probability `p` of being counted, and its `figures`, such as its `esw`.

    The figures have groups on their first axis, and are reported as population averages. If there
    are several draws, every array has an axis for them before that. `found`
    is its probability of being modelled at all, where some are modelled but not counted.
    """

    p: Floats
    figures: Values
    found: Floats | None = None
    in_strip: Floats | None = (
        None  # `p` for the strip's own groups, if the region's density differs
    )

    @property
    def weight(self) -> Floats:
        """How many groups of the population each modelled one resembles."""
        return 1 / (self.p if self.found is None else self.found)

    def averages(self) -> Values:
        """Each figure's mean over the population, in which a detected group has the weight 1/p."""
        weight = self.weight / self.weight.sum(axis=-1, keepdims=True)
        # Not `@`, which on a large survey would start BLAS's threads beside ours at every draw.
        how = "g,g...->..." if weight.ndim == 1 else "dg,dg...->d..."
        return {name: np.einsum(how, weight, each) for name, each in self.figures.items()}

    @classmethod
    def by_draw(cls, draws: Sequence["Probabilities"]) -> "Probabilities":
        """Those of several draws, as one."""
        figures = {name: np.array([d.figures[name] for d in draws]) for name in draws[0].figures}
        found, in_strip = (
            None if getattr(draws[0], name) is None else np.array([getattr(d, name) for d in draws])
            for name in ("found", "in_strip")
        )
        return cls(np.array([draw.p for draw in draws]), figures, found, in_strip)


class Detectability(Protocol):
    """What such a design says of its sightings, at one theta or at a row of it for each draw."""

    def probabilities(self, theta: Floats) -> Probabilities:
        """How detectable each modelled group was."""

    def pointwise(self, theta: Floats) -> Floats:
        """Each observation's log-likelihood."""

    def assess(self, theta: Floats) -> tuple[Floats, Probabilities]:
        """`pointwise` and `probabilities` at once."""

    def own_results(
        self, thetas: Floats, results: Values, rng: np.random.Generator | None
    ) -> Values:
        """Further results by draw, given those so far."""

    def figure_tensors(self, theta: Tensor) -> Tensors:
        """`p_detect`, `g0` and, on lines, `esw` by modelled group, with exact gradients.

        There is also `p`, if a group's own probability of being counted is not its `p_detect`,
        and `found` as in `Probabilities`.
        """


@dataclass(frozen=True)
class InStrip:
    """Results by draw, and each counted group's `p` and the `groups` that it stands for."""

    results: Values
    p: Floats
    groups: Floats


@dataclass(frozen=True)
class Weighting:
    """An `Estimator` (see `survey/interfaces.py`). docs/reference/abundance.md gives the method."""

    tally: Tally
    detectability: Detectability
    known_truths: tuple[str, ...] = DETECTION
    clusters: Clusters | None = None  # None if the survey has no effort

    def pointwise(self, theta: Floats) -> Floats:
        return self.detectability.pointwise(theta) * self._weights

    @property
    def sighting_weight(self) -> float:
        """What a sighting's log-likelihood is multiplied by."""
        return 1.0 if self.clusters is None else 1 / (self.clusters.overdispersion or 1.0)

    @property
    def _weights(self) -> Floats | float:
        return 1.0 if self.clusters is None else self.clusters.weights

    def log_inverse_p(self, thetas: Floats) -> Floats:
        """By draw, the log of the groups that a sighting stands for on average."""
        with np.errstate(all="ignore"):
            return np.log((1 / self.modelled_p(thetas)).mean(axis=1))

    def _in_batches(self, thetas: Floats) -> list[Floats]:
        """So many draws at a time that their figures for every group take little memory."""
        at_once = max(_ENTRIES_AT_ONCE // len(self.tally.sizes), 1)
        return [thetas[first : first + at_once] for first in range(0, len(thetas), at_once)]

    def modelled_p(self, thetas: Floats) -> Floats:
        """By (draw, modelled group)."""
        return np.vstack(
            [self.detectability.probabilities(some).p for some in self._in_batches(thetas)]
        )

    def detection_error(self, thetas: Floats, p: Floats) -> DetectionError | None:
        """With overdispersion, what the encounter rate covaries with. `p` is by counted group."""
        if self.clusters is None or self.clusters.overdispersion is None:
            return None
        return detection_error(self.clusters, self.pointwise, thetas, p)

    def detection(self, theta: Floats) -> dict[str, float]:
        averages = self.detectability.probabilities(theta).averages()
        return {name: float(averages[name]) for name in DETECTION if name in averages}

    def detection_tensors(self, theta: Tensor) -> Tensors:
        figures = self.detectability.figure_tensors(theta)
        p = figures.get("p", figures["p_detect"])
        found = figures.get("found", p)
        weight = 1 / found / (1 / found).sum()
        averages = {name: (weight * figures[name]).sum() for name in DETECTION if name in figures}
        return averages | {"p": p}

    def total_tensors(self, inputs: TotalInputs) -> Tensors:
        tally, counted = self.tally, self.tally.counted
        weight = total_tensors.counted_weights(inputs.detection["p"], counted)
        divisor = total_tensors.divisors(tally.multipliers, inputs.variables)
        normal = inputs.normal(total_tensors.ENCOUNTER_ERROR, by_stratum=tally.region is not None)
        if tally.region is None:
            return total_tensors.strip_totals(weight, counted, divisor * tally.fraction, normal)
        thetas, p = self.possible(inputs.plausible)
        divisors = self.tally.divisor(len(p), np.random.default_rng(0))[0]
        plausible = total_tensors.Plausible(p, divisors, self.detection_error(thetas, p))
        return total_tensors.region_totals(
            weight, counted, tally.region, divisor, normal, plausible
        )

    def probabilities_of_counted(self, thetas: Floats) -> Floats:
        """The counted groups' p by (draw, group)."""
        return counted_probabilities(self.modelled_p(thetas), self.tally.counted)

    def counted_p(self, thetas: Floats) -> Floats:
        """The same, without any draws at which one is zero."""
        return self.possible(thetas)[1]

    def possible(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The draws that `counted_p` keeps, and its result."""
        with np.errstate(all="ignore"):
            modelled = self.modelled_p(thetas)
        kept = (modelled > 1e-100).all(axis=1)
        return thetas[kept], counted_probabilities(modelled[kept], self.tally.counted)

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        tally, strip = self.tally, self.in_strip(thetas, rng)
        divisor, drawn = self.tally.divisor(len(thetas), rng, given)
        results = strip.results | drawn
        with np.errstate(all="ignore"):
            if tally.region is None:
                results |= totals.strip_totals(
                    strip.groups, tally.counted, divisor * tally.fraction
                )
            else:
                error = self.detection_error(thetas, strip.p)
                results |= totals.region_totals(
                    strip.p, tally.counted, tally.region, divisor, rng, error
                )
        return results | self.detectability.own_results(thetas, results, rng)

    def in_strip(self, thetas: Floats, rng: np.random.Generator | None) -> InStrip:
        """What follows from the sightings alone."""
        batches = []
        with np.errstate(all="ignore"):
            for some in self._in_batches(thetas):
                pointwise, found = self.detectability.assess(some)
                batch = {"log_likelihood": pointwise * self._weights, "p": found.p}
                batch |= {} if found.in_strip is None else {"in_strip": found.in_strip}
                batches.append(batch | found.averages())
            results = {
                name: np.concatenate([each[name] for each in batches]) for name in batches[0]
            }
            p = counted_probabilities(results.pop("p"), self.tally.counted)
            covered = groups = with_missed(p, rng)
            if "in_strip" in results:
                in_strip = counted_probabilities(results.pop("in_strip"), self.tally.counted)
                covered = with_missed(in_strip, rng)
        return InStrip(results | {"n_covered": covered.sum(axis=1)}, p, groups)

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        tally, counted = self.tally, self.tally.counted
        levels = tally.levels(by)
        divisor = multipliers.divisors(tally.multipliers, posterior, len(thetas))
        results: Values = {}
        chunks = math.ceil(len(thetas) / _DRAWS_AT_ONCE)
        for first in range(chunks):
            at = np.arange(first, len(thetas), chunks)  # each chunk shows the posterior's spread
            p = self.probabilities_of_counted(thetas[at])
            with np.errstate(all="ignore"):
                if tally.region is None:
                    searched = divisor[at] * tally.fraction
                    part = totals.strip_totals_by(p, counted, levels, searched, rng)
                else:
                    error = self.detection_error(thetas[at], p)
                    part = totals.region_totals_by(
                        p, counted, levels, tally.region, divisor[at], rng, error
                    )
            for name, draws in part.items():
                results.setdefault(name, np.empty((len(thetas), len(levels))))[at] = draws
        return [level.name for level in levels], results

    def stands_for(self, thetas: Floats) -> Floats:
        return 1 / np.median(self.counted_p(thetas[:: 1 + len(thetas) // 20]), axis=0)

    def region(self) -> object:
        return self.tally.terms()


# The variance that totals would still have if the parameters were known.
#
# The MLE adds the parameters' own part to it, as in Buckland, Laake and Borchers (2010).

TOTALS = ("n_covered", *QUANTITIES, *(f"{name}_stratum" for name in QUANTITIES))
_DRAWS = 400
_SHARES = (np.arange(2000) + 0.5) / 2000  # of a multiplier's prior


@dataclass(frozen=True)
class Variance:
    """A `total` variance. Its part `from_transects` was estimated with this much `freedom`."""

    total: Floats
    from_transects: Floats | float = 0.0
    freedom: Floats | float = np.inf

    def freedom_of(self, whole: Floats) -> Floats:
        """Satterthwaite's degrees of freedom for a `whole` variance that includes this one."""
        with np.errstate(all="ignore"):
            ratio = np.divide(whole, self.from_transects)
            return np.where(np.isfinite(ratio), self.freedom * ratio**2, np.inf)


def variances_given(estimator: Estimator, theta: Floats, estimates: Values) -> dict[str, Variance]:
    """For each of the `estimates` that is a total."""
    with np.errstate(all="ignore"):
        if isinstance(estimator, Weighting):
            return _of_weighted_counts(estimator, theta, estimates)
        return _from_draws(estimator, theta, estimates)


def _of_weighted_counts(
    estimator: Weighting, theta: Floats, estimates: Values
) -> dict[str, Variance]:
    """Σ size² (1 - p) / p² in the strip, and the variance in encounter rate over a region."""
    tally, region = estimator.tally, estimator.tally.region
    p = estimator.in_strip(theta[None], None).p
    missed, shared = abs(1 - p[0]) / p[0] ** 2, _multiplier_covariance(tally)
    found = {"n_covered": Variance(np.array(missed.sum()))}
    for prefix, sizes in (("group_", np.ones(len(missed))), ("", tally.counted.sizes)):
        if region is None:
            name, divisor = f"{prefix}abundance", tally.mean_divisor[0] * tally.fraction[0]
            in_strip = missed @ sizes**2 / divisor**2
            found[name] = Variance(in_strip + estimates[name] ** 2 * shared[0, 0])
            continue
        densities = weigh(p, sizes, tally.counted.transect, region, (sizes / p).mean(axis=1))
        for name, weight in stratum_weights(region).items():
            scale = weight / tally.mean_divisor
            own, total = variances_by_stratum_and_total(densities, scale[None], region)
            freedom = total_variance(densities, scale[None], region)[1]
            parts = scale * densities.estimate[0]
            found[prefix + name] = Variance(total[0] + parts @ shared @ parts, total[0], freedom[0])
            of_counts = own[0] / tally.mean_divisor**2
            if name == "abundance" and region.effort.area is not None:
                of_counts *= region.effort.area**2
            by_stratum = f"{prefix}{name}_stratum"
            of_multipliers = estimates[by_stratum] ** 2 * np.diag(shared)
            own_freedom = np.where(densities.lines > 1, densities.freedom, np.inf)
            found[by_stratum] = Variance(of_counts + of_multipliers, of_counts, own_freedom)
    return found


def _multiplier_covariance(tally: Tally) -> Floats:
    """By (stratum, stratum): the summed CV² of the uncertain multipliers that divide both."""
    given = tally.multipliers
    covariance = np.zeros((given.strata, given.strata))
    for name, prior in given.priors.items():
        if not isinstance(prior, float):
            values, own = prior.quantile(_SHARES), given.stratum.get(name, slice(None))
            covariance[own, own] += values.var() / values.mean() ** 2
    return covariance


def _from_draws(estimator: Estimator, theta: Floats, estimates: Values) -> dict[str, Variance]:
    """Where density is a parameter, what remains is mostly the error in mean group size."""
    rng, names = np.random.default_rng(0), [name for name in TOTALS if name in estimates]
    draws = estimator.derive(np.tile(theta, (3, 1)), rng)
    if any(np.ptp(draws[name], axis=0).any() for name in names):
        draws = estimator.derive(np.tile(theta, (_DRAWS, 1)), rng)
    logs = {name: np.log(np.maximum(draws[name], np.finfo(float).tiny)) for name in names}
    return {name: Variance(estimates[name] ** 2 * logs[name].var(axis=0, ddof=1)) for name in names}
