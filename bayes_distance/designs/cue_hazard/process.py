"""Poisson cues from unequal animals, and each animal's own rate, level and scale."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...data.summary import DataSummary
from ...parameters.curves import predictors_of
from ...parameters.predictors import Predictors, Rows
from ...parameters.vector import Values
from ...survey.expression import Expression
from ..tagging import CueTimes
from ..tracks.codes import EQUAL, GAMMA, LOGNORMAL, TWO_POINT
from ..tracks.detection import CueProcess, OwnFigures, counting_watch
from ..tracks.grid import SearchGrid
from ..tracks.likelihood import Mixture
from ..tracks.sample import Batch
from .heterogeneity import (
    LATENTS,
    LEVEL_Z,
    LOG_CV,
    LOG_LEVEL_SD,
    LOG_RATE,
    LOG_SCALE_SD,
    RATE_Z,
    SCALE_Z,
    STRENGTH,
    Heterogeneity,
    lognormal_rate,
    rule,
)
from .likelihood import (
    CueRates,
    EqualRates,
    Evidence,
    GammaRates,
    HazardSurface,
    OwnRates,
    QuadratureRates,
    Shift,
    Strength,
    TagCounts,
    UnequalCues,
    lay_out_rows,
)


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
class PoissonCues(CueProcess):
    """`likelihood.py` is its likelihood.

    Each animal's latent variables are integrated out, but for those that are `sampled`.
    """

    heterogeneity: Heterogeneity
    outcome_only: bool = False
    sampled: Sequence[str] = ()
    tags: CueTimes | None = None

    def cues(self, batch: Batch, grid: SearchGrid) -> UnequalCues:
        _, *rules = self.heterogeneity.rules(grid.resolution)
        of_population = dict(zip((LEVEL_Z, SCALE_Z), rules, strict=True))
        of_animal = of_population | {z: rule(EQUAL, 1) for z in self.sampled if z != RATE_Z}
        return self.cues_over(batch, grid, _crossed(of_population), _crossed(of_animal))

    def cues_over(
        self, batch: Batch, grid: SearchGrid, of_population: Kinds, of_animal: Kinds
    ) -> UnequalCues:
        """The graph, with g and the tracks each averaged over their own kinds of animal."""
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
        surface = HazardSurface(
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

    def _rates(self, quadrature: Floats) -> CueRates:
        kind = self.heterogeneity.rate
        if kind == EQUAL:
            return EqualRates()
        if kind == GAMMA:
            return GammaRates(self._log_cv)
        return QuadratureRates(self._log_cv, quadrature[0], quadrature[1], kind == LOGNORMAL)

    @cached_property
    def cue_parameters(self) -> Predictors:
        """By (animal, parameter), in the order of `Heterogeneity.names`."""
        return self.heterogeneity.predictors(self.sample.parameters, self.sample.population)

    def own_figures(self, frame: pd.DataFrame, interpolate: bool) -> OwnFigures:
        """The strip's width if all animals and cues were alike."""
        grid, alike = self.sample.search.grid, Heterogeneity()
        if self.heterogeneity == alike:
            whose = counting_watch(self.sample.search)
            return lambda theta, g, weights: {"esw_homogeneous": (g[whose] * weights).sum(axis=1)}
        process = dataclasses.replace(self, heterogeneity=alike, sampled=())
        g_if_alike = process.detection_functions(frame, grid, interpolate)
        return lambda theta, g, weights: {"esw_homogeneous": (g_if_alike(theta) * weights).sum(1)}

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        eta = self.heterogeneity.predictors(self.sample.parameters, frame)
        return lambda theta: self.heterogeneity.probability(eta(theta)[:, STRENGTH], radius)


# Each animal's own cue rate, level and scale: sampled with the parameters, or drawn afterwards.

_RESULTS = {RATE_Z: "animal_cue_rate", LEVEL_Z: "animal_level_shift", SCALE_Z: "animal_scale_shift"}
_PROPOSALS = 24
DIMS = dict.fromkeys(_RESULTS.values(), ("animal",))


def _differing(heterogeneity: Heterogeneity) -> dict[str, int]:
    """The kind of each latent variable in which animals differ."""
    kinds = heterogeneity.rate, heterogeneity.level, heterogeneity.scale
    return {name: kind for name, kind in zip(LATENTS, kinds, strict=True) if kind != EQUAL}


def choose_sampled(heterogeneity: Heterogeneity, data_summary: DataSummary) -> list[str]:
    """The latent variables that NUTS can sample, which are the continuous ones."""
    differing = _differing(heterogeneity)
    sampled = [name for name, kind in differing.items() if kind != TWO_POINT]
    if not sampled or len(sampled) < len(differing):
        data_summary.notes.append(
            "Only gamma, lognormal and logit-normal effects have latents that NUTS can sample. "
            "Anything else is summed out exactly, as with latent='marginal'."
        )
    return sampled


def animal_effects(
    process: PoissonCues, thetas: Floats, sampled: Sequence[str], draw: Callable[[], Values]
) -> Values:
    """Each animal's cue rate and two shifts, by (draw, animal): sampled, or else drawn here."""
    differing = _differing(process.heterogeneity)
    if not differing:
        return {}
    eta = np.array([process.cue_parameters(theta) for theta in thetas])
    if len(sampled) == len(differing):
        z = dict.fromkeys(LATENTS, np.zeros((len(thetas), 1)))
        z |= {name: thetas[:, process.sample.parameters.slices[name]] for name in sampled}
        effects = {
            RATE_Z: lognormal_rate(np.exp(eta[..., LOG_CV]), z[RATE_Z]),
            LEVEL_Z: np.exp(eta[..., LOG_LEVEL_SD]) * z[LEVEL_Z],
            SCALE_Z: np.exp(eta[..., LOG_SCALE_SD]) * z[SCALE_Z],
        }
    else:
        effects = draw()
    effects[RATE_Z] = effects[RATE_Z] * np.exp(eta[..., LOG_RATE])
    return {_RESULTS[name]: effects[name] for name in differing}


def resample_latents(process: PoissonCues, thetas: Floats, rng: np.random.Generator) -> Values:
    """Each animal's rate over the mean and its shifts, given theta and its own track.

    They are draws from the population, weighted by that track.
    """
    heterogeneity, eta = process.heterogeneity, np.array([*map(process.cue_parameters, thetas)])
    batch, animals = process.sample.batch, np.arange(eta.shape[1])
    count = 1 if heterogeneity.level == heterogeneity.scale == EQUAL else _PROPOSALS
    alike = Kinds({LEVEL_Z: np.zeros(1), SCALE_Z: np.zeros(1)}, np.ones(1))
    proposed = Kinds(dict.fromkeys(alike.z, np.zeros(count)), np.ones(count))
    on_line = process.sample.search.grid.with_columns(np.zeros(1))  # g is not needed
    cues = process.cues_over(batch, on_line, alike, proposed)
    assert cues.tracked is not None
    saw_later = np.zeros((len(animals), 1), dtype=bool)
    if cues.tracked.seen_later is not None:
        saw_later = cues.tracked.seen_later.reshape(len(animals), -1)[batch.place]

    drawn = np.empty((len(LATENTS), *eta.shape[:2]))
    for k, theta in enumerate(thetas):
        cv = np.full(len(animals) * _PROPOSALS, np.exp(eta[k, 0, LOG_CV]))
        u, z_level = heterogeneity.draw(cv, np.ones(len(cv)), rng)
        u = u.reshape(len(animals), _PROPOSALS)
        z = {"level": z_level[:count], "scale": rng.normal(size=count)}
        shifts = cues.surface.shifts
        shifts = {name: shifts[name]._replace(z=np.append(0.0, z[name])) for name in shifts}
        found = Expression(Evidence(cues.surface._replace(shifts=shifts), cues.tracked)).in_numpy(
            theta
        )
        who_saw, before, later = (a.reshape(-1, count)[batch.place] for a in found.values())
        with np.errstate(divide="ignore"):
            outcome = np.where(saw_later, np.log(-np.expm1(-u * later)), -u * later)
            log_weight = who_saw + np.log(u) - u * before + outcome
        pick = np.argmax(log_weight + rng.gumbel(size=u.shape), axis=1)
        level_sd, scale_sd = np.exp(eta[k, 0, [LOG_LEVEL_SD, LOG_SCALE_SD]])
        own = pick % count
        drawn[:, k] = u[animals, pick], level_sd * z["level"][own], scale_sd * z["scale"][own]
    return dict(zip(LATENTS, drawn, strict=True))
