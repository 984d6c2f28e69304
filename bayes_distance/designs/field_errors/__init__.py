"""What the designs share for errors in distances, gradients from the line and graded matches.

`model.py` reads the arguments and declares the parameters. `calibration.py` and `locations.py` are
data from outside the survey, which `outside.py` joins to any design's likelihood and checks.
`lognormal.py` and `gradient.py` hold the formulas, and `matches.py` reads the grades.
"""
