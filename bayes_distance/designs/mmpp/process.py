"""Cues from animals that dive: the likelihood, and what is derived from the chain."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensors
from ...data.arrays import Floats, Integers
from ...parameters.predictors import Rows
from ...parameters.vector import Values
from ...survey.expression import LOG_LIKELIHOOD
from ..distance_errors import BIAS
from ..dives.bouts import Bouts
from ..tagging import CueTimes, TagLikelihood, entries, of_entries
from ..tracks.detection import CueProcess, OwnFigures
from ..tracks.grid import SearchGrid
from ..tracks.likelihood import Mixture
from ..tracks.sample import Batch
from .availability import Availability
from .likelihood import Chains, DivingCues, Lines, TagCues
from .lines import Following, lay_out_lines, lay_out_tags
from .tags import Tags


@dataclass(frozen=True)
class Diving(CueProcess):
    """`likelihood.py` is its likelihood."""

    following: Following
    availability: Availability
    tags: Tags | None

    def cues(self, batch: Batch, grid: SearchGrid) -> DivingCues:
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
            chains=availability.graph(rows, chains),
            log_speed=speeds if spacing.is_biased else speeds(np.ones(1)),
            lines=laid.lines,
            kinds=kinds,
            columns=laid.columns,
            tracked=laid.tracked,
            tags=availability.tags_graph(rows.parameters) if isinstance(tags, Bouts) else laid.tags,
        )

    def tag_rows(self, rows: Rows, tags: Tags) -> Integers:
        """Positions of each tagged animal's own chain, by (tag, parameter)."""
        return self.availability.own_rows(rows, tags.covariates)

    def tags_alone(self, tags: Tags) -> TagLikelihood:
        """The tags' log-likelihood and its gradient, as a function of each tag's chain."""
        availability = self.availability
        if isinstance(tags, Bouts):
            return availability.bouts_alone()
        at = np.arange(len(tags.labels) * len(availability.names)).reshape(len(tags.labels), -1)
        lines, cues = lay_out_tags(tags, availability)
        return of_entries(_CuesAlone(cues, availability.two_states(entries, at), lines))

    def own_figures(self, frame: pd.DataFrame, interpolate: bool) -> OwnFigures:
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


class _CuesAlone(NamedTuple):
    tags: TagCues
    chains: Chains
    lines: Lines

    def tensors(self) -> Tensors:
        log_sum = self.lines.log_sums(pt.zeros((1, 1)), self.chains, pt.zeros((1,)))
        return {LOG_LIKELIHOOD: self.tags.log_likelihood(log_sum)}
