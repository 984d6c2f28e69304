"""Reasons to doubt a two-camera fit. docs/false-alarms.md gives their false-alarm rates."""

import numpy as np
from scipy import special

from ...kernels import cameras
from ...parameters.vector import Parameters, Values
from ...survey.records import Remarks
from ..pairings.pairs import Pairs
from ..pairings.strata import EFFECT
from ..pairings.warnings import clumping, empty_strata, small_reach
from .flocks import flock_warnings
from .rates import Rates, cell_rates
from .regularity import regular_dive_notes
from .survey import CameraSurvey

MOST_ALIKE = 0.22  # the share of close pairs that may be exactly the same distance apart
FEWEST_ALIKE = 4  # fewer such pairs than this can be chance
_DRAWS_FOR_REVIEW = 400


def review(
    survey: CameraSurvey, rates: Rates, varies_locally: bool, thetas: np.ndarray, posterior: Values
) -> Remarks:
    """The warnings that need the posterior. `varies_locally` if density has local intercepts."""
    thinned = thetas[:: 1 + len(thetas) // _DRAWS_FOR_REVIEW]
    etas = np.array([rates.cell_predictors(theta) for theta in thinned])
    moves = np.exp(etas[:, :, cameras.MOVEMENT]) * np.sqrt(rates.cells[:, cameras.LAG])
    found = small_reach(survey, moves.max(axis=1), 0.0, "movement")
    found += flock_warnings(survey, np.median(etas, axis=0), rates.cells)
    if not varies_locally:
        per_length = np.mean([cell_rates(eta, rates.cells) for eta in etas], axis=0)
        only1, only2, both = per_length.T * survey.cells.length
        found += clumping(survey, only1 + only2, both, max(len(rates.weights), 1))
    if len(rates.weights):
        found += empty_strata(survey, posterior["group_density_stratum"])
    notes = regular_dive_notes(np.median(etas, axis=0), rates.cells[:, cameras.LAG])
    return Remarks(notes, found)


def never_missed(survey: CameraSurvey, parameters: Parameters, pairs: Pairs) -> list[str]:
    """A warning if a lone detection, far from the strip's edges, is one that cannot be missed."""
    found, perception = survey.found, parameters.blocks["perception"]
    can_miss = "surface_fraction" in parameters.blocks or perception.priors != [1.0]
    if found.across is None or can_miss or perception.formula is not None:
        return []
    is_lone = survey.flight.half_width[found.transect] - abs(found.across) > survey.max_move
    is_lone[pairs.first] = is_lone[pairs.second] = False
    if not is_lone.any():
        return []
    return [
        "With diving='none' and a perception of 1, both cameras see every animal in the middle of "
        f"the strip. Detections there with no partner ({is_lone.sum():,}) can only inflate "
        "movement, which distorts density. Give perception a prior, or allow diving."
    ]


def unidentified(parameters: Parameters, rates: Rates) -> list[str]:
    """A warning if some direction in the free parameters changes nothing that cameras can see.

    They see three rates in each cell, and the spread of recaptures. `dive_cycle` is left out,
    since its prior is the user's own outside knowledge, and each stratum's count shows its effect.
    """
    theta, cells = parameters.theta_of_raw(parameters.median_raw()), rates.cells
    eta, predictors = rates.cell_predictors(theta), rates.predictors
    rate_slopes = cameras.log_cell_rates(eta, cells)[1]  # by (cell, rate, predictor)
    spread_slopes = np.zeros((len(cells), 1, cameras.PREDICTORS))
    spread_slopes[:, :, cameras.MOVEMENT] = 1.0
    slopes = np.concatenate([rate_slopes, spread_slopes], axis=1)

    owners, responses = [], []  # for each free entry: its parameter, and what it visibly changes
    for name, block in parameters.blocks.items():
        if name in ("dive_cycle", EFFECT) or block.parameter.link == "identity":
            continue
        for k, prior in enumerate(block.priors):
            if isinstance(prior, float):
                continue
            is_entry = predictors.index == parameters.slices[name].start + k
            change = predictors.weight.sum(axis=1, where=is_entry)[: eta.size] * block.unit[k]
            owners.append(name)
            responses.append(np.einsum("cjk,ck->cj", slopes, change.reshape(eta.shape)))
    if not owners:
        return []

    matrix = np.reshape(responses, (len(owners), -1)).T / np.sqrt(len(cells))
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


def rounded_positions(survey: CameraSurvey, first: np.ndarray, second: np.ndarray) -> list[str]:
    """A warning if positions lie on a grid that is coarse beside the animals' movement.

    Brownian moves never repeat. On a grid as coarse as their standard deviation, about a third of
    them are recorded as the same distance, whatever the grid's unit and origin.
    """
    position = survey.found.position
    moved = position[second] - position[first]
    moved = moved[_closest_pairs(first, second, abs(moved))]
    if not len(moved):
        return []
    in_millionths = np.round(moved / survey.max_move * 1e6)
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
