"""PyTensor graphs: what tells one from another, and the kernel that each is compiled to."""

import hashlib
import logging
import threading
import uuid
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_mode
from pytensor.compile.ops import TypeCastingOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.rewriting.basic import register_specialize

from ..data.arrays import Floats, Integers
from .cache import cache_folder, stamp_of
from .compiler import IS_STOCK, dispatcher
from .kernel_op import KernelOp, Tensor, require_float64

# What a PyTensor graph is, what it reads, and its value with nothing compiled.

_KNOWN_LIBRARIES = ("pytensor", "pymc", "bayes_distance")
# The code behind anyone else's Op cannot be seen, so its name holds for this process only.
_names_of_other_ops: dict[Op, str] = {}


def digest_of(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> str:
    """A hash that is equal only for graphs that compute the same, in any process."""
    variables = list(dict.fromkeys([*inputs, *ancestors(outputs)]))
    number = {variable: k for k, variable in enumerate(variables)}
    described: list[object] = [[number[output] for output in outputs]]
    for variable in variables:
        described.append(str(variable.type))
        if isinstance(variable, Constant):
            described.append(_describe(variable.data))
        elif (node := variable.owner) is not None:
            described += [_describe(node.op), variable.index]
            described.append([number[each] for each in node.inputs])
    return hashlib.sha256(repr(described).encode()).hexdigest()[:32]


def _describe(part: object) -> object:
    """An Op, one of its settings or a constant, as plain values. Ops may hold Ops and graphs."""
    if isinstance(part, np.ndarray):
        return part.shape, part.tobytes()
    if isinstance(part, tuple | list):
        return [_describe(each) for each in part]
    if not isinstance(part, Op):
        return str(part)
    if type(part).__module__.partition(".")[0] not in _KNOWN_LIBRARIES:
        return _names_of_other_ops.setdefault(part, uuid.uuid4().hex)
    described: list[object] = [type(part).__name__, str(part)]
    if isinstance(part, KernelOp):
        return [*described, stamp_of(part.kernel)]
    if isinstance(part, HasInnerGraph):
        described.append(digest_of(part.inner_inputs, part.inner_outputs))
    settings = [*getattr(part, "__props__", ()), "info"]  # a scan keeps its lags in `info`
    return [*described, *(_describe(getattr(part, name, None)) for name in settings)]


def free_inputs(outputs: Sequence[Variable]) -> list[Variable]:
    """What a graph reads, other than constants."""
    roots = (variable for variable in ancestors(outputs) if variable.owner is None)
    return [variable for variable in roots if not isinstance(variable, Constant)]


def evaluate_once(
    inputs: Sequence[Tensor], outputs: Sequence[Tensor], values: Iterable[Floats]
) -> list[Floats]:
    """The `outputs` at given `values` of the inputs, with nothing compiled."""
    function = pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return function(*values)


# A guard for the gradient of a curve that a user wrote.
#
# Where a curve is flat to rounding, as exp(-(y / scale)^-shape) is near y = 0, the chain rule
# multiplies zero by infinity and gives NaN. The derivative there is zero.


class ZeroWhereSaturated(TypeCastingOp):
    """The identity, whose gradient has zeros in place of NaN."""

    def make_node(self, value: Tensor) -> Apply:
        return Apply(self, [value], [value.type()])

    def infer_shape(self, node: Apply, shapes: Sequence[object]) -> Sequence[object]:
        return shapes

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [pt.switch(pt.isnan(cotangents[0]), 0.0, cotangents[0])]


@register_specialize
@node_rewriter([ZeroWhereSaturated])
def drop_guard(fgraph: FunctionGraph, node: Apply) -> list[Tensor]:
    """Gradients are taken before this stage, so the guard has done its work."""
    return list(node.inputs)


# A PyTensor graph as a kernel, so that it is sampled by the same code as an accelerator.
#
# The graph's inputs are arrays of linear predictors and arrays of data, with no fixed lengths. So
# one compiled function serves every survey whose graph has the same structure.

# A graph's shapes are right by construction. Checking them would double the time to compile.
_SHAPE_CHECKS = ("ShapeOpt", "local_fill_to_alloc")
_OPTIONS: dict[str, object] = {"nopython": True, "nogil": True, "error_model": "numpy"}
_SOURCE = """\
def {name}(eta, layout, {data}):
{unpacking}
    results = graph({arguments})
    gradient = np.zeros(len(eta))
{packing}
    return {value}, gradient, {outputs}
"""
_kernels: dict[str, Callable[..., tuple[Any, ...]]] = {}
_lock = threading.RLock()  # a PyTensor function keeps its work in place, so one thread runs it


def layout_of(shapes: Sequence[tuple[int, ...]]) -> Integers:
    """For arrays that lie end to end in one vector: each one's start, its end and its shape."""
    layout = np.zeros((len(shapes), 2 + max(map(len, shapes), default=0)), dtype=np.int64)
    start = 0
    for row, shape in zip(layout, shapes, strict=True):
        end = start + int(np.prod(shape))
        row[: 2 + len(shape)], start = (start, end, *shape), end
    return layout


class GraphKernel:
    """A function `(eta, layout, *data) -> (value, gradient, *outputs)`.

    `eta` holds the `predictors` end to end, as `layout_of` describes them. If there is an
    `objective`, the value is that and the gradient is in `eta`. Otherwise both are zero.

    PyTensor runs the graph in NumPy until `compiled` is called. That is ready at once and is quick
    enough for a maximum or a plot, while sampling is worth the wait for Numba.
    """

    def __init__(
        self,
        predictors: Sequence[Tensor],
        data: Sequence[Tensor],
        outputs: Sequence[Tensor],
        objective: Tensor | None,
    ) -> None:
        require_float64("the model")
        self._predictors, self._data = list(predictors), list(data)
        self._outputs, self._objective = list(outputs), objective
        self._compiled: Callable[..., tuple[Any, ...]] | None = None

    @cached_property
    def _values(self) -> list[Tensor]:
        """The outputs and then the objective, in forms that are numerically stable."""
        objective = [] if self._objective is None else [self._objective]
        stable = rewrite_graph(
            [*self._outputs, *objective],
            include=("canonicalize", "stabilize"),
            exclude=_SHAPE_CHECKS,
            clone=True,
        )
        return list(stable)

    @cached_property
    def _results(self) -> list[Tensor]:
        """The `_values`, and then the objective's gradient in each predictor."""
        if self._objective is None:
            return self._values
        gradient = pytensor.grad(self._values[-1], self._predictors, disconnected_inputs="ignore")
        return [*self._values, *gradient]

    def _function(self, results: Sequence[Tensor], mode: Mode) -> Any:
        return pytensor.function(
            [*self._predictors, *self._data],
            results,
            mode=mode.including("local_remove_all_assert"),
            on_unused_input="ignore",
            trust_input=True,
        )

    @cached_property
    def _in_numpy(self) -> Callable[..., list[Floats]]:
        return self._function(self._results, get_mode("FAST_COMPILE"))

    @cached_property
    def _values_in_numpy(self) -> Callable[..., list[Floats]]:
        return self._function(self._values, get_mode("FAST_COMPILE"))

    def _unpacked(self, eta: Floats, layout: Integers) -> list[Floats]:
        return [
            eta[row[0] : row[1]].reshape(row[2 : 2 + each.ndim])
            for row, each in zip(layout, self._predictors, strict=True)
        ]

    def check_compiled(self, eta: Floats, layout: Integers, *data: np.ndarray) -> None:
        """Stop unless the compiled code gives the outputs that the graph itself gives in NumPy."""
        compiled = self.compiled()(eta, layout, *data)[2:]
        with _lock, np.errstate(all="ignore"):
            expected = self._values_in_numpy(*self._unpacked(eta, layout), *data)
        for found, wanted in zip(compiled, expected, strict=False):
            if not np.allclose(found, wanted, rtol=1e-6, atol=1e-6, equal_nan=True):
                raise RuntimeError(
                    "The compiled likelihood differs from its graph by "
                    f"{np.max(np.abs(found - wanted)):.3g}, so it is not used. Delete the folder "
                    f"{cache_folder()} and start Python again. If this recurs, please report it."
                )

    def __call__(self, eta: Floats, layout: Integers, *data: np.ndarray) -> tuple[Any, ...]:
        if self._compiled is not None:
            return self._compiled(eta, layout, *data)
        with _lock, np.errstate(all="ignore"):
            results = self._in_numpy(*self._unpacked(eta, layout), *data)
        outputs, rest = results[: len(self._outputs)], results[len(self._outputs) :]
        if self._objective is None:
            return 0.0, np.zeros(len(eta)), *outputs
        gradient = np.concatenate([np.zeros(0), *(part.ravel() for part in rest[1:])])
        return float(rest[0]), gradient, *outputs

    def outputs(self, eta: Floats, layout: Integers, *data: np.ndarray) -> Sequence[Floats]:
        """Just the outputs. Until the kernel is compiled, that saves finding the gradient."""
        if self._compiled is not None:
            return self._compiled(eta, layout, *data)[2:]
        with _lock, np.errstate(all="ignore"):
            return self._values_in_numpy(*self._unpacked(eta, layout), *data)[: len(self._outputs)]

    def compiled(self) -> Callable[..., tuple[Any, ...]]:
        """The same function from Numba, which is kept on disk. Later calls use it too."""
        with _lock:
            if self._compiled is None:
                name = f"graph_{self._digest()}"
                if name not in _kernels:
                    _kernels[name] = self._vectorised_if_possible(name)
                self._compiled = _kernels[name]
            return self._compiled

    def _vectorised_if_possible(self, name: str) -> Callable[..., tuple[Any, ...]]:
        """Our rewrite rests on PyTensor's internals, and a later PyTensor may break it anywhere."""
        stock = get_mode("NUMBA").excluding(*_SHAPE_CHECKS)
        try:
            from .vectorised import VECTORISE

            return self._generate(name, stock.register(VECTORISE))
        except Exception as error:
            logging.getLogger("bayes_distance").warning(
                "bayes_distance cannot vectorise code with PyTensor %s (%.200r), so it uses "
                "PyTensor's stock compiler. The results are the same, but sampling is slower.",
                pytensor.__version__,
                error,
            )
            return self._generate(f"stock_{name}", stock)

    def _digest(self) -> str:
        inputs = [*self._predictors, *self._data]
        results = [*self._outputs, *([] if self._objective is None else [self._objective])]
        described = (pytensor.__version__, len(self._predictors), len(self._outputs))
        text = repr((described, digest_of(inputs, results)))
        return hashlib.sha256(text.encode()).hexdigest()[:24]

    def _generate(self, name: str, mode: Mode) -> Callable[..., tuple[Any, ...]]:
        """Numba cannot loop over arrays of mixed types, so the lines around the graph are made."""
        unpacking, packing, count = [], [], len(self._outputs)
        for k, each in enumerate(self._predictors):
            span = f"layout[{k}, 0] : layout[{k}, 1]"
            shape = "".join(f"layout[{k}, {2 + axis}], " for axis in range(each.ndim))
            unpacking.append(f"    eta{k} = eta[{span}].reshape(({shape}))")
            if self._objective is not None:
                packing.append(f"    place(gradient, layout[{k}, 0], results[{count + 1 + k}])")
        data = [f"data{k}" for k in range(len(self._data))]
        source = _SOURCE.format(
            name=name,
            data=", ".join(data),
            unpacking="\n".join(unpacking),
            arguments=", ".join([*(f"eta{k}" for k in range(len(self._predictors))), *data]),
            packing="\n".join(packing),
            value="0.0" if self._objective is None else f"results[{count}].item()",
            outputs="".join(f"results[{k}], " for k in range(count)),
        )
        # Our own cache holds the whole, with a checksum, so PyTensor's need not hold the parts.
        with pytensor.config.change_flags(numba__cache=False):
            graph = self._function(self._results, mode).vm.jit_fn.py_func
        scope = {"np": np, "graph": dispatcher(graph, _OPTIONS), "place": _place}
        scope["__name__"] = "generated" if IS_STOCK else __name__  # the stock cache needs a file
        exec(source, scope)
        kernel: Any = dispatcher(scope[name], _OPTIONS)  # type: ignore[arg-type]
        of_data = (np.zeros((0,) * each.ndim, each.dtype) for each in self._data)
        arrays = np.zeros(0), np.zeros((0, 0), np.int64), *of_data
        kernel.compile(tuple(map(numba.typeof, arrays)))
        return kernel


def _copy_into(vector: Floats, start: int, array: Floats) -> None:
    for k, value in enumerate(array.flat):
        vector[start + k] = value


_place = dispatcher(_copy_into, _OPTIONS)
