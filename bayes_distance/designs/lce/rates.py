"""From theta to what the cameras see in each cell. Nothing here needs the sum over pairings."""

from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats, Integers
from ...kernels import cameras
from ...parameters.predictors import Predictors
from ...parameters.vector import Parameters, Values
from ..pairings.strata import EFFECT
from .parameters import linear_predictors
from .survey import CameraSurvey


@dataclass(frozen=True)
class Rates:
    """The linear predictors, and the arrays that kernels/cameras.py describes."""

    predictors: Predictors
    stratum: Integers
    weights: Floats  # by stratum, and empty if the strata have no effects
    cells: Floats

    def cell_predictors(self, theta: Floats) -> Floats:
        """The predictors by (cell, parameter), with the strata's effects."""
        return cameras.with_strata(self.predictors(theta), self.stratum, self.weights)


def build_rates(parameters: Parameters, survey: CameraSurvey) -> Rates:
    """Those of a survey's own cells."""
    cells, cell, camera = survey.cells, survey.detection_cell, survey.found.observer
    flown = survey.flight.take(cells.transect)
    counts = [np.bincount(cell[camera == j], minlength=len(cells)) for j in (0, 1)]
    columns = [cells.length, flown.lag, flown.speed, flown.half_width, *counts]
    return Rates(
        predictors=linear_predictors(parameters, cells.covariates, survey.observers),
        stratum=survey.cell_stratum.astype(np.int64),
        weights=survey.stratum_weight if EFFECT in parameters.blocks else np.zeros(0),
        cells=np.column_stack(columns).astype(float),
    )


def cell_rates(eta: Floats, cells: Floats) -> Floats:
    """Groups per unit length seen by camera 1 alone, camera 2 alone and both, by (cell, 3)."""
    return np.exp(cameras.log_cell_rates(eta, cells)[0])


def detection_probabilities(eta: Floats, cells: Floats) -> Values:
    """Probabilities of detection for an animal in the strip. `eta` and `cells` have a
    row a cell.
    """
    # With one animal to a unit of length, the rates are probabilities.
    one_animal = eta.copy()
    one_animal[:, cameras.DENSITY] = -np.log(2 * cells[:, cameras.HALF_WIDTH])
    only1, only2, both = cell_rates(one_animal, cells).T
    # An animal that is never missed is seen twice if it stays in the strip.
    never_missed = one_animal.copy()
    never_missed[:, [cameras.SURFACE, cameras.PERCEPTION1, cameras.PERCEPTION2]] = np.inf
    stays = cell_rates(never_missed, cells)[:, cameras.BOTH]
    p1, p2 = only1 + both, only2 + both
    return {
        "p_detect": p1 + p2 * stays - both,
        "g0": p1 + p2 - both / stays,
        "p_1": p1,
        "p_2": p2,
        "p_both": both,
    }


def in_covered_strip(eta: Floats, cells: Floats) -> Values:
    """The groups in the strip, and detection averaged over them.

    `eta` is by (cell, parameter), or by (draw, cell, parameter) for results by draw.
    """
    half_width = cells[:, cameras.HALF_WIDTH]
    groups = 2 * half_width * cells[:, cameras.LENGTH] * np.exp(eta[..., cameras.DENSITY])
    share = groups / groups.sum(axis=-1, keepdims=True)
    rows = eta.reshape(-1, eta.shape[-1])
    by_row = detection_probabilities(rows, np.tile(cells, (len(rows) // len(cells), 1)))
    probabilities = {name: probability.reshape(share.shape) for name, probability in by_row.items()}

    def average(values: Floats) -> Floats:
        return (share * values).sum(axis=-1)

    by_camera = [average(half_width * probabilities[name]) for name in ("p_1", "p_2")]
    return {
        "n_covered": groups.sum(axis=-1),
        "p_detect": average(probabilities["p_detect"]),
        "g0": average(probabilities["g0"]),
        "esw": average(
            half_width * (probabilities["p_1"] + probabilities["p_2"] - probabilities["p_both"])
        ),
        "esw_observer": np.stack(by_camera, axis=-1),
    }
