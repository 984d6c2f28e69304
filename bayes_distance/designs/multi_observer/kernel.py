"""Probabilities of histories, and of being seen at all, at a distance or integrated over distance.

A likelihood is a list of *terms*, and a term is a weighted sum of *pieces*. A piece is one
distance, or a span of distances over which every predictor is a straight line. Spans are cut into
*sites*, which are single distances, and `quadrature.py` averages each site over detectability.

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

from ...kernels.jit import Floats, Ints, inline, kernel
from .quadrature import LARGEST_GRID_SD, draw_given_history, log_given, log_history, on_grid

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
