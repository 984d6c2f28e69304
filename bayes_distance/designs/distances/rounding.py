"""Ways of writing distances down that change the estimate: heaps at zero, and bins' edges.

Each check fits a bare key function on a grid, with distances as shares of the truncation distance.
"""

import dataclasses

import numpy as np
from scipy.special import bdtrc, erf, softmax

from ...data.errors import InputError, plural
from ...data.units import Units
from .window import DistanceSpec, Window

MATERIAL_SHIFT = 0.05  # of abundance
SURPRISE = 0.001  # the probability of so many zeros, below which they are a heap
FEWEST = 3  # sightings at zero, or on edges, that are worth a look
MOST_NUMBERED = 12  # classes, where the distances are 1, 2, 3 and so on
MOST_CODES = 9  # classes of distance, where no bins say how many there are


def read_rounding(spec: DistanceSpec, units: Units, window: Window) -> float | None:
    """The argument `rounding`, as a distance."""
    if spec.rounding is None:
        return None
    step = units.quantity(spec.rounding, "length", "rounding")
    if window.edges is not None:
        raise InputError(
            "rounding: the distances are in bins, which already allow for it. Remove it."
        )
    if step > (window.right - window.left) / 2:
        raise InputError(
            f"rounding: {step:g} is over half of the distances that are analysed. Give the step to "
            "which they were rounded, in their own unit."
        )
    return step


def between_round_numbers(window: Window, step: float, notes: list[str]) -> Window:
    """The window that holds the whole interval of each round number in this one."""
    left = max(np.ceil(window.left / step - 1e-9) - 0.5, 0) * step
    right = (np.floor(window.right / step + 1e-9) + 0.5) * step
    if np.allclose([left, right], [window.left, window.right], rtol=1e-9, atol=0):
        return window
    notes.append(
        f"With rounding to {step:g}, the records from {window.left:g} to {window.right:g} stand "
        f"for the distances from {left:g} to {right:g}. So the limits are moved there."
    )
    return dataclasses.replace(window, left=float(left), right=float(right))


def round_number_notes(distance: np.ndarray, window: Window) -> list[str]:
    """A note if distances are clearly heaped on the multiples of a round number."""
    positive = distance[distance > 0]
    if window.edges is not None or len(np.unique(positive)) < FEWEST:
        return []
    precision, width = _rounding_step(positive), window.right - window.left
    steps = np.outer(10.0 ** np.arange(6, -7, -1), [5, 2.5, 1]).ravel()
    for step in steps[(width / 40 <= steps) & (steps <= width / 4)]:
        heaped = int(
            np.isclose(positive / step, np.round(positive / step), rtol=0, atol=1e-6).sum()
        )
        by_luck = min(precision / step, 0.5)  # at most half, so that all being round is a heap
        is_clear = heaped / len(positive) > (1 + by_luck) / 2
        if is_clear and bdtrc(heaped - 1, len(positive), by_luck) < SURPRISE:
            return [
                f"{heaped / len(positive):.0%} of the distances are multiples of {step:g}, but are "
                f"taken as exact. Give rounding={step:g} to let each stand for its interval."
            ]
    return []


def _rounding_step(positive: np.ndarray) -> float:
    """The precision of the distances: the finest gap between them, or the least one if smaller."""
    return float(np.diff(np.unique(positive), prepend=0).min())


def _is_heap(zeros: int, positive: np.ndarray, power: int) -> bool:
    """Whether there are many more zeros than rounding would take from the nearest distances."""
    half_step = _rounding_step(positive) / 2
    reach = np.quantile(positive, 0.25, method="lower")
    near = zeros + int((positive <= reach).sum())
    share = (half_step / (reach + half_step)) ** power
    excess = (zeros - share * near) / (zeros + len(positive))
    return bool(excess > MATERIAL_SHIFT and bdtrc(zeros - 1, near, share) < SURPRISE)


def _log_hazard_rate(x: np.ndarray, log_scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """log g(x), by (scale, shape, x)."""
    log_hazard = -shape[:, None] * (np.log(x) - log_scale[:, None, None])
    return np.log(-np.expm1(-np.exp(np.clip(log_hazard, -700, 5))))


def _spike_shift(zeros: int, positive: np.ndarray, power: int) -> float:
    """How much more abundance a hazard-rate key gives for exact zeros than for rounded ones.

    The key can put a spike of any height on exact zeros, and only the prior holds it back.
    """
    log_scale = np.concatenate([np.arange(-40, -5, 0.5), np.arange(-5, 1.5, 0.1)])
    shape = np.geomspace(0.1, 12, 25)
    log_prior = (np.log(np.gradient(log_scale)) - (log_scale - np.log(0.5)) ** 2 / 2)[:, None]
    log_prior = log_prior - ((np.log(shape) - 1) / 0.6) ** 2 / 2
    log_x = np.concatenate([np.arange(-50, -4, 0.5), np.linspace(-4, 0, 81)])
    on_nodes = np.exp(_log_hazard_rate(np.exp(log_x), log_scale, shape) + power * log_x)
    log_area = np.log(np.trapezoid(on_nodes, log_x))

    typical = np.quantile(positive, (np.arange(100) + 0.5) / 100, method="nearest")
    exact = len(positive) * _log_hazard_rate(typical, log_scale, shape).mean(axis=2)
    exact += log_prior - (zeros + len(positive)) * log_area
    rounded_from = np.array([_rounding_step(positive) / 4])
    rounded = exact + zeros * _log_hazard_rate(rounded_from, log_scale, shape)[..., 0]
    return float(np.expm1(((softmax(rounded) - softmax(exact)) * log_area).sum()))


def heap_warnings(distance: np.ndarray, window: Window, radial: bool, key: str | None) -> list[str]:
    """A warning if zeros among the analysed distances distort the detection function."""
    positive = distance[distance > 0] / window.right
    zeros, power = len(distance) - len(positive), 2 if radial else 1
    if window.edges is not None or zeros < FEWEST:
        return []
    if len(positive) and not _is_heap(zeros, positive, power):
        # Rounding explains the zeros, but they may still pull a hazard-rate key into a spike.
        is_harmless = key != "hazard_rate" or (
            _spike_shift(zeros, positive, power) < 2 * MATERIAL_SHIFT
        )
        if is_harmless:
            return []
    harm = "by any amount with a hazard-rate key" if key == "hazard_rate" else "if they are not"
    return [
        f"Distances are heaped at zero: {zeros:,} of {len(distance):,} are exactly 0. The model "
        f"takes them to be exact, which inflates abundance {harm}. Give `bins`, with a first bin "
        "wide enough to hold every sighting that was written as 0."
    ]


def code_warnings(distance: np.ndarray, window: Window) -> list[str]:
    """A warning if the distances take a few values, as classes and their numbers do."""
    edges, largest, distinct = window.edges, distance.max(), len(np.unique(distance))
    most = MOST_CODES if edges is None else len(edges) + 1
    if len(distance) < 10 or (distance % 1).any() or largest > min(most, window.right / 3):
        count_up = not (distance % 1).any() and largest == distinct <= MOST_NUMBERED
        are_few = distinct < MOST_CODES or count_up
        if edges is not None or not are_few or len(distance) < 5 * max(distinct, 4):
            return []
        return [
            f"The {len(distance):,} distances take only {plural(distinct, 'value')}, but are "
            "fitted as exact, so abundance may be far out. If they are the numbers of distance "
            "classes, give each its limits, as in bins={1: (0, 20), 2: (20, 40), ...}. If they are "
            "the middles of bands, give the edges in `bins`. If they are rounded, give `rounding`."
        ]
    example = "{1: (0, 20), 2: (20, 40), ...}"
    if edges is not None:
        first = int(min(distance.min(), 1))
        limits = enumerate(zip(edges, edges[1:], strict=False), first)
        example = "{" + ", ".join(f"{k}: ({a:g}, {b:g})" for k, (a, b) in limits) + "}"
    return [
        f"The distances are all whole numbers up to {largest:g}, though `truncation` is "
        f"{window.right:g}. If they are the numbers of distance classes, abundance is far too "
        f"high. Give each class its limits, as in bins={example}."
    ]


def _binned_abundance(distance: np.ndarray, window: Window, radial: bool) -> float:
    """Abundance in the strip, up to a factor, from the best half-normal key for the bins."""
    assert window.edges is not None
    bins = window.bin_of(distance[window.holds(distance)])
    counts = np.bincount(bins, minlength=len(window.edges) - 1)
    scale = np.geomspace(0.02, 20, 2000)[:, None]
    z = window.edges / window.right / scale
    below = -np.expm1(-(z**2) / 2) * scale**2 if radial else erf(z / np.sqrt(2)) * scale
    areas = np.maximum(np.diff(below), 1e-300)
    whole = areas.sum(axis=1)
    best = np.argmax(np.log(areas / whole[:, None]) @ counts)
    return float(counts.sum() / whole[best])


def edge_warnings(distance: np.ndarray, window: Window, radial: bool) -> list[str]:
    """A warning if it matters which bin holds the distances that lie on edges."""
    if window.edges is None:
        return []
    left, right = (dataclasses.replace(window, closed=end) for end in ("left", "right"))
    moves = left.holds(distance) != right.holds(distance)
    moves |= left.bin_of(distance) != right.bin_of(distance)
    if moves.sum() < FEWEST or not left.holds(distance).any():
        return []
    shift = _binned_abundance(distance, right, radial) / _binned_abundance(distance, left, radial)
    if abs(shift - 1) < 2 * MATERIAL_SHIFT:  # for rounded distances, the truth lies halfway
        return []
    return [
        f"{plural(int(moves.sum()), 'distance')} lie on an edge of `bins`, and each was put in the "
        f"bin beyond it. In the bin before it, as R does, abundance would change by about "
        f"{shift - 1:+.0%}. Give closed='right' if a distance is its band's far end, or "
        "closed='left' if it is the near end. For rounded distances, put the edges between them."
    ]
