"""Two to twenty observers with matched sightings, who share each group's detectability.

In reading order: `model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey`
of them. It reads the histories (`data.py`, `cautions.py`, `sightings.py`), declares
`parameters.py`, and joins `likelihood.py`, `predictions.py`, `simulation.py` with its `checks.py`,
and `review.py`. The numerics run from `terms.py` through `kernel.py` to `quadrature.py`, and
`counts.py` joins them to a density model.
"""

from .model import MultiObserver

__all__ = ["MultiObserver"]
