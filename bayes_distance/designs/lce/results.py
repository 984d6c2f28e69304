"""What follows from the parameters: chances of detection, density and abundance."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...abundance.strata import regional, stratum_weights
from ...kernels import cameras, pairing
from ...parameters.vector import Effect, Parameters, Values
from .likelihood import CameraLikelihood, Details
from .survey import CameraSurvey


def detection_chances(eta: np.ndarray, cells: np.ndarray) -> Values:
    """Chances of detection for an animal in the strip. `eta` and `cells` have a row a cell."""
    # With one animal to a unit of length, the rates are chances.
    one_animal = eta.copy()
    one_animal[:, cameras.DENSITY] = -np.log(2 * cells[:, cameras.HALF_WIDTH])
    only1, only2, both = cameras.cell_rates(one_animal.ravel(), cells)[0].T
    # An animal that is never missed is seen twice if it stays in the strip.
    never_missed = one_animal.copy()
    never_missed[:, [cameras.SURFACE, cameras.PERCEPTION1, cameras.PERCEPTION2]] = np.inf
    stays = cameras.cell_rates(never_missed.ravel(), cells)[0][:, 2]
    p1, p2 = only1 + both, only2 + both
    return {
        "p_detect": p1 + p2 * stays - both,
        "g0": p1 + p2 - both / stays,
        "p_1": p1,
        "p_2": p2,
        "p_both": both,
    }


def derive(
    survey: CameraSurvey,
    parameters: Parameters,
    likelihood: CameraLikelihood,
    local: list[Effect],
    thetas: np.ndarray,
    rng: np.random.Generator | None,
) -> Values:
    """The derived quantities at each theta. With `rng`, recaptures and mean sizes are drawn."""
    stratum, cell_area = survey.cell_stratum, survey.cell_area
    covered = np.bincount(survey.effort.stratum, survey.region.covered)
    weights = stratum_weights(survey.region)["density"]
    draws = defaultdict(list)
    group_density = np.empty((len(thetas), len(covered)))
    mean_size = np.empty_like(group_density)
    for d, theta in enumerate(thetas):
        details, eta = likelihood.details(theta), likelihood.cell_predictors(theta)
        for name, value in _in_covered_strip(likelihood, eta, details, rng).items():
            draws[name].append(value)
        if local:
            eta = likelihood.cell_predictors(_on_new_transects(theta, parameters, local))
        groups = cell_area * np.exp(eta[:, cameras.DENSITY])
        group_density[d] = np.bincount(stratum, groups) / covered
        mean_size[d] = _mean_sizes(survey, likelihood, details, weights * group_density[d], rng)
    in_strip = {name: np.array(values, dtype=float) for name, values in draws.items()}
    return in_strip | regional(np.stack([group_density, group_density * mean_size]), survey.region)


def _in_covered_strip(
    likelihood: CameraLikelihood, eta: np.ndarray, details: Details, rng: np.random.Generator | None
) -> dict[str, np.ndarray | float]:
    length, half_width = likelihood.cells[:, [cameras.LENGTH, cameras.HALF_WIDTH]].T
    groups = 2 * half_width * length * np.exp(eta[:, cameras.DENSITY])
    chances = detection_chances(eta, likelihood.cells)
    rate_by_either = details.rates.sum(axis=1)
    rate_by_camera = details.rates[:, :2] + details.rates[:, 2:]
    if rng is None:
        recaptures = details.pair_chance.sum()
    else:
        recaptures = pairing.draw_pair_count(details.log_weight, *likelihood.pairs.plan, rng)
    return {
        "log_likelihood": details.pointwise,
        "n_covered": groups.sum(),
        "p_detect": chances["p_detect"] @ groups / groups.sum(),
        "g0": chances["g0"] @ groups / groups.sum(),
        "esw": (length * half_width) @ rate_by_either / groups.sum(),
        "esw_observer": (length * half_width) @ rate_by_camera / groups.sum(),
        "recaptures": recaptures,
    }


def _on_new_transects(theta: np.ndarray, parameters: Parameters, local: list[Effect]) -> np.ndarray:
    """`theta`, with the `local` intercepts at the log of their lognormal's mean."""
    typical = theta.copy()
    for effect in local:
        assert effect.sd is not None
        typical[parameters.slices[effect.name]] = theta[parameters.slices[effect.sd]] ** 2 / 2
    return typical


def _mean_sizes(
    survey: CameraSurvey,
    likelihood: CameraLikelihood,
    details: Details,
    part_of_total: np.ndarray,
    rng: np.random.Generator | None,
) -> np.ndarray:
    """Each stratum's mean group size, counting each likely pair once.

    A stratum with no detections takes the survey's. With `rng`, sampling error is added.
    """
    size, strata = survey.found.size, len(part_of_total)
    if not len(size) or np.ptp(size) == 0:
        return np.full(strata, size[0] if len(size) else 1.0)
    weight = likelihood.pairs.group_shares(details.pair_chance, len(size))
    stratum = survey.effort.stratum[survey.found.transect]
    groups = np.bincount(stratum, weight, strata)
    individuals = np.bincount(stratum, weight * size, strata)
    overall = individuals.sum() / groups.sum()
    mean = np.divide(individuals, groups, out=np.full(strata, overall), where=groups > 0)
    if rng is None:
        return mean
    squared_cv = weight @ (size / overall - 1) ** 2 / max(groups.sum() - 1, 1)
    variance = squared_cv / np.where(groups > 0, groups, groups.sum())
    # exp(error) has a mean above 1, and the means of many strata would add up. So each is given
    # the mean of the total's own, smaller error, which leaves the total's median in place.
    share = part_of_total * mean / (part_of_total @ mean)
    centre = (share**2 @ variance - variance) / 2
    return mean * np.exp(centre + np.sqrt(variance) * rng.normal(size=strata))


def pairing_table(
    survey: CameraSurvey, likelihood: CameraLikelihood, row_labels: pd.Index, thetas: np.ndarray
) -> pd.DataFrame:
    """Each candidate pair, with its posterior chance of being one animal."""
    found, pairs = survey.found, likelihood.pairs
    chance = np.mean([likelihood.details(theta).pair_chance for theta in thetas], axis=0)
    table = pd.DataFrame({"transect": survey.effort.names[found.transect[pairs.first]]})
    for camera, detection in ((1, pairs.first), (2, pairs.second)):
        table[f"row{camera}"] = row_labels[survey.rows[detection]].astype(str)
        table[f"position{camera}"] = found.position[detection]
    return table.assign(probability=np.clip(chance, 0, 1))
