"""Fit a survey under its own priors. This needs neither PyMC nor PyTensor."""

from ..data.arrays import Floats
from ..data.errors import InputError
from ..parameters.vector import Values
from ..survey.survey import Survey
from .draws import Draws
from .layout import Layout
from .posterior import Sampled, complete
from .prior_draws import prior_group
from .sampler import Settings, sample_layout
from .variables import free_variables


def fit_survey(survey: Survey, settings: Settings, progressbar: bool = False) -> Draws:
    """Sample the posterior with NUTS."""
    parameters = survey.parameters
    layout = Layout(parameters, survey.sampled_likelihood)
    if not len(layout.order):
        raise InputError(
            "priors: every parameter is fixed, so there is nothing to fit. Use evaluate."
        )
    points, stats = sample_layout(layout, settings, progressbar)
    raw = layout.raw(points.reshape(-1, len(layout.order)))[0]
    values, fixed = _varying_and_fixed(survey, raw)
    sampled = Sampled(
        chains=settings.chains,
        values=values,
        fixed=fixed,
        free=free_variables(parameters, raw),
        log_prior=parameters.log_prior(raw),
        stats=stats,
        settings=settings.to_record(),
        groups={"prior": prior_group(survey, settings)},
    )
    return complete(survey, sampled, settings.seed, settings.cores)


def _varying_and_fixed(survey: Survey, raw: Floats) -> tuple[Values, Values]:
    values, blocks = survey.parameters.values(raw), survey.parameters.blocks.values()
    fixed = {block.variable: values.pop(block.variable)[0] for block in blocks if block.is_fixed}
    return values, fixed
