"""Whether the grid, and any interpolation, were fine enough for the posterior that was found."""

import dataclasses

import numpy as np

from ...data.arrays import Floats
from ...parameters.vector import Values
from ...survey.likelihood import Likelihood
from ...survey.records import Remarks
from .detection import CueProcess, G, without_gradient
from .grid import Grid
from .sample import Sample
from .tabulation import Tabulated

_MOST_CHANGE_IN_ESW = 2e-3  # as a share of itself
_MOST_CHANGE_IN_SHAPE = 0.1  # the range, over draws, of the change in the log-likelihood


def review_grid(
    sample: Sample, process: CueProcess, likelihood: Likelihood, thetas: Floats, posterior: Values
) -> Remarks:
    """Compare the `likelihood` with more accurate ones, at the octiles of esw."""
    grid = sample.search.grid
    fine_grid = dataclasses.replace(grid, resolution=2 * grid.resolution)
    make = process.tabulated if isinstance(likelihood, Tabulated) else process.likelihood
    betters = [("On a grid twice as fine", "grid", make(sample.batch, fine_grid), fine_grid)]
    if isinstance(likelihood, Tabulated):
        betters.append(("With no interpolation", "interpolation", likelihood.exact(), grid))

    octiles = np.linspace(0, len(thetas) - 1, 9).astype(int)[1:-1]
    chosen = thetas[np.argsort(posterior["esw"])[octiles]]
    notes, cautions = [], []
    values, widths = _values_and_widths(likelihood, grid, chosen)
    for how, what, better, its_grid in betters:
        better_values, better_widths = _values_and_widths(better, its_grid, chosen)
        in_esw, in_shape = abs(widths / better_widths - 1).max(), np.ptp(better_values - values)
        finding = (
            f"{how}, esw changes by up to {in_esw:.1e} of itself, and the log-likelihood's shape "
            f"by {in_shape:.1e}."
        )
        if in_esw < _MOST_CHANGE_IN_ESW and in_shape < _MOST_CHANGE_IN_SHAPE:
            notes.append(f"{finding} That is too little to matter.")
        else:
            remedy = f"raise `resolution` to {fine_grid.resolution:g}"
            cautions.append(f"{finding} The {what} is too coarse: {remedy}.")
    return Remarks(notes, cautions)


def _values_and_widths(likelihood: Likelihood, grid: Grid, thetas: Floats) -> tuple[Floats, Floats]:
    """The log-likelihood by theta, and esw by (theta, pattern)."""
    runs = [without_gradient(likelihood).run(theta) for theta in thetas]
    return np.array([run[0] for run in runs]), np.array([run[G] @ grid.across for run in runs])
