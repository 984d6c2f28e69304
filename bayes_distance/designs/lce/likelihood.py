"""The two-camera likelihood: its parameters, its graph and the arrays that fill it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from scipy.spatial import KDTree

from ...backend import pairing
from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats, Integers
from ...parameters.blocks import Parameter
from ...parameters.predictors import Rows
from ...parameters.priors import Prior, around
from ...parameters.vector import Parameters, Values
from ...survey.expression import LOG_LIKELIHOOD, Array, Expression
from ...survey.spec import Spec
from ..distances.recording import chebyshev_weights
from ..dives.likelihood import ENDLESS, DiveCycle, InPhases, Surfacing, finite
from ..dives.model import (
    CYCLE_AND_FRACTION,
    TIMES,
    Dives,
    KnownSets,
    declare_bouts,
    is_given_by_times,
)
from ..pairings.likelihood import (
    AVERAGES,
    GROUPS_PER_AREA,
    GroupDensity,
    Pairings,
    log_normal_density,
)
from ..pairings.line import end_to_end, members_of_runs, places
from ..pairings.pairs import Pairs, plan_pairs, refuse_too_dense, refuse_too_many
from .data import CameraLine, Flight

# The parameters of a two-camera survey. `bd.LCE` explains their priors.

CAMERA_COLUMNS = ("observer", "camera")  # either names the camera in a formula
ABSENT = {  # the parameters that each kind of diving does without
    "markov": (),
    "independent": ("dive_cycle",),
    "none": ("dive_cycle", "surface_fraction"),
}


def declare(spec: Spec, diving: str, line: CameraLine, wider: dict[str, float]) -> list[Parameter]:
    """The parameters, with default priors that suit the covered area and the longest lag."""
    density = around(300 / line.region.covered.sum(), 2.5)
    movement = around(line.max_move / 5 / math.sqrt(line.flight.lag.max()), 1)
    by_times = diving == "markov" and is_given_by_times(spec)
    first, second = declare_bouts(by_times)
    if not by_times:
        why = (
            "One lag cannot tell it from surface_fraction, so it has to come from outside. Give "
            "`tags`, or a value or a prior as in priors={'dive_cycle': 110}, or use "
            "diving='independent' if the lag is longer than the dive cycle."
        )
        cycle = replace(first, default=None, why=why) if spec.of_terms["tags"] is None else first
        fraction = Prior("LogitNormal", mu=0, sigma=1.5)
        first, second = Parameter("surface_fraction", "logit", fraction, edges=(1,)), cycle
    declared = [
        Parameter("group_density", "log", density, wider=wider),
        first,
        Parameter("movement", "log", movement, effect_sd=0.5),
        second,
        Parameter("perception", "logit", 1.0, edges=(1,)),
    ]
    return [parameter for parameter in declared if parameter.name not in ABSENT[diving]]


def plain_dives(spec: Spec, diving: str) -> Dives:
    """With no diving an animal is always up, and with no dive cycle it has no memory of that."""
    if diving == "markov":
        # A short lag depends on the very short bouts, which uneven dives have many of.
        return Dives(names=TIMES if is_given_by_times(spec) else CYCLE_AND_FRACTION, exponentials=6)
    limits = {"dive_cycle": np.array([-ENDLESS]), "surface_fraction": np.array([np.inf])}
    known = KnownSets({name: limits[name] for name in ABSENT[diving]}, np.ones(1))
    return Dives(names=CYCLE_AND_FRACTION, known=known)


def for_camera(frame: pd.DataFrame, labels: list[str], camera: int) -> pd.DataFrame:
    """`frame`, with the columns that name camera 0 or 1."""
    column = pd.Categorical.from_codes(np.full(len(frame), camera), pd.Index(labels))
    return frame.assign(observer=column, camera=column)


# The two-camera likelihood.
#
# The symbols are those of the manual's likelihoods: density D, surface fraction γ, movement σ,
# dive cycle τ, camera j's perception p_j, and a strip of half-width w that is flown at speed v with
# a lag l.
#
#     U(t), as in `dives/likelihood.py`                        up again, given up
#     S(t) = 2Φ(z) - 1 - 2(φ(0) - φ(z)) / z,  z = 2w / σ√t     in the strip again, given in
#     B = γ p1 p2 ∫ U S f dt,   a_j = 2wD (γ p_j - B)

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_WEIGHTS /= _WEIGHTS.sum()
_KNOTS = 16  # delays at which the candidate pairs' U is found, if bouts have phases


class Motion(NamedTuple):
    """How animals move between the two passes. Times t are by (row, any)."""

    movement: Array
    lag: Array
    speed: Array
    half_width: Array

    def at(self, rows: Tensor) -> "Motion":
        """The same for some rows."""
        return Motion(*(field[rows] for field in self))

    def spread(self, t: Tensor) -> Tensor:
        """σ√t, the standard deviation of a move."""
        return pt.exp(finite(self.movement))[:, None] * pt.sqrt(t)

    def delays(self) -> tuple[Tensor, Tensor]:
        """Nodes and weights for integrals over f(t), the density of the delay between the passes.

        v (t - l) / σ√t is a standard normal variable, with the weight 2l / (l + t).
        """
        lag = self.lag[:, None]
        drift = (pt.exp(finite(self.movement)) / self.speed)[:, None] * _NODES
        t = lag * pt.exp(2 * pt.arcsinh(drift / (2 * pt.sqrt(lag))))
        return t, _WEIGHTS * 2 * lag / (lag + t)

    def log_delay_density(self, t: Tensor) -> Tensor:
        """log f(t) / v, which is per unit of distance along the line."""
        lag = self.lag[:, None]
        return pt.log(lag / t) + log_normal_density(self.speed[:, None] * (t - lag), self.spread(t))

    def outside(self, t: Tensor, across: Tensor | None = None) -> Tensor:
        """1 - S(t), that an animal has left the strip, from `across` or from anywhere in it."""
        width, scale = self.half_width[:, None], self.spread(t) * math.sqrt(2)
        if across is not None:
            u = across[:, None]
            return (pt.erfc((width - u) / scale) + pt.erfc((width + u) / scale)) / 2
        z = 2 * width / scale
        return pt.erfc(z) - pt.expm1(-(z**2)) / (z * math.sqrt(math.pi))


class Passes(NamedTuple):
    """What the two cameras see of one animal, by row. `motion` and `surfacing` are by `kind`."""

    perception: Array  # by (row, camera)
    motion: Motion
    surfacing: Surfacing
    kind: Array
    reports_dives: bool = False

    def seen(self) -> Tensor:
        """γ p_j, by (row, camera)."""
        return self.surfacing.fraction()[self.kind, None] * pt.sigmoid(finite(self.perception))

    def lost(self, rows: Tensor, across: Tensor | None = None) -> Tensor:
        """∫ (1 - U S) f dt, that an animal in view at one pass is not in view at the other."""
        kind, (t, weight) = self.kind[rows], self.motion.delays()
        up, below = self.surfacing.again(t)
        if across is None:
            return (weight * (below + up * self.motion.outside(t))).sum(axis=1)[kind]
        outside = self.motion.at(kind).outside(t[kind], across)
        return (weight[kind] * (below[kind] + up[kind] * outside)).sum(axis=1)

    def if_in_view(self) -> Tensor:
        """γ p1 p2."""
        return self.seen()[:, 0] * pt.sigmoid(finite(self.perception[:, 1]))

    def tensors(self) -> Tensors:
        """The probabilities of detection for an animal in the strip."""
        t, weight = self.motion.delays()
        stays = 1 - (weight * self.motion.outside(t)).sum(axis=1)[self.kind]
        first, second = self.seen()[:, 0], self.seen()[:, 1]
        both = self.if_in_view() * (1 - self.lost(pt.arange(self.kind.shape[0])))
        found = {
            "p_detect": first + second * stays - both,
            "g0": first + second - both / stays,
            "p_1": first,
            "p_2": second,
            "p_both": both,
        }
        if not self.reports_dives:
            return found
        only_once = (weight * self.surfacing.again(t)[1]).sum(axis=1)
        of_dives = {"availability": self.surfacing.fraction() * (1 + only_once)}
        of_dives |= self.surfacing.mean_times()
        return found | {name: each[self.kind] for name, each in of_dives.items()}


class CoveredStrip(NamedTuple):
    """The groups in the strip, and detection averaged over them. The rows are its cells."""

    density: GroupDensity
    passes: Passes
    length: Array

    def half_width(self) -> Tensor:
        """By cell."""
        return self.passes.motion.half_width[self.passes.kind]

    def tensors(self) -> Tensors:
        p, half_width = self.passes.tensors(), self.half_width()
        groups = self.density() * 2 * half_width * self.length
        either = p["p_1"] + p["p_2"] - p["p_both"]
        p |= {"esw": half_width * either, "esw_observer": half_width * self.passes.seen().T}
        averages = {
            name: (groups * p[name]).sum(axis=-1) / groups.sum() for name in AVERAGES if name in p
        }
        return averages | {"n_covered": groups.sum(), GROUPS_PER_AREA: self.density(), "p": either}


class CameraLikelihood(NamedTuple):
    """For each stretch, Σ log a_j + log Z - the expected number of animals detected."""

    strip: CoveredStrip
    cell: Array  # by detection, as are the next two
    camera: Array  # 0 or 1
    across: Array | None
    pairs: Pairings
    delay: Array  # by pair
    between_knots: tuple[Array, Array] | None  # see `delay_knots`

    def log_alone(self) -> Tensor:
        """log a_j, the intensity of animals that only this detection's camera sees."""
        passes, cell = self.strip.passes, self.cell
        lost = passes.lost(cell, self.across)
        other = finite(passes.perception[cell, 1 - self.camera])
        missed = pt.sigmoid(-other) + pt.sigmoid(other) * lost
        return pt.log(self._intensity())[cell] + pt.log(passes.seen()[cell, self.camera] * missed)

    def log_twice(self) -> Tensor:
        """The log intensity of an animal that is seen as each candidate pair."""
        passes, pairs, across = self.strip.passes, self.pairs, self.across
        cell, t = self.cell[pairs.first], self.delay[:, None]
        motion = passes.motion.at(passes.kind[cell])
        if across is None:
            sideways = pt.log(pt.maximum(1 - motion.outside(t), 1e-16))
        else:
            move = across[pairs.second] - across[pairs.first]
            sideways = log_normal_density(move[:, None], motion.spread(t))
        again = (motion.log_delay_density(t) + sideways).sum(axis=1) + self._log_up_again(cell)
        return (pt.log(self._intensity()) + pt.log(passes.if_in_view()))[cell] + again

    def _log_up_again(self, cell: Tensor) -> Tensor:
        """log U at each pair's delay."""
        passes, kind = self.strip.passes, self.strip.passes.kind[cell]
        if self.between_knots is None:
            return pt.log(passes.surfacing.at(kind).again(self.delay[:, None])[0]).sum(axis=1)
        knots, weights = self.between_knots
        at_knots = passes.surfacing.again(passes.motion.lag[:, None] * knots)[0]
        return (pt.log(at_knots)[kind] * weights).sum(axis=1)

    def _intensity(self) -> Tensor:
        """Groups per unit of area if positions across the strip are known, or else of length."""
        density = self.strip.density()
        return density if self.across is not None else density * 2 * self.strip.half_width()

    def tensors(self) -> Tensors:
        found, log_alone = self.strip.tensors(), self.log_alone()
        log_weight = self.pairs.log_weights(log_alone, self.log_twice())
        detected = self.strip.density() * 2 * self.strip.half_width() * found["p"]
        terms = self.pairs.log_likelihood(log_alone, log_weight, detected)
        return found | {
            LOG_LIKELIHOOD: terms,
            "log_weight": log_weight,
            "p_seen": found["p"][self.cell],
        }


def delay_knots(relative: Floats) -> tuple[Floats, Floats]:
    """A few delays over the lag, and the weights by (pair, knot) that interpolate between them."""
    knots, weights = chebyshev_weights(np.log(np.append(relative, [0.99, 1.01])), _KNOTS)
    return np.exp(knots), weights[:-2]


# The parameters in each cell of line, and what the cameras see there.

# The columns of `eta`, which has a row for each cell. They are on their link scales. If animals
# differ, `SURFACE` and `CYCLE` are of their means.
LOG_DENSITY, SURFACE, MOVEMENT, CYCLE, PERCEPTION1, PERCEPTION2 = range(6)


class CellRates:
    """Those for each row of `frame`, as it is `flown`. Density is per squared distance unit."""

    def __init__(
        self,
        parameters: Parameters,
        dives: Dives,
        line: CameraLine,
        frame: pd.DataFrame,
        stratum: Integers | None,
        flown: Flight,
    ) -> None:
        self.density, self.flown = GroupDensity.of(parameters, line, frame, stratum), flown
        self._rows, self._dives = Rows(parameters), dives
        self._of_dives, self._weights = dives.mixture_rows(self._rows, frame)
        positions = [self._rows.add("movement", frame)]
        positions += [
            self._rows.add("perception", for_camera(frame, line.observers, j)) for j in (0, 1)
        ]
        self._at = np.column_stack(positions)
        self._bouts, self._others = map(self._rows.predictors, (self._of_dives, self._at))

    def eta(self, theta: Floats) -> Floats:
        """The parameters by (row, parameter)."""
        up, down = self._dives.mean_bouts(self._bouts(theta))
        (movement, *perception), cycle = self._others(theta).T, up + down
        with np.errstate(divide="ignore"):
            surface = np.log((up / cycle) @ self._weights) - np.log((down / cycle) @ self._weights)
        cycle = np.log(cycle @ self._weights)
        return np.column_stack([self.density.log_at(theta), surface, movement, cycle, *perception])

    def passes(self) -> Passes:
        """Their graph. Rows that differ only in density or perception share their integrals."""
        rows, dives, (moving, perception) = self._rows, self._dives, np.hsplit(self._at, [1])
        terms = rows.predictors(np.hstack([moving, self._of_dives.reshape(len(moving), -1)]))
        keys = np.hstack([terms.index, terms.weight]).reshape(len(moving), -1)
        flown = np.column_stack(self.flown)
        _, first, kind = np.unique(
            np.hstack([keys, flown]), axis=0, return_index=True, return_inverse=True
        )
        return Passes(
            perception=rows.predictors(perception),
            motion=Motion(rows.predictors(moving[first, 0]), *flown[first].T),
            surfacing=dives.surfacing(rows, self._of_dives[first], self._weights),
            kind=kind.ravel(),
            reports_dives=dives.by_times
            or dives.bouts is not None
            or not dives.phases.is_exponential,
        )


def _passes_at(eta: Floats, line: CameraLine) -> Passes:
    """`eta` may hold several sets of the line's cells, one after another."""
    motion = Motion(eta[:, MOVEMENT], *(np.resize(each, len(eta)) * 1.0 for each in line.flown))
    bouts = DiveCycle(eta[:, [CYCLE]], eta[:, [SURFACE]])
    surfacing = Surfacing(bouts, np.ones(1), InPhases.of(line.phases))
    return Passes(eta[:, PERCEPTION1:], motion, surfacing, np.arange(len(eta)))


def detection_probabilities(eta: Floats, line: CameraLine) -> Values:
    """The outputs of `Passes` at given parameters."""
    return Expression(_passes_at(eta, line)).in_numpy(np.ones(1))


def cell_rates(eta: Floats, line: CameraLine) -> Floats:
    """Groups per unit length seen by camera 1 alone, camera 2 alone and both, by (row, 3)."""
    p = detection_probabilities(eta, line)
    groups = 2 * np.resize(line.flown.half_width, len(eta)) * np.exp(eta[:, LOG_DENSITY])
    return (groups * [p["p_1"] - p["p_both"], p["p_2"] - p["p_both"], p["p_both"]]).T


def in_covered_strip(eta: Floats, line: CameraLine) -> Values:
    """`n_covered` and the `AVERAGES` at given parameters."""
    density = GroupDensity(eta[:, LOG_DENSITY], np.zeros(1), np.ones(1), np.zeros(len(eta), int))
    strip = CoveredStrip(density, _passes_at(eta, line), line.cells.length)
    found = Expression(strip).in_numpy(np.ones(1))
    return {name: found[name] for name in ("n_covered", *AVERAGES) if name in found}


# Which detections by the two cameras could be one animal.


def candidate_pairs(line: CameraLine) -> Pairs:
    """The pairs within `max_move` on each axis, or a `TooDenseError`."""
    if line.found.across is not None:
        return _of_one_species(*_close_on_both_axes(line), line)
    pairs = _along_the_line(line)
    if line.cells.species > 1:
        return _of_one_species(pairs.first, pairs.second, line)
    refuse_too_dense(pairs, line, _remedy(line))
    return pairs


def _of_one_species(first: Integers, second: Integers, line: CameraLine) -> Pairs:
    species = np.broadcast_to(line.found.species, len(line.found))
    is_possible = species[first] == species[second]
    return plan_pairs(first[is_possible], second[is_possible], line, _remedy(line))


def nearest_pairs(line: CameraLine) -> tuple[Integers, Integers]:
    """Each detection by camera 1 and its nearest by camera 2. They are few at any density."""
    found = line.found
    one, two = found.by_observer()
    place = end_to_end(found.transect, found.position, line.effort.length, 2 * line.max_move)
    apart, nearest = KDTree(place[two, None]).query(place[one, None])
    is_near = apart <= line.max_move
    return one[is_near], two[nearest[is_near]]


def _reach_behind(line: CameraLine) -> Floats:
    """By transect. An animal farther back than a lag's flight would have met camera 2 first."""
    return np.minimum(line.max_move, line.flight.lag * line.flight.speed * (1 - 1e-9))


def _along_the_line(line: CameraLine) -> Pairs:
    found = line.found
    one, two = found.by_observer()
    transect, position = found.transect[one], found.position[one]
    camera2 = places(found.transect[two], found.position[two])
    lowest = np.searchsorted(camera2, places(transect, position - _reach_behind(line)[transect]))
    beyond = np.searchsorted(camera2, places(transect, position + line.max_move), side="right")
    refuse_too_many(beyond - lowest, one, line, _remedy(line))
    first, second = members_of_runs(lowest, beyond)
    order, rows, clusters = pairing.plan_sweep(first, second)
    row_detection = one[first[order[rows[:, pairing.PAIR]]]]
    return Pairs(one[first], two[second], (order, rows, clusters), row_detection)


def _close_on_both_axes(line: CameraLine) -> tuple[Integers, Integers]:
    found, max_move = line.found, line.max_move
    assert found.across is not None
    one, two = found.by_observer()
    place = end_to_end(found.transect, found.position, line.effort.length, 2 * max_move)
    points = np.column_stack([place, found.across])
    tree1, tree2 = KDTree(points[one]), KDTree(points[two])
    reach = max_move * 1.001  # so that rounding in `place` loses no pair
    count = tree2.query_ball_point(points[one], reach, p=np.inf, return_length=True)
    refuse_too_many(count, one, line, _remedy(line))
    close = tree1.sparse_distance_matrix(tree2, reach, p=np.inf, output_type="ndarray")
    close = np.sort(close, order=["i", "j"])
    first, second = one[close["i"]], two[close["j"]]
    start, end = found.position[first], found.position[second]
    is_near = abs(found.across[second] - found.across[first]) <= max_move
    is_near &= (start - _reach_behind(line)[found.transect[first]] <= end) & (
        end <= start + max_move
    )
    return first[is_near], second[is_near]


def _remedy(line: CameraLine) -> str:
    if line.found.across is None:
        start = "Give positions across the strip with across='column', which shrinks the window, or"
    else:
        start = "That is with `across` already, so"
    return (
        f"{start} use ccr(), which works at any density. Lower max_move if animals cannot move "
        "that far in the lag, and record animals that travel together as one group with a size."
    )
