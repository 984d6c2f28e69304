"""Mark-recapture distance sampling: one or two observers, with matched detections.

In reading order: `model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey`
of them. It reads the histories (`data.py`, `sightings.py`), chooses the `Form` (`detection.py`) and
its `parameters.py`, and joins the likelihood (`terms.py`), `predictions.py`, `simulation.py` with
its `checks.py`, and `review.py`. The numerics are in `kernels/detection.py`.
"""

from .model import MRDS

__all__ = ["MRDS"]
