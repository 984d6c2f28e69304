"""A change of variables that frees random effects from their deviation and from the coefficients.

The layout's effects are a deviation times standard normal variables z. That suits weak data. Strong
data fix the product, and fix the intercept plus the effects' mean, so the posterior has thin curved
ridges. Here the sampler moves variables w that would be independent if the likelihood were normal.

With the deviation held at its prior median, take the peak ẑ and the curvature there. Let Q and λ be
the eigenvectors and eigenvalues of what the data say about z, once the coefficients β have adapted.
With r the deviation as a multiple of that median, and D = 1 + λ r²,

    z = Q (r (1 + λ) Qᵀẑ / D + w / √D),        β = w_β + (∂β/∂z) (r z - ẑ).

The map is one to one and its Jacobian is counted, so the posterior is exactly the same. A poor
approximation costs only speed.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..data.arrays import Floats, Integers
from ..kernels.decoupling import INFORMATION, PULL, SHIFT
from ..survey.likelihood import kernel_data
from .compiled import CDensity
from .decoupled import Decoupled
from .layout import Layout
from .optimiser import jacobian

type LogDensity = Callable[[Floats], tuple[float, Floats]]  # with its gradient

_MOST_VARIABLES = 400  # the map is dense, so its cost grows with the square of this
_WEAK_DATA = 3.0  # with no λ above this, the layout's own variables mix well


def decouple(layout: Layout, density: CDensity) -> Decoupled | None:
    """The change of variables, or None if it is not needed or no clear peak is found."""
    parameters, size = layout.parameters, len(layout.order)
    chosen = [
        effect for effect in parameters.effects if effect.sd and parameters.is_free(effect.sd)
    ]
    if not chosen or size > _MOST_VARIABLES:
        return None
    place = {int(position): k for k, position in enumerate(layout.order)}
    deviations = [place[parameters.slices[str(effect.sd)].start] for effect in chosen]
    firsts = [place[parameters.slices[effect.name].start] for effect in chosen]
    spans = [slice(k, k + len(effect.levels)) for k, effect in zip(firsts, chosen, strict=True)]
    moving = np.setdiff1d(np.arange(size), deviations)
    coefficients = np.setdiff1d(moving, np.r_[*spans])

    peak, curvature = _peak(density, *layout.start(), moving)
    among_coefficients = curvature[np.ix_(coefficients, coefficients)]
    if not np.isfinite(curvature).all() or not _is_positive_definite(among_coefficients):
        return None

    terms, (directions, response) = np.zeros((3, size)), np.zeros((2, size, size))
    for span in spans:
        adapting = np.zeros((size, span.stop - span.start))  # ∂β/∂z
        adapting[coefficients] = -np.linalg.solve(among_coefficients, curvature[coefficients, span])
        precision, rotation = np.linalg.eigh(curvature[span, span] + curvature[span] @ adapting)
        terms[INFORMATION, span] = np.maximum(precision - 1, 0)  # the prior supplies the 1
        terms[PULL, span] = (1 + terms[INFORMATION, span]) * (peak[span] @ rotation)
        terms[SHIFT] -= adapting @ peak[span]
        directions[span, span], response[span] = rotation.T, (adapting @ rotation).T
    if terms[INFORMATION].max() < _WEAK_DATA:
        return None
    among_parameters = layout.order[deviations]
    medians = [float(parameters.priors[int(at)].quantile(0.5)) for at in among_parameters]
    places = np.column_stack([firsts, [span.stop for span in spans], deviations, among_parameters])
    change = kernel_data(places.astype(np.int64), medians, terms, directions, response)
    return Decoupled(density, layout.prior_arrays(), change)


def _is_positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _peak(
    density: LogDensity, start: Floats, unit: Floats, moving: Integers
) -> tuple[Floats, Floats]:
    """The best point that differs from `start` only at `moving`, and minus the Hessian there."""
    steps = np.diag(unit)[moving]

    def loss(x: Floats) -> tuple[float, Floats]:
        value, gradient = density(start + x @ steps)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(len(x))
        return -value, -steps @ gradient

    best = optimize.minimize(
        loss, np.zeros(len(moving)), jac=True, method="L-BFGS-B", options={"maxiter": 300}
    )
    peak = start + best.x @ steps
    curvature = np.zeros((len(start), len(start)))
    curvature[:, moving] = -jacobian(lambda x: density(x)[1], peak, steps, 0.02) / unit[moving]
    return peak, (curvature + curvature.T) / 2
