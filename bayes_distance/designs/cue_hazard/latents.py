"""Each animal's own cue rate, level and scale: sampled with the parameters, or drawn afterwards."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats
from ...kernels.cue_rates import EQUAL, TWO_POINT
from ...kernels.latents import draw_latents
from ...parameters.vector import Values
from ...survey.likelihood import Likelihood
from ...survey.records import Account
from ...survey.survey import SampledLatents
from ..tracks.detection import POINTWISE, sample_likelihood, without_gradient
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
from .process import PoissonCues

_RESULTS = {RATE_Z: "animal_cue_rate", LEVEL_Z: "animal_level_shift", SCALE_Z: "animal_scale_shift"}
DIMS = dict.fromkeys(_RESULTS.values(), ("animal",))


def _differing(heterogeneity: Heterogeneity) -> dict[str, int]:
    """The kind of each latent variable in which animals differ."""
    kinds = heterogeneity.rate, heterogeneity.level, heterogeneity.scale
    return {name: kind for name, kind in zip(LATENTS, kinds, strict=True) if kind != EQUAL}


def choose_sampled(heterogeneity: Heterogeneity, account: Account) -> list[str]:
    """The latent variables that NUTS can sample, which are the continuous ones."""
    differing = _differing(heterogeneity)
    sampled = [name for name, kind in differing.items() if kind != TWO_POINT]
    if not sampled or len(sampled) < len(differing):
        account.notes.append(
            "Only gamma, lognormal and logit-normal effects have latents that NUTS can sample. "
            "Anything else is summed out exactly, as with latent='marginal'."
        )
    return sampled


def given_latents(process: PoissonCues, sampled: Sequence[str]) -> SampledLatents:
    """The likelihood given the `sampled` latents."""
    likelihood = sample_likelihood(process.sample, dataclasses.replace(process, sampled=sampled))
    value, batch = without_gradient(likelihood), process.sample.batch
    return SampledLatents(
        likelihood, lambda theta: batch.in_survey_order(value.run(theta)[POINTWISE])
    )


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
        else:
            effects = self._draw(thetas, rng)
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
