"""Mark-recapture distance sampling: one or two observers, with matched detections.

In reading order: `model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey`
of them. It reads the histories (`data.py`), chooses the form and parameters (`parameters.py`), and
joins the likelihood (`terms.py`), `predictions.py`, `simulation.py` and `review.py`.
"""

from .model import MRDS

__all__ = ["MRDS"]
