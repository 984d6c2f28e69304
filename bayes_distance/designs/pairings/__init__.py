"""What LCE and Unmatched share: two lists of detections along a line, which nobody has matched.

In reading order: `line.py` reads the detections, `pairs.py` plans the sum over their pairings, and
`likelihood.py` makes that sum. `strata.py` gives each stratum its density, and `estimator.py` turns
density into totals.
"""
