"""Doubts about a total that hold however well the sampler has mixed."""

import numpy as np

from ..data.errors import plural

UNSTABLE_CV = 1.12  # its ratio with and without the largest draws
SMALLEST_MEDIAN = 0.01
SMALLEST_LOWER_LIMIT = 0.001


def unstable_cv_warnings(total: np.ndarray) -> list[str]:
    """A warning if the largest thousandth of the draws of the `total` make much of its CV."""
    draws = np.sort(total[np.isfinite(total)])
    if len(draws) < 1000 or not draws[-1] > draws[0]:
        return []
    few = len(draws) // 1000
    whole, rest = (each.std() / each.mean() for each in (draws, draws[:-few]))
    if whole < UNSTABLE_CV * rest:
        return []
    return [
        f"The total's CV is {whole:.2f}, but {rest:.2f} without its largest {plural(few, 'draw')}, "
        "so the CV and the mean will differ between seeds. The posterior has a long upper tail, "
        "where detection is very low. Quote the median and the interval, or narrow the priors on "
        "detection."
    ]


def small_probability_warnings(p_detect: np.ndarray | float) -> list[str]:
    """A warning if `p_detect`, as draws or as one estimate, is too small to believe."""
    lower, median = np.quantile(np.nan_to_num(p_detect), [0.025, 0.5])
    if median < SMALLEST_MEDIAN:
        finding = f"p_detect is {median:.2g}, so each sighting stands for over 100 groups"
    elif lower < SMALLEST_LOWER_LIMIT:
        finding = (
            f"p_detect may be as low as {lower:.2g}, where each sighting stands for over 1,000 "
            "groups"
        )
    else:
        return []
    return [
        f"{finding}. That is implausibly small, and abundance may be far too high. Look for "
        "distances heaped at zero (use `bins`), a `truncation` far beyond most sightings or in "
        "the wrong unit, and too few duplicates for the model (simplify it, or tighten its priors)."
    ]
