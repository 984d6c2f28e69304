"""The Palm likelihood of cluster capture-recapture (Stevenson, Borchers and Fewster, 2019).

Each line is wrapped into a circle. At a distance r from a detection, with m = 2wDγ, q = U(l) S(l)
and s = σ√l, the same camera's detections have an intensity in proportion to m, and the other
camera's to m + q φ_s(r). Over the unordered pairs within the radius R,

    objective = Σ log intensity - Σ over detections (2Rm (p1 + p2) + q p' (2Φ(R / s) - 1)) / 2

where p' is the other camera's perception. Only pairs across the cameras that are within a few s
depend on r. Those are binned by distance, and the rest are only counted. The density of visible
groups, Dγ, is profiled out in each block of transects that shares a density.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.arrays import Floats, Integers
from ...inference.optimiser import climb
from ..dives.phases import Phases
from ..pairings.line import Detections, end_to_end, members_of_runs, pairs_within
from .data import CameraLine

_PEAK = 1 / math.sqrt(2 * math.pi)  # of the standard normal density
_BINS = 1000
_PAIRS_AT_ONCE = 1_000_000
_NEGLIGIBLE = 6.0  # deviations of a move, beyond which no pair is a recapture
_RAREST = 1e-3  # the least surface fraction that is searched
_STEP = 1e-6  # in that fraction


@dataclass(frozen=True)
class PalmSetting:
    """What is known besides the detections. A range with equal ends fixes its parameter."""

    radius: Floats  # by transect
    block: Integers  # by transect
    perception: Floats  # by camera
    dive_cycle: float  # about 0 if a dive is not remembered
    phases: Phases
    surface_range: tuple[float, float]
    movement_range: tuple[float, float]


@dataclass(frozen=True)
class PalmPeak:
    """The estimates. `problem` is empty if they are at a peak."""

    density: Floats  # by block, per squared distance unit
    surface_fraction: float
    movement: float
    problem: str


def _near_pairs(
    found: Detections, length: Floats, reach: Floats, kind: Integers
) -> tuple[Integers, Floats, Floats]:
    """Pairs across the cameras within `reach`, binned by distance and by their transect's `kind`.

    Returns each filled bin's kind, its number of pairs, and their mean squared distance.
    """
    one, two = found.by_observer()
    transect = found.transect
    place = end_to_end(transect, found.position + length[transect], length, 3 * length)
    turns = [place[two] + turn * length[transect[two]] for turn in (-1, 0, 1)]
    others, own_reach = np.sort(np.concatenate(turns)), reach[transect[one]]
    lowest = np.searchsorted(others, place[one] - own_reach)
    beyond = np.searchsorted(others, place[one] + own_reach)

    size = (kind.max() + 1) * _BINS
    count, squares = np.zeros(size), np.zeros(size)
    batches = 1 + (beyond - lowest).sum() // _PAIRS_AT_ONCE
    for batch in np.array_split(np.arange(len(one)), batches):
        run, other = members_of_runs(lowest[batch], beyond[batch])
        detection = one[batch][run]
        apart = abs(others[other] - place[detection])
        step = np.minimum(apart / reach.max() * _BINS, _BINS - 1).astype(np.int64)
        key = kind[transect[detection]] * _BINS + step
        count += np.bincount(key, minlength=size)
        squares += np.bincount(key, apart**2, size)
    filled = np.flatnonzero(count)
    return filled // _BINS, count[filled], squares[filled] / count[filled]


class Objective:
    """The profiled objective, in which pairs beyond `reach` are taken to be two animals.

    Transects of one *kind* have the same block, lag and width.
    """

    def __init__(
        self, line: CameraLine, found: Detections, setting: PalmSetting, reach: float
    ) -> None:
        length, flight, radius = line.effort.length, line.flight, setting.radius
        traits = np.column_stack([setting.block, flight.lag, flight.half_width])
        kinds, self.kind = np.unique(traits, axis=0, return_inverse=True)
        self.lag, self.half_width, self.setting = kinds[:, 1], kinds[:, 2], setting
        near = _near_pairs(found, length, np.minimum(radius, reach), self.kind)
        self.bin_kind, self.bin_count, self.bin_square = near
        self.bin_block = kinds[self.bin_kind, 0].astype(np.int64)

        n1, n2 = (
            np.bincount(found.transect[own], None, len(length)) for own in found.by_observer()
        )
        p1, p2 = setting.perception
        self.probabilities_to_pair = (n1 * p2 + n2 * p1) / 2  # by transect
        within = pairs_within(found.transect, found.position, length, radius)
        self.pairs = np.bincount(setting.block, within)
        exposure = (n1 + n2) * radius * (p1 + p2) * 2 * flight.half_width
        self.exposure = np.maximum(np.bincount(setting.block, exposure), 1e-300)

    def _seen_again(self, up: float, sigma: float) -> Floats:
        """q, and the slopes of its log in γ and log σ, by (3, kind)."""
        terms = []
        for lag, half_width in zip(self.lag, self.half_width, strict=True):
            surface, d_up = _up_again(lag, up, self.setting.dive_cycle, self.setting.phases)
            stay, d_sigma = _in_again(lag, sigma, half_width)
            terms.append((surface * stay, d_up, d_sigma))
        return np.array(terms).T

    def _profile(self, excess: Floats) -> Floats:
        """Each block's best Dγ, at which the pairs that are two animals are as many as expected.

        That equation is concave, so Newton's method falls to its root from above.
        """
        ceiling = np.maximum(self.pairs / self.exposure, 1e-200)
        visible, blocks = ceiling, len(ceiling)
        for _ in range(50):
            total = visible[self.bin_block] + excess
            recaptures = self.bin_count * excess / total
            surplus = self.pairs - np.bincount(self.bin_block, recaptures, blocks)
            slope = np.bincount(self.bin_block, recaptures / total, blocks) - self.exposure
            step = (surplus - visible * self.exposure) / np.minimum(slope, -1e-6 * self.exposure)
            previous, visible = visible, np.clip(visible - step, 1e-9 * ceiling, ceiling)
            if (abs(visible - previous) <= 1e-10 * ceiling).all():
                break
        return visible

    def __call__(self, x: Floats) -> tuple[float, Floats, Floats]:
        """At x = (γ, log σ): the objective less a constant, its gradient, and each block's Dγ."""
        sigma = np.exp(x[1])
        again, d_up, d_sigma = self._seen_again(x[0], sigma)
        move = sigma * np.sqrt(self.lag)
        squared = self.bin_square / move[self.bin_kind] ** 2
        height = again * _PEAK / (move * 2 * self.half_width)
        excess = height[self.bin_kind] * np.exp(-squared / 2)  # q φ_s(r), on the scale of Dγ
        visible = self._profile(excess)

        edge = self.setting.radius / move[self.kind]
        possible = self.probabilities_to_pair * again[self.kind]
        expected = possible * special.erf(edge / np.sqrt(2))
        # Terms in the count of all pairs are huge, so they are taken from their value at q = 0.
        has_pairs = self.pairs > 0
        change = (visible * self.exposure)[has_pairs] / self.pairs[has_pairs] - 1
        value = self.pairs[has_pairs] @ (np.log1p(change) - change) - expected.sum()
        value += self.bin_count @ np.log1p(excess / visible[self.bin_block])

        recaptures = self.bin_count * excess / (visible[self.bin_block] + excess)
        on_again = np.bincount(self.bin_kind, recaptures, len(again))
        on_again = on_again - np.bincount(self.kind, expected)
        on_move = recaptures @ (squared - 1)
        on_move += possible @ (2 * edge * _PEAK * np.exp(-(edge**2) / 2))
        return value, np.array([on_again @ d_up, on_again @ d_sigma + on_move]), visible


def maximise(line: CameraLine, found: Detections, setting: PalmSetting) -> PalmPeak:
    """The estimates from `found`, which are the survey's own detections or simulated ones."""
    root_lag, reach = np.sqrt(line.flight.lag.max()), line.max_move * _NEGLIGIBLE / 4
    for _ in range(3):  # max_move only says where to start looking
        searched = np.array([reach / 1000, reach / 3]) / root_lag
        peak = _climb(Objective(line, found, setting, reach), setting, searched)
        needed = _NEGLIGIBLE * peak.movement * root_lag
        if needed <= reach:
            break
        reach = 1.5 * needed
    return peak


def _climb(objective: Objective, setting: PalmSetting, searched: Floats) -> PalmPeak:
    """The best point at which movement is in the range `searched`."""
    lower, upper = np.log(np.clip(searched, *setting.movement_range))
    rarest, commonest = np.clip([_RAREST, 1.0], *setting.surface_range)
    starts = [np.array([(rarest + commonest) / 2, x]) for x in np.linspace(lower, upper, 8)]
    scale = max(objective.probabilities_to_pair.sum(), 1.0)

    def scaled(x: Floats) -> tuple[float, Floats]:
        value, gradient, _ = objective(x)
        return value / scale, gradient / scale

    start = max(starts, key=lambda x: scaled(x)[0])
    x, _ = climb(scaled, start, [(rarest, commonest), (lower, upper)], ftol=1e-13, gtol=1e-8)
    value, gradient, visible = objective(x)

    is_inside = (x > [rarest, lower]) & (x < [commonest, upper])
    is_at_limit = lower < upper and np.isclose(x[1], np.log(searched), rtol=0, atol=1e-6).any()
    problem = ""
    if value <= 0 or x[0] <= _RAREST:
        problem = "the cameras' detections are no closer than chance, so no recaptures show"
    elif is_at_limit:
        problem = "movement ran to the end of its range. Check max_move and the positions"
    elif not abs(gradient[is_inside]).max(initial=0) <= 1e-4 * scale:
        problem = "the search stalled"
    density = np.where(objective.pairs > 0, visible / x[0], 0.0)
    return PalmPeak(density, float(x[0]), float(np.exp(x[1])), problem)


def _up_again(t: float, up: float, cycle: float, phases: Phases) -> tuple[float, float]:
    """U(t), the probability of being at the surface again, and the slope of its log in γ."""
    if not phases.is_exponential:
        near = min(up, 1 - 2 * _STEP) + np.array([-_STEP, _STEP])
        less, more = (phases.up_again(t, each * cycle, (1 - each) * cycle) for each in near)
        again = max((less + more) / 2, 1e-12)
        return again, (more - less) / (2 * _STEP) / again
    if up == 1:
        return 1.0, 1.0
    down = 1 - up
    decay = min(t / (cycle * up * down), 700.0) if cycle > 0 else 700.0
    memory = down * math.exp(-decay)
    on_logit = up * down - up * memory + memory * decay * (down - up)
    return up + memory, on_logit / (up + memory) / (up * down)


def _in_again(t: float, sigma: float, width: float) -> tuple[float, float]:
    """S(t), the probability of being in the strip again, and the slope of its log in log σ."""
    z = 2 * width / (sigma * math.sqrt(t))
    if z < 1e-8:  # the limit, as z² would underflow
        return _PEAK * z, -1.0
    edge = -2 * _PEAK * math.expm1(-z * z / 2) / z
    stay = math.erf(z / math.sqrt(2)) - edge
    return stay, -edge / stay
