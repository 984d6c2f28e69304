"""Poisson cues from unequal animals: the likelihood, and what is derived beside it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...kernels import cue_lines
from ...kernels.cue_rates import EQUAL, GAMMA, LOGNORMAL
from ...kernels.cue_tables import cue_log_p, tabulated_cue_log_likelihood
from ...kernels.cues import cue_log_likelihood
from ...parameters.curves import predictors_of
from ...parameters.predictors import Predictors, Rows
from ...survey.likelihood import Likelihood, kernel_data
from ..tracks.detection import counting_watch
from ..tracks.formula import Mixture
from ..tracks.grid import Grid
from ..tracks.likelihoods import OwnFigures, detection_functions
from ..tracks.sample import Batch, Sample
from ..tracks.tabulation import REACH_OF_FORM, REACH_OF_RATE, Tabulated, hazard_reach
from ..tracks.tagging import CueTimes
from .formula import (
    EqualRates,
    GammaRates,
    OwnRates,
    QuadratureRates,
    Rates,
    Shift,
    Strength,
    Surface,
    TagCounts,
    UnequalCues,
)
from .heterogeneity import (
    LATENTS,
    LEVEL_Z,
    LOG_LEVEL_SD,
    LOG_RATE,
    LOG_SCALE_SD,
    RATE_Z,
    SCALE_Z,
    STRENGTH,
    Heterogeneity,
    rule,
)
from .layout import lay_out
from .lines import lay_out_rows
from .tags import tag_rows


class Kinds(NamedTuple):
    """Kinds of animal: their shifts of the level and the scale, in standard deviations."""

    z: dict[str, Floats]
    weights: Floats


def _crossed(rules: dict[str, Floats]) -> Kinds:
    """Every pair of the two rules' nodes."""
    nodes = np.meshgrid(*(each[0] for each in rules.values()), indexing="ij")
    weights = np.outer(*(each[1] for each in rules.values())).ravel()
    return Kinds({name: z.ravel() for name, z in zip(rules, nodes, strict=True)}, weights)


@dataclass(frozen=True)
class PoissonCues:
    """The design's `CueProcess` (see `tracks/detection.py`). `formula.py` is its likelihood.

    Each animal's latent variables are integrated out, but for those that are `sampled`.
    """

    sample: Sample
    heterogeneity: Heterogeneity
    outcome_only: bool = False
    sampled: Sequence[str] = ()
    tags: CueTimes | None = None

    @property
    def has_accelerator(self) -> bool:
        return True

    def formula(self, batch: Batch, grid: Grid) -> UnequalCues:
        _, *rules = self.heterogeneity.rules(grid.resolution)
        of_population = dict(zip((LEVEL_Z, SCALE_Z), rules, strict=True))
        of_animal = of_population | {z: rule(EQUAL, 1) for z in self.sampled if z != RATE_Z}
        return self.formula_over(batch, grid, _crossed(of_population), _crossed(of_animal))

    def formula_over(
        self, batch: Batch, grid: Grid, of_population: Kinds, of_animal: Kinds
    ) -> UnequalCues:
        """The formula, with g and the tracks each averaged over their own kinds of animal."""
        hazard, frame = self.sample.search.hazard, batch.patterns
        observers = [int(name) - 1 for name in hazard.observers]
        mixtures = Mixture.of(of_population.weights), Mixture.of(of_animal.weights)
        own_kinds = bool({LEVEL_Z, SCALE_Z} & set(self.sampled))
        laid = lay_out_rows(batch, grid, observers, self.outcome_only, mixtures, own_kinds)

        rows = Rows(self.sample.parameters)
        hazards = hazard.rows(rows, frame, sets=2)
        of_cues = self.heterogeneity.rows(rows, frame, batch.speed)
        shifts = {}
        for name, latent, sd in (
            ("level", LEVEL_Z, LOG_LEVEL_SD),
            ("scale", SCALE_Z, LOG_SCALE_SD),
        ):
            if self.heterogeneity.names[sd] is not None:
                z = np.tile(
                    rows.constant(of_animal.z[latent]), len(batch.order) if own_kinds else 1
                )
                if latent in self.sampled:
                    z = np.repeat(rows.latent(latent)[batch.order], len(of_animal.weights))
                z = np.append(rows.constant(of_population.z[latent]), z)
                shifts[name] = Shift(
                    rows.predictors(of_cues[:1, sd]), rows.predictors(z), laid.kind
                )
        strength = None
        if self.heterogeneity.strength != EQUAL:
            parameter = rows.predictors(of_cues[laid.pattern, STRENGTH])
            strength = Strength(parameter, self.heterogeneity.power)
        surface = Surface(
            positions=laid.positions._replace(
                log_bias=self.sample.spacing.log_bias(frame.iloc[laid.pattern])
            ),
            length=laid.length,
            hazards=tuple(
                hazard.curve(rows, {name: at[laid.pattern, j] for name, at in hazards.items()})
                for j in observers
            ),
            watching=tuple(laid.watching[:, j].astype(float) for j in observers),
            shifts=shifts,
            strength=strength,
            log_true_rate=rows.predictors(of_cues[laid.pattern, LOG_RATE]),
        )

        tracked, tags = laid.tracked, None
        if tracked is not None and RATE_Z in self.sampled:
            z = np.repeat(rows.latent(RATE_Z)[batch.order, None], len(of_animal.weights), axis=1)
            own = rows.predictors(mixtures[1].arranged(z))
            is_gamma = self.heterogeneity.rate == GAMMA
            tracked = tracked._replace(own_rates=OwnRates(self._log_cv, own, is_gamma))
        if tracked is not None and self.tags is not None:
            log_rate = rows.predictors(rows.add("cue_rate", self.tags.covariates))
            tags = TagCounts(log_rate, self.tags.counts.astype(float), self.tags.seconds)
        rates = self._rates(self.heterogeneity.rules(grid.resolution)[0])
        return UnequalCues(surface, rates, mixtures[0], laid.columns, tracked, tags)

    @cached_property
    def _log_cv(self) -> Predictors:
        return predictors_of(self.sample.parameters, "cue_rate_cv", self.sample.population[:1])

    def _rates(self, quadrature: Floats) -> Rates:
        kind = self.heterogeneity.rate
        if kind == EQUAL:
            return EqualRates()
        if kind == GAMMA:
            return GammaRates(self._log_cv)
        return QuadratureRates(self._log_cv, quadrature[0], quadrature[1], kind == LOGNORMAL)

    def likelihood(self, batch: Batch, grid: Grid) -> Likelihood:
        hazard, frame = self.sample.search.hazard, batch.patterns
        rows = Rows(self.sample.parameters)
        hazards = hazard.kernel_rows(rows, frame, sets=2).reshape(len(frame), -1)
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
        return Tabulated.from_plain(
            self.likelihood(batch, grid), batch, grid.resolution * reach, kernels
        )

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
            whose = counting_watch(self.sample.search)
            return lambda theta, g, weights: {"esw_homogeneous": (g[whose] * weights).sum(axis=1)}
        process = dataclasses.replace(self, heterogeneity=alike, sampled=())
        g_if_alike = detection_functions(process, frame, grid, tabulate)
        return lambda theta, g, weights: {"esw_homogeneous": (g_if_alike(theta) * weights).sum(1)}

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        eta = self.heterogeneity.predictors(self.sample.parameters, frame)
        return lambda theta: self.heterogeneity.probability(eta(theta)[:, STRENGTH], radius)
