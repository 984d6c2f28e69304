"""Draws from a survey's priors and from its posterior, without PyMC."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special
from xarray.backends import BackendArray
from xarray.core import indexing

from ..data.arrays import Floats
from ..data.errors import InputError
from ..data.summary import waiting
from ..parameters.priors import Bounded
from ..parameters.vector import Values
from ..survey.survey import Survey
from .compiled import Density
from .draws import MAX_DIVERGENT, Draws, thinned
from .laplace import Laplace, approximate
from .layout import Layout
from .posterior import Sampled, complete
from .sampler import SamplerSettings, sample_layout
from .variables import DRAWS, by_chain, free_variables

# A fit's `prior` group: the parameters and multipliers, and the detection that they imply.


class _Detection:
    """`esw`, `g0` and `p_detect` at each theta. Few fits read them, so they wait for that."""

    def __init__(self, survey: Survey, thetas: Floats) -> None:
        self.survey, self.thetas = survey, thetas
        self._found: Values | None = None

    def at(self, theta: Floats) -> dict[str, float]:
        with np.errstate(all="ignore"):
            return self.survey.estimator.detection(theta)

    def __getitem__(self, name: str) -> Floats:
        if self._found is None:
            rows = [self.at(theta) for theta in self.thetas]
            self._found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        return self._found[name]


class _WhenRead(BackendArray):
    """One of them by (chain, draw), in the form that xarray takes for lazy arrays."""

    def __init__(self, detection: _Detection, name: str, shape: tuple[int, int]) -> None:
        self.detection, self.name, self.shape, self.dtype = detection, name, shape, np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        values = self.detection[self.name].reshape(self.shape)
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, values.__getitem__)

    def __deepcopy__(self, memo: object) -> "_WhenRead":
        return self  # it never changes


def prior_group(survey: Survey, settings: SamplerSettings) -> xr.Dataset:
    """It has the posterior's shape, so that a selection of chains or draws suits every group."""
    parameters, shape = survey.parameters, (settings.chains, settings.draws)
    rng, count = np.random.default_rng([settings.seed, 2]), settings.chains * settings.draws
    raw = parameters.draw_raw(rng, count)
    fixed = [block.variable for block in parameters.blocks.values() if block.is_fixed]
    values = {name: a for name, a in parameters.values(raw).items() if name not in fixed}
    for name, prior in survey.estimator.tally.multipliers.priors.items():
        if isinstance(prior, Bounded):
            values[name] = prior.quantile(rng.uniform(size=count))
    group = by_chain(survey, values | free_variables(parameters, raw), settings.chains)

    detection = _Detection(survey, parameters.theta_of_raw(raw))
    for name in detection.at(detection.thetas[0]):
        lazy = indexing.LazilyIndexedArray(_WhenRead(detection, name, shape))
        group[name] = xr.Variable(DRAWS, lazy)
    return group


# Fit a survey under its own priors. This needs neither PyMC nor PyTensor.

_THINNING = 4  # where trajectories are short, one draw in so many is kept
_FEW_BINS, _MANY_SIGHTINGS = 5, 500


def fit_survey(survey: Survey, settings: SamplerSettings, progressbar: bool = False) -> Draws:
    """Sample the posterior with NUTS."""
    parameters = survey.parameters
    raw, stats = _sample(survey, settings, progressbar)
    with waiting("working out the totals", progressbar):
        values, fixed = _varying_and_fixed(survey, raw)
        sampled = Sampled(
            chains=settings.chains,
            values=values,
            fixed=fixed,
            free=free_variables(parameters, raw),
            log_prior=parameters.log_prior(raw),
            stats=stats,
            settings=settings.to_record(),
            groups={"prior": prior_group(survey, settings)},
        )
        return complete(survey, sampled, settings.seed, settings.cores)


def _sample(
    survey: Survey, settings: SamplerSettings, progressbar: bool
) -> tuple[Floats, xr.Dataset]:
    """Raw values with the chains end to end, and the sampler's statistics."""
    parameters = survey.parameters
    if not parameters.blocks:  # a strip transect, in which only the encounter rate is uncertain
        raw = np.tile(parameters.fixed_raw(), (settings.chains * settings.draws, 1))
        return raw, by_chain(survey, {"diverging": np.zeros(len(raw), bool)}, settings.chains)
    layout = Layout(parameters, survey.sampled_factor)
    if not len(layout.order):
        raise InputError(
            "priors: every parameter is fixed, so there is nothing to fit. Use evaluate."
        )
    is_restricted = survey.design.restriction is not None
    has_free_shape = any(block.parameter.entries for block in parameters.blocks.values())
    # The posterior is then a thin, bent sheet, and not a ridge that the sampler could follow.
    is_sheet = has_free_shape and _has_few_full_bins(survey)
    every = _THINNING if is_restricted or is_sheet else 1  # both end trajectories early

    def sample(caution: float) -> tuple[Floats, xr.Dataset]:
        target = 1 - (1 - settings.target_accept) / caution
        own = replace(settings, draws=every * settings.draws, target_accept=target)
        return sample_layout(layout, own, progressbar, follow_ridge=not is_sheet)

    # A curve's shape needs short steps. With few sightings it may be nearly a step, so that the
    # likelihood has walls, which need shorter ones still.
    points, stats = sample(3) if has_free_shape else sample(1)
    if has_free_shape and not is_restricted and stats["diverging"].mean() >= MAX_DIVERGENT / 2:
        points, stats = sample(30)
    raw = layout.raw(points[:, ::every].reshape(-1, len(layout.order)))[0]
    return raw, stats.isel(draw=slice(None, None, every))


def _has_few_full_bins(survey: Survey) -> bool:
    """Whether the data fix a few features of a curve closely, and leave the rest to its prior."""
    return any(
        each.edges is not None
        and len(each.edges) - 1 <= _FEW_BINS
        and len(each.observed) >= _MANY_SIGHTINGS
        for each in survey.design.distributions().values()
    )


def _varying_and_fixed(survey: Survey, raw: Floats) -> tuple[Values, Values]:
    values, blocks = survey.parameters.values(raw), survey.parameters.blocks.values()
    fixed = {block.variable: values.pop(block.variable)[0] for block in blocks if block.is_fixed}
    return values, fixed


# A few draws from a survey's posterior, as cheaply as is accurate, for studies of many surveys.
#
# The mode and curvature start adaptive importance sampling. Where that leaves too
# few effective draws, or the model has random effects, one short chain of NUTS is run instead.

_AT_ONCE, _ROUNDS = 150, 8  # proposals in a round, and the most rounds
_FREEDOM, _WIDER = 5, 1.1  # a proposal is a Student's t, and should be wider than the posterior
_ENOUGH, _TOO_FEW = 450, 100  # effective draws. A long tail needs far more than are kept
_NEARLY_NORMAL = 0.6  # a share of the proposals that are effective, at which there is no such tail
_TUNE = 150


def approximate_draws(survey: Survey, count: int, rng: np.random.Generator) -> tuple[Floats, bool]:
    """Thetas, and whether they needed the sampler."""
    parameters = survey.parameters
    layout = Layout(parameters, survey.likelihood)
    if not len(layout.order):
        return np.tile(parameters.theta_of_raw(parameters.fixed_raw()), (count, 1)), False
    has_effects = any(effect.sd for effect in parameters.effects)
    points = None if has_effects else _importance_sampled(approximate(layout), count, rng)
    is_sampled = points is None
    if points is None:
        settings = SamplerSettings(2 * count, _TUNE, 1, int(rng.integers(2**31)), 0.8, 1)
        points = thinned(sample_layout(layout, settings, False)[0][0], count)
    return parameters.theta_of_raw(layout.raw(points)[0]), is_sampled


def _importance_sampled(laplace: Laplace, count: int, rng: np.random.Generator) -> Floats | None:
    """Points on the sampler's scale, or None if the weights stay too uneven.

    It works in units of the Laplace approximation. Each round's proposal has the moments found so
    far, and every point is weighted against the mixture of all the rounds' proposals.
    """
    density, size = Density(laplace.layout), len(laplace.mode)
    proposals = [_Proposal(np.zeros(size), np.eye(size))]
    steps, log_target = np.empty((0, size)), np.empty(0)
    for done in range(1, _ROUNDS + 1):
        new = proposals[-1].draw(rng)
        values = np.array([density(point)[0] for point in laplace.mode + new @ laplace.root.T])
        steps = np.vstack([steps, new])
        log_target = np.append(log_target, np.where(np.isfinite(values), values, -1e300))
        log_mixture = np.logaddexp.reduce([each.log_density(steps) for each in proposals], axis=0)
        weight = special.softmax(log_target - log_mixture)
        effective = 1 / (weight @ weight)
        if effective >= _ENOUGH or (done > 1 and effective >= _NEARLY_NORMAL * len(steps)):
            break
        proposals.append(_Proposal.fitted(steps, weight))
    if effective < _TOO_FEW:
        return None
    evenly = (np.arange(count) + rng.uniform()) / count
    chosen = np.minimum(np.searchsorted(np.cumsum(weight), evenly), len(steps) - 1)
    return laplace.mode + steps[chosen] @ laplace.root.T


class _Proposal(NamedTuple):
    """A multivariate t, with a triangular root of its scale matrix."""

    centre: Floats
    root: Floats

    @classmethod
    def fitted(cls, points: Floats, weight: Floats) -> "_Proposal":
        """With the weighted moments, which are drawn towards the identity while points are few."""
        weight = np.minimum(weight, len(weight) ** -0.5)
        weight /= weight.sum()
        centre, size = weight @ points, points.shape[1]
        scatter = (points - centre).T * weight @ (points - centre)
        shrinkage = size * (weight @ weight)
        covariance = (scatter + shrinkage * np.eye(size)) / (1 + shrinkage)
        return cls(centre, _WIDER * np.linalg.cholesky(covariance))

    def draw(self, rng: np.random.Generator) -> Floats:
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (_AT_ONCE, 1)))
        return self.centre + (stretch * rng.normal(size=(_AT_ONCE, len(self.root)))) @ self.root.T

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant that all proposals share."""
        squares = (np.linalg.solve(self.root, (points - self.centre).T) ** 2).sum(axis=0)
        log_kernel = -(_FREEDOM + len(self.root)) / 2 * np.log1p(squares / _FREEDOM)
        return log_kernel - np.log(np.diag(self.root)).sum()
