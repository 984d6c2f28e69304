"""The files of `bayes-distance fit --out`, kept apart so that `--help` imports nothing more."""

OUTPUTS = FIT, TOTALS, REPORT = ("fit.nc", "abundance.csv", "report.html")
CELLS = "predictions.csv"  # written too, if the analysis names a grid
