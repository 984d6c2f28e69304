"""What LCE and Unmatched share: two lists of detections along a line, which nobody has matched.

`reading.py` reads the `Line` (`line.py`), `pairs.py` plans the sum over its pairings, and
`stretches.py` cuts it into observations. `strata.py` gives each stratum its density, and
`estimator.py` and `totals.py` turn density into totals. `fit.py` and `plots.py` show the pairings.
The warnings are in `warnings.py`, `flocks.py` and `pooling.py`, and `checks.py` has the statistics.
"""
