"""The estimator of designs that model detection given the sightings: each stands for 1/p groups."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..data.arrays import Floats
from ..ops.tensors import Tensor, Tensors
from ..parameters.priors import Bounded
from ..parameters.vector import Values
from ..survey.interfaces import TotalInputs
from . import multipliers, total_tensors, totals
from .clustering import Clusters, DetectionError, detection_error
from .counted import counted_probabilities, with_missed
from .levels import read_levels
from .tally import Tally

DETECTION = ("esw", "g0", "p_detect")
_DRAWS_AT_ONCE = 250


@dataclass(frozen=True)
class Probabilities:
    """Each modelled group's probability `p` of being counted, and its `figures`, such as its `esw`.

    The figures have groups on their first axis, and are reported as population averages. `found`
    is its probability of being modelled at all, where some are modelled but not counted.
    """

    p: Floats
    figures: Values
    found: Floats | None = None

    @property
    def weight(self) -> Floats:
        """How many groups of the population each modelled one resembles."""
        return 1 / (self.p if self.found is None else self.found)

    def averages(self) -> Values:
        """Each figure's mean over the population, in which a detected group has the weight 1/p."""
        weight = self.weight / self.weight.sum()
        # Not `@`, which on a large survey would start BLAS's threads beside ours at every draw.
        return {name: np.einsum("g,g...", weight, each) for name, each in self.figures.items()}


class Detectability(Protocol):
    """What such a design says of its sightings, at one value of theta."""

    def probabilities(self, theta: Floats) -> Probabilities:
        """How detectable each modelled group was."""

    def pointwise(self, theta: Floats) -> Floats:
        """Each observation's log-likelihood."""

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


# From thetas, the results so far and the generator, to further results of one design's own.
type OwnResults = Callable[[Floats, Values, np.random.Generator | None], Values]


@dataclass(frozen=True)
class Weighting:
    """An `Estimator` (see `survey/interfaces.py`). docs/abundance.md gives the method."""

    tally: Tally
    detectability: Detectability
    own_results: OwnResults | None = None
    known_truths: tuple[str, ...] = DETECTION
    clusters: Clusters | None = None  # None if the survey has no effort

    @property
    def multipliers(self) -> Mapping[str, Bounded | float]:
        return self.tally.multipliers.priors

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
            return np.log(
                [(1 / self.detectability.probabilities(theta).p).mean() for theta in thetas]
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
        divisors = self.divisor(len(p), np.random.default_rng(0))[0]
        plausible = total_tensors.Plausible(p, divisors, self.detection_error(thetas, p))
        return total_tensors.region_totals(
            weight, counted, tally.region, divisor, normal, plausible
        )

    def probabilities_of_counted(self, thetas: Floats) -> Floats:
        """The counted groups' p by (draw, group)."""
        modelled = np.array([self.detectability.probabilities(theta).p for theta in thetas])
        return counted_probabilities(modelled, self.tally.counted)

    def counted_p(self, thetas: Floats) -> Floats:
        """The same, without any draws at which one is zero."""
        return self.possible(thetas)[1]

    def possible(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The draws that `counted_p` keeps, and its result."""
        with np.errstate(all="ignore"):
            modelled = np.array([self.detectability.probabilities(theta).p for theta in thetas])
        kept = (modelled > 1e-100).all(axis=1)
        return thetas[kept], counted_probabilities(modelled[kept], self.tally.counted)

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        tally, strip = self.tally, self.in_strip(thetas, rng)
        divisor, drawn = self.divisor(len(thetas), rng, given)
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
        return self.with_own_results(thetas, results, rng)

    def assess(self, theta: Floats) -> tuple[Floats, Probabilities]:
        """The pointwise log-likelihood and the probabilities. A design may find the two at once."""
        return self.detectability.pointwise(theta), self.detectability.probabilities(theta)

    def in_strip(self, thetas: Floats, rng: np.random.Generator | None) -> InStrip:
        """What follows from the sightings alone."""
        modelled, terms, averages = np.empty((len(thetas), len(self.tally.sizes))), [], []
        with np.errstate(all="ignore"):
            for draw, theta in enumerate(thetas):
                pointwise, probabilities = self.assess(theta)
                modelled[draw] = probabilities.p
                terms.append(pointwise)
                averages.append(probabilities.averages())
            results = {"log_likelihood": np.array(terms) * self._weights}
            for name in averages[0]:
                results[name] = np.array([average[name] for average in averages])
            p = counted_probabilities(modelled, self.tally.counted)
            groups = with_missed(p, rng)
        return InStrip(results | {"n_covered": groups.sum(axis=1)}, p, groups)

    def divisor(
        self, draws: int, rng: np.random.Generator | None, given: Values | None = None
    ) -> tuple[Floats, Values]:
        """The multipliers' product by (draw, stratum), and the values of any that were drawn."""
        return self.tally.divisor(draws, rng, given)

    def with_own_results(
        self, thetas: Floats, results: Values, rng: np.random.Generator | None
    ) -> Values:
        """`results`, and those that the design adds."""
        if self.own_results is None:
            return results
        return results | self.own_results(thetas, results, rng)

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        tally, counted = self.tally, self.tally.counted
        levels = read_levels(by, tally.data, counted.rows, counted.transect, tally.effort)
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

    def region(self) -> object:
        return self.tally.terms()
