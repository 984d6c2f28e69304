"""Poisson cues from unequal animals: the likelihood, and what is derived beside it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...kernels.cues import cue_log_likelihood
from ...parameters.predictors import Predictors, Rows
from ...survey.likelihood import Likelihood, kernel_data
from ..tracks.detection import TEAM, OwnFigures, detection_functions
from ..tracks.grid import Grid
from ..tracks.sample import Batch, Sample
from .heterogeneity import STRENGTH, Heterogeneity
from .layout import lay_out


@dataclass(frozen=True)
class PoissonCues:
    """The design's `CueProcess` (see `tracks/detection.py`). `kernels/cues.py` has the formulas."""

    sample: Sample
    heterogeneity: Heterogeneity

    def likelihood(self, batch: Batch, grid: Grid) -> Likelihood:
        """With each animal's cue rate and level integrated out."""
        rows = Rows(self.sample.parameters)
        predictors = rows.predictors(self.pattern_rows(rows, batch))
        layout = lay_out(batch, grid, self.sample.search.hazard.kind, self.heterogeneity)
        return Likelihood(cue_log_likelihood, predictors, kernel_data(*layout))

    def pattern_rows(self, rows: Rows, batch: Batch) -> Integers:
        """Positions of each pattern's predictors in turn: the two hazards', then the cues'."""
        frame = batch.patterns
        hazards = self.sample.search.hazard.rows(rows, frame, sets=2).reshape(len(frame), -1)
        return np.hstack([hazards, self.heterogeneity.rows(rows, frame)]).ravel()

    @cached_property
    def cue_parameters(self) -> Predictors:
        """By (animal, parameter), in the order of `Heterogeneity.names`."""
        return self.heterogeneity.predictors(self.sample.parameters, self.sample.population)

    def own_figures(self, frame: pd.DataFrame) -> OwnFigures:
        """The strip's width if all animals and cues were alike."""
        grid, alike = self.sample.search.grid, Heterogeneity()
        if self.heterogeneity == alike:
            return lambda theta, g: {"esw_homogeneous": g[TEAM] @ grid.across}
        g_if_alike = detection_functions(PoissonCues(self.sample, alike), frame, grid)
        return lambda theta, g: {"esw_homogeneous": g_if_alike(theta) @ grid.across}

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        eta = self.heterogeneity.predictors(self.sample.parameters, frame)
        return lambda theta: self.heterogeneity.chance(eta(theta)[:, STRENGTH], radius)
