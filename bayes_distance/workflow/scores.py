"""Bias, precision and coverage of one quantity over a study's runs."""

import numpy as np
import pandas as pd
from scipy import special

_RANK_BINS = 10


def score(runs: pd.DataFrame) -> pd.Series:
    """A row of `Study.table`. Where the truth is unknown, only the spread can be given."""
    count, truth, median = len(runs), runs["truth"], runs["median"]
    bias, bias_se, coverage, rank_p = np.nan, np.nan, np.nan, np.nan
    cv = median.std() / abs(median.mean())
    if truth.notna().all():
        error = (median - truth) / truth.abs().where(truth != 0)
        bias, bias_se = error.mean(), error.std() / np.sqrt(count)
        cv = error.std() / abs(1 + bias)
        coverage = ((runs["lower"] <= truth) & (truth <= runs["upper"])).mean()
        rank_p = _uniformity(runs["rank"].dropna())
    return pd.Series(
        {
            "runs": count,
            "estimate": median.mean(),
            "bias": bias,
            "bias_se": bias_se,
            "cv": cv,
            "posterior_cv": (runs["sd"] / median.abs()).mean(),
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / count),
            "rank_p": rank_p,
        }
    )


def _uniformity(ranks: pd.Series) -> float:
    """The p-value of Pearson's χ² test that the ranks are uniform on (0, 1)."""
    counts = np.histogram(ranks, _RANK_BINS, (0, 1))[0]
    statistic = ((counts - counts.mean()) ** 2).sum() / counts.mean()
    return float(special.chdtrc(_RANK_BINS - 1, statistic))
