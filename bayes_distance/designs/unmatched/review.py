"""Reasons to doubt an unmatched survey."""

from typing import Any

import numpy as np
from scipy import ndimage, special

from ...data.arrays import Floats
from ...inference.draws import thinned
from ...parameters.curves import predictors_of
from ..pairings.estimator import PairedDesign
from ..pairings.likelihood import GROUPS_PER_AREA
from ..pairings.review import clumping, flock_warnings, small_reach
from ..pairings.strata import EFFECT
from .data import OFFSET, SIDE, SPREAD, ObserverLine

_SURPRISE = 0.002  # the probability of a warning about offsets or sides, if nothing is wrong
_MOST_PAIRS = 1_000_000  # that are searched for an offset
_STEPS = 8  # of that search, in each max_gap
_MOST_MISTAKEN = 0.03  # the share of duplicates that may have opposite sides
_COPIED = 0.9  # of the shorter list, that is in the other to the last digit
_DRAWS = 200
_FLOCKS = (
    "Record each flock as one group at its centre, with a size. For patches that are longer than "
    "max_gap, give `sections` and a formula for group_density."
)


def offset_warnings(line: ObserverLine) -> list[str]:
    """A warning if the two lists line up at a shift that `max_gap` does not allow for.

    Records that agree in side and roughly in distance are counted at each shift. Duplicates make a
    peak above the counts at the shifts around it.
    """
    position, step = line.found.position, line.reach / _STEPS
    reach = min(float(np.ptp(position)), _MOST_PAIRS * step / 4)
    while np.diff(line.runs_within(reach)[2:], axis=0).sum() > _MOST_PAIRS:
        reach /= 2
    first, second = line.pairs_within(reach)
    one, other = line.distance[first], line.distance[second]
    are_alike = (line.side[first] * line.side[second] >= 0) & (
        abs(one - other) <= (one + other) / 4
    )
    shift = (position[second] - position[first])[are_alike]
    middle = int(reach / step) + 1
    counts = np.bincount(np.round(shift / step).astype(int) + middle, minlength=2 * middle + 1)
    narrow, wide = _STEPS // 2 + 1, 10 * _STEPS + 1
    peak, around = (ndimage.convolve1d(counts, np.ones(n), mode="reflect") for n in (narrow, wide))
    best = int(np.argmax((peak - around * narrow / wide) / np.sqrt(around + wide)))
    # A group's two records both add to the counts, so those vary more than binomial ones.
    successes, failures = peak[best] / 2, (around[best] - peak[best]) / 2
    tail = special.betainc(successes, failures + 1, narrow / wide) if successes else 1.0
    if tail * len(counts) / narrow > _SURPRISE or abs(best - middle) < 0.7 * _STEPS:
        return []
    offset = float(np.median(shift[abs(shift - (best - middle) * step) <= narrow * step]))
    amount, column = f"{offset:.4g}", "positions"
    if line.clock is not None:
        amount, column = f"{offset / np.median(line.clock.speed):.4g} s", "times"
    return [
        f"The two lists line up best when {amount} is subtracted from the {column} of observer "
        f"{line.observers[1]}, and max_gap does not allow for so large an offset. Duplicates are "
        "then counted twice, so density is far too high. Subtract it, and fit again."
    ]


def copy_warnings(line: ObserverLine) -> list[str]:
    """A warning if the two lists are so alike that they must be one."""
    found = line.found
    records = np.column_stack([found.transect, found.position, line.distance])
    first, second = ({*map(tuple, records[own])} for own in found.by_observer())
    shared = len(first & second)
    if shared < max(_COPIED * min(len(first), len(second)), 5):
        return []
    return [
        f"Both observers have {shared:,} records with exactly the same position and distance, as "
        "if one list had been given twice. Nobody then seems to miss anything, and density is far "
        "too low. Give each observer's own list. If these are agreed duplicates, use bd.MRDS."
    ]


def _side_warnings(line: ObserverLine, offset: float, close: float, duplicates: float) -> list[str]:
    """A warning if records near the line have too many close neighbours on the other side."""
    first, second = line.pairs_within(abs(offset) + 10 * close)
    is_near, position = line.is_near_the_line, line.found.position
    are_opposite = (line.side[first] * line.side[second] < 0) & is_near[first] & is_near[second]
    gap = abs(position[second] - position[first] - offset)[are_opposite]
    count, around = int((gap <= close).sum()), int((gap <= 10 * close).sum())
    expected = (around - count) / 9
    if (
        count - expected <= _MOST_MISTAKEN * duplicates
        or special.bdtrc(count - 1, around, 0.1) > _SURPRISE
    ):
        return []
    sigma = line.recording.window.right / 20
    return [
        f"Near the line, {count} pairs of records are close together but on opposite sides, where "
        f"{expected:.0f} are expected. If the observers disagree on the side, duplicates are "
        "counted twice and density is too high. Allow for it with a prior for side_sd, as in "
        f"priors={{'side_sd': bd.Prior('HalfNormal', sigma={sigma:.2g})}}."
    ]


def fitted_warnings(design: PairedDesign[Any], line: ObserverLine, thetas: Floats) -> list[str]:
    """The warnings that need estimates of the parameters."""
    parameters, some = design.parameters, thinned(thetas, _DRAWS)
    by_cell = [predictors_of(parameters, name, line.cells.covariates) for name in (SPREAD, OFFSET)]
    log_sd, offset = (np.array([each(theta) for theta in some]) for each in by_cell)
    spread = np.sqrt(2) * np.exp(log_sd[:, line.detection_cell])
    found = small_reach(line, spread, offset[:, line.detection_cell], "errors in position")

    groups = design.of_strip(np.median(thetas, axis=0))
    first, second = groups["esw_observer"] / groups["esw"]
    twice = first + second - 1  # the share of the detected groups that are duplicates
    typical = min(float(np.median(spread)), line.reach / 2)
    dispersion = 1 + twice**2 / (first * second)
    found += flock_warnings(line, np.full(len(line.effort), typical), dispersion, _FLOCKS)
    if not design.local:
        p_detect = (groups["p"] @ groups["mix"])[line.conditions.class_of_cell]
        detected = line.cell_area * groups[GROUPS_PER_AREA] * p_detect
        densities = len(line.effort.strata) if EFFECT in parameters.blocks else 1
        found += clumping(line, (1 - twice) * detected, twice * detected, densities)
    if SIDE not in parameters.blocks:
        duplicates = len(line.found) * twice / (1 + twice)
        found += _side_warnings(line, float(np.median(offset)), 1.5 * typical, duplicates)
    return found
