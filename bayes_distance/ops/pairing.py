"""The two-camera Ops: the weights of the candidate pairs, and the sum over pairings."""

from typing import Any

import pytensor.tensor as pt

from ..kernels.cameras import pair_weights
from ..kernels.pairing import log_pairing_sum
from .base import KernelOp, ScalarKernelOp
from .linear import Scatter


class LogPairingSum(ScalarKernelOp):
    """log Z of `(log_weight, *plan_sweep(first, second))`, and each pair's share of Z."""

    kernel = log_pairing_sum


class PairWeights(KernelOp):
    """The log weights and the cells' terms, with their sparse Jacobian. See `pair_weights`."""

    kernel = pair_weights
    outputs = (pt.dvector, pt.lmatrix, pt.dmatrix)

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return Scatter()(cotangent, outputs[1], outputs[2], inputs[0])
