"""A survey as a PyMC distribution, and its detection as a differentiable function of theta."""

import warnings
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.rewriting.basic import register_canonicalize
from pytensor.tensor.variable import TensorVariable

from ..data.arrays import Floats
from ..data.errors import InputError
from ..ops.functions import VectorFunction
from ..ops.likelihood import LogLikelihood
from ..ops.linear import Gather
from ..survey.survey import Survey
from .labelling import OBSERVED

# Replicates come from the design's simulator, which is Python and is meant to run as Python.
warnings.filterwarnings("ignore", f"Numba will use object mode to run {OBSERVED}_rv")


class SurveyRV(RandomVariable):
    """One number for each observation, such as its distance, given theta.

    Its log-probability is that of each whole observation, with who saw it and its later cues, so
    it is defined at the survey's own data alone.
    """

    name = OBSERVED
    signature = "(p)->()"
    dtype = "float64"
    _print_name = ("Survey", "\\operatorname{Survey}")
    __props__ = (*RandomVariable.__props__, "survey")

    def __init__(self, *, survey: Survey, **options: object) -> None:
        super().__init__(**options)
        self.survey = survey

    def __str__(self) -> str:
        return f"{OBSERVED}_rv"

    def draw(self, theta: TensorVariable) -> TensorVariable:
        """The random variable, with a generator of its own."""
        size = (len(self.survey.labels.observations),)
        rng = pt.random.shared_rng(seed=None)
        return self(theta, size=size, rng=rng, return_next_rng=True)[1]

    def rng_fn(self, rng: np.random.Generator, theta: Floats, size: tuple[int, ...]) -> Floats:
        # The last axis of `size` is the observations. Any before it run over whole surveys.
        *surveys, observations = size
        thetas = np.broadcast_to(theta, (*surveys, 1, theta.shape[-1]))
        draws = np.empty((*surveys, observations))
        for at in np.ndindex(*surveys):
            draws[at] = self._replicate(np.array(thetas[at][0]), rng)
        return draws

    def _replicate(self, theta: Floats, rng: np.random.Generator) -> Floats | float:
        try:
            replicate = self.survey.simulator.replicate(theta, rng)
        except InputError:
            replicate = None
        if replicate is None:  # these parameters imply too many animals to simulate
            return np.nan
        return replicate.by_observation.astype(float)


def _free_positions(survey: Survey, latents: bool) -> list[int]:
    """The entries of theta that a function can depend on. The first is the constant 1."""
    parameters = survey.parameters
    names = [*parameters.blocks, *(e.name for e in parameters.effects if e.sd or latents)]
    everything = range(parameters.size)
    return [position for name in names for position in everything[parameters.slices[name]]]


def _steps(survey: Survey) -> Floats:
    """For each entry of theta, a step for central differences that suits its units."""
    parameters = survey.parameters
    steps = np.full(parameters.size, 1e-5)
    for name, block in parameters.blocks.items():
        steps[parameters.slices[name]] *= block.unit
    return steps


class DetectionSummary(VectorFunction):
    """`esw`, `g0` and `p_detect`, where the design has them, in the order of `names`."""

    __props__ = ("survey",)

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        middle = survey.parameters.theta_of_raw(survey.parameters.median_raw())
        self.names = list(survey.estimator.detection(middle))
        super().__init__(len(self.names), _free_positions(survey, latents=False), _steps(survey))

    def function(self, vector: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.array(list(self.survey.estimator.detection(vector).values()))


class Pointwise(VectorFunction):
    """Each observation's log-likelihood."""

    __props__ = ("survey",)

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        size = len(survey.labels.observations)
        super().__init__(size, _free_positions(survey, latents=True), _steps(survey))

    def function(self, vector: Floats) -> Floats:
        if self.survey.latents is not None:
            return self.survey.latents.pointwise(vector)
        return self.survey.estimator.pointwise(vector)


@register_canonicalize
@node_rewriter([Sum])
def sum_in_one_pass(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Samplers need only the sum of `Pointwise`, which one kernel gives with its exact gradient."""
    terms = node.inputs[0].owner
    if terms is None or not isinstance(terms.op, Pointwise) or node.outputs[0].ndim:
        return None
    likelihood = terms.op.survey.sampled_likelihood
    predictors = Gather()(
        terms.inputs[0], likelihood.predictors.index, likelihood.predictors.weight
    )
    return [LogLikelihood(likelihood.kernel)(predictors, *likelihood.data)[0]]


@_logprob.register(SurveyRV)
def _survey_logp(
    op: SurveyRV, values: Sequence[TensorVariable], *inputs: TensorVariable, **options: object
) -> TensorVariable:
    observed = op.survey.simulator.observed().by_observation
    if not isinstance(values[0], Constant) or not np.array_equal(values[0].data, observed):
        raise InputError(
            f"{OBSERVED}: its data cannot be replaced, as the likelihood reads much more of each "
            "observation than this one number. Build a model of the new table instead."
        )
    if inputs[-1].ndim > 2:
        raise InputError(
            f"{OBSERVED}: its log-probability takes one value of the parameters at a time. For "
            "every draw of a posterior, use pm.stats.compute_log_likelihood."
        )
    return Pointwise(op.survey)(inputs[-1].flatten())
