"""For the sampler, the log density of the priors that the priors' kernel does not know."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..ops.tensors import Tensors, pt
from ..parameters.predictors import Predictors
from ..parameters.priors import Prior
from ..parameters.vector import Parameters
from ..survey.expression import LOG_LIKELIHOOD, Array, Expression
from ..survey.likelihood import Likelihood
from .variables import all_free_groups


class _Term(NamedTuple):
    """The entries that share a prior. Its numbers are data, so other values compile nothing."""

    description: Mapping[str, Any]
    link: str
    linked: Array


class _LogPrior(NamedTuple):
    """A record (see `survey/expression.py`) of PyMC's own log densities."""

    terms: tuple[_Term, ...]

    def tensors(self) -> Tensors:
        from ..parameters.pymc_families import log_density  # PyMC is slow to import

        inverse = {"log": pt.exp, "logit": pt.sigmoid, "identity": pt.as_tensor_variable}
        densities = [
            log_density(term.description, inverse[term.link](term.linked)) for term in self.terms
        ]
        return {LOG_LIKELIHOOD: pt.concatenate(densities)}


def pymc_log_prior(parameters: Parameters) -> Likelihood | None:
    """Their sum, if there are any, as a function of what `kernels.priors.to_parameters` gives."""
    positions: dict[tuple[Prior, str], list[int]] = defaultdict(list)
    for group in all_free_groups(parameters):
        start = parameters.slices[group.block.parameter.name].start
        for k, bounded in zip(group.entries, group.priors, strict=True):
            if bounded.prior._family is None:
                positions[bounded.prior, group.link].append(start + k)
    terms = []
    for (prior, link), own in positions.items():
        linked = Predictors(np.array(own)[:, None], np.ones((len(own), 1)), (len(own),))
        terms.append(_Term(prior._to_dict(), link, linked))
    return Likelihood.of(Expression(_LogPrior(tuple(terms)))) if terms else None
