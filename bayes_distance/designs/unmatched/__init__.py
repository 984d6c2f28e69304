"""Two human observers whose sightings nobody has matched.

The likelihood is in `formula.py`. Detection and errors in distances come from `distances/`, and the
sum over pairings, the strata and the totals from `pairings/`. `model.py` and `spec.py` give the
arguments, and `assembly.py` makes a `Survey` of them. It reads the records (`data.py`,
`positions.py`) into an `ObserverSurvey` (`survey.py`), declares the `parameters.py`, and joins
`results.py`, `predictions.py`, `simulation.py` and `warnings.py`.
"""

from .model import Unmatched

__all__ = ["Unmatched"]
