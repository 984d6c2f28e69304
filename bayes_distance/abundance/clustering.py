"""Sightings on one transect that are not independent, as from camera traps and cue counts.

A sighting's *influence* is how far it moves the estimate of log(1 / p), and a line's is the sum
over its sightings. Lines are independent, so their influences give the sandwich variance. The
`overdispersion` is its ratio to the variance that independent sightings would give, and the
sightings' log-likelihood is divided by it. docs/guides/intervals.md gives the method.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..data.arrays import Floats, Integers
from ..data.occasions import combined
from .encounter import CoveredLines, Densities
from .strata import Region

FEWEST_LINES = 3  # with sightings, before their spread says anything
_SHUFFLES = 199  # so that at most 1 survey in 200 raises a false alarm
_STEP = 1e-3  # in standard deviations


def influences(pointwise: Callable[[Floats], Floats], thetas: Floats, target: Floats) -> Floats:
    """Each observation's influence on a `target`: its covariance with that log-likelihood term.

    `thetas` are spread as the posterior is, and `target` has a value for each. The term is taken
    to be linear in theta, so two evaluations of `pointwise` are enough.
    """
    varies, spread = (thetas != thetas[0]).any(axis=0), float(target.std())
    centre, step = thetas[0].copy(), np.zeros(thetas.shape[1])
    centre[varies] = thetas[:, varies].mean(axis=0)
    if spread > 0:
        step[varies] = (target - target.mean()) @ thetas[:, varies] * _STEP / len(thetas) / spread
    with np.errstate(all="ignore"):
        slope = (pointwise(centre + step) - pointwise(centre - step)) / (2 * _STEP)
    return np.nan_to_num(slope * spread, posinf=0, neginf=0)


@dataclass(frozen=True)
class Clusters:
    """The likelihood's observations by transect. The sightings come first, and then any tags.

    `transect` has an entry for each sighting, which is -1 if the tables do not give one.
    `overdispersion` is None if the model takes the sightings to be independent.
    """

    region: Region
    transect: Integers
    observations: int
    overdispersion: float | None = None

    @property
    def weights(self) -> Floats:
        """What each observation's log-likelihood is multiplied by."""
        is_sighting = np.arange(self.observations) < len(self.transect)
        return np.where(is_sighting, 1 / (self.overdispersion or 1.0), 1.0)

    @property
    def placed(self) -> Integers:
        """The observations that are on a transect."""
        return np.flatnonzero(self.transect >= 0)

    @property
    def line_of_transect(self) -> Integers:
        """A number that transects share if they are visits to one line or point."""
        effort = self.region.effort
        return combined(effort.labels) if self.region.combination == "replicates" else effort.line

    def _units(self) -> tuple[Integers, Integers]:
        """The line of each sighting that is `placed`, and the stratum in which it is compared."""
        transect = self.transect[self.placed]
        is_one_area = self.region.combination == "replicates"
        stratum = self.region.effort.stratum[transect] * (not is_one_area)
        return combined(self.line_of_transect[transect]), stratum

    @property
    def comparable_lines(self) -> int:
        """The lines with sightings, in strata that have several."""
        line, stratum = self._units()
        in_stratum = np.bincount(stratum[np.unique(line, return_index=True)[1]])
        return int(in_stratum[in_stratum > 1].sum())

    def _centred(self, influence: Floats) -> Floats:
        """The `placed` sightings' influences, about the mean of their stratum."""
        own, stratum = influence[self.placed], self._units()[1]
        return own - np.bincount(stratum, own)[stratum] / np.bincount(stratum)[stratum]

    def _design_effect(self) -> Callable[[Floats], float]:
        """A function of centred influences, whose mean is 1 if the sightings are independent."""
        line, stratum = self._units()
        size = np.bincount(stratum)[stratum]
        # A line draws the mean towards itself, by as much as its share of the sightings.
        leverage = np.bincount(line)[line] / size
        kept = leverage < 1
        line, size, scale = line[kept], size[kept], 1 / np.sqrt(1 - leverage[kept])

        def design_effect(centred: Floats) -> float:
            within = centred[kept] ** 2 @ (size / (size - 1))
            between = (np.bincount(line, centred[kept] * scale) ** 2).sum()
            return float(between / within) if within > 0 else 1.0

        return design_effect

    def design_effect(self, influence: Floats) -> float:
        """The variance of the lines' influences, over that of independent sightings."""
        return self._design_effect()(self._centred(influence))

    def lines_differ(self, influence: Floats) -> bool:
        """Whether the design effect is larger than in any shuffle of sightings between lines."""
        design_effect, centred = self._design_effect(), self._centred(influence)
        observed, stratum, rng = design_effect(centred), self._units()[1], np.random.default_rng(0)
        in_order, shuffled = np.argsort(stratum, kind="stable"), np.empty(len(centred))
        for _ in range(_SHUFFLES):
            shuffled[in_order] = centred[np.argsort(stratum + rng.random(len(stratum)))]
            if design_effect(shuffled) >= observed * (1 - 1e-9):
                return False
        return True

    def by_transect(self, influence: Floats) -> Floats:
        """Each transect's influence, scaled so that the lines' have a variance of 1 in all."""
        effort, lines = self.region.effort, self.comparable_lines
        sums = np.bincount(self.transect[self.placed], self._centred(influence), len(effort))
        squares = (np.bincount(effort.line, sums) ** 2).sum()
        if lines < FEWEST_LINES or not squares > 0:
            return np.zeros(len(effort))
        # Any tags have a share in the error of detection, and none in that of the encounter rate.
        of_others = (influence[len(self.transect) :] ** 2).sum()
        return sums / np.sqrt(squares * lines / (lines - 1) + of_others)


def correlations(influence: Floats, densities: Densities, region: Region) -> Floats:
    """Those of log(1 / p) with each stratum's encounter rate, from `Clusters.by_transect`."""
    lines, strata = CoveredLines.of(region), len(region.effort.strata)
    of_detection = lines.contrasts(lines.sums(influence[None]))[0]
    variance = np.maximum(densities.between, densities.binomial)[:, lines.stratum]
    with np.errstate(all="ignore"):
        of_counts = np.nan_to_num(densities.residual[:, lines.first] / np.sqrt(variance))
    correlation = np.bincount(lines.stratum, of_counts.mean(axis=0) * of_detection, strata)
    return correlation / max(float(np.linalg.norm(correlation)), 1.0)


@dataclass(frozen=True)
class DetectionError:
    """The error in log(1 / p), with which the error in encounter rate is correlated.

    A camera at which animals linger close by has both a high count and short distances.
    """

    influence: Floats  # from `Clusters.by_transect`
    centre: float  # the mean and the standard deviation of log(1 / p) in the posterior
    spread: float
    standard: Floats  # the normal score of its value in each draw

    def mixing(self, densities: Densities, region: Region) -> tuple[Floats, Floats]:
        """The weights of the strata's own normals, and of this error, in their correlated ones."""
        correlation = correlations(self.influence, densities, region)
        rest = np.sqrt(max(1 - float(correlation @ correlation), 0.0))
        own = np.eye(len(correlation)) - np.outer(correlation, correlation) / (1 + rest)
        return own, correlation

    def correlated(self, normal: Floats, densities: Densities, region: Region) -> Floats:
        """Normals by (draw, stratum) that are still standard, and independent of each other."""
        own, shared = self.mixing(densities, region)
        return normal @ own + np.outer(self.standard, shared)


def detection_error(
    clusters: Clusters, pointwise: Callable[[Floats], Floats], thetas: Floats, p: Floats
) -> DetectionError | None:
    """From draws of theta and of the counted groups' p. It is None if p does not vary."""
    with np.errstate(all="ignore"):
        target = np.log((1 / p).mean(axis=1))
    is_finite = np.isfinite(target)
    if is_finite.sum() < 2 or not np.ptp(target[is_finite]) > 1e-12:
        return None
    centre, spread = float(target[is_finite].mean()), float(target[is_finite].std())
    influence = clusters.by_transect(influences(pointwise, thetas[is_finite], target[is_finite]))
    standard = special.ndtri((np.argsort(np.argsort(target)) + 0.5) / len(target))
    return DetectionError(influence, centre, spread, standard)
