"""The files of `bayes-distance fit --out`, kept apart so that `--help` imports nothing more."""

FIT, TOTALS, REPORT = "fit.nc", "abundance.csv", "report.html"
TABLES = ("survey_table.csv", "variance_components.csv", "goodness_of_fit.csv")
OUTPUTS = (FIT, TOTALS, *TABLES, REPORT)
CELLS = "predictions.csv"  # written too, if the analysis names a grid
