"""A survey as a PyMC distribution."""

import warnings
from collections.abc import Callable, Sequence

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.compile import optdb
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.math import Sum
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.rewriting.basic import register_canonicalize
from pytensor.tensor.variable import TensorVariable

from ..data.arrays import Floats
from ..data.errors import InputError
from ..survey.survey import Survey
from .variables import OBSERVED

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
            replicate = self.survey.replicate(theta, rng)
        except InputError:
            replicate = None
        if replicate is None:  # these parameters imply too many animals to simulate
            return np.nan
        return replicate.by_observation.astype(float)


class Pointwise(Op):
    """Each observation's log-likelihood from a survey's accelerator, as a function of theta.

    A sampler needs only their sum, which the accelerator gives with its gradient. Any other use
    of a gradient, and JAX, get the formula.
    """

    __props__ = ("survey",)

    def __init__(self, survey: Survey) -> None:
        self.survey, self.size = survey, len(survey.labels.observations)

    def __str__(self) -> str:
        return "Pointwise"

    def make_node(self, theta: TensorVariable) -> Apply:
        return Apply(self, [theta], [pt.dvector(shape=(self.size,))])

    def infer_shape(self, *arguments: object) -> list[tuple[int]]:
        return [(self.size,)]

    def compute(self, theta: Floats) -> Floats:
        """The terms, in NumPy."""
        source = self.survey.latents or self.survey.estimator
        return np.array(source.pointwise(np.array(theta)), dtype=float)

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: list[list[Floats]]) -> None:
        storage[0][0] = self.compute(inputs[0])

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: object,
        cotangents: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        likelihood, theta, weights = self.survey.sampled_likelihood, inputs[0].type(), cotangents[0]
        if (weight := _common_weight(weights)) is not None:
            known = {likelihood.tensor(theta): weight}
        else:
            known = {likelihood.pointwise_tensor(theta): weights}
        gradient = pytensor.grad(None, theta, known_grads=known)
        return [graph_replace(gradient, {theta: inputs[0]}, strict=False)]


def _common_weight(weights: TensorVariable) -> TensorVariable | None:
    """The one number that fills `weights`, if they come from the gradient of a sum."""
    if weights.owner is None or weights.owner.op != pt.second:
        return None
    filling = weights.owner.inputs[1]
    return filling.squeeze() if all(filling.broadcastable) else None


@register_funcify_and_cache_key(Pointwise)
def _pointwise_for_numba(op: Pointwise, node: Apply, **_: object) -> tuple[Callable, None]:
    compute = op.compute

    @numba.njit
    def call_python(theta: Floats) -> Floats:
        with numba.objmode(terms="float64[::1]"):
            terms = compute(theta)
        return terms  # noqa: RET504 (Numba cannot return from inside objmode)

    return call_python, None  # None: it holds a Python object, so it cannot be cached


@register_canonicalize
@node_rewriter([Sum])
def sum_in_one_pass(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """The sum of `Pointwise`, straight from the accelerator."""
    terms = node.inputs[0].owner
    if terms is None or not isinstance(terms.op, Pointwise) or node.outputs[0].ndim:
        return None
    return [terms.op.survey.sampled_likelihood.tensor(terms.inputs[0])]


@node_rewriter([Pointwise])
def terms_by_graph(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """JAX cannot call an accelerator."""
    terms = node.op.survey.sampled_likelihood.pointwise_tensor(node.inputs[0])
    return [pt.specify_shape(terms, node.op.size)]


optdb.register("bayes_distance_terms_by_graph", in2out(terms_by_graph), "jax", position=0.01)


@_logprob.register(SurveyRV)
def _survey_logp(
    op: SurveyRV, values: Sequence[TensorVariable], *inputs: TensorVariable, **options: object
) -> TensorVariable:
    observed = op.survey.observed().by_observation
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
    likelihood, theta = op.survey.sampled_likelihood, inputs[-1].flatten()
    if not likelihood.is_opaque:
        return pt.specify_shape(likelihood.pointwise_tensor(theta), len(observed))
    return Pointwise(op.survey)(theta)
