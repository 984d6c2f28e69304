"""A distance design's likelihood and the strip's figures, from its formula or its accelerator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ...abundance.counted import Counted, counted_probabilities, with_missed
from ...abundance.weighting import Probabilities
from ...data.arrays import Floats
from ...inference.draws import thinned
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.predictors import patterns
from ...parameters.vector import Values
from ...survey.expression import LOG_LIKELIHOOD, Expression, Record
from ...survey.likelihood import Likelihood, VectorKernel
from .formula import StripFigures

_LARGEST_ERROR = 0.005  # in the average observation's log-likelihood, and so in log p
_DRAWS_CHECKED = 20

type FiguresOf = Callable[[pd.DataFrame], StripFigures]  # for rows of covariates


class Strips(Protocol):
    """`p_detect`, `g0` and the effective strip widths, for some rows of covariates."""

    def __call__(self, theta: Floats) -> Values: ...

    def tensors(self, theta: Tensor) -> Tensors: ...


class FormulaStrips:
    """`Strips` from a design's formula, for each row of `frame`."""

    def __init__(self, figures_of: FiguresOf, frame: pd.DataFrame) -> None:
        kinds, self._kind = patterns(frame)
        self.expression = Expression(figures_of(kinds))

    def __call__(self, theta: Floats) -> Values:
        return {name: array[self._kind] for name, array in self.expression(theta).items()}

    def tensors(self, theta: Tensor) -> Tensors:
        return {name: each[self._kind] for name, each in self.expression.tensors(theta).items()}


def log_figure(figures_of: FiguresOf, frame: pd.DataFrame, name: str) -> Callable[[Tensor], Tensor]:
    """The formula for which an accelerator of one figure's log stands."""
    return partial(_log_figure, figures_of, frame, name)


def _log_figure(figures_of: FiguresOf, frame: pd.DataFrame, name: str, theta: Tensor) -> Tensor:
    return pt.log(Expression(figures_of(frame)).tensors(theta)[name])


def accelerated_figures(
    log_p: VectorKernel, log_g0: VectorKernel | None, width: float | None, theta: Tensor
) -> Tensors:
    """`Strips.tensors` from accelerators. With no `log_g0`, g(0) is 1."""
    p_detect = pt.exp(log_p.tensor(theta))
    g0 = pt.ones_like(p_detect) if log_g0 is None else pt.exp(log_g0.tensor(theta))
    return {"p_detect": p_detect, "g0": g0} | ({} if width is None else {"esw": p_detect * width})


@dataclass(frozen=True)
class DistanceDetectability:
    """A `Detectability` (see `abundance/weighting.py`). `strips` is by modelled group.

    `on_watch` is by (group, observer), where observers may be off watch. `stands_for` is the
    expected number of sightings in each group, where duplicates are doubtful. `finer` makes the
    likelihood with twice the nodes, where a formula's quadrature is to be checked.
    """

    likelihood: Likelihood
    terms: Callable[[Floats], Floats]  # each observation's log-likelihood
    strips: Strips
    on_watch: Floats | None = None
    stands_for: Floats | None = None
    finer: Callable[[], Record] | None = None

    @classmethod
    def of_formula(
        cls, record_at: Callable[[int], Record], strips: FormulaStrips, **others: Any
    ) -> "DistanceDetectability":
        """That of a model with no accelerator. `record_at` takes the fineness of the quadrature."""
        expression = Expression(record_at(1))
        generated = Likelihood.of(expression, companions=[strips.expression])
        pointwise = partial(_terms, expression)
        return cls(generated, pointwise, strips, finer=partial(record_at, 2), **others)

    def quadrature_warnings(self, thetas: Floats) -> list[str]:
        """A warning if twice the nodes would change the likelihood at some of the draws."""
        if self.finer is None:
            return []
        finer, some = Expression(self.finer(), differentiate=False), thinned(thetas, _DRAWS_CHECKED)
        error = np.mean([np.abs(_terms(finer, theta) - self.terms(theta)).mean() for theta in some])
        if error <= _LARGEST_ERROR:
            return []
        return [
            f"The numerical integrals are off by about {error:.1%}, as detection changes very "
            "sharply with distance, and abundance may be off by more. Lower `truncation`, use a "
            "smoother curve, or narrow the priors."
        ]

    def pointwise(self, theta: Floats) -> Floats:
        return self.terms(theta)

    def probabilities(self, theta: Floats) -> Probabilities:
        figures = self.strips(theta)
        if self.on_watch is not None and "esw_observer" in figures:
            weight = 1 / np.maximum(figures["p_detect"], 1e-300)
            # Each observer's average is then over their own time on watch.
            figures["esw_observer"] /= weight @ self.on_watch / weight.sum()
        stands_for = 1.0 if self.stands_for is None else self.stands_for
        return Probabilities(figures.pop("p", figures["p_detect"]) / stands_for, figures)

    def in_strip(
        self, counted: Counted, thetas: Floats, results: Values, rng: np.random.Generator | None
    ) -> Values:
        """`OwnResults` under a habitat gradient, where the strip's density is not the region's."""
        p = np.array([self.strips(theta)["p_detect"] for theta in thetas])
        stands_for = 1.0 if self.stands_for is None else self.stands_for
        return {
            "n_covered": with_missed(counted_probabilities(p / stands_for, counted), rng).sum(
                axis=1
            )
        }

    def figure_tensors(self, theta: Tensor) -> Tensors:
        figures = self.strips.tensors(theta)
        if self.stands_for is not None:
            figures["p"] = figures.get("p", figures["p_detect"]) / self.stands_for
        return {name: each for name, each in figures.items() if name != "esw_observer"}


def _terms(expression: Expression, theta: Floats) -> Floats:
    return expression(theta)[LOG_LIKELIHOOD]
