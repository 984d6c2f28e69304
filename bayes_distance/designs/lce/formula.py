"""The two-camera likelihood as a formula. `kernels/cameras.py` is its accelerator.

The symbols are those of docs/lce.md: density D, surface fraction γ, movement σ, dive cycle τ,
camera j's perception p_j, and a strip of half-width w that is flown at speed v with a lag l. The
classes are records (see `survey/expression.py`).
"""

import math
from typing import NamedTuple

import numpy as np

from ...data.arrays import Integers
from ...kernels import cameras
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.predictors import Predictors
from ...survey.expression import LOG_LIKELIHOOD, Array
from ..pairings.formula import GROUPS_PER_AREA, Pairings, Strata, log_normal_density
from ..pairings.pairs import Pairs
from ..pairings.stretches import Stretches
from .rates import Rates
from .survey import CameraSurvey

_ENDLESS = 100.0  # stands in for an infinite predictor, whose gradient would not be a number


def _finite(linked: Tensor) -> Tensor:
    return pt.clip(linked, -_ENDLESS, _ENDLESS)


class Motion(NamedTuple):
    """How animals dive and move between the two passes. Times t are by (row, any)."""

    surface: Array
    movement: Array
    cycle: Array
    lag: Array
    speed: Array
    half_width: Array

    def at(self, rows: Tensor) -> "Motion":
        """The same for some rows."""
        return Motion(*(field[rows] for field in self))

    def spread(self, t: Tensor) -> Tensor:
        """σ√t, the standard deviation of a move."""
        return pt.exp(self.movement)[:, None] * pt.sqrt(t)

    def delays(self) -> tuple[Tensor, Tensor]:
        """Nodes and weights for integrals over f(t), the density of the delay between the passes.

        v (t - l) / σ√t is a standard normal variable, with the weight 2l / (l + t).
        """
        lag = self.lag[:, None]
        drift = (pt.exp(self.movement) / self.speed)[:, None] * cameras.NODES
        t = lag * pt.exp(2 * pt.arcsinh(drift / (2 * pt.sqrt(lag))))
        return t, cameras.WEIGHTS * 2 * lag / (lag + t)

    def log_delay_density(self, t: Tensor) -> Tensor:
        """log f(t) / v, which is per unit of distance along the line."""
        lag = self.lag[:, None]
        return pt.log(lag / t) + log_normal_density(self.speed[:, None] * (t - lag), self.spread(t))

    def below(self, t: Tensor) -> Tensor:
        """1 - U(t), the probability that an animal which was at the surface is below it."""
        logit = _finite(self.surface)[:, None]
        up, down = pt.sigmoid(logit), pt.sigmoid(-logit)
        return -down * pt.expm1(-t / (pt.exp(_finite(self.cycle))[:, None] * up * down))

    def outside(self, t: Tensor, across: Tensor | None = None) -> Tensor:
        """1 - S(t), that an animal has left the strip, from `across` or from anywhere in it."""
        width, scale = self.half_width[:, None], self.spread(t) * math.sqrt(2)
        if across is not None:
            u = across[:, None]
            return (pt.erfc((width - u) / scale) + pt.erfc((width + u) / scale)) / 2
        z = 2 * width / scale
        return pt.erfc(z) - pt.expm1(-(z**2)) / (z * math.sqrt(math.pi))

    def lost(self, across: Tensor | None = None) -> Tensor:
        """∫ (1 - U S) f dt, that an animal in view at one pass is not in view at the other."""
        t, weight = self.delays()
        below = self.below(t)
        return (weight * (below + (1 - below) * self.outside(t, across))).sum(axis=1)


class Cells(NamedTuple):
    """The stretches of line with constant parameters. `motion` is by `kind` of cell."""

    density: Array
    perception: Array  # by (cell, camera)
    length: Array
    motion: Motion
    kind: Array
    strata: Strata | None

    def groups_per_area(self) -> Tensor:
        """D. The strata's effects leave the region's density as it is."""
        if self.strata is None:
            return pt.exp(self.density)
        return pt.exp(self.density) * self.strata.relative()

    def seen(self) -> Tensor:
        """γ p_j, by (cell, camera)."""
        surface = self.motion.surface[self.kind, None]
        return pt.sigmoid(_finite(surface)) * pt.sigmoid(_finite(self.perception))

    def seen_twice(self) -> Tensor:
        """B = γ p1 p2 ∫ U S f dt."""
        second = pt.sigmoid(_finite(self.perception[:, 1]))
        return self.seen()[:, 0] * second * (1 - self.motion.lost())[self.kind]

    def tensors(self) -> Tensors:
        """`esw`, `g0` and `p_detect`, averaged over the groups in the strip, and each cell's D."""
        width = self.motion.half_width[self.kind]
        groups = self.groups_per_area() * width * self.length
        t, weight = self.motion.delays()
        stays = 1 - (weight * self.motion.outside(t)).sum(axis=1)[self.kind]
        seen, both = self.seen(), self.seen_twice()
        first, second = seen[:, 0], seen[:, 1]
        figures = {
            "esw": width * (first + second - both),
            "g0": first + second - both / stays,
            "p_detect": first + second * stays - both,
        }
        averages = {name: (groups * each).sum() / groups.sum() for name, each in figures.items()}
        return averages | {GROUPS_PER_AREA: self.groups_per_area()}


class Detections(NamedTuple):
    """Each detection's cell, camera (0 or 1), and any position across the strip."""

    cell: Array
    camera: Array
    across: Array | None


class CameraLikelihood(NamedTuple):
    """For each stretch, Σ log a_j + log Z - the expected number of animals detected."""

    cells: Cells
    found: Detections
    pairs: Pairings
    delay: Array  # by pair

    def log_alone(self) -> Tensor:
        """log a_j, the intensity of animals that only this detection's camera sees."""
        cells, (cell, camera, across) = self.cells, self.found
        if across is None:
            lost = cells.motion.lost()[cells.kind[cell]]
        else:
            lost = cells.motion.at(cells.kind[cell]).lost(across)
        other = _finite(cells.perception[cell, 1 - camera])
        missed = pt.sigmoid(-other) + pt.sigmoid(other) * lost
        return pt.log(self._intensity()[cell] * cells.seen()[cell, camera] * missed)

    def log_twice(self) -> Tensor:
        """The log intensity of an animal that is seen as each candidate pair."""
        cells, pairs, across = self.cells, self.pairs, self.found.across
        cell, t = self.found.cell[pairs.first], self.delay[:, None]
        motion = cells.motion.at(cells.kind[cell])
        if across is None:
            sideways = pt.log1p(-motion.outside(t))
        else:
            move = across[pairs.second] - across[pairs.first]
            sideways = log_normal_density(move[:, None], motion.spread(t))
        again = pt.log1p(-motion.below(t)) + motion.log_delay_density(t) + sideways
        seen = cells.seen()[:, 0] * pt.sigmoid(_finite(cells.perception[:, 1]))
        return pt.log(self._intensity() * seen)[cell] + again.sum(axis=1)

    def _intensity(self) -> Tensor:
        """Groups per unit of area if positions across the strip are known, or else of length."""
        cells = self.cells
        if self.found.across is not None:
            return cells.groups_per_area()
        return cells.groups_per_area() * 2 * cells.motion.half_width[cells.kind]

    def tensors(self) -> Tensors:
        cells, log_alone = self.cells, self.log_alone()
        log_weight = self.pairs.log_weights(log_alone, self.log_twice())
        per_length = cells.groups_per_area() * 2 * cells.motion.half_width[cells.kind]
        detected = per_length * (cells.seen().sum(axis=1) - cells.seen_twice())
        return {LOG_LIKELIHOOD: self.pairs.log_likelihood(log_alone, log_weight, detected)}


def cells_record(rates: Rates) -> Cells:
    """The cells of a survey. Those that differ only in density or perception share integrals."""
    index, weight, count = rates.predictors.index, rates.predictors.weight, len(rates.cells)
    place = np.arange(count * cameras.PREDICTORS).reshape(count, cameras.PREDICTORS)

    def predictors(at: Integers) -> Predictors:
        return Predictors(index[at.ravel()], weight[at.ravel()], at.shape)

    moving = place[:, [cameras.SURFACE, cameras.MOVEMENT, cameras.CYCLE]]
    flown = rates.cells[:, [cameras.LAG, cameras.SPEED, cameras.HALF_WIDTH]]
    alike = np.hstack([index[moving].reshape(count, -1), weight[moving].reshape(count, -1), flown])
    _, first, kind = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    strata = None
    if len(rates.weights):
        strata = Strata(predictors(np.arange(place.size, len(index))), rates.weights, rates.stratum)
    return Cells(
        density=predictors(place[:, cameras.DENSITY]),
        perception=predictors(place[:, [cameras.PERCEPTION1, cameras.PERCEPTION2]]),
        length=rates.cells[:, cameras.LENGTH],
        motion=Motion(*map(predictors, moving[first].T), *flown[first].T),
        kind=kind.ravel(),
        strata=strata,
    )


def likelihood_record(
    survey: CameraSurvey, rates: Rates, stretches: Stretches, pairs: Pairs, delay: Array
) -> CameraLikelihood:
    """The likelihood of a survey, whose `pairs` would have been seen `delay` apart."""
    found = Detections(survey.detection_cell, survey.found.observer, survey.found.across)
    return CameraLikelihood(cells_record(rates), found, Pairings.of(pairs, stretches), delay)
