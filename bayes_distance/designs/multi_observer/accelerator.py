"""The accelerator of `formula.py`: the likelihood and the strip's figures, as terms of a kernel.

A group contributes E[its history | y] π(y) / p, with p = ∫ E[anyone on watch sees it | y] π(y) dy.
The expectations are over its detectability ε. Where ε is sampled, the first is taken at that ε.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...abundance.density.joining import Accelerated
from ...data.arrays import Floats, Integers
from ...ops.tensors import Tensor, Tensors
from ...parameters.predictors import patterns
from ...parameters.vector import Parameters, Values
from ...survey.expression import Expression
from ...survey.likelihood import Likelihood, VectorKernel
from ..distances.detectability import accelerated_figures, log_figure
from ..distances.integrals import whole_window
from .counts import log_p_detect, team_with_counts
from .formula import figures_record, likelihood_record
from .kernel import draw_detectabilities
from .parameters import LATENT
from .sightings import Team, TeamSightings
from .terms import NOBODY, Terms, probabilities_of


@dataclass(frozen=True)
class Contributions:
    """The `likelihood`, and for each group its `own` term, its term for p, and log π(y)."""

    likelihood: Likelihood
    own: Integers
    whole: Integers
    constant: Floats

    def __call__(self, theta: Floats) -> Floats:
        """Each group's log-likelihood."""
        logs = self.likelihood.run(theta)[2]
        return self.constant + logs[self.own] - logs[self.whole]

    def detectabilities(self, thetas: Floats, rng: np.random.Generator | None) -> Values:
        """A draw of each group's ε, given each theta and the group's history."""
        if rng is None:
            return {}
        predictors, data = self.likelihood.predictors, self.likelihood.data
        draws = [
            draw_detectabilities(predictors(theta), *data, self.own, seed)
            for theta, seed in zip(thetas, rng.integers(2**32, size=len(thetas)), strict=True)
        ]
        return {LATENT: np.array(draws)}


def contributions(
    sightings: TeamSightings, parameters: Parameters, sampled: bool = False, fineness: int = 1
) -> Contributions:
    """The likelihood with ε averaged over, or else given the `sampled` ε in theta."""
    team, window = sightings.team, sightings.team.window
    terms = Terms(team, parameters, fineness)
    own = _own_terms(terms, sightings, sampled)
    kinds, kind = patterns(sightings.covariates)
    whole = terms.anyone(terms.over(kinds, window.left, window.right))[kind]
    constant = window.log_density(sightings.distance, team.radial)
    counts = np.bincount(own, minlength=terms.count) - np.bincount(whole, minlength=terms.count)
    likelihood = terms.likelihood(counts.astype(float), constant.sum())
    expression = partial(_expression, sightings, parameters, sampled)
    return Contributions(replace(likelihood, expression=expression), own, whole, constant)


def _expression(sightings: TeamSightings, parameters: Parameters, sampled: bool) -> Expression:
    return Expression(likelihood_record(sightings, parameters, sampled))


def _own_terms(terms: Terms, sightings: TeamSightings, sampled: bool) -> Integers:
    """Each group's history at its distance, or over its bin. Groups that are alike share a term.

    The terms are in order of distance, so that neighbours in the kernel need similar grids.
    """
    window, count = sightings.team.window, len(sightings.distance)
    latent = terms.rows.latent(LATENT) if sampled else np.full(count, NOBODY)
    kind = patterns(sightings.covariates)[1]
    keys = np.column_stack([sightings.distance, kind, sightings.seen, latent])
    _, first, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    frame, distance = sightings.covariates.iloc[first], sightings.distance[first]
    if window.edges is None:
        places = terms.at(frame, distance)
    else:
        bins = window.bin_of(distance)
        places = terms.over(frame, window.edges[bins], window.edges[bins + 1])
    return terms.history(places, sightings.seen[first], latent[first])[alike.ravel()]


class Strips:
    """A function from theta to `p_detect`, `g0` and the effective widths, by row of `frame`."""

    def __init__(self, team: Team, parameters: Parameters, frame: pd.DataFrame) -> None:
        self.team, window = team, team.window
        kinds, kind = patterns(frame)
        self._parameters, self._kinds, self._kind = parameters, kinds, kind
        together = Terms(team, parameters)
        self._area = together.anyone(together.over(kinds, window.left, window.right))[kind]
        self._on_line = together.anyone(together.at(kinds, 0.0))[kind]
        self._together = together.likelihood()
        if not team.radial:
            alone = Terms(team, parameters)
            self._own_areas = alone.each(alone.over(kinds, window.left, window.right))[kind]
            self._alone = alone.likelihood()

    def __call__(self, theta: Floats) -> Values:
        window, probabilities = self.team.window, probabilities_of(self._together, theta)
        p = np.minimum(probabilities[self._area] / whole_window(window, self.team.radial), 1.0)
        results = {"p_detect": p, "g0": probabilities[self._on_line]}
        if not self.team.radial:
            results["esw"] = p * (window.right - window.left)
            results["esw_observer"] = (
                probabilities_of(self._alone, theta)[self._own_areas] * window.right
            )
        return results

    def tensors(self, theta: Tensor) -> Tensors:
        """The same for a PyMC model, without the observers' own widths."""
        team, given = self.team, (self._parameters, self._kinds)
        log_p, log_g0 = (_log_figure(team, *given, name) for name in ("p_detect", "g0"))
        width = None if team.radial else team.window.right - team.window.left
        figures = accelerated_figures(log_p, log_g0, width, theta)
        return {name: each[self._kind] for name, each in figures.items()}


def _log_figure(team: Team, parameters: Parameters, frame: pd.DataFrame, name: str) -> VectorKernel:
    """The log of `p_detect` or of `g0`, by row of `frame`."""
    terms, window = Terms(team, parameters), team.window
    if name == "g0":
        terms.anyone(terms.at(frame, 0.0))
        made = terms.likelihood()
    else:
        terms.anyone(terms.over(frame, window.left, window.right))
        made = terms.likelihood(constant=-np.log(whole_window(window, team.radial)))
    formula = log_figure(partial(figures_record, team, parameters), frame, name)
    return VectorKernel(log_p_detect, made.predictors, made.data, formula)


def with_counts(team: Team, parameters: Parameters, frame: pd.DataFrame) -> Accelerated:
    """The kernels of a density model that needs p at each row of `frame`."""
    log_p = _log_figure(team, parameters, frame, "p_detect")
    return Accelerated(log_p, team_with_counts, latents_kernel=team_with_counts)
