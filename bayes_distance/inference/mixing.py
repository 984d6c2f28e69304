"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al., 2021).

These are ArviZ's figures, and are tested against them. They are worked out here because importing
ArviZ takes longer than sampling a small survey. Draws are by (chain, draw).
"""

import numpy as np
from scipy import special

from ..data.arrays import Floats

_FEWEST_DRAWS = 4


def mixing(draws: Floats) -> tuple[float, float]:
    """R-hat and bulk ESS. They are NaN for a constant, and R-hat is NaN for one chain."""
    if _cannot_be_judged(draws):
        return np.nan, np.nan
    halves = _halves(draws)
    scores = _normal_scores(halves)
    if len(draws) == 1:
        return np.nan, _effective_size(scores)
    folded = _normal_scores(np.abs(halves - np.median(halves)))  # to compare the chains' spreads
    return max(_r_hat(scores), _r_hat(folded)), _effective_size(scores)


def tail_ess(draws: Floats) -> float:
    """The effective sample size of the 5% and 95% quantiles, whichever is smaller."""
    if _cannot_be_judged(draws):
        return np.nan
    below = [(draws <= limit).astype(float) for limit in np.quantile(draws, [0.05, 0.95])]
    return min(_effective_size(_halves(flags)) for flags in below)


def _cannot_be_judged(draws: Floats) -> bool:
    if draws.shape[1] < _FEWEST_DRAWS or not np.isfinite(draws).all():
        return True
    return bool(np.ptp(draws) <= 1e-12 * np.abs(draws).max())


def _halves(draws: Floats) -> Floats:
    """Each chain as two, so that a drift shows as disagreement."""
    length = draws.shape[1] // 2
    return np.concatenate([draws[:, :length], draws[:, -length:]])


def _normal_scores(draws: Floats) -> Floats:
    """The normal quantile of each draw's rank. Tied draws share their mean rank."""
    _, value, ties = np.unique(draws, return_inverse=True, return_counts=True)
    rank = np.cumsum(ties) - (ties - 1) / 2
    return special.ndtri((rank - 3 / 8) / (draws.size + 1 / 4))[value].reshape(draws.shape)


def _variances(chains: Floats) -> tuple[float, float]:
    """The variance within a chain, and the estimate of the posterior's variance."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, chains.var(axis=1).mean() + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Floats) -> float:
    within, total = _variances(chains)
    with np.errstate(all="ignore"):  # chains that never moved have an infinite R-hat
        return float(np.sqrt(total / within))


def _effective_size(chains: Floats) -> float:
    """The number of draws over τ = 1 + 2 Σ ρ(lag), summed while pairs of lags are positive."""
    if np.ptp(chains) == 0:
        return float(chains.size)
    length = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within, total = _variances(chains)
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1

    count = max((length - 1) // 2, 1)
    pairs = correlation[: 2 * count].reshape(count, 2).sum(axis=1)
    spent = np.flatnonzero(pairs <= 0)
    end = spent[0] if len(spent) else count - 1
    falling = np.minimum.accumulate(pairs[:end])  # the true sums never rise with the lag
    tau = 2 * falling.sum() - 1 + max(correlation[2 * end], 0)
    return float(chains.size / max(tau, 1 / np.log10(chains.size)))
