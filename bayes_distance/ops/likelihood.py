"""The Op over any design's likelihood kernel."""

from collections.abc import Callable
from importlib import import_module

from .base import ScalarKernelOp


class LogLikelihood(ScalarKernelOp):
    """The log-likelihood and its gradient, from the linear predictors and then the kernel's data.

    It holds the kernel by name, so that a pickled model finds the compiled code again.
    """

    __props__ = ("module", "function")

    def __init__(self, kernel: Callable[..., object]) -> None:
        self.module, self.function = kernel.__module__, kernel.__name__

    @property
    def kernel(self) -> Callable[..., object]:  # type: ignore[override]
        return getattr(import_module(self.module), self.function)
