"""Whether pooled tags claim more precision than the spread between them allows.

The tags are fitted alone, with the model's own formulas. The curvature then gives the variance that
the likelihood claims for a parameter's mean over the tags. Each tag's *influence* is how far its
score moves that mean, and their sum of squares is the variance that the spread between tags shows
(the sandwich estimate). The two agree if the animals are alike and their bouts exponential.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from ...data.arrays import Floats, Integers
from ...parameters.predictors import Predictors
from ...parameters.vector import Parameters

ONE_TAG = "One tag cannot show how animals differ, so the intervals leave that out."
_FALSE_ALARMS = 0.01  # over all of the parameters
_LEAST_RATIO = 1.25  # of the two standard errors, to be worth a warning
_RIDGE = 1 / 10**2  # a faint pull towards the priors' medians, so that there is always a peak
_STEP = 1e-4  # on the link scale, for the curvature

type TagLikelihood = Callable[[Floats], tuple[float, Floats]]  # with its gradient


@dataclass(frozen=True)
class Tagged:
    """The tags alone. `predictors` are by (tag, one of `names`), and `likelihood` takes them."""

    names: Sequence[str]
    predictors: Predictors
    likelihood: TagLikelihood
    size: Integers  # each tag's number of records


def overprecise(parameters: Parameters, tagged: Tagged, pooled: list[str]) -> dict[str, float]:
    """The `pooled` parameters that tags disagree on, with the ratio of the two errors."""
    return {
        name: ratio
        for name, (ratio, tail) in _compare_errors(parameters, tagged, pooled).items()
        if tail < _FALSE_ALARMS / len(pooled) and ratio > _LEAST_RATIO
    }


def pooling_warning(tags: int, ratios: Mapping[str, float], remedy: str) -> str:
    """The warning of what `overprecise` found."""
    found = " and ".join(f"{ratio:.1f} times as large for {name}" for name, ratio in ratios.items())
    return (
        f"The {tags} tags are pooled, and claim more precision than the spread between them "
        f"allows: it gives a standard error {found}. So the interval of abundance is too narrow, "
        f"and long records dominate it. Let animals differ, with {remedy}."
    )


def _compare_errors(
    parameters: Parameters, tagged: Tagged, pooled: list[str]
) -> dict[str, tuple[float, float]]:
    """By parameter: the sandwich error over the claimed one, and a χ² tail for the spread."""
    likelihood, size = tagged.likelihood, tagged.size
    start = tagged.predictors(parameters.theta_of_raw(parameters.median_raw()))
    basis = _free_directions(parameters, tagged.predictors)  # [tag, parameter, direction]
    eta = _peak(likelihood, start, basis, int(size.sum()))
    by_tag = _information(likelihood, eta)
    information = np.einsum("tpa,tpq,tqb->ab", basis, by_tag, basis, optimize=True)
    information += _RIDGE * np.eye(len(information))
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= 0:
        return {}
    scores = np.einsum("tpa,tp->ta", basis, likelihood(eta)[1])

    results = {}
    for name in pooled:
        own = basis[:, tagged.names.index(name)]
        freedom = len(size) - np.linalg.matrix_rank(own, tol=1e-8)
        if freedom < 1:
            continue
        mean = np.average(own, axis=0, weights=size)
        response = np.linalg.solve(information, mean)
        squares = (scores @ response) ** 2 / (mean @ response)  # influences, over the claim
        chi_square = (squares / (size / size.sum())).sum()
        ratio = np.sqrt(squares.sum() * len(size) / freedom)
        results[name] = float(ratio), float(special.chdtrc(freedom, chi_square))
    return results


def _free_directions(parameters: Parameters, predictors: Predictors) -> Floats:
    """An orthonormal basis of the ways in which the free parameters can move the predictors."""
    free = list(parameters.priors)
    for effect in parameters.effects:
        if effect.sd is not None and parameters.is_free(effect.sd):
            free += range(parameters.size)[parameters.slices[effect.name]]
    slopes = [np.where(predictors.index == k, predictors.weight, 0.0).sum(axis=1) for k in free]
    return linalg.orth(np.column_stack(slopes)).reshape(*predictors.shape, -1)


def _peak(likelihood: TagLikelihood, start: Floats, basis: Floats, records: int) -> Floats:
    """The predictors that fit the tags best."""

    def loss(x: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(start + basis @ x)
        slope = _RIDGE * x - np.tensordot(gradient, basis)
        return float(_RIDGE * x @ x / 2 - value) / records, slope / records

    options = {"ftol": 1e-14, "gtol": 1e-8}
    x = np.zeros(basis.shape[-1])
    best = optimize.minimize(loss, x, jac=True, method="L-BFGS-B", options=options)
    return start + basis @ best.x


def _information(likelihood: TagLikelihood, eta: Floats) -> Floats:
    """Minus each tag's second derivatives, by (tag, parameter, parameter)."""
    steps = _STEP * np.eye(eta.shape[1])
    changes = [likelihood(eta - step)[1] - likelihood(eta + step)[1] for step in steps]
    return np.stack(changes, axis=1) / (2 * _STEP)
