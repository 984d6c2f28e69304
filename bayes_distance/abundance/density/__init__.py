"""Density as a part of the model, for the term in `terms/counts.py`.

In reading order: `surface.py` declares the parameters, `likelihood.py` explains the counts, and
`estimator.py` sums density over the strata, or over the cells of a `grid.py`.
"""
