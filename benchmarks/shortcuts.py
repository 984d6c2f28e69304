"""Quick stand-ins for a full fit, for studies of many surveys."""

import numpy as np
import xarray as xr

import bayes_distance as bd
from bayes_distance.inference.laplace import approximate
from bayes_distance.inference.layout import Layout
from bayes_distance.inference.optimiser import Problem
from bayes_distance.inference.posterior import Sampled, complete


def warnings_at_mle(model: bd.Model) -> str:
    """The model's warnings, and those of a posterior that is all at the MLE."""
    survey = model._survey
    problem = Problem(survey.parameters, survey.likelihood)
    theta = problem.theta(problem._descend(problem.start))[None]
    remarks = survey.review(theta, survey.estimator.derive(theta, None))
    return " ".join([*survey.data_summary.warnings, *remarks.warnings])


def approximate_fit(model: bd.Model, seed: int, draws: int = 250) -> bd.Fit:
    """A fit whose draws are from the Laplace approximation, for studies of many surveys."""
    survey, parameters = model._survey, model._survey.parameters
    laplace = approximate(Layout(parameters, survey.likelihood), compiled=False)
    thetas = laplace.thetas(draws, np.random.default_rng(seed))
    sampled = Sampled(
        chains=1,
        values=parameters.values(parameters.raw_of_theta(thetas)),
        fixed={},
        free={},
        log_prior={},
        stats=xr.Dataset(),
        settings={"seed": seed},
    )
    return bd.Fit(model, complete(survey, sampled, seed, 1).idata)
