"""Planning a survey by simulation. docs/planning.md gives the method.

`scenarios` makes a survey for each combination that is varied, and `population` says what lives
there. `runs` simulates and analyses one survey, on the transects of `layouts`. `results` sums up,
and `study` joins them.
"""
