"""The Op for a product of matrix exponentials."""

from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorLike, TensorVariable

from ..data.errors import InputError
from ..kernels.products import product, product_back
from .base import KernelOp, Shape, Tensors, require_float64


class _Product(KernelOp):
    kernel = staticmethod(product)
    outputs = (pt.dvector,)

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [shapes[1]]

    def first_pullback(
        self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable
    ) -> TensorVariable:
        return _ProductBack()(inputs[0], cotangent)


class _ProductBack(KernelOp):
    kernel = staticmethod(product_back)
    outputs = (pt.dvector,)

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [shapes[0]]


def expm_product(start: TensorLike, steps: TensorLike) -> TensorVariable:
    """The row vector `start` × exp(`steps[0]`) × exp(`steps[1]`) × ..., differentiable in both.

    Parameters
    ----------
    start : tensor of shape (k,)
    steps : tensor of shape (n, k, k)
        Any real matrices, such as a Markov chain's generator times each step's duration.

    Examples
    --------
    >>> from bayes_distance.ops import expm_product
    >>> expm_product([1.0, 0.0], [[[-1.0, 1.0], [0.0, 0.0]]]).eval().round(4)
    array([0.3679, 0.6321])
    """
    require_float64("expm_product")
    start, steps = pt.as_tensor_variable(start), pt.as_tensor_variable(steps)
    sizes = {*start.type.shape, *steps.type.shape[1:]} - {None}
    if start.ndim != 1 or steps.ndim != 3 or len(sizes) > 1 or 0 in sizes:
        raise InputError(
            f"expm_product: start has the shape {start.type.shape} and steps {steps.type.shape}. "
            "Give the shapes (k,) and (n, k, k)."
        )
    if "complex" in start.dtype + steps.dtype:
        raise InputError("expm_product: it takes no complex numbers. Give real ones.")
    size = start.shape[0]
    steps = pt.specify_shape(steps, (None, size, size))  # for shapes that are known only when run
    packed = pt.concatenate([start.astype("float64"), steps.astype("float64").ravel()])
    result = _Product()(packed, pt.zeros((size,), dtype="float64"))
    return pt.specify_shape(result, start.type.shape)
