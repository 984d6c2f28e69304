"""Each animal's own cue rate, level and scale: sampled with the parameters, or drawn afterwards."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats
from ...data.summary import DataSummary
from ...kernels.cue_rates import EQUAL, TWO_POINT
from ...kernels.latents import draw_latents
from ...parameters.vector import Values
from ...survey.expression import Expression
from ...survey.likelihood import Likelihood
from ...survey.survey import SampledLatents
from ..tracks.likelihoods import is_accelerated, sample_likelihood, terms_and_g
from .formula import Evidence
from .heterogeneity import (
    LATENTS,
    LEVEL_Z,
    LOG_CV,
    LOG_LEVEL_SD,
    LOG_RATE,
    LOG_SCALE_SD,
    RATE_Z,
    SCALE_Z,
    Heterogeneity,
    lognormal_rate,
)
from .layout import Layout
from .process import Kinds, PoissonCues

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


def given_latents(process: PoissonCues, sampled: Sequence[str]) -> SampledLatents:
    """The likelihood given the `sampled` latents."""
    likelihood = sample_likelihood(dataclasses.replace(process, sampled=sampled))
    evaluate = terms_and_g(likelihood, process.sample.batch)
    return SampledLatents(likelihood, lambda theta: evaluate(theta)[0])


@dataclass(frozen=True)
class AnimalEffects:
    """The design's `OwnResults`: each animal's cue rate and its two shifts, by (draw, animal)."""

    process: PoissonCues
    marginal: Likelihood
    sampled: Sequence[str]

    def __call__(self, thetas: Floats, results: Values, rng: np.random.Generator | None) -> Values:
        differing = _differing(self.process.heterogeneity)
        if rng is None or not differing:
            return {}
        eta = np.array([self.process.cue_parameters(theta) for theta in thetas])
        if len(self.sampled) == len(differing):
            effects = {
                RATE_Z: lognormal_rate(np.exp(eta[..., LOG_CV]), self._z(thetas, RATE_Z)),
                LEVEL_Z: np.exp(eta[..., LOG_LEVEL_SD]) * self._z(thetas, LEVEL_Z),
                SCALE_Z: np.exp(eta[..., LOG_SCALE_SD]) * self._z(thetas, SCALE_Z),
            }
        elif is_accelerated(self.process):
            effects = self._draw(thetas, rng)
        else:
            effects = self._resample(thetas, eta, rng)
        effects[RATE_Z] = effects[RATE_Z] * np.exp(eta[..., LOG_RATE])
        return {_RESULTS[name]: effects[name] for name in differing}

    def _z(self, thetas: Floats, name: str) -> Floats:
        """A sampled latent by (draw, animal), or zero if animals do not differ in it."""
        if name not in self.sampled:
            return np.zeros((len(thetas), 1))
        return thetas[:, self.process.sample.parameters.slices[name]]

    def _draw(self, thetas: Floats, rng: np.random.Generator) -> Values:
        """Each animal's rate over the mean and its shifts, given theta and its own track."""
        own = Layout._make(self.marginal.data[: len(Layout._fields)])
        arrays = own.settings, own.blocks, own.points, own.cues, own.bounds, own.outcomes
        kinds = self.process.heterogeneity.level, self.process.heterogeneity.scale
        etas = map(self.marginal.predictors, thetas)
        drawn = np.array([draw_latents(eta, *arrays, kinds, rng) for eta in etas])
        place = self.process.sample.batch.place
        return {name: drawn[:, k, place] for k, name in enumerate(LATENTS)}

    def _resample(self, thetas: Floats, eta: Floats, rng: np.random.Generator) -> Values:
        """The same from the formula: draws from the population, weighted by each animal's track."""
        process, heterogeneity = self.process, self.process.heterogeneity
        batch, animals = process.sample.batch, np.arange(eta.shape[1])
        count = 1 if heterogeneity.level == heterogeneity.scale == EQUAL else _PROPOSALS
        alike = Kinds({LEVEL_Z: np.zeros(1), SCALE_Z: np.zeros(1)}, np.ones(1))
        proposed = Kinds(dict.fromkeys(alike.z, np.zeros(count)), np.ones(count))
        on_line = process.sample.search.grid.with_columns(np.zeros(1))  # g is not needed
        cues = process.formula_over(batch, on_line, alike, proposed)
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
            found = Expression(Evidence(cues.surface._replace(shifts=shifts), cues.tracked))(theta)
            who_saw, before, later = (a.reshape(-1, count)[batch.place] for a in found.values())
            with np.errstate(divide="ignore"):
                outcome = np.where(saw_later, np.log(-np.expm1(-u * later)), -u * later)
                log_weight = who_saw + np.log(u) - u * before + outcome
            pick = np.argmax(log_weight + rng.gumbel(size=u.shape), axis=1)
            level_sd, scale_sd = np.exp(eta[k, 0, [LOG_LEVEL_SD, LOG_SCALE_SD]])
            own = pick % count
            drawn[:, k] = u[animals, pick], level_sd * z["level"][own], scale_sd * z["scale"][own]
        return dict(zip(LATENTS, drawn, strict=True))
