"""Whether the grid was fine enough for the posterior that was found."""

import dataclasses

import numpy as np

from ...data.arrays import Floats
from ...parameters.vector import Values
from ...survey.likelihood import Likelihood
from ...survey.records import Remarks
from .detection import CueProcess, without_gradient
from .sample import Sample

_MOST_CHANGE_IN_ESW = 2e-3  # as a share of itself
_MOST_CHANGE_IN_SHAPE = 0.1  # the range, over draws, of the change in the log-likelihood


def review_grid(
    sample: Sample, process: CueProcess, likelihood: Likelihood, thetas: Floats, posterior: Values
) -> Remarks:
    """Compare the `likelihood` with that on a grid twice as fine, at the octiles of esw."""
    grid = sample.search.grid
    fine_grid = dataclasses.replace(grid, resolution=2 * grid.resolution)
    coarse = without_gradient(likelihood)
    fine = without_gradient(process.likelihood(sample.batch, fine_grid))
    octiles = np.linspace(0, len(thetas) - 1, 9).astype(int)[1:-1]
    shifts, changes = [], []
    for theta in thetas[np.argsort(posterior["esw"])[octiles]]:
        value, _, _, g = coarse.run(theta)
        fine_value, _, _, fine_g = fine.run(theta)
        shifts.append(fine_value - value)
        changes.append(abs((g @ grid.across) / (fine_g @ fine_grid.across) - 1).max())
    in_esw, in_shape = np.max(changes), np.ptp(shifts)
    finding = (
        f"On a grid twice as fine, esw changes by up to {in_esw:.1e} of itself, and the "
        f"log-likelihood's shape by {in_shape:.1e}."
    )
    if in_esw < _MOST_CHANGE_IN_ESW and in_shape < _MOST_CHANGE_IN_SHAPE:
        return Remarks(notes=[f"{finding} That is too little to matter."])
    remedy = f"The grid is too coarse: raise `resolution` to {fine_grid.resolution:g}."
    return Remarks(cautions=[f"{finding} {remedy}"])
