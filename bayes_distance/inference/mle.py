"""Maximum likelihood, for comparison with other software."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..data.arrays import Floats
from ..parameters.blocks import LINKS
from ..parameters.vector import Values
from ..survey.survey import Survey
from .labelling import as_dataset
from .optimiser import Problem, jacobian


@dataclass(frozen=True, repr=False)
class MLE:
    """The result of `model.mle()`.

    Attributes
    ----------
    estimates : xarray.Dataset
        The parameters, and what `evaluate` gives for them.
    standard_errors : xarray.Dataset
        For the parameters, `esw`, `g0` and `p_detect`, from the curvature of the likelihood. They
        are NaN if it has no clear peak. For the uncertainty of abundance, use `fit`.
    log_likelihood, aic : float
    converged : bool
        Whether a clear peak was found. `message` says more.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> result = bd.example("mrds", independence="point").mle()
    >>> result.converged, result.estimates["detection_coef"].shape
    (True, (4,))
    """

    estimates: xr.Dataset
    standard_errors: xr.Dataset
    log_likelihood: float
    aic: float
    converged: bool
    message: str

    def __repr__(self) -> str:
        lines = [
            f"Maximum likelihood: log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}"
        ]
        lines.append(self.message)
        for name, estimate in self.estimates.items():
            if name != "log_likelihood" and estimate.size <= 20:
                error = self.standard_errors.get(str(name))
                text = ", ".join(f"{value:.5g}" for value in estimate.values.ravel())
                if error is not None:
                    text += f" (se {', '.join(f'{value:.3g}' for value in error.values.ravel())})"
                lines.append(f"  {name}: {text}")
        return "\n".join(lines)


def evaluate(survey: Survey, theta: Floats) -> Values:
    """The pointwise log-likelihood and the derived quantities at one point."""
    return {name: array[0] for name, array in survey.estimator.derive(theta[None], None).items()}


def _estimates(survey: Survey, theta: Floats) -> Values:
    """What `evaluate` gives, and the parameters as users see them."""
    parameters, values = survey.parameters, evaluate(survey, theta)
    for name, block in parameters.blocks.items():
        own, natural = theta[parameters.slices[name]], LINKS[block.parameter.link][1]
        values[block.variable] = own if block.formula else natural(own[0])
    return values


def maximise(survey: Survey) -> MLE:
    """The estimates, with standard errors by the delta method."""
    problem = Problem(survey.parameters, survey.likelihood)
    peak = problem.solve()
    best = _estimates(survey, problem.theta(peak.x))
    names = [block.variable for block in survey.parameters.blocks.values()]
    names += [name for name in ("esw", "g0", "p_detect") if name in best]

    def flat(x: Floats) -> Floats:
        values = _estimates(survey, problem.theta(x))
        return np.concatenate([np.ravel(values[name]) for name in names])

    with np.errstate(all="ignore"):
        slopes = jacobian(flat, peak.x, np.eye(len(peak.x)), 1e-5)
        errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, peak.covariance, slopes))
    parts = np.split(errors, np.cumsum([best[name].size for name in names])[:-1])
    by_name = {
        name: part.reshape(best[name].shape) for name, part in zip(names, parts, strict=True)
    }
    total = float(best["log_likelihood"].sum())
    return MLE(
        estimates=as_dataset(survey, best),
        standard_errors=as_dataset(survey, by_name),
        log_likelihood=total,
        aic=2 * len(peak.x) - 2 * total,
        converged=peak.converged,
        message=peak.message,
    )
