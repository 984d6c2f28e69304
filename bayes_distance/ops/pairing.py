"""The two-camera Ops: the weights of the candidate pairs, and the sum over pairings."""

from collections.abc import Callable
from typing import Any

import numpy as np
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

    outputs = (pt.dvector, pt.lmatrix, pt.dmatrix)

    def function(self) -> Callable[..., Any]:
        def weights(eta: Any, cells: Any, pairs: Any, delay: Any) -> Any:
            return pair_weights(np.ascontiguousarray(eta), cells, pairs, delay)

        return weights

    def first_pullback(self, inputs: Any, outputs: Any, cotangent: Any) -> Any:
        return Scatter()(cotangent, outputs[1], outputs[2], inputs[0])
