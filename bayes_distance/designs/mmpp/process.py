"""Cues from animals that dive: the likelihood, and what is derived from the chain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...kernels.mmpp import mmpp_log_likelihood
from ...kernels.mmpp_tables import mmpp_log_p, tabulated_mmpp_log_likelihood
from ...parameters.predictors import Predictors, Rows
from ...parameters.vector import Values
from ...survey.likelihood import Likelihood, kernel_data
from ..field_errors.lognormal import BIAS
from ..tracks.formula import Mixture
from ..tracks.grid import Grid
from ..tracks.likelihoods import OwnFigures
from ..tracks.sample import Batch, Sample
from ..tracks.tabulation import REACH_OF_RATE, Tabulated, hazard_reach
from ..tracks.tagging import CueTimes
from .availability import Availability
from .bouts import Bouts
from .formula import DivingCues, TagBouts
from .layout import lay_out, with_tags
from .lines import lay_out_lines
from .protocol import Following
from .steps import grid_rows
from .tags import Tags

_LINES_PER_GRID = 30  # about how many animals' lines take as long as one grid


@dataclass(frozen=True)
class Diving:
    """The design's `CueProcess` (see `tracks/detection.py`). `formula.py` is its likelihood."""

    sample: Sample
    following: Following
    availability: Availability
    tags: Tags | None

    @property
    def has_accelerator(self) -> bool:
        return self.availability.has_kernel

    def formula(self, batch: Batch, grid: Grid) -> DivingCues:
        hazard, frame, availability = self.sample.search.hazard, batch.patterns, self.availability
        tags = self.tags if len(batch.pattern) else None  # g(x) alone needs no tags
        rows, spacing = Rows(self.sample.parameters), self.sample.spacing
        chains, weights = availability.mixture_rows(rows, frame, grid.resolution)
        chains = chains.reshape(-1, chains.shape[-1])
        log_speed = rows.constant(np.log(batch.speed))
        if spacing.is_biased:  # recorded distance passes that much faster
            log_speed = rows.add(BIAS, frame, offset=np.log(batch.speed))
        log_speed = np.repeat(log_speed, len(weights))
        cue_times = tags if isinstance(tags, CueTimes) else None
        if cue_times is not None:
            chains = np.concatenate([chains, self.tag_rows(rows, cue_times)])
            log_speed = np.append(log_speed, rows.constant(np.zeros(len(cue_times.labels))))

        kinds = Mixture.of(weights)
        laid = lay_out_lines(batch, grid, self.following, kinds, availability, cue_times)
        # Where resightings have no parameters of their own, no row asks for their sets.
        hazards = hazard.rows(rows, frame, sets=int(laid.hazard_set.max()) + 1)
        of_rows = {name: at[laid.pattern, laid.hazard_set] for name, at in hazards.items()}
        speeds = rows.predictors(log_speed)  # with no bias they are data, and need no derivative
        return DivingCues(
            hazard=hazard.curve(rows, of_rows),
            positions=laid.positions._replace(log_bias=spacing.log_bias(frame.iloc[laid.pattern])),
            chains=availability.formula(rows, chains),
            log_speed=speeds if spacing.is_biased else speeds(np.ones(1)),
            lines=laid.lines,
            kinds=kinds,
            columns=laid.columns,
            tracked=laid.tracked,
            tags=self._bouts_formula(tags, rows) if isinstance(tags, Bouts) else laid.tags,
        )

    def _bouts_formula(self, tags: Bouts, rows: Rows) -> TagBouts:
        means = self.availability.two_states(rows.predictors, self.tag_rows(rows, tags)).bouts
        return tags.formula(means, self.availability.phases)

    def likelihood(self, batch: Batch, grid: Grid) -> Likelihood:
        return self._laid_out(batch, grid, on_lines=False)[0]

    def tabulated(self, batch: Batch, grid: Grid) -> Tabulated:
        on_lines, reach = self._laid_out(batch, grid, on_lines=True)
        kernels = tabulated_mmpp_log_likelihood, mmpp_log_p
        cost = len(batch.pattern) / _LINES_PER_GRID
        return Tabulated.from_plain(on_lines, batch, grid.resolution * reach, kernels, cost)

    def _laid_out(self, batch: Batch, grid: Grid, on_lines: bool) -> tuple[Likelihood, Floats]:
        """The kernel with its arrays, and how far log p is smooth in a pattern's predictors."""
        hazard, frame = self.sample.search.hazard, batch.patterns
        has_animals = len(batch.pattern) > 0  # g(x) alone needs neither resightings nor tags
        sets = 1 if hazard.observers == ("1",) else 2
        if has_animals and self.following.is_estimated:
            sets = self.following.sets

        rows = Rows(self.sample.parameters)
        chains, mixture = self.availability.mixture_rows(rows, frame, grid.resolution)
        hazards, speeds = hazard.kernel_rows(rows, frame, sets), rows.constant(np.log(batch.speed))
        at = np.hstack([part.reshape(len(frame), -1) for part in (hazards, speeds, chains)])
        reach = np.full(at.shape[1], REACH_OF_RATE)
        reach[: hazards[0].size] = hazard_reach(hazard, sets)

        chain = _alike(rows.predictors(chains)) if on_lines else None
        layout = lay_out(batch, grid, hazard.kind, self.following, mixture, chain)
        if has_animals and self.tags is not None:
            at = np.append(at, self.tag_rows(rows, self.tags))
            layout = with_tags(layout, self.tags)

        states, with_gradient = self.availability.states, True
        settings = [hazard.kind, states, sets, len(grid.x), grid_rows(grid), with_gradient]
        data = kernel_data(settings, batch.pull, *layout)
        return Likelihood(mmpp_log_likelihood, rows.predictors(at.ravel()), data), reach

    def tag_rows(self, rows: Rows, tags: Tags) -> Integers:
        """Positions of each tagged animal's own chain, by (tag, parameter)."""
        return self.availability.own_rows(rows, tags.covariates)

    def own_figures(self, frame: pd.DataFrame, tabulate: bool) -> OwnFigures:
        """p as if the observers were independent, and the mean times at the surface and below."""
        search, grid = self.sample.search, self.sample.search.grid
        rows = Rows(self.sample.parameters)
        at, mixture = self.availability.mixture_rows(rows, frame, grid.resolution)
        chains = rows.predictors(at)

        def figures(theta: Floats, g: Floats, weights: Floats) -> Values:
            results: Values = {}
            if search.paired:
                _, g1, g2 = g
                esw = ((g1 + g2 - g1 * g2) * weights).sum(axis=1)
                results["p_full_independence"] = esw / grid.width
            if self.availability.states == 2:
                up, down = self.availability.mean_bouts(chains(theta))
                results |= {"surface_time": up @ mixture, "dive_time": down @ mixture}
            return results

        return figures

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        """Every cue can be seen."""
        return lambda theta: np.ones(len(frame))


def _alike(chains: Predictors) -> Integers:
    """A label for each pattern, which is its neighbour's if their `chains` are always equal."""
    terms = np.hstack([chains.index, chains.weight]).reshape(chains.shape[0], -1)
    return np.cumsum(np.append(False, (terms[1:] != terms[:-1]).any(axis=1)))
