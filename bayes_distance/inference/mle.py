"""Maximum likelihood estimates, and their confidence intervals."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..abundance.overdispersion import (
    at_overdispersion,
    loadings_at_peak,
    overdispersion_of,
    warnings_at_peak,
)
from ..abundance.weighting import TOTALS, variances_given
from ..data.arrays import Floats
from ..data.errors import InputError, is_number
from ..parameters.vector import Values
from ..survey.distributions import classical_tests
from ..survey.survey import Survey
from .optimiser import Constraints, Peak, Problem, jacobian
from .variables import as_dataset


def wald_interval(
    estimate: Floats, error: Floats, link: str, prob: float, freedom: Floats | float = np.inf
) -> tuple[Floats, Floats]:
    """Limits that are symmetric on the scale of `link`, from Student's t with this `freedom`.

    On the log scale they are those of a lognormal estimate, as in Buckland et al. (2001).
    """
    t = special.stdtrit(freedom, (1 + prob) / 2)
    if link == "identity":
        return estimate - t * error, estimate + t * error
    with np.errstate(all="ignore"):
        if link == "log":
            factor = np.exp(t * np.sqrt(np.log1p((error / estimate) ** 2)))
            lower, upper = estimate / factor, estimate * factor
        else:
            centre, reach = special.logit(estimate), t * error / (estimate * (1 - estimate))
            lower, upper = special.expit(centre - reach), special.expit(centre + reach)
    is_known = error <= 1e-9 * estimate  # fixed, or held at the edge of its range
    return np.where(is_known, estimate, lower), np.where(is_known, estimate, upper)


# Maximum likelihood, for comparison with other software.

UNRELIABLE_CORRELATION = 0.9  # of α with the detection intercept, after Buckland et al. (2010)
_DERIVED = ("esw", "esw_observer", "g0", "p_detect", *TOTALS)  # those with standard errors
_PROBABILITIES = ("g0", "p_detect")
_STEP = 1e-5


@dataclass(frozen=True)
class _Details:
    """What intervals and tests need, besides the estimates and their standard errors."""

    theta: Floats
    errors: Floats  # independent changes in theta, each of one standard error, as rows
    links: dict[str, str]  # the scale on which each result's interval is symmetric
    freedom: Values  # the degrees of freedom of the totals' variances


@dataclass(frozen=True, repr=False)
class MLE:
    """The result of `model.mle()`.

    Attributes
    ----------
    estimates : xarray.Dataset
        The parameters, and what `evaluate` gives for them.
    standard_errors : xarray.Dataset
        For the parameters, strip widths and probabilities, from the curvature of the likelihood.
        Those of `n_covered`, abundance and density add the variation in the counts. All are NaN if
        there is no clear peak.
    log_likelihood, aic : float
        The flexible key's shape is penalised by its prior, and counts towards AIC by its effective
        number of parameters.
    converged : bool
        Whether a clear peak was found. `message` says more.
    dependence_correlation : float
        That of α with the detection intercept. Beyond ±0.9, abundance is unreliable. It is NaN
        where the model has no α, or α is at the edge of its range.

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
    dependence_correlation: float = np.nan
    _survey: Survey | None = field(default=None, compare=False)
    _details: _Details | None = field(default=None, compare=False)

    @property
    def overdispersion(self) -> float | None:
        """The model's overdispersion, if it has one. `log_likelihood` and `aic` are without it.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("mrds", independence="point", overdispersion=2).mle().overdispersion
        2.0
        """
        return None if self._survey is None else overdispersion_of(self._survey.estimator)

    def confidence_intervals(self, prob: float = 0.95) -> pd.DataFrame:
        """Each estimate with its standard error, and its `lower` and `upper` confidence limits.

        The limits are symmetric on the log scale for positive quantities, and on the logit scale
        for probabilities. Those of totals use Student's t, with Satterthwaite's degrees of freedom.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> table = bd.example("mrds", independence="point").mle().confidence_intervals()
        >>> list(table.loc["abundance"].index)
        ['estimate', 'standard_error', 'lower', 'upper']
        """
        if not is_number(prob) or not 0 < prob < 1:
            raise InputError(f"prob: {prob!r} is not between 0 and 1. Try 0.95.")
        assert self._details is not None
        rows: Values = {}
        for name, link in self._details.links.items():
            estimate, error = self.estimates[name], self.standard_errors[name].values
            freedom = self._details.freedom.get(name, np.inf)
            limits = wald_interval(estimate.values, error, link, prob, freedom)
            labels = [name]
            if estimate.ndim:
                labels = [f"{name}[{label}]" for label in estimate[estimate.dims[0]].values]
            rows |= dict(zip(labels, np.column_stack([estimate, error, *limits]), strict=True))
        columns = ["estimate", "standard_error", "lower", "upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def goodness_of_fit(self) -> pd.DataFrame:
        """The Cramér-von Mises and chi-squared tests of the distances. Binned ones have the second.

        As in R's Distance, the first takes the fitted curve as known, so its p-value is too large.
        `fit.check()` allows for that, and has more power. For two cameras the table is empty.
        With overdispersion there are no p-values, as the sightings are not independent.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> list(bd.example("mrds", independence="point").mle().goodness_of_fit().columns)
        ['statistic', 'degrees_of_freedom', 'p_value']
        """
        assert self._survey is not None and self._details is not None
        rows: dict[str, tuple[float, float, float]] = {}
        for distances in self._survey.design.distributions().values():
            rows |= classical_tests(distances, self._details.theta, self._details.errors)
        if (self.overdispersion or 1) > 1:  # both tests take the sightings to be independent
            rows = {name: (row[0], np.nan, np.nan) for name, row in rows.items()}
        columns = ["statistic", "degrees_of_freedom", "p_value"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("test")

    def __repr__(self) -> str:
        lines = [
            f"Maximum likelihood: log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}"
        ]
        lines.append(self.message)
        if self.overdispersion is not None:
            lines.append(f"Standard errors allow for an overdispersion of {self.overdispersion:g}.")
        if np.isfinite(self.dependence_correlation):
            lines.append(
                f"Correlation of α with the detection intercept: {self.dependence_correlation:.2f} "
                f"(beyond ±{UNRELIABLE_CORRELATION} is unreliable)."
            )
        for name, estimate in self.estimates.items():
            if name != "log_likelihood" and estimate.size <= 20:
                error = self.standard_errors.get(str(name))
                text = ", ".join(f"{value:.5g}" for value in estimate.values.ravel())
                if error is not None:
                    text += f" (se {', '.join(f'{value:.3g}' for value in error.values.ravel())})"
                lines.append(f"  {name}: {text}")
        if self.converged and self._details is not None:
            lines += self._interval_and_tests()
        return "\n".join(lines)

    def _interval_and_tests(self) -> list[str]:
        intervals = self.confidence_intervals()
        lines = [
            f"95% confidence interval for {name}: {row.lower:.5g} to {row.upper:.5g}"
            for name, row in intervals.filter(["abundance", "density"], axis=0).iterrows()
        ]
        for name, (statistic, freedom, p_value) in self.goodness_of_fit().iterrows():
            on = "" if np.isnan(freedom) else f" on {freedom:.0f} degrees of freedom"
            result = "" if np.isnan(p_value) else f", p = {p_value:.2g}"
            lines.append(f"Goodness of fit, {name}: {statistic:.4g}{on}{result}")
        return lines


def curve_faults(result: MLE) -> list[str]:
    """Where each fitted curve is invalid, if any is."""
    assert result._survey is not None and result._details is not None
    return result._survey.curve_faults(result._details.theta)


def mle_warnings(result: MLE) -> list[str]:
    """Why the estimates cannot be relied on, if they cannot."""
    if not result.converged:
        return [f"mle: {result.message}"]
    if faults := curve_faults(result):
        return [
            f"{fault} So the estimates are not valid. Use fit, or another curve."
            for fault in faults
        ]
    if abs(result.dependence_correlation) > UNRELIABLE_CORRELATION:
        return [
            "mle: the correlation of α with the detection intercept is "
            f"{result.dependence_correlation:.2f}, so the data cannot tell dependence from low "
            "detection, and abundance is unreliable. Use fit, or independence='point'."
        ]
    survey, details = result._survey, result._details
    if survey is None or details is None:
        return []
    warnings = survey.curve_steps(details.theta)
    if "density" in result.estimates:
        cv = float(result.standard_errors["density"] / result.estimates["density"])
        warnings += warnings_at_peak(survey.estimator, details.theta, details.errors, cv)
    return warnings


def evaluate(survey: Survey, theta: Floats) -> Values:
    """The pointwise log-likelihood and the derived quantities at one point."""
    estimator = at_overdispersion(survey.estimator, 1.0)
    return {name: array[0] for name, array in estimator.derive(theta[None], None).items()}


def _estimates(survey: Survey, theta: Floats) -> Values:
    """What `evaluate` gives, and the parameters as users see them."""
    values, blocks = survey.parameters.values_of_theta(theta), survey.parameters.blocks.values()
    return evaluate(survey, theta) | {block.variable: values[block.variable] for block in blocks}


def maximise(survey: Survey, near: Floats | None = None) -> MLE:
    """The estimates, with standard errors by the delta method. `near` is a theta to start from."""
    constraints = None
    if survey.design.restriction is not None:
        # The scores of these terms are squared to give the information.
        root = (overdispersion_of(survey.estimator) or 1.0) ** 0.5
        terms = at_overdispersion(survey.estimator, root).pointwise
        constraints = Constraints(survey.design.restriction.constraints, terms)
    problem = Problem(survey.parameters, survey.likelihood, constraints)
    peak = problem.solve(near)
    best = _estimates(survey, problem.theta(peak.x))
    links = {
        block.variable: "identity" if block.formula else block.parameter.link
        for block in survey.parameters.blocks.values()
    }
    links |= {n: "logit" if n in _PROBABILITIES else "log" for n in _DERIVED if n in best}
    names = list(links)

    def flat(x: Floats) -> Floats:
        values = _estimates(survey, problem.theta(x))
        return np.concatenate([np.ravel(values[name]) for name in names])

    with np.errstate(all="ignore"):
        slopes = jacobian(flat, peak.x, np.eye(len(peak.x)), _STEP)
        errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, peak.covariance, slopes))
    parts = np.split(errors, np.cumsum([best[name].size for name in names])[:-1])
    by_name = {
        name: part.reshape(best[name].shape) for name, part in zip(names, parts, strict=True)
    }
    freedom = {}
    theta, axes = problem.theta(peak.x), _errors(problem, peak)
    loadings = loadings_at_peak(survey.estimator, theta, axes)
    for name, variance in variances_given(survey.estimator, theta, best).items():
        covariance = by_name[name] * loadings.get(name, 0.0)
        by_name[name] = np.sqrt(by_name[name] ** 2 + variance.total + 2 * covariance)
        freedom[name] = variance.freedom_of(by_name[name] ** 2)
        if name in loadings:  # the variance of detection is from the same transects
            freedom[name] = np.asarray(variance.freedom)
    total = float(best["log_likelihood"].sum())
    return MLE(
        estimates=as_dataset(survey, best),
        standard_errors=as_dataset(survey, by_name),
        log_likelihood=total,
        aic=2 * problem.effective_parameters(peak) - 2 * total,
        converged=peak.converged,
        message=peak.message,
        dependence_correlation=_dependence_correlation(survey, problem, peak),
        _survey=survey,
        _details=_Details(theta, axes, links, freedom),
    )


def _errors(problem: Problem, peak: Peak) -> Floats:
    """The principal axes of the covariance of theta, as rows. They are NaN with no clear peak."""
    if not peak.converged:
        return np.full(problem.basis.T.shape, np.nan)
    variances, directions = np.linalg.eigh(peak.covariance)
    return (problem.basis @ (directions * np.sqrt(np.maximum(variances, 0)))).T


def _dependence_correlation(survey: Survey, problem: Problem, peak: Peak) -> float:
    on_line = survey.design.intercept_and_alpha
    if on_line is None:
        return np.nan
    slopes = jacobian(lambda x: on_line(problem.theta(x)), peak.x, np.eye(len(peak.x)), _STEP)
    covariance = slopes @ peak.covariance @ slopes.T
    deviations = np.sqrt(np.diag(covariance))
    return float(covariance[0, 1] / deviations.prod()) if deviations.min() > 1e-6 else np.nan
