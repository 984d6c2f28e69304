"""What the terms share that give a group's probability of being there to be detected."""

import re
from collections.abc import Mapping
from typing import Any

from ..data.errors import InputError
from ..designs.distances.design import DistanceDesign
from ..parameters.vector import wanted_columns
from ..survey.design import Formulas
from ..survey.survey import Term

_LIKE_AVAILABILITY = re.compile(r"avail|surfac|div(e|ing)|cue|call|song|sing", re.IGNORECASE)


class AvailabilityTerm(Term):
    """A subclass has the methods of `AvailabilityModel`, and the design multiplies its p by that.

    The formulas of the parameters that it declares can use the covariates of groups and transects.
    """

    design: DistanceDesign[Any]

    def __init__(self, design: Any) -> None:
        super().__init__(design)
        if design.availability is not None:
            raise InputError(
                f"{self.arguments[0]}: `{design.availability.arguments[0]}` already allows for "
                "the animals that were not available. Keep one of them."
            )
        design.availability = self

    def wanted(self, formulas: Formulas) -> dict[str, bool]:
        own = [formulas[each.name] for each in self.declare() if each.name in formulas]
        for formula in own:
            for name in formula.wanted.keys() & {"distance", "observer"}:
                raise InputError(
                    f"{formula.where}: it cannot use {name}, as availability is the same at every "
                    "distance and for every observer. Remove it."
                )
        return wanted_columns(own, built_in=["tag"])

    def judge(self) -> None:
        given = self.design.spec.multipliers
        for name in filter(_LIKE_AVAILABILITY.search, given if isinstance(given, Mapping) else ()):
            self.design.summary.warnings.append(
                f"multipliers['{name}']: `{self.arguments[0]}` already allows for availability. If "
                "this does too, abundance is corrected twice. Remove it, or else rename it."
            )
