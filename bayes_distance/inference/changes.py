"""A survey's own PyMC model, and the changes that a user has made to it."""

import cloudpickle
import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from ..backend.graphs import digest_of
from ..data.errors import InputError
from ..survey.survey import Survey
from .pymc_model import build
from .variables import all_free_groups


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


# Move what a user added to a survey's PyMC model onto that of the survey under other priors.


def grafted(extended: pm.Model, survey: Survey, alternative: Survey) -> OwnGraph:
    """The model of `alternative`, with the changes that `extended` makes to that of `survey`."""
    as_built, model = OwnGraph.of(survey).model, OwnGraph.of(alternative).model
    _refuse_replaced_priors(extended, as_built)
    for data in as_built.data_vars:
        is_as_before = data.name in model.named_vars and model[data.name] in model.data_vars
        if is_as_before and np.array_equal(model[data.name].get_value(), data.get_value()):
            model[data.name].set_value(extended[data.name].get_value())

    added = [each for name, each in extended.named_vars.items() if name not in as_built.named_vars]
    shared = set(as_built.named_vars) & set(model.named_vars) - _redefined(survey, alternative)
    replacements = {extended[name]: model[name] for name in sorted(shared)}
    copies = graph_replace(added, replacements, strict=False) if added else []
    kept = set(model.named_vars.values())
    for used in ancestors(copies, blockers=kept):
        if used.name in as_built.named_vars and used not in kept:
            raise InputError(
                f"a term that was added to the PyMC model uses '{used.name}', which means "
                "something else under these priors. Write that term with the coefficients."
            )
    for name, labels in extended.coords.items():
        if name not in as_built.coords:
            model.add_coord(name, labels, length=extended.dim_lengths[name])
    for original, own in zip(added, copies, strict=True):
        _register(model, extended, original, own)
    return OwnGraph(model, pristine=False)


def _refuse_replaced_priors(extended: pm.Model, as_built: pm.Model) -> None:
    for variable in as_built.free_RVs:
        theirs = extended[variable.name]
        if theirs not in extended.free_RVs or digest_of([], [theirs]) != digest_of([], [variable]):
            raise InputError(
                f"the prior of '{variable.name}' was replaced in the PyMC model, and a refit would "
                "lose that. Give it in `priors=` instead."
            )


def _redefined(survey: Survey, alternative: Survey) -> set[str]:
    """The variables of raw coefficients whose entries or centring differ between the two."""
    before, after = (
        {
            group.name: (group.entries, group.block.mix.tolist())
            for group in all_free_groups(each.parameters)
        }
        for each in (survey, alternative)
    )
    return {name for name in before.keys() & after.keys() if before[name] != after[name]}


def _register(model: pm.Model, extended: pm.Model, original: Variable, own: Variable) -> None:
    """Give `own` the part in `model` that its `original` has in `extended`."""
    name, dims = original.name, extended.named_vars_to_dims.get(original.name)
    if original in extended.free_RVs:
        transform = extended.rvs_to_transforms[original]
        start = extended.rvs_to_initial_values[original]
        model.register_rv(own, name, dims=dims, default_transform=transform, initval=start)
    elif original in extended.observed_RVs:
        model.register_rv(own, name, dims=dims, observed=extended.rvs_to_values[original])
    elif original in extended.data_vars:
        model.register_data_var(own, dims=dims)
    else:
        (model.potentials if original in extended.potentials else model.deterministics).append(own)
        model.add_named_variable(own, dims)
