"""The sampler's change of variables for random effects: see `inference/decoupling.py`.

Every axis but `effect` is a position in the sampler's point.

    spans[effect, 3]                where its z starts and ends, and where its deviation is
    deviations[effect]              on their natural scale, with their `slopes` in the point
    medians[effect]                 of the deviations' priors
    terms[3, position]              λ, (1 + λ) Qᵀẑ and the shift -(∂β/∂z) ẑ
    directions[column, position]    Qᵀ
    response[column, position]      ((∂β/∂z) Q)ᵀ
"""

import math

import numpy as np

from .jit import Floats, Ints, kernel

START, END, DEVIATION = range(3)  # the columns of `spans`
INFORMATION, PULL, SHIFT = range(3)  # the rows of `terms`


@kernel
def to_plain(
    point: Floats,
    deviations: Floats,
    spans: Ints,
    medians: Floats,
    terms: Floats,
    directions: Floats,
    response: Floats,
) -> tuple[Floats, Floats]:
    """The model's own point, and Qᵀz."""
    plain, rotated = np.empty(len(point)), np.zeros(len(point))
    for i in range(len(point)):
        plain[i] = point[i] + terms[SHIFT, i]
    for e in range(len(spans)):
        start, end = spans[e, START], spans[e, END]
        r = deviations[e] / medians[e]
        for k in range(start, end):
            plain[k] = 0.0
        for k in range(start, end):
            precision = 1 + terms[INFORMATION, k] * r * r
            rotated[k] = r * terms[PULL, k] / precision + point[k] / math.sqrt(precision)
            for i in range(len(point)):
                plain[i] += (directions[k, i] + r * response[k, i]) * rotated[k]
    return plain, rotated


@kernel
def to_plain_back(
    on_plain: Floats,
    rotated: Floats,
    deviations: Floats,
    slopes: Floats,
    spans: Ints,
    medians: Floats,
    terms: Floats,
    directions: Floats,
    response: Floats,
) -> tuple[float, Floats]:
    """The log Jacobian -½ Σ log D, and the gradient in the point of the log density with it."""
    log_jacobian, gradient = 0.0, on_plain.copy()
    for e in range(len(spans)):
        r, on_r = deviations[e] / medians[e], 0.0
        for k in range(spans[e, START], spans[e, END]):
            through_z, through_coefficients = 0.0, 0.0
            for i in range(len(on_plain)):
                through_z += on_plain[i] * directions[k, i]
                through_coefficients += on_plain[i] * response[k, i]
            on_rotated = through_z + r * through_coefficients
            precision = 1 + terms[INFORMATION, k] * r * r
            gradient[k] = on_rotated / math.sqrt(precision)
            log_jacobian -= math.log(precision) / 2

            shrinking = terms[INFORMATION, k] * r / precision  # the slope of ½ log D in r
            mean_slope = terms[PULL, k] / precision
            rotated_slope = mean_slope - shrinking * (rotated[k] + r * mean_slope)
            on_r += on_rotated * rotated_slope + through_coefficients * rotated[k] - shrinking
        gradient[spans[e, DEVIATION]] += on_r * slopes[e] / medians[e]
    return log_jacobian, gradient
