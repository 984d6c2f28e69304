"""Whether the grid was fine enough for the posterior, and a user's curves stayed in range."""

import dataclasses

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...parameters.vector import Values
from ...survey.curves import CurveCheck
from ...survey.likelihood import Likelihood
from ...survey.records import Remarks
from .grid import Grid
from .likelihoods import CueProcess, batch_likelihood, terms_and_g
from .sample import Sample
from .tabulation import Tabulated

_CHECKED = 25  # positions along each axis at which a user's hazard is checked
_MOST_CHANGE_IN_ESW = 2e-3  # as a share of itself
_MOST_CHANGE_IN_SHAPE = 0.1  # the range, over draws, of the change in the log-likelihood


def curve_checks(sample: Sample) -> list[CurveCheck]:
    """Those of a user's hazard and of a user's gradient, if there are such."""
    checks, spread = [], sample.search.spread
    if sample.search.hazard.is_users:
        checks.append(_hazard_check(sample))
    if spread is not None and spread.gradient.where:
        y = {"y": np.linspace(1e-9, 1, 101) * spread.right}
        checks.append(CurveCheck(spread.gradient, sample.parameters, sample.population, y, np.inf))
    return checks


def _hazard_check(sample: Sample) -> CurveCheck:
    """Over the searched area and for every observer."""
    hazard, grid, blocks = sample.search.hazard, sample.search.grid, sample.parameters.blocks
    formulas = [blocks[name].formula for name in hazard.names]
    sets = 4 if any(each and "resighting" in each.wanted for each in formulas) else 2
    frame = pd.concat([hazard.covariates(sample.population, s) for s in range(sets)])
    graded = np.linspace(0, 1, _CHECKED) ** 2
    x = np.repeat(grid.truncation * graded, _CHECKED)
    positions = {"x": x, "y": grid.start(x) * np.tile(graded, _CHECKED)}
    return CurveCheck(hazard.shape, sample.parameters, frame, positions)


def review_grid(
    sample: Sample, process: CueProcess, likelihood: Likelihood, thetas: Floats, posterior: Values
) -> Remarks:
    """Compare the `likelihood` with more accurate ones, at the octiles of esw."""
    grid = sample.search.grid
    fine_grid = dataclasses.replace(grid, resolution=2 * grid.resolution)
    finer = batch_likelihood(process, sample.batch, fine_grid, isinstance(likelihood, Tabulated))
    betters = [("On a grid twice as fine", "grid", finer, fine_grid)]
    if isinstance(likelihood, Tabulated):
        betters.append(("With no interpolation", "interpolation", likelihood.exact(), grid))

    octiles = np.linspace(0, len(thetas) - 1, 9).astype(int)[1:-1]
    chosen = thetas[np.argsort(posterior["esw"])[octiles]]
    notes, warnings = [], []
    values, widths = _values_and_widths(likelihood, sample, grid, chosen)
    for how, what, better, its_grid in betters:
        better_values, better_widths = _values_and_widths(better, sample, its_grid, chosen)
        in_esw, in_shape = abs(widths / better_widths - 1).max(), np.ptp(better_values - values)
        finding = (
            f"{how}, esw changes by up to {in_esw:.1e} of itself, and the log-likelihood's shape "
            f"by {in_shape:.1e}."
        )
        if in_esw < _MOST_CHANGE_IN_ESW and in_shape < _MOST_CHANGE_IN_SHAPE:
            notes.append(f"{finding} That is too little to matter.")
        else:
            remedy = f"raise `resolution` to {fine_grid.resolution:g}"
            warnings.append(f"{finding} The {what} is too coarse: {remedy}.")
    return Remarks(notes, warnings)


def _values_and_widths(
    likelihood: Likelihood, sample: Sample, grid: Grid, thetas: Floats
) -> tuple[Floats, Floats]:
    """The log-likelihood by theta, and ∫ g dx by (theta, pattern)."""
    terms, g = zip(*map(terms_and_g(likelihood, sample.batch), thetas), strict=True)
    return np.sum(terms, axis=1), np.array(g) @ grid.across
