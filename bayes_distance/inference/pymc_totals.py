"""A survey's totals in a PyMC model, and their way back from its trace."""

import copy
import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable

from ..abundance.tables import QUANTITIES
from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..data.errors import InputError
from ..parameters.vector import Parameters
from ..survey.survey import Survey
from .fingerprint import ALL_TOTALS, REGION_FINGERPRINT, region_fingerprint
from .laplace import approximate
from .layout import Layout

TOTALS = (*QUANTITIES, *(f"{name}_stratum" for name in QUANTITIES))
_PLAUSIBLE_DRAWS = 200


def total_shapes(survey: Survey) -> dict[str, tuple[int, ...]]:
    """The totals that the survey has, in the order in which `ALL_TOTALS` holds them."""
    parameters = survey.parameters
    with np.errstate(all="ignore"):
        derived = survey.estimator.derive(
            parameters.theta_of_raw(parameters.median_raw()[None]), None
        )
    return {name: derived[name].shape[1:] for name in TOTALS if name in derived}


class SurveyTensors(dict[str, Tensor]):
    """What `build` returns. A total is added to the model when it is first read.

    So a model that needs no total has no variable for its error, and may use their names itself.
    """

    def __init__(self, tensors: Tensors, add_total: Callable[[str], Tensor]) -> None:
        super().__init__(tensors)
        self._add_total = add_total

    def __missing__(self, name: str) -> Tensor:
        if name not in TOTALS:
            raise KeyError(name)
        self[name] = self._add_total(name)
        return self[name]

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)


@dataclasses.dataclass
class GraphTotals:
    """Adds totals to `model`. It is also the `TotalInputs` of `survey/interfaces.py`."""

    survey: Survey
    model: pm.Model
    theta: Tensor
    variables: Tensors  # the parameters and the multipliers
    detection: Tensors
    axes: Callable[[str], tuple[str, ...] | None]  # a variable's dimensions in the model

    @cached_property
    def plausible(self) -> Floats:
        layout = Layout(_with_fixed(self.survey.parameters, self.variables), self.survey.likelihood)
        return approximate(layout).thetas(_PLAUSIBLE_DRAWS, np.random.default_rng(0))

    def normal(self, name: str, by_stratum: bool) -> Tensor:
        return pm.Normal(name, dims=self.axes("density_stratum") if by_stratum else None)

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return total_shapes(self.survey)

    @cached_property
    def _totals(self) -> Tensors:
        totals = self.survey.estimator.total_tensors(self)
        # `fit_from` takes every total from here, whichever were read and whatever they are called.
        pm.Deterministic(ALL_TOTALS, pt.concatenate([totals[k].ravel() for k in self._shapes]))
        pm.Data(REGION_FINGERPRINT, region_fingerprint(self.survey))
        return totals

    def add(self, name: str) -> Tensor:
        """A total, which is recorded under its name unless the user has taken that."""
        if name not in self._shapes:
            raise InputError(
                f"build: this survey has no '{name}', for want of effort or of areas. Give them, "
                f"or use one of: {', '.join(self._shapes)}."
            )
        with self.model:
            total = self._totals[name]
            if self.model.name_for(name) in self.model.root.named_vars:
                return total
            return pm.Deterministic(name, total, dims=self.axes(name))


def _with_fixed(parameters: Parameters, variables: Tensors) -> Parameters:
    """The parameters, with those fixed that `build` was given as numbers."""
    fixed = copy.copy(parameters)
    fixed.blocks = dict(parameters.blocks)
    for name, block in parameters.blocks.items():
        if isinstance(variables[block.variable], SharedVariable):
            numbers = np.ravel(variables[block.variable].get_value()).tolist()
            fixed.blocks[name] = dataclasses.replace(
                block, priors=numbers, mix=np.eye(len(numbers))
            )
    return fixed
