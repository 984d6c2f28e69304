"""The posterior mode of a survey, searched for from the draws of one with the same parameters."""

import numpy as np
from scipy import optimize

from ..data.arrays import Floats
from ..survey.survey import Survey
from .centres import unconstrained_slopes

_DRAWS_PER_PARAMETER = 10  # with fewer, the draws' correlations are too rough to use
_IMPOSSIBLE = 1e12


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
    if len(points) < _DRAWS_PER_PARAMETER * len(free):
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

    def loss(x: Floats) -> tuple[float, Floats]:
        raw, log_prior = raw_at(x)
        value, gradient = survey.likelihood.value_and_gradient(parameters.theta_of_raw(raw))
        stretch, of_prior = unconstrained_slopes(parameters, raw[None])
        slope = (parameters.raw_gradient(raw[None], gradient[None]) * stretch + of_prior)[0, free]
        if not (np.isfinite(value + log_prior) and np.isfinite(slope).all()):
            return _IMPOSSIBLE, np.zeros(len(x))
        return -value - log_prior, -root.T @ slope

    with np.errstate(all="ignore"):
        options = {"gtol": 0.01, "ftol": 1e-12, "maxiter": 200}
        best = optimize.minimize(
            loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options
        )
    return parameters.theta_of_raw(raw_at(best.x)[0])
