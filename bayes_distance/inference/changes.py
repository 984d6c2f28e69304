"""A survey's own PyMC model, and whether a user has changed it since it was built."""

import cloudpickle
import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from ..survey.survey import Survey
from .graph import build


def _state(model: pm.Model) -> tuple[list[object], list[bytes]]:
    """Every object that the model's density or start depends on, and the numbers in them."""
    roots = [*model.named_vars.values(), *model.rvs_to_values.values()]
    objects: list[object] = [*model.basic_RVs, None, *model.potentials, None]
    objects += [*model.rvs_to_transforms.values(), *model.rvs_to_initial_values.values()]
    numbers = []
    for variable in ancestors(roots):
        objects.append(variable)
        if variable.owner is not None:
            objects += [variable.owner.op, *variable.owner.inputs]
            continue
        shared = isinstance(variable, SharedVariable)
        content = variable.get_value(borrow=True) if shared else getattr(variable, "data", None)
        if isinstance(content, np.ndarray):  # not a random generator, whose state is no change
            numbers.append(content.tobytes())
    return objects, numbers


class OwnGraph:
    """The model behind `Model.pymc_model`."""

    def __init__(self, model: pm.Model, pristine: bool) -> None:
        self.model = model
        self._as_built = _state(model) if pristine else None

    @classmethod
    def of(cls, survey: Survey) -> "OwnGraph":
        """A new model that holds the survey alone."""
        with pm.Model(model=None) as model:
            build(survey, None, None)
        return cls(model, pristine=True)

    def as_it_stands(self) -> "OwnGraph":
        """The same model, whose `is_changed` tells of changes from now on."""
        return OwnGraph(self.model, pristine=True)

    def is_changed(self) -> bool:
        """Whether anything was added to the model, or replaced or set in it."""
        if self._as_built is None:
            return True
        (objects, numbers), (objects_then, numbers_then) = _state(self.model), self._as_built
        return [*map(id, objects)] != [*map(id, objects_then)] or numbers != numbers_then

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, (cloudpickle.dumps(self.model), not self.is_changed())


def _unpickled(pickled: bytes, pristine: bool) -> OwnGraph:
    return OwnGraph(cloudpickle.loads(pickled), pristine)
