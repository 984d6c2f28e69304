"""Reasons to doubt a two-camera fit."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.special import expit

from ...data.arrays import Floats
from ...inference.draws import thinned
from ...parameters.vector import Parameters
from ...survey.interfaces import Remarks
from ..pairings import review
from ..pairings.pairs import Pairs
from ..pairings.review import clumping, small_reach
from ..pairings.strata import EFFECT
from .data import CameraLine
from .likelihood import MOVEMENT, SURFACE, CellRates, cell_rates, detection_probabilities

# Whether one camera sees too many close pairs: in flocks, or in patches of higher density.

PATCHES = (20.0, 100.0)  # in deviations of a move; each is compared with the whole line


def flock_warnings(line: CameraLine, eta: Floats) -> list[str]:
    """A warning if the animals come in flocks. `eta` is the fit's, by (cell, predictor)."""
    remedy = "Record each flock as one detection at its centre, with a size, and fit again."
    return review.flock_warnings(line, _move(line, eta), _dispersion(eta, line), remedy)


def patch_warnings(line: CameraLine, eta: Floats) -> list[str]:
    """For `ccr`, a warning if density varies within the lines."""
    move, dispersion, length = _move(line, eta), _dispersion(eta, line), line.effort.length
    for deviations in PATCHES:
        count = review.count_pairs(line, np.minimum(deviations * move, length / 20), length)
        if count.is_excess(len(line.found), dispersion, review.SIGNIFICANCE / 4):
            ratio = count.close / count.expected
            return [
                f"Density varies along the lines: detections have {ratio:.2f} times as many "
                "neighbours as an even spread gives. ccr takes some of them for "
                "recaptures, so it can be far out, and its interval is too narrow. Cut the lines "
                "into strata of even density, or use fit, which this disturbs much less."
            ]
    return []


def _move(line: CameraLine, eta: Floats) -> Floats:
    """The deviation of a move over the lag, by transect."""
    move = np.exp(np.median(eta[:, MOVEMENT])) * np.sqrt(line.flight.lag)
    return np.minimum(move, line.reach / 2)  # a fit with no recaptures can give any movement


def _dispersion(eta: Floats, line: CameraLine) -> float:
    """A count of pairs varies more than a binomial one, since both cameras see some of them."""
    probabilities = detection_probabilities(eta, line)
    with np.errstate(invalid="ignore"):
        seen_again = np.nan_to_num(
            probabilities["p_both"] ** 2 / (probabilities["p_1"] * probabilities["p_2"])
        )
    return float(1 + seen_again.mean())


# Reasons to doubt a two-camera fit. docs/validation/false-alarms.md gives their false-alarm rates.

MOST_ALIKE = 0.22  # the share of close pairs that may be exactly the same distance apart
FEWEST_ALIKE = 4  # fewer such pairs than this can be chance
_DRAWS_FOR_REVIEW = 400
_MOST_ROWS = 20_000  # draws × cells, for the expected counts
_WIDEST_FRACTION = 2.0  # the ratio of the ends of its 95% interval
_STEP = 1e-4  # on a link scale


def never_missed(line: CameraLine, parameters: Parameters, pairs: Pairs) -> list[str]:
    """A warning if a lone detection, far from the strip's edges, is one that cannot be missed."""
    found, perception = line.found, parameters.blocks["perception"]
    can_miss = "surface_fraction" in parameters.blocks or perception.priors != [1.0]
    if found.across is None or can_miss or perception.formula is not None:
        return []
    is_lone = line.flight.half_width[found.transect] - abs(found.across) > line.max_move
    is_lone[pairs.first] = is_lone[pairs.second] = False
    if not is_lone.any():
        return []
    return [
        "With diving='none' and a perception of 1, both cameras see every animal in the middle of "
        f"the strip. Detections there with no partner ({is_lone.sum():,}) can only inflate "
        "movement, which distorts density. Give perception a prior, or allow diving."
    ]


def rounded_positions(line: CameraLine, first: np.ndarray, second: np.ndarray) -> list[str]:
    """A warning if positions lie on a grid that is coarse beside the animals' movement.

    Brownian moves never repeat. On a grid as coarse as their standard deviation, about a third of
    them are recorded as the same distance, whatever the grid's unit and origin.
    """
    position = line.found.position
    moved = position[second] - position[first]
    moved = moved[_closest_pairs(first, second, abs(moved))]
    if not len(moved):
        return []
    in_millionths = np.round(moved / line.max_move * 1e6)
    distinct, counts = np.unique(in_millionths, return_counts=True)
    alike = int(counts.max())
    if alike < FEWEST_ALIKE or alike <= MOST_ALIKE * len(moved):
        return []
    if special.bdtrc(alike - 1, len(moved), MOST_ALIKE / 3) > 0.01:
        return []  # too few pairs to tell a coarse grid from a fine one
    commonest = abs(moved[in_millionths == distinct[counts.argmax()]][0])
    return [
        f"position: the positions look rounded, since {alike} of {len(moved)} close pairs are "
        f"exactly {commonest:.4g} apart. Rounding on the scale of the animals' movement distorts "
        "the pairing, and can lower density by a fifth or more than double it. "
        "Give the positions unrounded, or to a third of the distance that animals move in the lag."
    ]


def _closest_pairs(first: np.ndarray, second: np.ndarray, apart: np.ndarray) -> np.ndarray:
    """The candidates that are the closest for both of their detections."""
    by_distance = np.argsort(apart, kind="stable")
    best_of_first = np.unique(first[by_distance], return_index=True)[1]
    best_of_second = np.unique(second[by_distance], return_index=True)[1]
    return by_distance[np.intersect1d(best_of_first, best_of_second)]


def fitted_remarks(
    line: CameraLine, rates: CellRates, strata: int, varies_locally: bool, thetas: Floats
) -> Remarks:
    """Those that need the posterior. `strata` is the number that have a density of their own."""
    etas = np.array([rates.eta(theta) for theta in thetas[:: 1 + len(thetas) // _DRAWS_FOR_REVIEW]])
    moves, typical = np.exp(etas[:, :, MOVEMENT]) * np.sqrt(line.flown.lag), np.median(etas, axis=0)
    found = small_reach(line, moves.max(axis=1), 0.0, "movement") + flock_warnings(line, typical)
    if not varies_locally:
        some = thinned(etas, max(_MOST_ROWS // len(typical), 1))
        per_length = (
            cell_rates(some.reshape(-1, some.shape[-1]), line)
            .reshape(len(some), -1, 3)
            .mean(axis=0)
        )
        only1, only2, both = per_length.T * line.cells.length
        found += clumping(line, only1 + only2, both, strata)
    return Remarks([], found + _unsettled_fraction(line, expit(etas[:, :, SURFACE]).mean(axis=1)))


def _unsettled_fraction(line: CameraLine, fraction: Floats) -> list[str]:
    """With regular bouts, the share that is up at both passes can be the same for any γ."""
    lower, upper = np.quantile(fraction, [0.025, 0.975])
    if line.phases.is_exponential or upper < _WIDEST_FRACTION * lower:
        return []
    return [
        f"Density is barely identified, since the share of time at the surface may be from "
        f"{lower:.2g} to {upper:.2g}. With bouts like these, the share of animals that are up at "
        "both passes says little of it, so the priors decide the estimate. Give `tags` or an "
        "informed prior, or fly a lag that is shorter than the time at the surface."
    ]


def unidentified(
    line: CameraLine, parameters: Parameters, own: Sequence[str], rates: CellRates
) -> list[str]:
    """A warning if some direction in the free parameters changes nothing that cameras can see.

    They see three rates in each cell, and the spread of recaptures. Only the `own` parameters
    count, and not those that are known from outside. Each stratum's count shows its effect.
    """
    theta = parameters.theta_of_raw(parameters.median_raw())

    def visible(theta: Floats) -> Floats:
        eta = rates.eta(theta)
        logs = np.log(np.maximum(cell_rates(eta, line), 1e-300))
        return np.column_stack([logs, eta[:, MOVEMENT]]) / np.sqrt(len(eta))

    owners, responses = [], []  # for each free entry: its parameter, and what it visibly changes
    for name, block in parameters.blocks.items():
        if name not in own or name == EFFECT or block.parameter.link == "identity":
            continue
        for k in (k for k, prior in enumerate(block.priors) if not isinstance(prior, float)):
            step = np.zeros(len(theta))
            step[parameters.slices[name].start + k] = _STEP * block.unit[k]
            owners.append(name)
            responses.append((visible(theta + step) - visible(theta - step)) / (2 * _STEP))
    if not owners:
        return []
    matrix = np.reshape(responses, (len(owners), -1)).T
    padding = np.zeros((len(owners), len(owners)))  # so that every direction has a singular value
    _, sizes, directions = np.linalg.svd(np.vstack([matrix, padding]), full_matrices=False)
    is_unseen = np.abs(directions[sizes < 2e-3]).max(axis=0, initial=0) > 0.05
    names = dict.fromkeys(np.array(owners)[is_unseen])
    if not names:
        return []
    return [
        f"The lags flown do not identify {' and '.join(names)}: one lag gives each camera's count, "
        "the number of recaptures and their spread, and no more. The priors decide the rest. Fix "
        "a parameter, give it an informed prior, or fly a second lag shorter than the dive cycle."
    ]
