"""Two to twenty observers with matched sightings, who share each group's detectability.

The likelihood is in `formula.py`. `accelerator.py` is a faster form of it, whose numerics run from
`terms.py` through `kernel.py` to `quadrature.py`, with `counts.py` for a density model.

`model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey` of them. It reads
the histories (`data.py`, `warnings.py`, `sightings.py`), declares `parameters.py`, and joins the
likelihood, `predictions.py`, `simulation.py` with its `checks.py`, and `review.py`.
"""

from .model import MultiObserver

__all__ = ["MultiObserver"]
