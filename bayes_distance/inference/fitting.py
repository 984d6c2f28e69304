"""Fit a survey under its own priors. This needs neither PyMC nor PyTensor."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..data.arrays import Floats
from ..data.errors import InputError
from ..parameters.vector import Values
from ..survey.survey import Survey
from .draws import Draws
from .labelling import by_chain
from .layout import Layout
from .posterior import Sampled, complete
from .prior_draws import prior_group
from .sampler import Settings, sample_layout
from .variables import free_variables

_THINNING = 4  # where the priors are restricted, one draw in so many is kept


def fit_survey(survey: Survey, settings: Settings, progressbar: bool = False) -> Draws:
    """Sample the posterior with NUTS."""
    parameters = survey.parameters
    raw, stats = _sample(survey, settings, progressbar)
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


def _sample(survey: Survey, settings: Settings, progressbar: bool) -> tuple[Floats, xr.Dataset]:
    """Raw values with the chains end to end, and the sampler's statistics."""
    parameters = survey.parameters
    if not parameters.blocks:  # a strip transect, in which only the encounter rate is uncertain
        raw = np.tile(parameters.fixed_raw(), (settings.chains * settings.draws, 1))
        return raw, by_chain(survey, {"diverging": np.zeros(len(raw), bool)}, settings.chains)
    layout = Layout(parameters, survey.sampled_factor)
    if not len(layout.order):
        raise InputError(
            "priors: every parameter is fixed, so there is nothing to fit. Use evaluate."
        )
    if any(block.parameter.entries for block in parameters.blocks.values()):
        # A curve's shape trades off against its scale along a bent ridge, which needs short steps.
        settings = replace(settings, target_accept=1 - (1 - settings.target_accept) / 3)
    every = 1 if survey.restriction is None else _THINNING  # its edge ends trajectories early
    settings = replace(settings, draws=every * settings.draws)
    points, stats = sample_layout(layout, settings, progressbar)
    raw = layout.raw(points[:, ::every].reshape(-1, len(layout.order)))[0]
    return raw, stats.isel(draw=slice(None, None, every))


def _varying_and_fixed(survey: Survey, raw: Floats) -> tuple[Values, Values]:
    values, blocks = survey.parameters.values(raw), survey.parameters.blocks.values()
    fixed = {block.variable: values.pop(block.variable)[0] for block in blocks if block.is_fixed}
    return values, fixed
