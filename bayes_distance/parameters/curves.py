"""Curves: keys, hazards and gradients, each as its parameters and one PyTensor expression."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from ..backend.graphs import Ordered, ZeroWhereSaturated, digest_of, free_inputs
from ..backend.kernel_op import Tensor
from ..data.arrays import Floats
from ..data.errors import InputError, mapping
from .blocks import LINKS, Parameter, is_reserved
from .predictors import Predictors, Rows
from .priors import Bounded, Prior, as_prior
from .vector import Parameters

type Function = Callable[..., Tensor]  # of the positions, and then the parameters by name

ROUNDING = 1e-9  # how far outside its range a curve may stray


class Curve:
    """A key function, a hazard or a density gradient of your own.

    Parameters
    ----------
    function : callable
        A PyTensor expression in your distance unit. A key or a gradient is a function of the
        distance `y`, and a hazard of the perpendicular and forward distances `x, y`. Its further
        arguments are its parameters. It is applied to arrays, element by element.
    priors : dict
        A prior for each parameter, or a number to fix it. Each parameter takes a formula, with a
        link that follows from the range of its prior: logit within 0 to 1, otherwise log if it is
        positive, and otherwise the identity.

    Notes
    -----
    The function is called once, when the curve is made, and the graph that it gives is the curve
    from then on. Changing a variable that it read changes nothing. A parameter cannot take the name
    of a result, an axis or another parameter.

    The curve is integrated at fixed nodes, so it should be smooth, and a step gets a warning.
    Arithmetic and the usual functions need no compiling. Any other Op, such as a `scan`, runs in
    Python, and is much slower.

    A key or a hazard must lie between 0 and 1. One that does not is refused at plausible values
    under its priors, and at the values of a simulation. It gets a warning in `evaluate`, in `mle`
    and in the posterior, and `bd.compare` leaves such an MLE out.

    Examples
    --------
    >>> import bayes_distance as bd, pytensor.tensor as pt
    >>> def shoulder(y, key_scale, key_shape):
    ...     return pt.exp(-((y / key_scale) ** key_shape))
    >>> priors = {
    ...     "key_scale": bd.Prior("LogNormal", mu=4, sigma=1),
    ...     "key_shape": bd.Prior("Gamma", mu=2, sigma=1),
    ... }
    >>> bd.Curve(shoulder, priors)
    Curve(shoulder: key_scale, key_shape)
    """

    def __init__(self, function: Function, priors: Mapping[str, object]) -> None:
        if not callable(function):
            raise InputError(f"Curve: {function!r} is not a function. Give one, and then priors.")
        self.function = function
        self.name = getattr(function, "__name__", type(function).__name__).strip("<>")
        given = mapping("Curve: priors", priors, "{'key_scale': bd.Prior(...)}")
        self.priors = {
            name: as_prior(prior, f"Curve: priors['{name}']") for name, prior in given.items()
        }
        self._graphs: dict[int, _Traced] = {}  # by the number of positions that they take
        for positions in (["y"], ["x", "y"]):
            with suppress(InputError):  # a model that takes the curve gives the cause and the place
                self._traced(positions, "Curve")

    def __repr__(self) -> str:
        return f"Curve({self.name}: {', '.join(self.priors)})"

    def __getstate__(self) -> bytes:
        # A function that was defined in a notebook cannot be found by name in another process.
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    @property
    def _identity(self) -> str:
        """Text that two curves share only if their graphs are the same."""
        return " ".join(graph.digest for graph in self._graphs.values())

    def _traced(self, positions: Sequence[str], where: str) -> "_Traced":
        if len(positions) not in self._graphs:
            names = list(self.priors)
            try:
                inspect.signature(self.function).bind(*positions, **self.priors)
            except TypeError as error:
                raise InputError(
                    f"{where} does not match its priors ({error}). Its arguments must be "
                    f"{', '.join([*positions, *names])}: give a prior for each of its parameters."
                ) from None
            self._graphs[len(positions)] = _Traced(self.function, len(positions), names, where)
        return self._graphs[len(positions)]

    def _shape(self, argument: str, positions: Sequence[str]) -> "Shape":
        """The curve as the `argument` of a design, which calls it with these `positions`."""
        where = f"{argument}: the curve '{self.name}'"
        traced = self._traced(positions, where)
        for name in filter(is_reserved, self.priors):
            raise InputError(
                f"{where} has a parameter '{name}', and the fit keeps that name for one of its own "
                "results, axes or parameters. Rename the parameter."
            )
        declared = [_parameter(name, prior) for name, prior in self.priors.items()]
        return Shape(self.name, traced, declared, where)


def _parameter(name: str, prior: Prior | float) -> Parameter:
    if isinstance(prior, float):
        return Parameter(name, "identity", prior, limits=(-np.inf, np.inf))
    bounded = Bounded(prior, -np.inf, np.inf, name)
    link = "identity" if bounded.lower < 0 else "logit" if bounded.upper <= 1 else "log"
    # With a formula, the intercept's prior is normal, with the same middle and spread.
    low, middle, high = LINKS[link][0](bounded.quantile([0.158655, 0.5, 0.841345]))
    spread = (high - low) / 2
    intercept = Prior("Normal", mu=middle, sigma=spread)
    if link == "identity":
        limits = (-np.inf, np.inf)
        return Parameter(name, link, prior, effect_sd=spread, limits=limits, intercept=prior)
    edges = (0.0, 1.0) if link == "logit" else ()
    return Parameter(name, link, prior, effect_sd=0.75, edges=edges, intercept=intercept)


class _Traced:
    """A user's function as the graph that it gave when it was called.

    Two are equal if their graphs are, so a curve that is defined again is the same curve.
    """

    def __init__(self, function: Function, positions: int, names: list[str], where: str) -> None:
        self._names, self._inputs = names, [pt.dscalar() for _ in range(positions + len(names))]

        def call(inputs: Sequence[Tensor]) -> Tensor:
            named = dict(zip(names, inputs[positions:], strict=True))
            return pt.as_tensor_variable(function(*inputs[:positions], **named)).astype("float64")

        try:
            self._output = call(self._inputs)
            vectors = [pt.dvector() for _ in self._inputs]
            on_arrays = call(vectors)
        except Exception as error:
            raise InputError(
                f"{where} fails on arrays of tensors ({type(error).__name__}: {error}). Write it "
                "with pytensor.tensor, as in pt.exp for math.exp and pt.where for if."
            ) from error
        if others := set(free_inputs([self._output])) - set(self._inputs):
            raise InputError(
                f"{where} uses the outside variable {others.pop()}. Make that one of its "
                "arguments, with a prior. To share it between models, pass it to build()."
            )
        if self._output.ndim or not self._agrees(vectors, on_arrays):
            raise InputError(
                f"{where} does not give one value for each distance. Write it element by element, "
                "with no sums or indexing over the distances."
            )
        # The graph's constants may share their memory with the user's arrays.
        self._inputs, self._output = cloudpickle.loads(
            cloudpickle.dumps((self._inputs, self._output))
        )
        self.digest = digest_of(self._inputs, [self._output])

    def _agrees(self, vectors: Sequence[Tensor], on_arrays: Tensor) -> bool:
        """Whether the function gives the same on arrays as on each of their elements."""
        named = dict(zip(self._names[::-1], vectors[::-1], strict=False))
        by_element = self(*vectors[: len(vectors) - len(named)], **named)
        numbers = np.random.default_rng(0).uniform(0.2, 0.9, (len(vectors), 3))
        whole, each = Ordered(vectors, [on_arrays, by_element])(numbers)
        return whole.ndim <= 1 and np.allclose(whole, each, equal_nan=True)

    def __call__(self, *positions: Tensor, **values: Tensor) -> Tensor:
        everywhere = pt.broadcast_arrays(*positions, *(values[name] for name in self._names))
        guarded = [ZeroWhereSaturated()(each) for each in everywhere]
        curve = vectorize_graph(self._output, dict(zip(self._inputs, guarded, strict=True)))
        return pt.second(everywhere[0], curve)  # a constant still has a value at each position

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Traced):
            return False
        return (other.digest, other._names) == (self.digest, self._names)

    def __hash__(self) -> int:
        return hash(self.digest)


class CurveAt(NamedTuple):
    """A record (see `survey/expression.py`) of a curve at some rows of covariates."""

    function: Function
    links: dict[str, str]
    parameters: dict[str, Any]  # on their link scales, by row
    vectors: dict[str, Any] | None = None  # plain vectors, which all the rows share

    def __call__(self, *positions: Tensor) -> Tensor:
        """The curve at `positions`, whose first axis is the row."""
        return self.function(*positions, **self.natural(positions[0].ndim), **self.vectors or {})

    def natural(self, ndim: int) -> dict[str, Tensor]:
        """The parameters on their natural scales, with axes added to make up `ndim`."""
        inverse = {"log": pt.exp, "logit": pt.sigmoid, "identity": pt.as_tensor_variable}
        return {
            name: pt.shape_padright(inverse[self.links[name]](value), ndim - value.ndim)
            for name, value in self.parameters.items()
        }


class Shape(NamedTuple):
    """A curve as a design holds it, whether it is built in or a user's `Curve`."""

    name: str
    function: Function
    declared: list[Parameter]
    where: str = ""  # for a curve that can be invalid, as a user's can: how messages name it

    def at(self, parameters: Parameters, frame: pd.DataFrame) -> CurveAt:
        """The curve for each row of `frame`."""
        links = {each.name: each.link for each in self.declared if each.entries is None}
        values = {name: predictors_of(parameters, name, frame) for name in links}
        vectors = {e.name: _entries_of(parameters, e.name) for e in self.declared if e.entries}
        return CurveAt(self.function, links, values, vectors or None)


def _entries_of(parameters: Parameters, name: str) -> Predictors:
    rows = Rows(parameters)
    return rows.predictors(rows.latent(name))


def predictors_of(parameters: Parameters, name: str, frame: pd.DataFrame) -> Predictors:
    """One parameter on its link scale, for each row of `frame`."""
    rows = Rows(parameters)
    return replace(rows.predictors(rows.add(name, frame)), parameter=name)


def first_fault(
    values: Floats, positions: Mapping[str, Floats], most: float = 1.0
) -> tuple[tuple[int, ...], str] | None:
    """The index of the first of a curve's `values` that is not from 0 to `most`, and its words."""
    is_valid = np.isfinite(values) & (values >= -ROUNDING) & (values <= most + ROUNDING)
    if is_valid.all():
        return None
    at = tuple(int(k) for k in np.argwhere(~is_valid)[0])
    place = ", ".join(
        f"{name} = {np.broadcast_to(each, values.shape)[at]:.4g}"
        for name, each in positions.items()
    )
    allowed = f"between 0 and {most:g}" if math.isfinite(most) else "finite and not negative"
    return at, f"is {values[at]:.6g} at {place}, but must be {allowed}"
