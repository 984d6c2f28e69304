"""Planning a survey by simulation. docs/guides/planning.md gives the method.

`scenarios.py` makes a survey for each combination that is varied, and `population.py` says what
lives there. `runs.py` simulates and analyses the surveys, and `results.py` sums up.
"""
