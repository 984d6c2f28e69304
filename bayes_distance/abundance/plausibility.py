"""Doubts about a total that hold however well the sampler has mixed."""

import numpy as np

SMALLEST_MEDIAN = 0.01
SMALLEST_LOWER_LIMIT = 0.001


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
