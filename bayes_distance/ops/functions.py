"""An Op for a smooth NumPy function of a short vector, differentiated by central differences."""

from collections.abc import Callable, Sequence

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.variable import TensorVariable

from ..data.arrays import Floats


class PythonOp(Op):
    """Runs `compute` in Python, from vectors to a vector of length `size`."""

    size: int | None

    def compute(self, *vectors: Floats) -> Floats:
        """The result, from arrays that it may keep or change."""
        raise NotImplementedError

    def make_node(self, *vectors: TensorVariable) -> Apply:
        inputs = [pt.as_tensor_variable(vector).astype("float64") for vector in vectors]
        return Apply(self, inputs, [pt.vector(shape=(self.size,), dtype="float64")])

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: list[list[Floats]]) -> None:
        storage[0][0] = self.on_copies(inputs)

    def on_copies(self, vectors: Sequence[Floats]) -> Floats:
        """`compute`, on arrays of the one layout that kernels are compiled for."""
        return np.array(self.compute(*(np.array(vector) for vector in vectors)), dtype=float)

    def __str__(self) -> str:
        return type(self).__name__


@register_funcify_and_cache_key(PythonOp)
def _numba_python_op(op: PythonOp, node: Apply, **_: object) -> tuple[Callable[..., Floats], None]:
    on_copies = op.on_copies

    @numba.njit
    def call_python(*vectors: Floats) -> Floats:
        with numba.objmode(result="float64[::1]"):
            result = on_copies(vectors)
        return result  # noqa: RET504 (Numba cannot return from inside objmode)

    return call_python, None  # None: it holds a Python object, so it cannot be cached


class VectorFunction(PythonOp):
    """A subclass gives `function`. It depends on the entries at `positions` alone."""

    def __init__(self, size: int, positions: Sequence[int], steps: Floats) -> None:
        self.size, self.positions, self.steps = size, positions, steps

    def function(self, vector: Floats) -> Floats:
        """The values at `vector`."""
        raise NotImplementedError

    def compute(self, *vectors: Floats) -> Floats:
        return self.function(vectors[0])

    def infer_shape(self, *arguments: object) -> list[tuple[int | None]]:
        return [(self.size,)]

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: object,
        cotangents: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        return [_Differences(self)(inputs[0], cotangents[0])]


class _Differences(PythonOp):
    """A cotangent times the Jacobian of a `VectorFunction`."""

    __props__ = ("of",)
    size = None

    def __init__(self, of: VectorFunction) -> None:
        self.of = of

    def compute(self, *vectors: Floats) -> Floats:
        vector, cotangent = vectors
        gradient = np.zeros(len(vector))
        for k in self.of.positions:
            if np.isfinite(vector[k]):  # one fixed at the edge of its range is infinite
                shift = np.zeros(len(vector))
                shift[k] = self.of.steps[k]
                change = self.of.function(vector + shift) - self.of.function(vector - shift)
                gradient[k] = cotangent @ change / (2 * shift[k])
        return gradient
