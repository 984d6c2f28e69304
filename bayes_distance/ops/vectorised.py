"""A rewrite that lets a formula's loops use vector instructions.

A loop that calls a function must take its elements one at a time, and PyTensor's loops call both
their own body and the C library's exp, log and pow. Here the body is merged into the loop, with
those functions from `kernels/elementary.py`. The rewrite is applied only to our own kernels.
"""

from collections.abc import Callable, Iterable
from functools import cache

from pytensor import scalar
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.link.numba.dispatch.basic import (
    numba_funcify,
    numba_typify,
    register_funcify_and_cache_key,
)
from pytensor.link.utils import fgraph_to_python
from pytensor.tensor.elemwise import Elemwise

from ..kernels import elementary
from ..kernels.jit import inline

type Step = Callable[..., float]  # a compiled function of numbers

_AFTER_FUSION = 49.2  # the place among PyTensor's rewrites at which each loop's body is whole
_ELEMENTARY: dict[scalar.ScalarOp, Step] = {
    scalar.erfc: elementary.erfc,
    scalar.exp: elementary.exp,
    scalar.expm1: elementary.expm1,
    scalar.log: elementary.log,
    scalar.log1p: elementary.log1p,
    scalar.pow: elementary.power,
    scalar.sigmoid: elementary.sigmoid,
}


class LoopBody(scalar.Composite):
    """What a loop computes for each element."""


def _on_numbers(op: scalar.ScalarOp, dtypes: Iterable[str]) -> Apply:
    return op.make_node(*(scalar.get_scalar_type(dtype)() for dtype in dtypes))


def _step(op: scalar.ScalarOp, node: Apply, **options: object) -> Step:
    if not isinstance(op, scalar.Composite):
        return _single_step(op, tuple(each.type.dtype for each in node.inputs))
    return inline(
        fgraph_to_python(op.fgraph, _step, type_conversion_fn=numba_typify, squeeze_output=True)
    )


@cache
def _single_step(op: scalar.ScalarOp, dtypes: tuple[str, ...]) -> Step:
    """It is kept, since Numba would otherwise compile each sum and product of a graph afresh."""
    if op in _ELEMENTARY and set(dtypes) == {"float64"}:
        return _ELEMENTARY[op]
    return numba_funcify(op, node=_on_numbers(op, dtypes))


@register_funcify_and_cache_key(LoopBody)
def _in_numba(op: LoopBody, node: Apply, **options: object) -> tuple[Step, None]:
    """There is no key for PyTensor's cache, since ours holds the whole kernel."""
    return _step(op, node), None


@node_rewriter([Elemwise])
def _merge_body(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    op = node.op.scalar_op
    if isinstance(op, LoopBody):
        return None
    is_fused = isinstance(op, scalar.Composite)
    body = op if is_fused else _on_numbers(op, (each.type.dtype for each in node.inputs))
    return Elemwise(LoopBody(body.inputs, body.outputs)).make_node(*node.inputs).outputs


VECTORISE = dfs_rewriter(_merge_body), _AFTER_FUSION  # for `Mode.register`
