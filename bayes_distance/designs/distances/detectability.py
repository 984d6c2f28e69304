"""A distance design's likelihood and the strip's figures, from its formula or its accelerator."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from ...abundance.weighting import Chances
from ...data.arrays import Floats
from ...ops.tensors import Tensor, Tensors, pt
from ...parameters.predictors import patterns
from ...parameters.vector import Values
from ...survey.expression import LOG_LIKELIHOOD, Expression, Record
from ...survey.likelihood import Likelihood, VectorKernel

type FiguresOf = Callable[[pd.DataFrame], Record]  # a `StripFigures` for rows of covariates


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

    `on_watch` is by (group, observer), where observers may be off watch.
    """

    likelihood: Likelihood
    terms: Callable[[Floats], Floats]  # each observation's log-likelihood
    strips: Strips
    on_watch: Floats | None = None

    @classmethod
    def of_formula(
        cls, likelihood: Record, strips: FormulaStrips, on_watch: Floats | None = None
    ) -> "DistanceDetectability":
        """That of a model with no accelerator."""
        terms = Expression(likelihood, differentiate=False)
        generated = Likelihood.of(Expression(likelihood), companions=[terms, strips.expression])
        return cls(generated, lambda theta: terms(theta)[LOG_LIKELIHOOD], strips, on_watch)

    def pointwise(self, theta: Floats) -> Floats:
        return self.terms(theta)

    def chances(self, theta: Floats) -> Chances:
        figures = self.strips(theta)
        if self.on_watch is not None and "esw_observer" in figures:
            weight = 1 / np.maximum(figures["p_detect"], 1e-300)
            # Each observer's average is then over their own time on watch.
            figures["esw_observer"] /= weight @ self.on_watch / weight.sum()
        return Chances(figures["p_detect"], figures)

    def figure_tensors(self, theta: Tensor) -> Tensors:
        figures = self.strips.tensors(theta)
        return {name: each for name, each in figures.items() if name != "esw_observer"}
