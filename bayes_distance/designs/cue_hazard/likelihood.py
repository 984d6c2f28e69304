"""The likelihood of CueHazard: its graph, and the rows of positions that fill it."""

import math
from typing import NamedTuple, Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ...parameters.curves import CurveAt
from ...survey.expression import Array
from ..tracks.grid import END, WATCH, SearchGrid
from ..tracks.likelihood import TINY, Mixture, Packed, Positions, Terms, log_sum_exp
from ..tracks.sample import Batch

# The likelihood of first sightings and trials under Poisson cues, with unequal animals and cues.
#
# An animal gives ρu cues per unit of distance, where u is its own rate over the mean. A cue is
# strong enough to be seen with probability c(r), and observer j then sees it with probability h_j.
# With R(x, y) = ∫ c (h1 + h2 - h1 h2) from y to the forward limit:
#
#     first sighting    ρu exp(-ρu R(x, y)) c Π_j (h_j if observer j saw it, else 1 - h_j)
#     each later cue    a trial for the observer who has not seen it yet, with success c h_j
#     or the outcome    1 - exp(-ρu R_j) if that observer saw it later, and exp(-ρu R_j) if not
#     g(x)              1 - exp(-ρu R(x, 0))
#
# R_j is ∫ c h_j from the first sighting to abeam. The product f and g are each averaged over u, and
# over the *kinds* of animal, which differ in their hazards. The classes are graphs: see
# `survey/expression.py`. `../tracks/likelihood.py` divides f by esw, and `kernels/cues.py` is the
# accelerator.

_LEAST_CV = 1e-4  # below this, animals are as good as equal, and log Γ(1 / cv²) loses its digits


def _cv(log_cv: Tensor) -> Tensor:
    return pt.maximum(pt.exp(log_cv[0]), _LEAST_CV)


def _log_lognormal(log_cv: Tensor, z: Tensor) -> tuple[Tensor, Tensor]:
    """The log of a lognormal u with mean 1, at z standard deviations, and that deviation."""
    sd = pt.sqrt(pt.log1p(_cv(log_cv) ** 2))
    return sd * (z - sd / 2), sd


def _peak(count: Tensor, expected: Tensor, sd: Tensor) -> tuple[Tensor, Tensor]:
    """Roughly the mode and the standard deviation of a lognormal animal's z, given its cues."""
    z = sd * count * (pt.log(count / expected) + sd**2 / 2) / (1 + sd**2 * count)
    for _ in range(2):  # Newton's method
        at_z = expected * pt.exp(sd * (z - sd / 2))
        z = z + (sd * (count - at_z) - z) / (1 + sd**2 * at_z)
    # The integral does not depend on where its nodes are, so they need no derivative.
    return disconnected_grad(z), disconnected_grad(1 / pt.sqrt(1 + sd**2 * at_z))


class CueRates(Protocol):
    """The distribution of u. At the mean rate, `expected` cues would be seen."""

    def ever_seen(self, expected: Tensor) -> Tensor:
        """E[1 - exp(-u expected)]."""

    def log_first(self, expected: Tensor) -> Tensor:
        """log E[u exp(-u expected)]."""

    def log_cues(self, count: Tensor, expected: Tensor) -> Tensor:
        """log E[u^count exp(-u expected)]."""


class EqualRates(NamedTuple):
    """u = 1."""

    def ever_seen(self, expected: Tensor) -> Tensor:
        return -pt.expm1(-expected)

    def log_first(self, expected: Tensor) -> Tensor:
        return -expected

    def log_cues(self, count: Tensor, expected: Tensor) -> Tensor:
        return -expected


class GammaRates(NamedTuple):
    """With the shape a = 1 / cv², E[exp(-u m)] = (1 + m / a)^-a."""

    log_cv: Array

    @property
    def shape(self) -> Tensor:
        """a."""
        return _cv(self.log_cv) ** -2

    def ever_seen(self, expected: Tensor) -> Tensor:
        return -pt.expm1(-self.shape * pt.log1p(expected / self.shape))

    def log_first(self, expected: Tensor) -> Tensor:
        return -(self.shape + 1) * pt.log1p(expected / self.shape)

    def log_cues(self, count: Tensor, expected: Tensor) -> Tensor:
        a = self.shape
        rising = pt.gammaln(a + count) - pt.gammaln(a) - count * pt.log(a)
        return rising - (a + count) * pt.log1p(expected / a)


class QuadratureRates(NamedTuple):
    """u is lognormal, with a rule for its standard normal z, or 1 + cv z with z = ±1."""

    log_cv: Array
    z: Array
    weights: Array
    is_lognormal: bool

    def _log_u(self, z: Tensor) -> Tensor:
        if self.is_lognormal:
            return _log_lognormal(self.log_cv, z)[0]
        return pt.log(pt.maximum(1 + pt.exp(self.log_cv[0]) * z, 1e-100))

    def ever_seen(self, expected: Tensor) -> Tensor:
        u = pt.exp(self._log_u(self.z))
        return (-pt.expm1(-u * expected[..., None]) * self.weights).sum(axis=-1)

    def log_first(self, expected: Tensor) -> Tensor:
        log_u = self._log_u(self.z)
        return log_sum_exp(pt.log(self.weights) + log_u - pt.exp(log_u) * expected[..., None])

    def log_cues(self, count: Tensor, expected: Tensor) -> Tensor:
        count, expected = count[:, None], expected[:, None]
        z, log_weights = self.z, pt.log(self.weights)
        if self.is_lognormal:  # a long record pins its own z, so the rule is moved onto that peak
            centre, width = _peak(count, expected, _log_lognormal(self.log_cv, z)[1])
            z = centre + width * self.z
            log_weights = log_weights + pt.log(width) + (self.z**2 - z**2) / 2
        log_u = self._log_u(z)
        return log_sum_exp(log_weights + count * log_u - pt.exp(log_u) * expected)


class OwnRates(NamedTuple):
    """Each animal's u, from a standard normal `z` that is sampled.

    u is lognormal in z. If it is to be gamma, it is weighted by the ratio of the two densities.
    """

    log_cv: Array
    z: Array
    is_gamma: bool

    def log_first(self, expected: Tensor) -> Tensor:
        """log (u exp(-u expected)), with that weight."""
        log_u, sd = _log_lognormal(self.log_cv, self.z)
        term = log_u - pt.exp(log_u) * expected
        if not self.is_gamma:
            return term
        a = _cv(self.log_cv) ** -2
        log_gamma = a * pt.log(a) - a - pt.gammaln(a) + a * (log_u - pt.expm1(log_u))
        return term + log_gamma + self.z**2 / 2 + pt.log(sd * math.sqrt(2 * math.pi))


class Shift(NamedTuple):
    """A random effect on a hazard's parameter, on its link scale."""

    log_sd: Array
    z: Array  # in standard deviations
    of_row: Array  # each row's entry of `z`

    def by_row(self) -> Tensor:
        """The effect."""
        return (pt.exp(self.log_sd[0]) * self.z)[self.of_row]


class Strength(NamedTuple):
    """c(r): a constant if `power` is 0, and otherwise exp(-decay r^power)."""

    parameter: Array  # by row, on its link scale
    power: int

    def __call__(self, x: Tensor, y: Tensor) -> Tensor:
        if self.power == 0:
            return pt.second(x, pt.sigmoid(self.parameter)[:, None])
        return pt.exp(-pt.exp(self.parameter)[:, None] * (x**2 + y**2) ** (self.power / 2))


class HazardSurface(NamedTuple):
    """The hazards by (row, node). A row holds a line's quadrature nodes, or some cues."""

    positions: Positions
    length: Array  # the nodes' weights in ∫ dy
    hazards: tuple[CurveAt, ...]  # for each observer
    watching: tuple[Array, ...]  # for each observer: 1 or 0 by row
    shifts: dict[str, Shift]
    strength: Strength | None
    log_true_rate: Array  # by row: the log of the cues per unit of true distance

    def log_rate(self) -> Tensor:
        """log ρ by row, per unit of recorded distance."""
        log_bias = self.positions.log_bias
        return self.log_true_rate if log_bias is None else self.log_true_rate - log_bias

    def values(self) -> tuple[list[Tensor], Tensor | None, Tensor]:
        """Each observer's h, then c, and by row the sightings ρR that are expected along it."""
        x, y = self.positions.true()
        hazards, team = [], 0.0
        for curve, watching in zip(self.hazards, self.watching, strict=True):
            shifted = {n: curve.parameters[n] + each.by_row() for n, each in self.shifts.items()}
            hazards.append(curve._replace(parameters=curve.parameters | shifted)(x, y))
            team = team + (1 - team) * hazards[-1] * watching[:, None]
        c = None if self.strength is None else self.strength(x, y)
        integral = (self.length * (team if c is None else c * team)).sum(axis=1)
        return hazards, c, pt.exp(self.log_rate()) * integral


class CueAnimals(NamedTuple):
    """The animals. Every array but `animal` has a last axis for the `kinds`, if there are any."""

    kinds: Mixture
    own_rates: OwnRates | None
    approach: Array  # by animal: the row of its line from the limit to its first sighting
    onward: Array | None  # by animal: that from there to abeam, if only the outcome is known
    seen_later: Array | None  # by animal: that outcome
    animal: Array  # by cue, as are the rest
    row: Array
    node: Array
    is_first: Array
    tested: tuple[Array, ...]  # for each observer: whether the cue could be their first sighting
    saw: tuple[Array, ...]

    def log_who_saw(self, hazards: list[Tensor], strength: Tensor | None) -> Tensor:
        """The log probability of each cue's outcome."""
        probability = strong = 1.0
        if strength is not None:  # a first sighting's c is shared by the observers
            c = strength[self.row, self.node]
            probability, strong = pt.where(self.is_first, c, 1), pt.where(self.is_first, 1, c)
        for hazard, tested, saw in zip(hazards, self.tested, self.saw, strict=True):
            h = strong * hazard[self.row, self.node]
            probability = probability * pt.where(tested, pt.where(saw, h, 1 - h), 1)
        return pt.log(pt.maximum(probability, TINY))

    def log_unseen_until_then(self, expected: Tensor, rates: CueRates | OwnRates) -> Tensor:
        """log E[u exp(-ρu R)], with the outcome inside the expectation if there is one."""
        before = expected[self.approach]
        if self.onward is None:
            return rates.log_first(before)
        either, never = rates.log_first(before), rates.log_first(before + expected[self.onward])
        later = either + pt.log(-pt.expm1(pt.minimum(never - either, -1e-150)))
        return pt.where(self.seen_later, later, never)


class TagCounts(NamedTuple):
    """A tag with k cues after its first, over a time T, contributes E[(λu)^k exp(-λuT)]."""

    log_cue_rate: Array
    cues: Array
    seconds: Array

    def log_likelihood(self, rates: CueRates) -> Tensor:
        """By tag."""
        expected = pt.exp(self.log_cue_rate) * self.seconds
        return self.cues * self.log_cue_rate + rates.log_cues(self.cues, expected)


class UnequalCues(NamedTuple):
    """The design's `Cues`."""

    surface: HazardSurface
    rates: CueRates
    kinds: Mixture
    columns: Array  # the row of an unseen animal's line, by (pattern, column, kind)
    tracked: CueAnimals | None
    tags: TagCounts | None

    def terms(self) -> Terms:
        hazards, strength, expected = self.surface.values()
        g = self.kinds.mean(self.rates.ever_seen(expected[self.columns]))
        log_tracks = None
        if (tracked := self.tracked) is not None:
            unseen = tracked.log_unseen_until_then(expected, tracked.own_rates or self.rates)
            first = self.surface.log_rate()[tracked.approach] + unseen
            by_kind = first[tracked.animal].inc(tracked.log_who_saw(hazards, strength))
            log_tracks = tracked.kinds.log_mean(by_kind)
        return Terms(g, log_tracks, self.tags and self.tags.log_likelihood(self.rates))


class Evidence(NamedTuple):
    """What each animal's track says of its kind and its rate, for drawing those afterwards."""

    surface: HazardSurface
    tracked: CueAnimals

    def tensors(self) -> Tensors:
        hazards, strength, expected = self.surface.values()
        tracked, before = self.tracked, expected[self.tracked.approach]
        who_saw = pt.zeros_like(before)[tracked.animal].inc(tracked.log_who_saw(hazards, strength))
        later = pt.zeros_like(before) if tracked.onward is None else expected[tracked.onward]
        return {"log_who_saw": who_saw, "before": before, "later": later}


# Lay a batch out as the rows of positions that the graph reads.
#
# A row is a line's quadrature nodes, or some cues. There is a line for each column of each
# pattern's grid, and one or two for each animal. Every row is repeated for each kind of animal.

_NODES_PER_UNIT = 6.0  # of the graded coordinate


class CueArrays(NamedTuple):
    """The arrays of `UnequalCues`, and by row: its pattern, who is watching, and its kind.

    The kinds of the columns are numbered first. Those of the animals follow, and if each has kinds
    of its own, they follow animal by animal.
    """

    positions: Positions
    length: Floats
    pattern: Integers
    watching: Flags
    kind: Integers
    columns: Integers
    tracked: CueAnimals | None


class _Rows(NamedTuple):
    x: Floats  # [row, node], as are the next two
    y: Floats
    length: Floats
    pattern: Integers
    watching: Flags  # [row, observer]
    kind: Integers

    def for_each_kind(self, count: int) -> "_Rows":
        repeated = _Rows._make(np.repeat(array, count, axis=0) for array in self)
        return repeated._replace(kind=repeated.kind + np.tile(np.arange(count), len(self.kind)))


def nodes_on_a_line(grid: SearchGrid) -> int:
    """The number of quadrature nodes."""
    return grid.count(grid.depth, _NODES_PER_UNIT, multiple=4)


def down_lines(
    grid: SearchGrid, x: Floats, far: Floats, near: Floats
) -> tuple[Floats, Floats, Floats]:
    """x, y and weights by (line, node), for ∫ dy from `near` to `far`.

    The rule is Gauss-Legendre in the graded coordinate u, where y = hypot(x, core) sinh(u).
    """
    top = grid.grade(x, far)[:, None]
    span = np.maximum(top - grid.grade(x, near)[:, None], 0)
    nodes, weights = np.polynomial.legendre.leggauss(nodes_on_a_line(grid))
    u = top - span * (nodes + 1) / 2
    length = span * weights / 2 * np.hypot(x[:, None], grid.core) * np.cosh(u)
    return np.broadcast_to(x[:, None], u.shape), grid.ungrade(x[:, None], u), length


def first_cues_and_outcomes(tracks: Tracks) -> tuple[Tracks, Flags, Flags]:
    """The first sightings, and by (animal, observer): who missed that, and who saw it later."""
    on_trial = tracks.on_trial
    return tracks.cues(~tracks.known.any(axis=1)), on_trial, on_trial & tracks.ever_seen


def lay_out_rows(
    batch: Batch,
    grid: SearchGrid,
    observers: list[int],
    outcome_only: bool,
    kinds: tuple[Mixture, Mixture],
    own_kinds: bool,
) -> CueArrays:
    """`kinds` are those of the population, and those that an animal is averaged over."""
    frame, columns = batch.patterns, len(grid.x)
    of_population, of_animal = (1 if k.weights is None else len(k.weights) for k in kinds)
    pattern, x = np.repeat(np.arange(len(frame)), columns), np.tile(grid.x, len(frame))
    nodes = down_lines(grid, x, grid.start(x), frame[END].to_numpy()[pattern])
    watch = frame[list(WATCH)].to_numpy(dtype=bool)
    parts = [_Rows(*nodes, pattern, watch[pattern], 0 * pattern).for_each_kind(of_population)]
    at_columns = np.arange(len(parts[0].x)).reshape(len(frame), columns, of_population)

    def added(rows: _Rows) -> Integers:
        """Their numbers, by (row, kind)."""
        first = sum(len(part.x) for part in parts)
        parts.append(rows.for_each_kind(of_animal))
        return first + np.arange(len(parts[-1].x)).reshape(-1, of_animal)

    def by_kind(values: np.ndarray) -> np.ndarray:
        return kinds[1].arranged(np.repeat(values[:, None], of_animal, axis=1))

    tracks, tracked = batch.tracks, None
    if len(tracks.x):
        kind = of_population + own_kinds * of_animal * np.arange(len(tracks.x))
        first_y, onward, seen_later = tracks.y[tracks.first], None, None
        nodes = down_lines(grid, tracks.x, grid.start(tracks.x), first_y)
        approach = added(_Rows(*nodes, batch.pattern, tracks.watch, kind))
        if outcome_only:
            tracks, missed_first, saw_later = first_cues_and_outcomes(tracks)
            nodes = down_lines(grid, tracks.x, first_y, 0 * first_y)
            onward = kinds[1].arranged(added(_Rows(*nodes, batch.pattern, missed_first, kind)))
            seen_later = by_kind(saw_later.any(axis=1))

        sharing = tracks.animal if own_kinds else batch.pattern[tracks.animal]
        cue, row, node = Packed.of(sharing, nodes_on_a_line(grid))
        owner, y = tracks.animal[cue[:, 0]], tracks.y[cue]
        whose = batch.pattern[owner], tracks.watch[owner], kind[owner]
        of_cues = added(_Rows(tracks.x[tracks.animal[cue]], y, 0 * y, *whose))
        tested = tracks.watch[tracks.animal] & ~tracks.known
        tracked = CueAnimals(
            kinds=kinds[1],
            own_rates=None,
            approach=kinds[1].arranged(approach),
            onward=onward,
            seen_later=seen_later,
            animal=tracks.animal.astype(np.int64),
            row=kinds[1].arranged(of_cues[row]),
            node=by_kind(node),
            is_first=by_kind(~tracks.known.any(axis=1)),
            tested=tuple(by_kind(tested[:, j]) for j in observers),
            saw=tuple(by_kind(tracks.seen[:, j]) for j in observers),
        )
    rows = _Rows(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
    positions = Positions.of(rows.x, rows.y)
    return CueArrays(positions, *rows[2:], kinds[0].arranged(at_columns), tracked)
