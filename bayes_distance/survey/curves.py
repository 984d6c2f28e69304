"""Check that a user's curve stays in its range, before a fit and after it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.arrays import Floats
from ..data.errors import InputError
from ..ops.tensors import Tensors
from ..parameters.curves import CurveAt, Shape, first_fault
from ..parameters.predictors import patterns
from ..parameters.vector import Parameters
from .expression import Array, Expression

_MOST_ROWS = 50
_PRIOR_DRAWS, _POSTERIOR_DRAWS = 30, 100
_VALUE = "the curve"  # no parameter has a space in its name


class _Values(NamedTuple):
    curve: CurveAt
    positions: tuple[Array, ...]

    def tensors(self) -> Tensors:
        return {_VALUE: self.curve(*self.positions), **self.curve.natural(1)}


class CurveCheck:
    """A curve at the covariates in `frame` and at `positions`, which are vectors by name."""

    def __init__(
        self,
        shape: Shape,
        parameters: Parameters,
        frame: pd.DataFrame,
        positions: Mapping[str, Floats],
        most: float = 1.0,
    ) -> None:
        kinds = patterns(frame)[0]
        kinds = kinds.iloc[np.unique(np.linspace(0, len(kinds) - 1, _MOST_ROWS).astype(int))]
        self._shape, self._parameters, self._most = shape, parameters, most
        self._positions = {name: np.tile(each, (len(kinds), 1)) for name, each in positions.items()}
        self._values = Expression(
            _Values(shape.at(parameters, kinds), (*self._positions.values(),))
        )

    def fault(self, theta: Floats) -> str | None:
        """Where the curve leaves its range at these parameters, if it does."""
        values = self._values(theta)
        found = first_fault(values.pop(_VALUE), self._positions, self._most)
        if found is None:
            return None
        (row, _), words = found
        given = ", ".join(f"{name} = {value[row]:.4g}" for name, value in values.items())
        return f"{self._shape.where} {words}{f' (with {given})' if given else ''}."

    def require_valid_under_priors(self) -> None:
        """Refuse a curve that leaves its range in the body of the priors."""
        parameters, rng = self._parameters, np.random.default_rng(0)
        raw = np.tile(parameters.median_raw(), (_PRIOR_DRAWS, 1))
        for at, prior in parameters.priors.items():
            raw[1:, at] = prior.quantile(rng.uniform(0.05, 0.95, _PRIOR_DRAWS - 1))
        for theta in parameters.theta_of_raw(raw):
            if fault := self.fault(theta):
                raise InputError(f"{fault} Correct the formula, or narrow the priors' ranges.")

    def warnings(self, thetas: Floats) -> list[str]:
        """A warning if it leaves its range in some of the posterior's draws."""
        some = thetas[:: max(len(thetas) // _POSTERIOR_DRAWS, 1)]
        faults = [fault for fault in map(self.fault, some) if fault]
        if not faults:
            return []
        return [
            f"{faults[0]} That is so in {len(faults) / len(some):.0%} of the draws, so abundance "
            "is not valid. Correct the formula, or narrow the priors' ranges."
        ]
