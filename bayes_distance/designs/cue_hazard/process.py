"""Poisson cues from unequal animals: the likelihood, and what is derived beside it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...kernels import cue_lines
from ...kernels.cue_tables import cue_log_p, tabulated_cue_log_likelihood
from ...kernels.cues import cue_log_likelihood
from ...parameters.predictors import Predictors, Rows
from ...survey.likelihood import Likelihood, kernel_data
from ..tracks.detection import TEAM, OwnFigures, detection_functions
from ..tracks.grid import Grid
from ..tracks.sample import Batch, Sample
from ..tracks.tabulation import REACH_OF_FORM, REACH_OF_RATE, Tabulated, hazard_reach
from ..tracks.tagging import CueTimes
from .heterogeneity import LATENTS, STRENGTH, Heterogeneity
from .layout import lay_out
from .tags import tag_rows


@dataclass(frozen=True)
class PoissonCues:
    """The design's `CueProcess` (see `tracks/detection.py`). `kernels/cues.py` has the formulas.

    Each animal's latent variables are integrated out, but for those that are `sampled`.
    """

    sample: Sample
    heterogeneity: Heterogeneity
    outcome_only: bool = False
    sampled: Sequence[str] = ()
    tags: CueTimes | None = None

    def likelihood(self, batch: Batch, grid: Grid) -> Likelihood:
        hazard, frame = self.sample.search.hazard, batch.patterns
        rows = Rows(self.sample.parameters)
        hazards = hazard.rows(rows, frame, sets=2).reshape(len(frame), -1)
        at = np.hstack([hazards, self.heterogeneity.rows(rows, frame, batch.speed)]).ravel()
        tags = 0
        if self.tags is not None and len(batch.pattern):  # g(x) alone needs no tags
            tags = len(self.tags.labels)
            at = np.append(at, tag_rows(self.tags, self.heterogeneity, rows))
        if self.sampled:
            at = np.append(at, self._latent_rows(rows)[batch.order])
        heterogeneity, sampled = self.heterogeneity, self.sampled
        layout = lay_out(batch, grid, hazard.kind, heterogeneity, self.outcome_only, sampled, tags)
        return Likelihood(cue_log_likelihood, rows.predictors(at), kernel_data(*layout))

    def tabulated(self, batch: Batch, grid: Grid) -> Tabulated:
        reach = np.full(cue_lines.STRIDE, REACH_OF_FORM)
        reach[: cue_lines.LOG_RATE] = hazard_reach(self.sample.search.hazard, sets=2)
        reach[cue_lines.LOG_RATE] = REACH_OF_RATE
        kernels = tabulated_cue_log_likelihood, cue_log_p
        return Tabulated.of(self.likelihood(batch, grid), batch, grid.resolution * reach, kernels)

    def _latent_rows(self, rows: Rows) -> Integers:
        """Positions by (animal, latent variable). One that is not sampled is 0."""
        zeros = rows.constant(np.zeros(len(self.sample.population)))
        return np.column_stack([rows.latent(z) if z in self.sampled else zeros for z in LATENTS])

    @cached_property
    def cue_parameters(self) -> Predictors:
        """By (animal, parameter), in the order of `Heterogeneity.names`."""
        return self.heterogeneity.predictors(self.sample.parameters, self.sample.population)

    def own_figures(self, frame: pd.DataFrame, tabulate: bool) -> OwnFigures:
        """The strip's width if all animals and cues were alike."""
        grid, alike = self.sample.search.grid, Heterogeneity()
        if self.heterogeneity == alike:
            return lambda theta, g: {"esw_homogeneous": g[TEAM] @ grid.across}
        process = dataclasses.replace(self, heterogeneity=alike)
        g_if_alike = detection_functions(process, frame, grid, tabulate)
        return lambda theta, g: {"esw_homogeneous": g_if_alike(theta) @ grid.across}

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        eta = self.heterogeneity.predictors(self.sample.parameters, frame)
        return lambda theta: self.heterogeneity.chance(eta(theta)[:, STRENGTH], radius)
