"""Add a survey to a PyMC model: its parameters, multipliers, observed variable and detection."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor.variable import TensorVariable

from ..abundance.weighting import DETECTION
from ..data.errors import InputError, SurveyWarning, mapping, suggest
from ..ops.base import require_float64
from ..parameters.blocks import Block, Parameter, natural_value
from ..parameters.vector import Effect
from ..survey.survey import Survey
from .distribution import SurveyRV
from .fingerprint import FINGERPRINT, MULTIPLIER_FINGERPRINT, fingerprint, multiplier_fingerprint
from .graph_priors import prior_variable
from .graph_totals import GraphTotals, SurveyTensors
from .labelling import OBSERVED, axes_of
from .sharing import refuse_other_bases, tags_counted_twice
from .variables import free_groups, standard_name

type Tensors = dict[str, TensorVariable]


def build(survey: Survey, name: str | None, values: object) -> Tensors:
    """See `Model.build`."""
    require_float64("build")
    outer = pm.Model.get_context(error_if_none=False)
    if outer is None:
        raise InputError("build: there is no PyMC model to add to. Call it in `with pm.Model():`.")
    if name is not None and (not isinstance(name, str) or not name or set(name) & set(":/")):
        raise InputError(f"name: {name!r} cannot be used. Give a word, such as 'y2024'.")
    given = _checked_names(survey, values)
    refuse_other_bases(survey, given, outer)
    with outer if name is None else pm.Model(name) as model:
        if model.name_for(OBSERVED) in model.root.named_vars:
            raise InputError(
                f"build: the model already has '{model.name_for(OBSERVED)}'. Give each survey a "
                "name of its own, as in build('y2024')."
            )
        return _Builder(survey, model).add(given)


def _checked_names(survey: Survey, values: object) -> dict[str, object]:
    parameters = survey.parameters
    known = [block.variable for block in parameters.blocks.values()]
    known += [*(effect.name for effect in parameters.effects), *survey.estimator.multipliers]
    given = mapping("values", values, "{'parameter': tensor}")
    for name in given:
        if name not in known:
            raise InputError(
                f"values: '{name}' is not a parameter of this model. {suggest(name, known)}"
            )
    return given


class _Builder:
    """Adds one survey's variables to `model`, whose name is put before theirs and their axes'."""

    def __init__(self, survey: Survey, model: pm.Model) -> None:
        self.survey, self.model = survey, model
        self.dims, self.coords = axes_of(survey)

    def add(self, given: Mapping[str, object]) -> Tensors:
        parameters, tensors = self.survey.parameters, {}
        on_link = [pt.ones(1, dtype="float64")]
        for block in parameters.blocks.values():
            if block.formula is None:
                tensor = self._scalar(block, given.get(block.variable))
                on_link.append(_link(block.parameter.link, tensor)[None])
            else:
                tensor = self._coefficients(block, given.get(block.variable))
                on_link.append(tensor)
            tensors[block.variable] = tensor
        for effect in parameters.effects:
            tensors[effect.name] = self._effect(effect, given.get(effect.name), tensors)
            on_link.append(tensors[effect.name])
        theta = pt.concatenate(on_link)
        tensors |= self._multipliers(given)
        for warning in tags_counted_twice(self.survey, tensors, self.model):
            warnings.warn(warning, SurveyWarning, stacklevel=4)

        if self.survey.restriction is not None:
            pm.Potential("restriction", self.survey.restriction.log_taper(theta))
        observed = self.survey.simulator.observed().by_observation.astype(float)
        variable = SurveyRV(survey=self.survey).draw(theta)
        self.model.register_rv(variable, OBSERVED, observed=observed, dims=self._axes(OBSERVED))
        pm.Data(FINGERPRINT, fingerprint(self.survey))  # by which `fit_from` knows the trace
        detection = self.survey.estimator.detection_tensors(theta)
        totals = GraphTotals(self.survey, self.model, theta, tensors, detection, self._axes)
        figures = {k: pm.Deterministic(k, detection[k]) for k in DETECTION if k in detection}
        return SurveyTensors(tensors | figures, totals.add)

    def _multipliers(self, given: Mapping[str, object]) -> Tensors:
        tensors = {}
        for name, prior in self.survey.estimator.multipliers.items():
            block = Block(Parameter(name, "log", None), None, [prior])
            tensors[name] = self._scalar(block, given.get(name))
        if tensors:
            pm.Data(MULTIPLIER_FINGERPRINT, multiplier_fingerprint(self.survey))
        return tensors

    def _axes(self, variable: str) -> tuple[str, ...] | None:
        """A variable's dimensions, added to the model if they are new."""
        names = []
        for dim in self.dims.get(variable, ()):
            names.append(self.model.name_for(dim))
            if names[-1] not in self.model.coords:
                self.model.add_coord(names[-1], list(self.coords[dim]))
        return tuple(names) or None

    def _given(self, name: str, value: TensorVariable | np.ndarray | float) -> TensorVariable:
        """Name a tensor or a fixed value, so that it is in the trace and `pm.do` can reach it."""
        if isinstance(value, Variable):
            # If this were a mere alias, `pm.do` on the tensor would mix up their two names.
            own = value.astype("float64") * 1.0
            return pm.Deterministic(name, own, dims=self._axes(name))
        return pm.Data(name, np.asarray(value, dtype=float), dims=self._axes(name))

    def _scalar(self, block: Block, given: object) -> TensorVariable:
        name, where = block.variable, f"values['{block.variable}']"
        if isinstance(given, Variable):
            return self._given(name, _one_number(given, where))
        if given is not None:
            number = np.asarray(given).item() if np.asarray(given).size == 1 else given
            units = self.survey.inputs.units
            return self._given(name, natural_value(block.parameter, number, units, where))
        if isinstance(block.priors[0], float):
            return self._given(name, block.priors[0])
        return prior_variable(free_groups(block)[0], None)

    def _coefficients(self, block: Block, given: object) -> TensorVariable:
        """Priors are on raw values, which `block.mix` turns into coefficients."""
        replaced = _by_position(given, block.labels, f"values['{block.variable}']")
        groups = free_groups(block, without=replaced)
        fixed = [prior if isinstance(prior, float) else 0.0 for prior in block.priors]
        entries: list[TensorVariable | float] = [replaced.get(k, x) for k, x in enumerate(fixed)]
        if not any(isinstance(entry, Variable) for entry in entries):
            if not groups:
                return self._given(block.variable, np.array(entries))
            raw = pt.constant(np.array(entries))
        else:
            raw = pt.stack(entries).astype("float64")
        for group in groups:
            assert group.dim is not None
            self.dims[group.name], self.coords[group.dim] = (group.dim,), group.labels
            variable = prior_variable(group, self._axes(group.name))
            raw = variable if len(group.entries) == len(fixed) else raw[group.entries].set(variable)
        mix = block.mix.copy()
        mix[list(replaced)] = np.eye(len(mix))[list(replaced)]  # a given value is not centred
        centred = not np.array_equal(mix, np.eye(len(mix)))
        return self._given(block.variable, (mix * raw).sum(axis=1) if centred else raw)

    def _effect(self, effect: Effect, given: object, tensors: Tensors) -> TensorVariable:
        if given is not None:
            where = f"values['{effect.name}']"
            entries = _by_position(given, effect.levels, where)
            if len(entries) < len(effect.levels):
                raise InputError(
                    f"{where}: give a value for each of its {len(effect.levels)} levels."
                )
            return self._given(effect.name, pt.stack([entries[k] for k in sorted(entries)]))
        standard = pm.Normal(standard_name(effect), dims=self._axes(effect.name))
        if effect.sd is None:
            return standard
        return self._given(effect.name, tensors[effect.sd] * standard)


def _link(link: str, value: TensorVariable) -> TensorVariable:
    if link == "logit":
        return pt.log(value) - pt.log1p(-value)
    return pt.log(value) if link == "log" else value


def _one_number(value: object, where: str) -> TensorVariable | float:
    if isinstance(value, Variable):
        if value.ndim and any(size != 1 for size in value.type.shape):
            raise InputError(f"{where}: the tensor is not a scalar. Give one entry of it.")
        return value.reshape(()) if value.ndim else value
    if isinstance(value, int | float | np.number) and np.isfinite(value):
        return float(value)
    raise InputError(f"{where}: {value!r} is neither a tensor nor a finite number. Give one.")


def _by_position(
    given: object, labels: Sequence[str], where: str
) -> dict[int, TensorVariable | float]:
    """The given entries of a vector, from a tensor, a list, or a dict by label."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        for label in given:
            if label not in labels:
                raise InputError(f"{where}: '{label}' is not in it. {suggest(label, labels)}")
        return {labels.index(label): _one_number(entry, where) for label, entry in given.items()}
    wrong_size = f"{where}: give {len(labels)} values, for {', '.join(labels[:30])}."
    if isinstance(given, Variable):
        vector = pt.atleast_1d(given)
        if vector.ndim > 1 or vector.type.shape[0] not in (None, len(labels)):
            raise InputError(wrong_size)
        vector = pt.specify_shape(vector, len(labels))
        return {k: vector[k] for k in range(len(labels))}
    listed = (
        list(given) if isinstance(given, list | tuple) else list(np.atleast_1d(np.asarray(given)))
    )
    if len(listed) != len(labels):
        raise InputError(wrong_size)
    return {k: _one_number(entry, where) for k, entry in enumerate(listed)}
