"""Mark-recapture distance sampling: one or two observers, with matched detections.

The likelihood is in `formula.py`, and `accelerator.py` is a faster form of its commonest cases.
`model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey` of them. It reads
the histories (`data.py`, `sightings.py`), chooses the `form.py` and its `parameters.py`, and joins
the likelihood, `predictions.py`, `simulation.py` with its `checks.py`, and `review.py`.
"""

from .model import MRDS

__all__ = ["MRDS"]
