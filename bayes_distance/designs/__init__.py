"""The survey designs, one to a folder. Each has a `design.py`, from which the rest can be read.

In each folder, `data.py` reads the tables, `likelihood.py` has the graph, `simulation.py` makes new
surveys and `review.py` doubts a fit. `distances/` holds what MRDS, MultiObserver and Unmatched
share, `pairings/` what LCE and Unmatched do, and `tracks/` what MMPP and CueHazard do.
"""
