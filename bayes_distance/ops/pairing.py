"""The two-camera Ops: the weights of the candidate pairs, and the sum over pairings."""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from ..kernels.cameras import pair_weights
from ..kernels.pairing import log_pairing_sum
from .base import KernelOp, ScalarKernelOp, Tensors
from .linear import Scatter


class LogPairingSum(ScalarKernelOp):
    """log Z of `(log_weight, *plan_sweep(first, second))`, and each pair's share of Z."""

    kernel = log_pairing_sum


class PairWeights(KernelOp):
    """The log weights and the cells' terms, with their sparse Jacobian. See `pair_weights`."""

    kernel = pair_weights
    outputs = (pt.dvector, pt.lmatrix, pt.dmatrix)

    def first_pullback(
        self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable
    ) -> TensorVariable:
        _, index, jacobian = outputs
        return Scatter()(cotangent, index, jacobian, inputs[0])
