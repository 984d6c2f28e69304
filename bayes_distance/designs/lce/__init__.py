"""Latent capture histories: two cameras whose detections are not matched.

In reading order: `model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey` of
them. It reads the tables (`data.py`) into a `CameraSurvey` (`survey.py`), declares the parameters
(`parameters.py`, `strata.py`), and joins `rates.py`, `likelihood.py`, `results.py`,
`predictions.py`, `simulation.py` and `warnings.py`. `fit.py` adds what only this design can show.
`ccr.py` and `palm.py` are a second estimator, for surveys too dense to sum over their pairings.
"""

from .model import LCE

__all__ = ["LCE"]
