"""Each animal's own cue rate and level: sampled with the parameters, or drawn afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Floats
from ...kernels import cue_lines
from ...kernels import cues as kernel
from ...kernels.latents import draw_latents
from ...parameters.predictors import Rows
from ...parameters.vector import Values
from ...survey.likelihood import Likelihood
from ...survey.records import Account
from ...survey.survey import SampledLatents
from ..tracks.detection import POINTWISE, without_gradient
from .heterogeneity import LOG_CV, LOG_LEVEL_SD, LOG_RATE, Heterogeneity, lognormal_rate
from .layout import Layout
from .process import PoissonCues

RATE_Z, LEVEL_Z = "cue_rate_z", "level_z"  # standard normal variables, one for each animal
DIMS = {"animal_cue_rate": ("animal",), "animal_level_shift": ("animal",)}


def _differing(heterogeneity: Heterogeneity) -> dict[str, int]:
    """The kind of each latent variable in which animals differ."""
    kinds = {RATE_Z: heterogeneity.rate, LEVEL_Z: heterogeneity.level}
    return {name: kind for name, kind in kinds.items() if kind != kernel.EQUAL}


def choose_sampled(heterogeneity: Heterogeneity, account: Account) -> list[str]:
    """The latent variables that NUTS can sample, which are the continuous ones."""
    differing = _differing(heterogeneity)
    sampled = [name for name, kind in differing.items() if kind != kernel.TWO_POINT]
    if not sampled or len(sampled) < len(differing):
        account.notes.append(
            "Only gamma, lognormal and logit-normal effects have latents that NUTS can sample. "
            "Anything else is summed out exactly, as with latent='marginal'."
        )
    return sampled


def given_latents(
    process: PoissonCues, marginal: Likelihood, sampled: Sequence[str]
) -> SampledLatents:
    """The likelihood given the `sampled` latents. It shares the `marginal` one's arrays."""
    batch, rows = process.sample.batch, Rows(process.sample.parameters)
    at = [process.pattern_rows(rows, batch), *(rows.latent(name)[batch.order] for name in sampled)]
    layout = Layout(*marginal.data)
    settings = layout.settings.copy()
    settings[cue_lines.SAMPLED_RATE] = RATE_Z in sampled
    settings[cue_lines.SAMPLED_LEVEL] = LEVEL_Z in sampled
    data = tuple(layout._replace(settings=settings))
    likelihood = Likelihood(marginal.kernel, rows.predictors(np.concatenate(at)), data)
    value = without_gradient(likelihood)
    return SampledLatents(
        likelihood, lambda theta: batch.in_survey_order(value.run(theta)[POINTWISE])
    )


@dataclass(frozen=True)
class AnimalEffects:
    """The design's `OwnResults`: `animal_cue_rate` and `animal_level_shift` by (draw, animal)."""

    process: PoissonCues
    marginal: Likelihood
    sampled: Sequence[str]

    def __call__(self, thetas: Floats, results: Values, rng: np.random.Generator | None) -> Values:
        differing = _differing(self.process.heterogeneity)
        if rng is None or not differing:
            return {}
        eta = np.array([self.process.cue_parameters(theta) for theta in thetas])
        if len(self.sampled) == len(differing):
            relative_rate = lognormal_rate(np.exp(eta[..., LOG_CV]), self._z(thetas, RATE_Z))
            shift = np.exp(eta[..., LOG_LEVEL_SD]) * self._z(thetas, LEVEL_Z)
        else:
            relative_rate, shift = self._draw(thetas, rng)
        effects: Values = {}
        if RATE_Z in differing:
            effects["animal_cue_rate"] = np.exp(eta[..., LOG_RATE]) * relative_rate
        if LEVEL_Z in differing:
            effects["animal_level_shift"] = shift
        return effects

    def _z(self, thetas: Floats, name: str) -> Floats:
        """A sampled latent by (draw, animal), or zero if animals do not differ in it."""
        if name not in self.sampled:
            return np.zeros((len(thetas), 1))
        return thetas[:, self.process.sample.parameters.slices[name]]

    def _draw(self, thetas: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Each animal's rate over the mean and its shift, given theta and its own track."""
        layout, level_kind = Layout(*self.marginal.data), self.process.heterogeneity.level
        arrays = layout.settings, layout.starts, layout.points, layout.cues, layout.bounds
        etas = map(self.marginal.predictors, thetas)
        drawn = np.array([draw_latents(eta, *arrays, level_kind, rng) for eta in etas])
        place = self.process.sample.batch.place
        return drawn[:, 0, place], drawn[:, 1, place]
