"""What can go wrong when surveys in one PyMC model share parameters."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from ..data.errors import InputError
from ..parameters.splines import Basis
from ..survey.survey import Survey
from .distribution import SurveyRV


def refuse_other_bases(survey: Survey, given: Mapping[str, object], model: pm.Model) -> None:
    """Refuse another survey's weights for a smooth, unless the two have the very same basis."""
    for effect in survey.parameters.effects:
        value = given.get(effect.name)
        if effect.smooth is None or value is None:
            continue
        if isinstance(value, Mapping):
            value = list(value.values())
        entries = value if isinstance(value, list | tuple) else [value]
        inputs = set(ancestors([each for each in entries if isinstance(each, TensorVariable)]))
        for observed in model.root.observed_RVs:
            other = observed.owner.op
            shared = inputs.intersection(ancestors([observed]), model.root.free_RVs)
            if not isinstance(other, SurveyRV) or not shared:
                continue
            bases = [each.smooth.basis for each in other.survey.parameters.effects if each.smooth]
            if bases and not any(_is_same(effect.smooth.basis, basis) for basis in bases):
                raise InputError(
                    f"values['{effect.name}']: these weights are also those of '{observed.name}', "
                    f"but each survey makes its own basis for {effect.group} from its own data, so "
                    "they would give two different curves. Share ordinary terms, such as "
                    "x + I(x**2), or only the smooth's standard deviation."
                )


def _is_same(first: Basis, second: Basis) -> bool:
    return all(map(np.array_equal, vars(first).values(), vars(second).values()))


def tags_counted_twice(
    survey: Survey, tensors: Mapping[str, TensorVariable], model: pm.Model
) -> list[str]:
    """A warning if a survey already in `model` has the same tags, and shares what they inform."""
    tags = survey.inputs.others.get("tags")
    if tags is None:
        return []
    informed = [name for name in tensors if name.startswith(survey.design.set_by_tags)]
    for observed in model.root.observed_RVs:
        other = observed.owner.op
        if not isinstance(other, SurveyRV) or "tags" not in other.survey.inputs.others:
            continue
        if not tags.cells.equals(other.survey.inputs.others["tags"].cells):
            continue
        theirs = set(ancestors([observed])).intersection(model.root.free_RVs)
        if shared := [name for name in informed if theirs.intersection(ancestors([tensors[name]]))]:
            return [
                f"build: '{observed.name}' has the same tags and shares {shared[0]}, so the tags "
                "are counted twice and the intervals are too narrow. Give `tags` to one survey, "
                "and pass its tensors to the other in `values`."
            ]
    return []
