"""How far the estimate moves with what was assumed, judged from the posterior's mode."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid
from ..abundance.strata import stratum_weights
from ..abundance.tables import describe
from ..abundance.tally import Tally
from ..data.arrays import Floats
from ..data.summary import number
from ..inference.draws import Draws
from ..inference.fitting import fit_survey
from ..inference.optimiser import climb
from ..inference.sampler import checked_settings
from ..parameters.blocks import LINKS, Block
from ..parameters.priors import Bounded
from ..parameters.vector import Parameters
from ..survey.interfaces import SlowToRefit
from ..survey.survey import Survey
from .predictions import expected_total, with_total_over

# How far the estimate moves with each informative prior's centre, and with each fixed value.
#
# Write a parameter as a draw from its prior, or its fixed value, plus a shift δ. With f the log of
# the estimate and ℓ the log-likelihood, the slope of the posterior mean of f is
#
#     E[∂f/∂δ] + Cov(f, ∂ℓ/∂δ).
#
# The covariance is the response of the other parameters, and is noisy. So they are moved with δ, by
# the Newton step that best keeps the posterior density level, and only what that step misses is
# left to the covariance. Any step gives the same slope in expectation (Stein's identity).

MOVE = 0.1  # the share by which each value is moved
INFORMATIVE = 0.05  # the least share of a parameter's posterior precision that its prior supplies
PRIOR, FIXED = "prior centre", "fixed value"
_DRAWS_AT_ONCE = 250  # which bounds the memory
_DRAWS, _DRAWS_PER_PARAMETER = 600, 8  # for the Newton step and the covariance
_DRAWS_MOVED = 60  # for the direct effect, which varies little between draws
_FRACTION = "sampled_fraction"
_STEP = 1e-5
_NEARLY_ONE = 1 - 1e-4  # a probability fixed at 1 has no gradient on the logit scale

type Estimate = Callable[[np.ndarray], np.ndarray]  # from thetas


@dataclass(frozen=True)
class Assumption:
    """A prior's median or a fixed value."""

    name: str
    kind: str
    value: float
    most: float = np.inf  # the largest that it could be
    stratum: int | None = None  # set for a divisor that applies to only one

    @property
    def factor(self) -> float:
        """Up by a tenth, or down if there is no room above."""
        return 1 + MOVE if self.value * (1 + MOVE) < self.most else 1 - MOVE


@dataclass(frozen=True)
class _Draws:
    """Posterior draws, with what every assumption's slope needs."""

    raw: np.ndarray
    log_estimate: np.ndarray
    score: np.ndarray  # the log-likelihood's gradient in raw values
    free: np.ndarray  # the positions that are estimated
    stretch: np.ndarray  # the slope of each of those in its unconstrained value
    pull: np.ndarray  # the log posterior's gradient in the unconstrained values


def centre_table(
    survey: Survey,
    thetas: np.ndarray,
    main: str,
    median: float,
    own_model: bool,
    over_grid: Estimate | None = None,
) -> pd.DataFrame:
    """The median of the estimate `main` with each assumption moved by a tenth.

    Only divisors can be moved if the draws are not of the survey's `own_model`. `over_grid` gives
    the estimate if it is a total over a grid.
    """
    raw = survey.parameters.raw_of_theta(thetas)
    estimate = over_grid or (lambda some: survey.estimator.derive(some, None)[main])
    changes = _parameter_changes(survey, raw, estimate) if own_model else {}
    changes |= _divisor_changes(survey, thetas, None if over_grid else main)
    rows = [
        (each.kind, each.value, each.value * each.factor, median * (1 + change), change)
        for each, change in changes.items()
    ]
    return pd.DataFrame(
        rows,
        index=pd.Index([each.name for each in changes], name="moved"),
        columns=["kind", "from", "to", main, "change"],
    )


def _divisor_changes(
    survey: Survey, thetas: np.ndarray, main: str | None
) -> dict[Assumption, float]:
    """Multipliers and the sampled fraction divide the estimate, and no data bear on them.

    With no `main` the total is over a grid, in which a stratum's share is not known.
    """
    divisors, region = _divisors(survey.estimator.tally), survey.estimator.tally.region
    if region is None or all(divisor.stratum is None for divisor in divisors):
        return {divisor: 1 / divisor.factor - 1 for divisor in divisors}
    if main is None:
        return {each: 1 / each.factor - 1 if each.stratum is None else np.nan for each in divisors}
    some = thetas[_spaced(len(thetas), _DRAWS_MOVED)]
    density = np.median(survey.estimator.derive(some, None)["density_stratum"], axis=0)
    total = density @ stratum_weights(region)[main]
    changes = {}
    for divisor in divisors:
        factors = np.full(len(density), divisor.factor)
        if divisor.stratum is not None:
            factors[np.arange(len(density)) != divisor.stratum] = 1.0
        moved = region
        if divisor.name.startswith(_FRACTION):  # with no areas, strata weigh as they are covered
            moved = replace(region, covered=region.covered * factors[region.effort.stratum])
        changes[divisor] = (density / factors) @ stratum_weights(moved)[main] / total - 1
    return changes


def _divisors(tally: Tally) -> list[Assumption]:
    """The multipliers, and the sampled fractions that are below 1."""
    stratum_of = tally.multipliers.stratum
    divisors = [
        Assumption(name, *_centre(prior), stratum=stratum_of.get(name))
        for name, prior in tally.multipliers.priors.items()
    ]
    strata = [] if tally.effort is None else tally.effort.strata
    fractions: dict[int | None, float] = {None: tally.fraction[0]}
    if np.ptp(tally.fraction) > 0:
        fractions = dict(enumerate(tally.fraction))
    for stratum, fraction in fractions.items():
        if fraction < 1:
            place = "" if stratum is None else f"[{strata[stratum]}]"
            divisors.append(Assumption(_FRACTION + place, FIXED, fraction, 1.0, stratum))
    return divisors


def _centre(prior: Bounded | float) -> tuple[str, float]:
    return (PRIOR, float(prior.quantile(0.5))) if isinstance(prior, Bounded) else (FIXED, prior)


def _parameter_changes(
    survey: Survey, raw: np.ndarray, estimate: Estimate
) -> dict[Assumption, float]:
    """The relative change in the estimate for each prior and fixed value of the likelihood."""
    parameters = survey.parameters
    entries = [
        (block, k, parameters.slices[name].start + k)
        for name, block in parameters.blocks.items()
        for k, prior in enumerate(block.priors)
        if _can_matter(prior, raw[:, parameters.slices[name].start + k])
    ]
    if not entries:
        return {}
    draws = _prepare(survey, raw, estimate)
    changes = {}
    for block, k, at in entries:
        assumption, velocity = _movement(block, k, draws.raw[:, at])
        if assumption.value != 0:
            elasticity = _elasticity(survey, draws, at, velocity, estimate)
            changes[assumption] = assumption.factor**elasticity - 1
    return changes


def _can_matter(prior: Bounded | float, draws: np.ndarray) -> bool:
    """Whether a value is fixed, or the data have not narrowed its prior by much."""
    if not isinstance(prior, Bounded):
        return True
    quartiles = np.array([0.25, 0.75])
    before = np.ptp(prior.free(prior.quantile(quartiles)))
    after = np.ptp(prior.free(np.quantile(draws, quartiles)))
    return bool((after / before) ** 2 >= INFORMATIVE)


def _movement(block: Block, k: int, draws: np.ndarray) -> tuple[Assumption, np.ndarray]:
    """An entry's assumption, and the slope of its raw draws in the log of that value.

    An intercept is moved on the parameter's natural scale, and an effect as a coefficient.
    """
    prior, link, scalar = block.priors[k], block.parameter.link, block.formula is None
    name = block.describe()[k][0]
    kind, centre = _centre(prior)
    if scalar and link == "logit" and kind == PRIOR:  # shift the logit, which keeps it below 1
        return Assumption(name, kind, centre, most=1.0), draws * (1 - draws) / (1 - centre)
    if scalar:
        return Assumption(name, kind, centre, block.parameter.range[1]), draws
    if block.is_at_least_zero(k):
        return Assumption(name, kind, centre), draws
    if not block.is_baseline(k) or link == "identity":
        return Assumption(name, kind, centre), np.full(len(draws), centre)
    natural = float(LINKS[link][1](centre))
    slope = 1 / (1 - min(natural, _NEARLY_ONE)) if link == "logit" else 1.0
    return Assumption(name, kind, natural, block.parameter.range[1]), np.full(len(draws), slope)


def _spaced(available: int, wanted: int) -> np.ndarray:
    return np.linspace(0, available - 1, min(available, wanted)).astype(int)


def _log_estimate(survey: Survey, raw: np.ndarray, estimate: Estimate) -> np.ndarray:
    chunks = np.array_split(survey.parameters.theta_of_raw(raw), 1 + len(raw) // _DRAWS_AT_ONCE)
    return np.log(np.concatenate([estimate(chunk) for chunk in chunks]))


def _prepare(survey: Survey, all_raw: np.ndarray, estimate: Estimate) -> _Draws:
    parameters = survey.parameters
    # Sampled latents are left out, because `survey.likelihood` integrates over them.
    effects = [np.r_[parameters.slices[e.name]] for e in parameters.effects if e.sd]
    free = np.concatenate([list(parameters.priors), *effects]).astype(int)
    raw = all_raw[_spaced(len(all_raw), max(_DRAWS, _DRAWS_PER_PARAMETER * len(free)))]
    for name, block in parameters.blocks.items():
        if block.formula is None and block.is_fixed and block.parameter.link == "logit":
            at = parameters.slices[name]
            raw[:, at] = np.minimum(raw[:, at], _NEARLY_ONE)
    thetas = parameters.theta_of_raw(raw)
    gradient = np.array([survey.likelihood.value_and_gradient(theta)[1] for theta in thetas])
    with np.errstate(all="ignore"):
        score = parameters.raw_gradient(raw, gradient)
        stretch, prior_pull = unconstrained_slopes(parameters, raw)
        pull = (score * stretch + prior_pull)[:, free]
        log_estimate = _log_estimate(survey, raw, estimate)
    usable = np.isfinite(log_estimate) & np.isfinite(pull).all(axis=1)
    return _Draws(
        raw[usable],
        log_estimate[usable],
        score[usable],
        free,
        stretch[usable][:, free],
        pull[usable],
    )


def unconstrained_slopes(parameters: Parameters, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of each raw value, and of its log prior, in its unconstrained value."""
    stretch, prior_pull = np.ones(raw.shape), -raw  # as they are for standard normal effects
    for at, prior in parameters.priors.items():
        free = prior.free(raw[:, at])
        stretch[:, at] = np.exp(prior.constrained(free)[1])
        step = _STEP * (free.std() or 1.0)
        rise = prior.free_log_density(free + step) - prior.free_log_density(free - step)
        prior_pull[:, at] = rise / (2 * step)
    return stretch, prior_pull


def _elasticity(
    survey: Survey, draws: _Draws, at: int, velocity: np.ndarray, estimate: Estimate
) -> float:
    """The slope of the log estimate in the log of the assumption at raw position `at`."""
    if len(draws.raw) < len(draws.free) + 10:
        return np.nan
    score = draws.score[:, at] * velocity
    if not np.isfinite(score).all():
        return np.nan
    pull = draws.pull - draws.pull.mean(axis=0)
    newton = -np.linalg.lstsq(pull, score - score.mean())[0]
    missed = score + draws.pull @ newton

    direction = np.zeros(draws.raw.shape)
    direction[:, draws.free] = draws.stretch * newton
    direction[:, at] += velocity
    some = _spaced(len(draws.raw), _DRAWS_MOVED)
    lowered = _log_estimate(survey, draws.raw[some] - _STEP * direction[some], estimate)
    direct = (draws.log_estimate[some] - lowered).mean() / _STEP
    return float(direct + np.cov(draws.log_estimate, missed)[0, 1])


# The posterior mode of a survey, searched for from the draws of one with the same parameters.

_DRAWS_FOR_CORRELATIONS = 10  # with fewer, the draws' correlations are too rough to use


def posterior_mode(survey: Survey, thetas: Floats) -> Floats:
    """Theta at the mode on the sampler's scale.

    The search is in units of the draws' covariance, where it takes few steps. The standard
    deviations of random effects stay at their medians, since a joint mode says little of them.
    """
    parameters = survey.parameters
    raws = parameters.raw_of_theta(thetas)
    effects = [effect for effect in parameters.effects if effect.sd]
    held = [parameters.slices[effect.sd or ""].start for effect in effects]
    priors = {at: prior for at, prior in parameters.priors.items() if at not in held}
    normal = [at for effect in effects for at in np.r_[parameters.slices[effect.name]]]
    free, middle = [*priors, *normal], np.median(raws, axis=0)
    if not free:
        return parameters.theta_of_raw(middle)
    points = np.column_stack([*(p.free(raws[:, at]) for at, p in priors.items()), raws[:, normal]])
    covariance = np.atleast_2d(np.cov(points.T)) + 1e-12 * np.eye(len(free))
    if len(points) < _DRAWS_FOR_CORRELATIONS * len(free):
        covariance = np.diag(np.diag(covariance))
    centre, root = points.mean(axis=0), np.linalg.cholesky(covariance)

    def raw_at(x: Floats) -> tuple[Floats, float]:
        """The raw values, and their log prior."""
        point, raw = centre + root @ x, middle.copy()
        raw[normal] = point[len(priors) :]
        log_prior = -raw[normal] @ raw[normal] / 2
        for value, (at, prior) in zip(point, priors.items(), strict=False):
            raw[at] = prior.constrained(value)[0]
            log_prior += prior.free_log_density(value)
        return raw, float(log_prior)

    def log_posterior(x: Floats) -> tuple[float, Floats]:
        raw, log_prior = raw_at(x)
        value, gradient = survey.likelihood.value_and_gradient(parameters.theta_of_raw(raw))
        stretch, of_prior = unconstrained_slopes(parameters, raw[None])
        slope = (parameters.raw_gradient(raw[None], gradient[None]) * stretch + of_prior)[0, free]
        return value + log_prior, root.T @ slope

    best, _ = climb(log_posterior, np.zeros(len(free)), gtol=0.01, ftol=1e-12, maxiter=200)
    return parameters.theta_of_raw(raw_at(best)[0])


# The estimate under a survey's `alternatives`: assumptions that no prior varies.

MATERIAL = 0.05  # the change in the estimate that counts
_MOST_DRAWS, _MOST_TUNING, _CHAINS = 500, 300, 2  # enough for a median and a rough interval


def assumption_table(survey: Survey, draws: Draws, main: str, grid: Grid | None) -> pd.DataFrame:
    """The quantity `main` from a short refit under each alternative, and its relative `change`.

    Where that would be slow, the fit's own draws are scaled by the change at the posterior mode.
    """
    if not (alternatives := survey.alternatives()) or draws.record.origin != "own":
        return pd.DataFrame(columns=["median", "lower", "upper", "change"])
    settings = checked_settings(**draws.record.settings, cores=None)
    short = dataclasses.replace(
        settings,
        draws=min(settings.draws, _MOST_DRAWS),
        tune=min(settings.tune, _MOST_TUNING),
        chains=_CHAINS,
    )
    rows, thetas = {}, draws.thetas(survey.parameters)
    as_fitted = cache(partial(_at_mode, survey, thetas, main, grid))
    for label, arguments in alternatives.items():
        changed = survey.changed(**arguments)
        if isinstance(arguments, SlowToRefit):
            ratio = _at_mode(changed, thetas, main, grid) / as_fitted()
            rows[label] = describe(ratio * draws.posterior[main].values.ravel())
            continue
        refit = fit_survey(changed, short)
        if grid is not None:
            refit = with_total_over(grid, changed, refit)
        rows[label] = describe(refit.posterior[main].values.ravel())
    table = pd.DataFrame.from_dict(rows, orient="index")[["median", "lower", "upper"]]
    change = table["median"] / np.median(draws.posterior[main]) - 1
    return table.assign(change=change).rename_axis("assumption")


def _at_mode(survey: Survey, thetas: Floats, main: str, grid: Grid | None) -> float:
    mode = posterior_mode(survey, thetas)[None]
    if grid is not None:
        return float(expected_total(grid, survey, mode)[0])
    return float(survey.estimator.derive(mode, None)[main][0])


def assumption_findings(table: pd.DataFrame, main: str) -> list[str]:
    """A sentence for each alternative."""
    return [
        f"With {label}, median {main} would be about {number(row['median'])} "
        f"({row['change']:+.0%})."
        for label, row in table.iterrows()
    ]
