"""The kernels that turn the sampler's point into linear predictors, and gradients back again."""

import math

import numpy as np

from .jit import Floats, Ints, kernel, logistic

# Products with a sparse matrix that holds the same number of entries in each row.
#
# Row i has `weight[i, k]` in column `index[i, k]`. A zero weight is skipped, so it is safe beside
# an infinite value.


@kernel
def gather(vector: Floats, index: Ints, weight: Floats) -> Floats:
    """The matrix times `vector[column]`, as an array over rows."""
    out = np.empty(index.shape[0])
    for i in range(index.shape[0]):
        total = 0.0
        for k in range(index.shape[1]):
            if weight[i, k] != 0.0:
                total += weight[i, k] * vector[np.uint64(index[i, k])]
        out[i] = total
    return out


@kernel
def scatter(vector: Floats, index: Ints, weight: Floats, like: Floats) -> Floats:
    """The transposed matrix, times `vector[row]`. The result is as long as `like`."""
    out = np.zeros(len(like))
    for i in range(index.shape[0]):
        for k in range(index.shape[1]):
            if weight[i, k] != 0.0:
                out[np.uint64(index[i, k])] += weight[i, k] * vector[i]
    return out


# From the sampler's unconstrained point to the parameters, with their log prior and its gradient.
#
# A point holds one entry for each prior, and then the standard normal variables of the random
# effects. Each prior is a row of `kinds` (integers) and of `numbers` (floats).
# `inference/layout.py` builds them.

FAMILY, TRANSFORM, LINK, POSITION = range(4)  # the columns of `kinds`
LOWER, UPPER, KNEE, CONSTANT, ARGUMENTS = range(5)  # the columns of `numbers`; arguments run on
EFFECT, DEVIATION = range(2)  # the columns of `effects`: the positions of z and of its sd

NORMAL, HALF_NORMAL, LOG_NORMAL, LOGIT_NORMAL, STUDENT_T, CAUCHY, HALF_CAUCHY = range(7)
LAPLACE, LOGISTIC, EXPONENTIAL, GAMMA, INVERSE_GAMMA, BETA, UNIFORM = range(7, 14)
UNBOUNDED, ABOVE, BELOW, BETWEEN, SOFTPLUS = range(5)
IDENTITY, LOG, LOGIT = range(3)


@kernel
def log_density(family: int, x: float, a: float, b: float, c: float) -> tuple[float, float]:
    """A prior's log density up to a constant, and its slope. a, b, c are PyMC's arguments."""
    if family == NORMAL:
        z = (x - a) / b
        return -z * z / 2, -z / b
    if family == HALF_NORMAL:
        return -((x / a) ** 2) / 2, -x / (a * a)
    if family == LOG_NORMAL:
        z = (math.log(x) - a) / b
        return -z * z / 2 - math.log(x), -(z / b + 1) / x
    if family == LOGIT_NORMAL:
        z, spread = (math.log(x / (1 - x)) - a) / b, x * (1 - x)
        return -z * z / 2 - math.log(spread), (2 * x - 1 - z / b) / spread
    if family in (STUDENT_T, CAUCHY, HALF_CAUCHY):  # a Cauchy is a t with one degree of freedom
        freedom, centre, scale = a, b, c
        if family == CAUCHY:
            freedom, centre, scale = 1.0, a, b
        elif family == HALF_CAUCHY:
            freedom, centre, scale = 1.0, 0.0, a
        z = (x - centre) / scale
        slope = -(freedom + 1) * z / (freedom + z * z) / scale
        return -(freedom + 1) / 2 * math.log1p(z * z / freedom), slope
    if family == LAPLACE:
        return -abs(x - a) / b, -np.sign(x - a) / b
    if family == LOGISTIC:
        z = (x - a) / b
        return -abs(z) - 2 * math.log1p(math.exp(-abs(z))), -math.tanh(z / 2) / b
    if family == EXPONENTIAL:
        return -a * x, -a
    if family == GAMMA:
        return (a - 1) * math.log(x) - b * x, (a - 1) / x - b
    if family == INVERSE_GAMMA:
        return -(a + 1) * math.log(x) - b / x, (b / x - a - 1) / x
    if family == BETA:
        return (a - 1) * math.log(x) + (b - 1) * math.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)
    return 0.0, 0.0


@kernel
def _constrain(transform: int, free: float, row: Floats) -> tuple[float, float, float, float]:
    """The value within its range, its slope, the log Jacobian, and that log's slope."""
    if transform == UNBOUNDED:
        return free, 1.0, 0.0, 0.0
    if transform == ABOVE:
        return row[LOWER] + math.exp(free), math.exp(free), free, 1.0
    if transform == BELOW:
        return row[UPPER] - math.exp(free), -math.exp(free), free, 1.0
    p, q = logistic(free)
    tail = math.log1p(math.exp(-abs(free)))
    if transform == SOFTPLUS:
        knee = row[KNEE]
        return knee * (max(free, 0.0) + tail), knee * p, math.log(knee) + min(free, 0.0) - tail, q
    width = row[UPPER] - row[LOWER]
    return row[LOWER] + width * p, width * p * q, math.log(width) - abs(free) - 2 * tail, q - p


@kernel
def to_parameters(
    point: Floats, fixed: Floats, kinds: Ints, numbers: Floats, effects: Ints
) -> tuple[Floats, float, Floats, Floats]:
    """The parameters on their link scales, before the centring of covariates is undone.

    Also the log prior with the log Jacobian, its gradient in `point`, and each parameter's slope
    in its own entry of `point`.
    """
    linked, total = fixed.copy(), 0.0
    gradient, slopes = np.empty(len(point)), np.empty(len(point))
    for k in range(len(kinds)):
        row = numbers[k]
        x, slope, jacobian, jacobian_slope = _constrain(kinds[k, TRANSFORM], point[k], row)
        a, b, c = row[ARGUMENTS], row[ARGUMENTS + 1], row[ARGUMENTS + 2]
        density, density_slope = log_density(kinds[k, FAMILY], x, a, b, c)
        total += row[CONSTANT] + density + jacobian
        gradient[k] = density_slope * slope + jacobian_slope
        if kinds[k, LINK] == LOG:
            x, slope = math.log(x), slope / x
        elif kinds[k, LINK] == LOGIT:
            x, slope = math.log(x) - math.log1p(-x), slope / (x * (1 - x))
        linked[kinds[k, POSITION]], slopes[k] = x, slope
    for j in range(len(effects)):
        k = len(kinds) + j
        total -= (point[k] * point[k] + math.log(2 * math.pi)) / 2
        gradient[k], slopes[k] = -point[k], linked[effects[j, DEVIATION]]
        linked[effects[j, EFFECT]] = point[k] * slopes[k]
    return linked, total, gradient, slopes


@kernel
def to_point(
    on_linked: Floats, point: Floats, slopes: Floats, kinds: Ints, effects: Ints
) -> Floats:
    """A gradient in the parameters of `to_parameters`, as a gradient in the point."""
    gradient, pull = np.empty(len(point)), on_linked.copy()
    for j in range(len(effects)):
        k, own = len(kinds) + j, on_linked[effects[j, EFFECT]]
        gradient[k] = own * slopes[k]
        pull[effects[j, DEVIATION]] += own * point[k]
    for k in range(len(kinds)):
        gradient[k] = pull[kinds[k, POSITION]] * slopes[k]
    return gradient


# The sampler's changes of variables: see `inference/reparametrising.py`. Each has a kernel that
# gives the model's own point. A second takes the gradient there, and gives the log Jacobian and the
# gradient in the new variables of the log density with it.
#
# First, that for random effects. The arguments of `to_parameters` are for their deviations alone.
# Every axis but `effect` is a position in the sampler's point.
#
#     spans[effect, 3]                where its z starts and ends, and where its deviation is
#     medians[effect]                 of the deviations' priors
#     terms[3, position]              λ, (1 + λ) Qᵀẑ and the shift -(∂β/∂z) ẑ
#     directions[column, position]    Qᵀ
#     response[column, position]      ((∂β/∂z) Q)ᵀ

START, END, SPAN_SD = range(3)  # the columns of `spans`
INFORMATION, PULL, SHIFT = range(3)  # the rows of `terms`


@kernel
def _deviations(
    point: Floats, spans: Ints, fixed: Floats, kinds: Ints, numbers: Floats, effects: Ints
) -> tuple[Floats, Floats]:
    """On their natural scale, and their slopes in the point."""
    free = np.empty(len(spans))
    for e in range(len(spans)):
        free[e] = point[spans[e, SPAN_SD]]
    deviations, _, _, slopes = to_parameters(free, fixed, kinds, numbers, effects)
    return deviations, slopes


@kernel
def decoupled(
    point: Floats,
    fixed: Floats,
    kinds: Ints,
    numbers: Floats,
    effects: Ints,
    spans: Ints,
    medians: Floats,
    terms: Floats,
    directions: Floats,
    response: Floats,
) -> Floats:
    """The model's own point."""
    deviations = _deviations(point, spans, fixed, kinds, numbers, effects)[0]
    plain = np.empty(len(point))
    for i in range(len(point)):
        plain[i] = point[i] + terms[SHIFT, i]
    for e in range(len(spans)):
        start, end = spans[e, START], spans[e, END]
        r = deviations[e] / medians[e]
        for k in range(start, end):
            plain[k] = 0.0
        for k in range(start, end):
            precision = 1 + terms[INFORMATION, k] * r * r
            rotated = r * terms[PULL, k] / precision + point[k] / math.sqrt(precision)  # Qᵀz
            for i in range(len(point)):
                plain[i] += (directions[k, i] + r * response[k, i]) * rotated
    return plain


@kernel
def decoupled_back(
    on_plain: Floats,
    point: Floats,
    fixed: Floats,
    kinds: Ints,
    numbers: Floats,
    effects: Ints,
    spans: Ints,
    medians: Floats,
    terms: Floats,
    directions: Floats,
    response: Floats,
) -> tuple[float, Floats]:
    """The log Jacobian is -½ Σ log D."""
    deviations, slopes = _deviations(point, spans, fixed, kinds, numbers, effects)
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
            rotated = r * mean_slope + point[k] / math.sqrt(precision)
            rotated_slope = mean_slope - shrinking * (rotated + r * mean_slope)
            on_r += on_rotated * rotated_slope + through_coefficients * rotated - shrinking
        gradient[spans[e, SPAN_SD]] += on_r * slopes[e] / medians[e]
    return log_jacobian, gradient


# Second, that along a ridge. Each of its stations has a map `centres + roots @ point`, in which the
# root is lower triangular. They are blended by how near the entry `lead` is to each one's `score`.

BLENDING = 0.6  # the standard deviation of the weights, in scores


@kernel
def _blend(place: float, scores: Floats) -> tuple[Floats, Floats, Floats]:
    """The stations' weights, which sum to 1, and their first and second derivatives."""
    weight, slope, bend = np.empty(len(scores)), np.empty(len(scores)), np.empty(len(scores))
    total, mean, square = 0.0, 0.0, 0.0
    for j in range(len(scores)):
        weight[j] = math.exp(scores[j] * (place - scores[j] / 2) / BLENDING**2)
        total += weight[j]
        mean += weight[j] * scores[j]
        square += weight[j] * scores[j] ** 2
    mean, variance = mean / total, square / total - (mean / total) ** 2
    for j in range(len(scores)):
        weight[j] /= total
        slope[j] = weight[j] * (scores[j] - mean) / BLENDING**2
        bend[j] = weight[j] * ((scores[j] - mean) ** 2 - variance) / BLENDING**4
    return weight, slope, bend


@kernel
def along_ridge(
    point: Floats, lead: Ints, scores: Floats, centres: Floats, roots: Floats
) -> Floats:
    """The model's own point."""
    weight, plain = _blend(point[lead[0]], scores)[0], np.zeros(len(point))
    for j in range(len(scores)):
        for i in range(len(point)):
            own = centres[j, i]
            for k in range(i + 1):
                own += roots[j, i, k] * point[k]
            plain[i] += weight[j] * own
    return plain


@kernel
def along_ridge_back(
    on_plain: Floats, point: Floats, lead: Ints, scores: Floats, centres: Floats, roots: Floats
) -> tuple[float, Floats]:
    """The lead depends on no other entry, so the Jacobian's determinant is that of its diagonal."""
    weight, slope, bend = _blend(point[lead[0]], scores)
    log_jacobian, gradient = 0.0, np.zeros(len(point))
    for i in range(len(point)):
        diagonal, diagonal_slope = 0.0, 0.0
        for j in range(len(scores)):
            own = centres[j, i]
            for k in range(i + 1):
                own += roots[j, i, k] * point[k]
                gradient[k] += on_plain[i] * weight[j] * roots[j, i, k]
            gradient[lead[0]] += on_plain[i] * slope[j] * own
            diagonal += weight[j] * roots[j, i, i]
            diagonal_slope += slope[j] * roots[j, i, i]
            if i == lead[0]:
                diagonal += slope[j] * centres[j, i]
                diagonal_slope += bend[j] * centres[j, i]
        log_jacobian += math.log(diagonal)
        gradient[lead[0]] += diagonal_slope / diagonal
    return log_jacobian, gradient
