"""The likelihood of the counts on transects, given each one's density and probability of detection.

A design gives log p for a list of *rows* of covariates. A transect's p is the mean over the kinds
of sighting, at its own covariates, in which each detected group has the weight 1/p.

- `transects[transect, 2]`: its count, and its kind.
- `crossed[kind of transect, kind of sighting]`: a row.
- `groups[group, 2]`: a detected group's own row, and its kind. It is empty if there is one kind.
"""

import math

import numpy as np

from .jit import Floats, Ints, kernel, logistic

COUNT, ROW, KIND = 0, 0, 1  # the columns of `transects` and `groups`


@kernel
def _log_count(count: int, log_mean: float, log_shape: float) -> tuple[float, float, float]:
    """The negative binomial's log probability, and its slopes. An infinite shape is Poisson.

    With mean m and shape k it is Σ_{j<n} log(1 + j/k) + n log m - (n + k) log(1 + m/k) - log n!.
    """
    value = count * log_mean - math.lgamma(count + 1.0) if count else 0.0
    if log_shape > 600:
        mean = math.exp(log_mean)
        return value - mean, count - mean, 0.0
    shape, excess = math.exp(log_shape), log_mean - log_shape
    share = logistic(excess)[0]  # m / (m + k)
    log_ratio = max(excess, 0.0) + math.log1p(math.exp(-abs(excess)))  # log(1 + m/k)
    value -= (count + shape) * log_ratio
    d_shape = (count + shape) * share - shape * log_ratio
    for j in range(1, count):
        value += math.log1p(j / shape)
        d_shape -= j / (shape + j)
    return value, count - (count + shape) * share, d_shape


@kernel
def _population(log_p: Floats, groups: Ints, kinds: int) -> tuple[Floats, Floats]:
    """Each detected group's share of the population, and each kind's."""
    of_group, of_kind = np.empty(len(groups)), np.zeros(kinds)
    if len(groups) == 0:
        of_kind[0] = 1.0
    least, total = np.inf, 0.0
    for g in range(len(groups)):
        least = min(least, log_p[groups[g, ROW]])
    for g in range(len(groups)):
        of_group[g] = math.exp(least - log_p[groups[g, ROW]])
        total += of_group[g]
    for g in range(len(groups)):
        of_group[g] /= total
        of_kind[groups[g, KIND]] += of_group[g]
    return of_group, of_kind


@kernel
def _mean_probabilities(log_p: Floats, crossed: Ints, of_kind: Floats) -> tuple[Floats, Floats]:
    """Each kind of transect's log p, and the share of its detections that are of each kind."""
    log_mean, detected = np.empty(len(crossed)), np.ones(crossed.shape)
    for a in range(len(crossed)):
        if len(of_kind) == 1:
            log_mean[a] = log_p[crossed[a, 0]]
            continue
        most, total = -np.inf, 0.0
        for b in range(len(of_kind)):
            if of_kind[b] > 0:
                most = max(most, log_p[crossed[a, b]])
        for b in range(len(of_kind)):
            detected[a, b] = of_kind[b] * math.exp(min(log_p[crossed[a, b]] - most, 0.0))
            total += detected[a, b]
        for b in range(len(of_kind)):
            detected[a, b] /= total
        log_mean[a] = most + math.log(total)
    return log_mean, detected


@kernel
def count_terms(
    eta: Floats, log_p: Floats, transects: Ints, crossed: Ints, groups: Ints
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log-likelihood, its pulls on `eta` and `log_p`, and each transect's term and log mean.

    `eta` holds the log of density × covered area for each transect, and then the log dispersion.
    """
    of_group, of_kind = _population(log_p, groups, crossed.shape[1])
    log_probability, detected = _mean_probabilities(log_p, crossed, of_kind)

    terms, log_mean = np.empty(len(transects)), np.empty(len(transects))
    on_eta, on_probability = np.zeros(len(eta)), np.zeros(len(crossed))
    total = 0.0
    for s in range(len(transects)):
        log_mean[s] = eta[s] + log_probability[transects[s, KIND]]
        terms[s], d_mean, d_shape = _log_count(transects[s, COUNT], log_mean[s], eta[-1])
        total += terms[s]
        on_eta[s] = d_mean
        on_eta[-1] += d_shape
        on_probability[transects[s, KIND]] += d_mean

    # A row's p acts directly, and through the weights of the groups that were detected at it.
    on_log_p, on_log_share = np.zeros(len(log_p)), np.zeros(len(of_kind))
    on_all_shares = 0.0
    for a in range(len(crossed)):
        on_all_shares += on_probability[a]
        for b in range(len(of_kind)):
            on_log_p[crossed[a, b]] += on_probability[a] * detected[a, b]
            on_log_share[b] += on_probability[a] * detected[a, b]
    for g in range(len(groups)):
        if of_group[g] > 0:
            b = groups[g, KIND]
            on_log_p[groups[g, ROW]] -= of_group[g] * (on_log_share[b] / of_kind[b] - on_all_shares)
    return total, on_eta, on_log_p, terms, log_mean
