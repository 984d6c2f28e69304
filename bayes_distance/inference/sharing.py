"""What can go wrong when surveys in one PyMC model share parameters."""

from collections.abc import Mapping

import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from ..survey.survey import Survey
from .distribution import SurveyRV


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
