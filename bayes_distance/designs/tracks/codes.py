"""Whole numbers that stand for the options of the designs for tracks, in arrays."""

# How animals differ in a parameter, and then how cues differ in strength.
EQUAL, GAMMA, LOGNORMAL, TWO_POINT = range(4)
CONSTANT, EXPONENTIAL, GAUSSIAN = range(1, 4)

OFF, FIRST, AGAIN, CERTAIN = range(4)  # what an observer's hazard is at a point
ENDED, SECONDS = range(2)  # the rows of a tag's totals of bouts
