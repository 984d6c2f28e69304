"""`Model`, `Fit` and the public functions on them: check the arguments, then hand over."""
