"""PyTensor's names, imported when a formula first uses one.

Importing PyTensor takes about a second, and a fit that runs on an accelerator never needs it. So
a file of formulas writes `from ...ops.tensors import Tensor, pt` at its top.
"""

from typing import TYPE_CHECKING, Any


class _OnFirstUse:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools that inspect a module ask for these
            raise AttributeError(name)
        import pytensor.tensor

        return getattr(pytensor.tensor, name)


if TYPE_CHECKING:
    import pytensor.tensor as pt
    from pytensor.tensor.variable import TensorVariable
else:
    pt = _OnFirstUse()

type Tensor = TensorVariable
type Tensors = dict[str, Tensor]

__all__ = ["Tensor", "Tensors", "pt"]
