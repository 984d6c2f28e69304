"""What the two designs for tracks of cues share.

Animals pass the observers on straight tracks, and can be seen only when they give a cue. In reading
order: `spec.py` gives the arguments, `search.py` reads the tracks (with `reading.py`, `grid.py` and
`hazards.py`), and `covariates.py` their covariates. A design adds its parameters to make a `Sample`
(`sample.py`), and says how cues arise as a `CueProcess`. `formula.py` is the likelihood, as far as
the designs share it. `likelihoods.py` runs it or its accelerator, and `detection.py` derives the
strip widths. `assembly.py` joins those with `predictions.py`, `simulation.py`, `checks.py`,
`review.py` and `figure.py` into a `Survey`. Field errors are in `field.py` and `spacing.py`.
`model.py` has the methods of both, for tags (`tagging.py`) and masking (`masking.py`, `sweep.py`).
"""
