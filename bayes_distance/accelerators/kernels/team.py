"""Probabilities of histories, and of being seen at all, at a distance or integrated over distance.

A likelihood is a list of *terms*, and a term is a weighted sum of *pieces*. A piece is one
distance, or a span of distances over which every predictor is a straight line. Spans are cut into
*sites*, which are single distances, and each site is averaged over detectability.

The arrays of data are:

    pieces[piece, 5]           the columns named below, in order of term
    logits[piece, observer]    each logit's position in `eta`, or -1 for an observer off watch
    seen[piece, observer]      1 or 0, and all 0 if the event is that anyone saw the group
    spans[piece, 3]            the columns named below; distances are shares of the truncation
    counts[term]               how often each term's log enters the log-likelihood
    settings[3]                the entries named below
"""

import math

import numpy as np

from ...backend.jit import Floats, Ints, exp, inline, kernel
from .chain_rule import through_log_p

# LOG_SD and LATENT are positions in `eta`, and LATENT is -1 where ε is averaged over. A span's
# predictors are given at distance 0, and in the next position at distance 1.
TERM, IS_ANYONE, IS_SPAN, LOG_SD, LATENT = range(5)
LOWER, UPPER, WEIGHT = range(3)
CONSTANT, IS_POINT, FINENESS = range(3)  # FINENESS multiplies the number of nodes

_ORDER = 8  # Gauss-Legendre nodes on each panel, here from 0 to 1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_LOGITS_PER_PANEL, _MOST_PANELS = 4.0, 50
_LARGEST_LOG_SD = 100.0

# The grid is trusted with a term that is well above its rounding error, and not far below the
# probabilities at the grid's ends.
_LEAST_HISTORY, _LEAST_ANYONE, _ENDS_RATIO = 1e-18, 1e-8, 500.0


@inline
def _limited(log_sd: float) -> float:
    """A deviation of 0 has the log -inf, which cannot be interpolated."""
    return min(max(log_sd, -_LARGEST_LOG_SD), _LARGEST_LOG_SD)


@kernel
def _panel_count(eta: Floats, logits: Ints, log_sd: int, length: float, fineness: float) -> int:
    """Panels short enough for a span's slopes. Variation in ε flattens those of the logits."""
    near, far = _limited(eta[log_sd]), _limited(eta[log_sd + 1])
    steepest = 0.0
    for at in logits:
        if at >= 0:
            steepest = max(steepest, abs(eta[at + 1] - eta[at]))
    change = steepest / math.sqrt(1 + math.exp(2 * min(near, far)) / 4) + 3 * abs(far - near)
    wanted = change * length / _LOGITS_PER_PANEL
    return int(fineness * (1 + int(wanted if wanted < _MOST_PANELS else _MOST_PANELS)))


@kernel
def _cut_into_sites(
    eta: Floats, pieces: Ints, logits: Ints, spans: Floats, settings: Floats
) -> tuple[Ints, Floats, Floats]:
    """Each site's piece, its distance along the piece's straight lines, and its weight."""
    panels, count = np.zeros(len(pieces), np.int64), 0
    for p in range(len(pieces)):
        if pieces[p, IS_SPAN]:
            length = spans[p, UPPER] - spans[p, LOWER]
            panels[p] = _panel_count(eta, logits[p], pieces[p, LOG_SD], length, settings[FINENESS])
        count += max(1, _ORDER * panels[p])
    piece, distance, weight = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    site = 0
    for p in range(len(pieces)):
        for node in range(max(1, _ORDER * panels[p])):
            piece[site], weight[site] = p, spans[p, WEIGHT]
            if panels[p]:
                length = (spans[p, UPPER] - spans[p, LOWER]) / panels[p]
                y = spans[p, LOWER] + length * (node // _ORDER + _NODES[node % _ORDER])
                distance[site] = y
                weight[site] *= length * _WEIGHTS[node % _ORDER] * (y if settings[IS_POINT] else 1)
            site += 1
    return piece, distance, weight


@kernel
def _at_sites(
    eta: Floats, pieces: Ints, logits: Ints, seen: Floats, piece: Ints, distance: Floats
) -> tuple[Floats, Floats, Floats]:
    """The logits and the history by (site, observer), and each site's deviation."""
    shape = len(piece), logits.shape[1]
    logit, history, sd = np.empty(shape), np.empty(shape), np.zeros(len(piece))
    for site in range(len(piece)):
        p, y = piece[site], distance[site]
        far, at = pieces[p, IS_SPAN], pieces[p, LOG_SD]
        sd[site] = math.exp((1 - y) * _limited(eta[at]) + y * _limited(eta[at + far]))
        for j in range(shape[1]):
            at = logits[p, j]
            logit[site, j] = (1 - y) * eta[at] + y * eta[at + far] if at >= 0 else -np.inf
            history[site, j] = seen[p, j]
    return logit, history, sd


@kernel
def _suit_the_grid(pieces: Ints, piece: Ints, sd: Floats) -> Ints:
    """The sites that are worth trying on the grid."""
    chosen, count = np.zeros(len(piece), np.int64), 0
    for site in range(len(piece)):
        if pieces[piece[site], LATENT] < 0 and sd[site] <= LARGEST_GRID_SD:
            chosen[count] = site
            count += 1
    return chosen[:count]


@kernel
def _log_anyone(logit: Floats, sd: float, fineness: float, slopes: Floats) -> float:
    """The log probability that anyone sees a group, as a sum over who is the first in order to do
    so.
    """
    total, seen, own = -np.inf, np.zeros(len(logit)), np.zeros(len(slopes))
    for j in range(len(logit)):
        if logit[j] == -np.inf:
            continue
        seen[j] = 1.0
        value = log_history(logit[: j + 1], seen[: j + 1], sd, fineness, own)
        seen[j] = 0.0
        is_first, total = total == -np.inf, np.logaddexp(total, value)
        share = math.exp(value - total)
        for k in range(len(slopes)):
            slopes[k] = own[k] if is_first else slopes[k] + share * (own[k] - slopes[k])
    return total


@kernel
def _log_site(
    eta: Floats, row: Ints, logit: Floats, seen: Floats, sd: float, fineness: float, slopes: Floats
) -> float:
    """One site's log probability, off the grid. `row` is its piece, and `slopes` gets the log's."""
    if row[IS_ANYONE]:
        return _log_anyone(logit, sd, fineness, slopes)
    if row[LATENT] < 0:
        return log_history(logit, seen, sd, fineness, slopes)
    shift = sd * eta[row[LATENT]]
    value, slope, _ = log_given(logit, seen, shift, slopes)
    slopes[-1] = slope * shift
    return value


@kernel
def _first_sites(pieces: Ints, piece: Ints) -> Ints:
    """Where each term's sites start, and where the last term's end."""
    starts = np.zeros(pieces[-1, TERM] + 2, np.int64)
    for site in range(len(piece)):
        starts[pieces[piece[site], TERM] + 1] = site + 1
    return starts


@kernel
def _sum_terms(
    eta: Floats,
    pieces: Ints,
    piece: Ints,
    weight: Floats,
    logit: Floats,
    seen: Floats,
    sd: Floats,
    fineness: float,
) -> tuple[Floats, Floats, Floats]:
    """Each term's log, each site's share of its term, and the log's slopes there."""
    chosen = _suit_the_grid(pieces, piece, sd)
    share, ends, slopes = on_grid(logit, seen, sd, chosen, fineness)
    logs, starts = np.zeros(pieces[-1, TERM] + 1), _first_sites(pieces, piece)
    for term in range(len(logs)):
        sites = range(starts[term], starts[term + 1])
        anyone = pieces[piece[starts[term]], IS_ANYONE]
        total, at_ends = 0.0, 0.0
        for site in sites:  # the grid gave the probability that nobody saw it
            share[site] = weight[site] * (1 - share[site] if anyone else share[site])
            total += share[site]
            at_ends += weight[site] * (1 - ends[site] if anyone else ends[site])
        least = _LEAST_ANYONE if anyone else _LEAST_HISTORY
        if total > least and at_ends < _ENDS_RATIO * total:
            logs[term] = math.log(total)
            for site in sites:
                share[site] /= total
                scale = (-weight[site] if anyone else weight[site]) / total
                for k in range(slopes.shape[1]):
                    slopes[site, k] *= scale
            continue

        logs[term] = -np.inf
        for site in sites:
            row = pieces[piece[site]]
            own = _log_site(eta, row, logit[site], seen[site], sd[site], fineness, slopes[site])
            share[site] = own + math.log(weight[site])
            logs[term] = np.logaddexp(logs[term], share[site])
        for site in sites:
            share[site] = math.exp(share[site] - logs[term])
            for k in range(slopes.shape[1]):
                slopes[site, k] *= share[site]
    return logs, share, slopes


@kernel
def team_terms(
    eta: Floats,
    pieces: Ints,
    logits: Ints,
    seen: Floats,
    spans: Floats,
    counts: Floats,
    settings: Floats,
) -> tuple[float, Floats, Floats]:
    """The constant + Σ count × log(term), its gradient in `eta`, and each log(term)."""
    piece, distance, weight = _cut_into_sites(eta, pieces, logits, spans, settings)
    logit, history, sd = _at_sites(eta, pieces, logits, seen, piece, distance)
    logs, _, slopes = _sum_terms(eta, pieces, piece, weight, logit, history, sd, settings[FINENESS])
    total, gradient, observers = settings[CONSTANT], np.zeros(len(eta)), logits.shape[1]
    for term in range(len(logs)):
        total += counts[term] * logs[term]
    for site in range(len(piece)):
        p, y = piece[site], distance[site]
        count, far = counts[pieces[p, TERM]], pieces[p, IS_SPAN]
        for k in range(observers + 1):
            at = logits[p, k] if k < observers else pieces[p, LOG_SD]
            if at >= 0:
                gradient[at] += count * slopes[site, k] * (1 - y)
                if far:
                    gradient[at + 1] += count * slopes[site, k] * y
        if pieces[p, LATENT] >= 0:
            for j in range(observers):
                gradient[pieces[p, LATENT]] += count * slopes[site, j] * sd[site]
    return (total if total < np.inf else -np.inf), gradient, logs


@kernel
def draw_detectabilities(
    eta: Floats,
    pieces: Ints,
    logits: Ints,
    seen: Floats,
    spans: Floats,
    counts: Floats,
    settings: Floats,
    terms: Ints,
    seed: int,
) -> Floats:
    """A draw of ε given the history of each of `terms`. In a bin, the distance is drawn first."""
    np.random.seed(seed)  # Numba's own generator, of which each thread has one
    piece, distance, weight = _cut_into_sites(eta, pieces, logits, spans, settings)
    logit, history, sd = _at_sites(eta, pieces, logits, seen, piece, distance)
    starts, share = _first_sites(pieces, piece), weight
    if starts[1] > 1:  # the first term is a history, so all of them are over bins
        share = _sum_terms(eta, pieces, piece, weight, logit, history, sd, settings[FINENESS])[1]
    drawn, scratch = np.zeros(len(terms)), np.zeros(logits.shape[1])
    for k in range(len(terms)):
        site, left = starts[terms[k]], np.random.random()
        while site + 1 < starts[terms[k] + 1] and left > share[site]:
            left -= share[site]
            site += 1
        drawn[k] = draw_given_history(logit[site], history[site], sd[site], scratch)
    return drawn


# The probability of one history at one distance, averaged over a standard normal detectability ε.
#
#     F = ∫ φ(ε) Π_j (p_j if j saw the group, else 1 - p_j) dε,   p_j = logistic(logit_j + sd ε)
#
# Both rules here are trapezoid sums, whose error falls exponentially as the step shrinks. The step
# follows `sd` and the number of observers. `on_grid` is quick, and serves ordinary values.
# `log_history` works in logs around the integrand's peak, and serves all others.
#
# An observer who is off watch has the logit -inf, and `seen` 0. *Slopes* are in each observer's
# logit and then in log sd.

REACH = 6.0  # the grid covers ε within this of 0
LARGEST_GRID_SD = 40.0  # beyond this, the odds could overflow at the grid's ends
_LARGEST_LOGIT = 300.0
_MOST_NODES = 2000
_BATCH = 128  # sites that share a grid
_VECTOR = 16  # loops over a multiple of this many sites are much the fastest
_NEGLIGIBLE = 20.0  # this far below its peak, the log integrand adds nothing
_MOST_TRIES = 5000


@inline
def _node_count(width: float, sd: float, observers: int, fineness: float) -> int:
    """Enough steps across `width` for a relative error of about 1e-6.

    The error is the integrand's Fourier transform at 2π / step. It is worst for equal observers,
    whose product is a power of a hyperbolic secant, and `frequency` is where that has died away.
    """
    frequency = math.sqrt(30.0 + sd * sd * (22.0 + 6.0 * observers))
    wanted = width * frequency / (2 * math.pi)
    return 1 + int(fineness * (wanted if wanted < _MOST_NODES else _MOST_NODES))


@inline
def _odds(logit: float) -> float:
    """Clipped so that they cannot overflow, and 0 for an observer off watch."""
    return 0.0 if logit < -_LARGEST_LOGIT else exp(min(logit, _LARGEST_LOGIT))


@kernel
def _sum_over_grid(
    odds: Floats, saw: Floats, sd: Floats, steps: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """F, the product at the grid's ends, and F's slopes in the logits and in log sd.

    `odds` and `saw` are by (observer, site), so that the inner loops use vector instructions.
    """
    observers, sites = odds.shape
    total, at_ends, sd_slope = np.zeros(sites), np.zeros(sites), np.zeros(sites)
    product, surplus = np.empty(sites), np.empty(sites)
    residual, slopes = np.empty((observers, sites)), np.zeros((observers, sites))
    factor, growth = np.empty(sites), np.empty(sites)  # exp(sd ε), and its ratio between nodes
    for i in range(sites):
        factor[i], growth[i] = exp(-REACH * sd[i]), exp(2 * REACH * sd[i] / steps)
    weights = np.empty(steps + 1)
    for node in range(steps + 1):
        weights[node] = exp(-((REACH * (2 * node / steps - 1)) ** 2) / 2)
    scale = 1.0 / weights.sum()

    for node in range(steps + 1):
        epsilon, weight = REACH * (2 * node / steps - 1), weights[node] * scale
        for i in range(sites):
            product[i], surplus[i] = weight, 0.0
        for j in range(observers):
            for i in range(sites):
                shifted = odds[j, i] * factor[i]
                miss = 1.0 / (1.0 + shifted)
                hit = shifted * miss
                product[i] *= hit if saw[j, i] > 0 else miss
                residual[j, i] = saw[j, i] - hit
                surplus[i] += saw[j, i] - hit
        for j in range(observers):
            for i in range(sites):
                slopes[j, i] += product[i] * residual[j, i]
        for i in range(sites):
            total[i] += product[i]
            sd_slope[i] += product[i] * surplus[i] * sd[i] * epsilon
            factor[i] *= growth[i]
        if node == 0 or node == steps:
            for i in range(sites):
                at_ends[i] += product[i] / weight / 2
    return total, at_ends, slopes, sd_slope


@kernel
def on_grid(
    logit: Floats, seen: Floats, sd: Floats, chosen: Ints, fineness: float
) -> tuple[Floats, Floats, Floats]:
    """F, the mean of the product at the grid's two ends, and F's slopes, for the `chosen` sites.

    `logit` and `seen` are by (site, observer), and the slopes by (site, observer + 1). The other
    sites' F is NaN. The ends show whether the grid reached far enough.
    """
    sites, observers = logit.shape
    probability, ends = np.full(sites, np.nan), np.zeros(sites)
    slopes = np.zeros((sites, observers + 1))
    for start in range(0, len(chosen), _BATCH):
        batch = chosen[start : start + _BATCH]
        padded = _VECTOR * math.ceil(len(batch) / _VECTOR)
        odds, saw = np.zeros((observers, padded)), np.zeros((observers, padded))
        spread, widest = np.zeros(padded), 0.0
        for i, site in enumerate(batch):
            spread[i], widest = sd[site], max(widest, sd[site])
            for j in range(observers):
                odds[j, i], saw[j, i] = logit[site, j], seen[site, j]
        for j in range(observers):
            for i in range(padded):
                odds[j, i] = _odds(odds[j, i])
        steps = _node_count(2 * REACH, widest, observers, fineness)
        total, at_ends, by_observer, sd_slope = _sum_over_grid(odds, saw, spread, steps)
        for i, site in enumerate(batch):
            probability[site], ends[site], slopes[site, observers] = (
                total[i],
                at_ends[i],
                sd_slope[i],
            )
            for j in range(observers):
                slopes[site, j] = by_observer[j, i]
    return probability, ends, slopes


@kernel
def log_given(
    logit: Floats, seen: Floats, shift: float, residual: Floats
) -> tuple[float, float, float]:
    """A history's log probability when `shift` is added to every logit, and two derivatives in
    `shift`.

    `residual[j]` gets its slope in observer j's logit.
    """
    linear, product, slope, bend = 0.0, 1.0, 0.0, 0.0
    for j in range(len(logit)):
        sign = 2 * seen[j] - 1
        towards = sign * (logit[j] + shift)  # the log odds of what happened
        small = math.exp(-abs(towards))
        large = 1.0 / (1.0 + small)
        linear += min(towards, 0.0)
        product *= large
        residual[j] = sign * (small * large if towards > 0 else large)
        slope += residual[j]
        bend -= small * large * large
    return linear + math.log(product), slope, bend


@kernel
def _peak(logit: Floats, seen: Floats, sd: float, scratch: Floats) -> tuple[float, float, float]:
    """An ε close to the peak of the integrand, and there the history's log probability and its
    slope.

    The log integrand is concave. Newton's steps are tried first, and then bisection.
    """
    lower, upper, epsilon = -sd * len(logit), sd * len(logit), 0.0
    value, slope, bend = log_given(logit, seen, 0.0, scratch)
    for iteration in range(500):
        rise = sd * slope - epsilon
        if not abs(rise) > 0.3:
            break
        lower, upper = (epsilon, upper) if rise > 0 else (lower, epsilon)
        epsilon += rise / (1 - sd * sd * bend)
        if iteration > 6 or not lower < epsilon < upper:
            epsilon = (lower + upper) / 2
        value, slope, bend = log_given(logit, seen, sd * epsilon, scratch)
    return epsilon, value, sd * slope


@kernel
def _extent(
    logit: Floats, seen: Floats, sd: float, peak: float, height: float, side: float, scratch: Floats
) -> float:
    """How far to one `side` of its peak the integrand matters, to within a factor of two."""
    extent = REACH + 1.0
    for _ in range(200):
        epsilon = peak + side * extent / 2
        value = log_given(logit, seen, sd * epsilon, scratch)[0] - epsilon * epsilon / 2
        if not value < height - _NEGLIGIBLE:
            break
        extent /= 2
    return extent


@kernel
def log_history(logit: Floats, seen: Floats, sd: float, fineness: float, slopes: Floats) -> float:
    """log F for one site. `slopes` gets those of log F, with that in log sd last."""
    residual = np.empty(len(logit))
    peak, height, _ = _peak(logit, seen, sd, residual)
    height -= peak * peak / 2
    below = _extent(logit, seen, sd, peak, height, -1.0, residual)
    width = below + _extent(logit, seen, sd, peak, height, 1.0, residual)
    steps = max(_node_count(width, sd, len(logit), fineness), 8)
    for k in range(len(slopes)):
        slopes[k] = 0.0
    total = 0.0
    for node in range(steps + 1):
        epsilon = peak - below + width * node / steps
        value, slope, _ = log_given(logit, seen, sd * epsilon, residual)
        # The limits matter only where logits are so vast that rounding swamps the difference.
        term = math.exp(min(max(value - epsilon * epsilon / 2 - height, -600.0), 50.0))
        total += term
        slopes[-1] += term * slope * sd * epsilon
        for j in range(len(logit)):
            slopes[j] += term * residual[j]
    for k in range(len(slopes)):
        slopes[k] /= total
    return height + math.log(total) + math.log(width / steps / math.sqrt(2 * math.pi))


@kernel
def draw_given_history(logit: Floats, seen: Floats, sd: float, scratch: Floats) -> float:
    """A draw of ε given the history, by rejection.

    The history's log probability lies below its tangent, and φ times the tangent's exponential is a
    normal density again. If `sd` is so large that no try succeeds, ε is all but at its peak.
    """
    peak, height, slope = _peak(logit, seen, sd, scratch)
    odds = scratch
    for j in range(len(logit)):
        odds[j] = _odds(logit[j])
    for _ in range(_MOST_TRIES):
        epsilon = slope + np.random.standard_normal()
        factor, probability = exp(min(sd * epsilon, _LARGEST_LOGIT)), 1.0
        for j in range(len(logit)):
            shifted = odds[j] * factor
            probability *= (shifted if seen[j] > 0 else 1.0) / (1.0 + shifted)
        if np.random.random() * exp(height + slope * (epsilon - peak)) < probability:
            return epsilon
    return peak


@kernel
def log_p_detect(
    eta: Floats,
    pull: Floats,
    pieces: Ints,
    logits: Ints,
    seen: Floats,
    spans: Floats,
    counts: Floats,
    settings: Floats,
) -> tuple[Floats, Floats]:
    """Each row's log p, and the gradient of Σ pull × log p. Each row has one term."""
    pulled = pull if len(pull) else counts
    _, gradient, logs = team_terms(eta, pieces, logits, seen, spans, pulled, settings)
    for row in range(len(logs)):
        logs[row] += settings[CONSTANT]
    return logs, gradient


with_counts = through_log_p(team_terms, log_p_detect)
