"""Density as a part of the model. docs/developing-density.md says how a design adds it.

In reading order: `terms.py` declares the parameters, and `exposure.py` lists the covariates at
which p is needed. `joining.py` then wraps a survey with `likelihood.py`, `estimator.py`,
`simulation.py` and `review.py`. `surface.py` gives density anywhere, such as on a `grid.py`.
`group_size.py` adds the sizes of the groups, if they have a formula.
"""
