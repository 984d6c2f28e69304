"""What a two-camera fit is checked against, and when it should be doubted."""

import numpy as np
from scipy import special, stats

from ...core.design import Replicate
from ...core.likelihood import Likelihood
from ...core.parameters import Parameters
from ...core.strip import share
from ...kernels import cameras
from .data import Detections

STRETCHES = 40
MOST_BEYOND = 0.005  # the share of recaptures that may lie beyond max_move


def _nearest(place: np.ndarray, others: np.ndarray, skip_self: bool) -> np.ndarray:
    """The gap from each of `place` to the nearest of the sorted `others`."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    at = np.arange(len(place)) if skip_self else np.searchsorted(others, place)
    return np.minimum(place - padded[at], padded[at + 1 + skip_self] - place)


def boil_down(found: Detections, length: np.ndarray, max_move: float) -> Replicate:
    """Counts and gaps, with the transects laid end to end."""
    place = (np.cumsum(length) - length)[found.transect] + found.position
    one, two = place[found.camera == 0], place[found.camera == 1]
    edges = np.linspace(0, length.sum(), STRETCHES + 1)
    counts = np.histogram(one, edges)[0], np.histogram(two, edges)[0]
    within = np.concatenate([_nearest(one, one, True), _nearest(two, two, True)])
    across = np.concatenate([_nearest(one, two, False), _nearest(two, one, False)])
    spacing = length.sum() / max(len(place) / 2, 1)
    total = counts[0] + counts[1]
    statistics = {
        "count, camera 1": float(len(one)),
        "count, camera 2": float(len(two)),
        "camera 1's share of detections": share(found.camera == 0),
        "variance of counts along the line, over their mean": total.var() / max(total.mean(), 1e-9),
        "gap to the nearest in one camera, over the mean spacing": _median(within) / spacing,
        "gap to the nearest in the other camera, median": _median(across),
        "share with a detection in the other camera within max_move": share(across <= max_move),
    }
    return Replicate({"count_camera1": counts[0], "count_camera2": counts[1]}, statistics)


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if len(values) else np.nan


def unidentified(parameters: Parameters, likelihood: Likelihood, cells: np.ndarray) -> list[str]:
    """A caution if some direction in the free parameters changes nothing that cameras can see.

    They see three rates in each cell, and the spread of recaptures. `dive_cycle` is left out,
    since its prior is the user's own outside knowledge.
    """
    free = [
        (name, parameters.slices[name].start + k, block.unit[k])
        for name, block in parameters.blocks.items()
        for k, prior in enumerate(block.priors)
        if not isinstance(prior, float)
        and name != "dive_cycle"
        and block.parameter.link != "identity"
    ]
    if not free:
        return []
    theta = parameters.theta_of_raw(parameters.median_raw())
    slopes = cameras.cell_rates(likelihood.predictors(theta), cells)[1]
    spread = np.broadcast_to(np.eye(6)[cameras.MOVEMENT], (len(cells), 1, 6))
    slopes = np.concatenate([slopes, spread], axis=1)
    columns = []
    for _, at, unit in free:
        change = (np.where(likelihood.index == at, likelihood.weight, 0) * unit).sum(axis=1)
        columns.append(np.einsum("cjk,ck->cj", slopes, change.reshape(-1, 6)).ravel())
    matrix = np.vstack(
        [np.transpose(columns) / np.sqrt(len(cells)), np.zeros((len(free), len(free)))]
    )
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    blind = np.abs(directions[sizes < 2e-3]).max(axis=0, initial=0) > 0.05
    names = list(
        dict.fromkeys(name for (name, _, _), flat in zip(free, blind, strict=True) if flat)
    )
    if not names:
        return []
    return [
        f"The lags flown do not identify {' and '.join(names)}: one lag gives each camera's count, "
        "the number of recaptures and their spread, and no more. The priors decide the rest. Fix "
        "a parameter, give it an informed prior, or fly a second lag shorter than the dive cycle."
    ]


def max_move_cautions(spread: np.ndarray, max_move: float) -> list[str]:
    """`spread` holds draws of the largest standard deviation of movement over a lag."""
    beyond = np.mean(2 * special.ndtr(-max_move / spread))
    if beyond <= MOST_BEYOND:
        return []
    return [
        f"max_move is too small: at the fitted movement, {beyond:.1%} of recaptures would be more "
        f"than {max_move:g} apart. They are counted as two animals, which biases density upwards. "
        f"Raise max_move to at least {5 * np.median(spread):.3g}."
    ]


def clumping_cautions(rates: np.ndarray, cells: np.ndarray, transect: np.ndarray) -> list[str]:
    """A caution if the transects' counts vary more than the fitted densities explain."""
    length = cells[:, cameras.LENGTH]
    count = np.bincount(transect, cells[:, cameras.COUNT1] + cells[:, cameras.COUNT2])
    mean, variance = (np.bincount(transect, length * (rates @ [1, 1, k])) for k in (2, 4))
    excess, freedom = ((count - mean) ** 2 / variance).sum(), len(count) - 1
    if freedom < 2 or excess < 1.5 * freedom or stats.chi2.sf(excess, freedom) > 0.005:
        return []
    return [
        f"Counts vary {excess / freedom:.1f} times as much between transects as the model allows, "
        "so the intervals are too narrow. Add (1 | transect) to the formula for group_density."
    ]
