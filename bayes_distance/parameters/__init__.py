"""Formulas, priors, links and the parameter vector. Knows no surveys."""
