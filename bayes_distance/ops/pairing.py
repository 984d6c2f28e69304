"""The Op for the sum over pairings."""

from ..kernels.pairing import log_pairing_sum
from .base import ScalarKernelOp


class LogPairingSum(ScalarKernelOp):
    """log Z of `(log_weight, *plan_sweep(first, second))`, and each pair's share of Z."""

    kernel = staticmethod(log_pairing_sum)
