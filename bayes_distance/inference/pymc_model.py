"""A survey in a PyMC model."""

import itertools
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable
from scipy import special

from ..abundance.weighting import DETECTION
from ..backend.kernel_op import Tensors, require_float64
from ..data.arrays import Floats
from ..data.errors import InputError, SurveyWarning, mapping, suggest
from ..parameters.blocks import Block, Parameter, natural_value
from ..parameters.priors import Bounded
from ..parameters.pymc_families import log_density, pymc_arguments
from ..parameters.smooths import Basis
from ..parameters.vector import Effect
from ..survey.survey import Survey
from .distribution import SurveyRV
from .fingerprint import FINGERPRINT, MULTIPLIER_FINGERPRINT, fingerprint, multiplier_fingerprint
from .pymc_totals import GraphTotals, SurveyTensors
from .variables import OBSERVED, FreeGroup, axes_of, free_groups, standard_name

# Our priors as PyMC variables.


class Softplus(transforms.Transform):
    """A half-normal variable as `knee` times the softplus of an unconstrained one."""

    name = "softplus"
    ndim_supp = 0

    def __init__(self, knee: Floats) -> None:
        self.knee = knee

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.knee * pt.softplus(value)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value / self.knee + pt.log1mexp(-value / self.knee)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return np.log(self.knee) - pt.softplus(-value)


class Scaled(transforms.Transform):
    """Coefficients in units of a sizeable change.

    PyMC starts its chains, its optimiser and ADVI with steps of about 1. For a coefficient per
    metre, such a step would put every animal out of sight.
    """

    name = "scaled"
    ndim_supp = 0

    def __init__(self, unit: Floats) -> None:
        self.unit = unit

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value * self.unit

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return value / self.unit

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros_like(value) + np.log(self.unit)


def prior_variable(group: FreeGroup, dims: tuple[str, ...] | None) -> TensorVariable:
    """Add a group's variable to the current model. A prior that is cut off is truncated."""
    first = group.priors[0]

    def shaped(numbers: list[float]) -> Floats:
        return np.array(numbers if group.dim else numbers[0], dtype=float)

    options: dict[str, object] = {"dims": dims}
    if first.knee:
        knees = [prior.knee or 0.0 for prior in group.priors]
        options["default_transform"] = Softplus(shaped(knees))
    elif np.isinf([first.lower, first.upper]).all():
        options["default_transform"] = Scaled(shaped(list(group.block.unit[group.entries])))
    elif first.prior.distribution == "LogitNormal" and not first.is_cut:
        options["default_transform"] = transforms.logodds  # PyMC gives it none

    name = first.prior.distribution
    if first.prior._family is None:
        return _pymc_variable(group.name, first, options)
    arguments = {
        key: shaped([prior.prior._standard[key] for prior in group.priors])
        for key, value in first.prior._standard.items()
        if np.isfinite(value)
    }
    if not any(prior.is_cut for prior in group.priors):
        return getattr(pm, name)(group.name, **arguments, **options)
    ends = {
        end: shaped([getattr(prior, end) for prior in group.priors])
        for end in ("lower", "upper")
        if np.isfinite(getattr(first, end))
    }
    if name in ("TruncatedNormal", "Uniform"):  # their own arguments can cut them
        return getattr(pm, name)(group.name, **arguments | ends, **options)
    return pm.Truncated(group.name, getattr(pm, name).dist(**arguments), **ends, **options)


def _pymc_variable(name: str, prior: Bounded, options: dict[str, object]) -> TensorVariable:
    """A variable of any other family, with the same transform as in our own sampler."""
    if "default_transform" not in options:
        ends = [end if np.isfinite(end) else None for end in (prior.lower, prior.upper)]
        options = options | {"default_transform": transforms.Interval(*ends)}
    description = prior.prior._to_dict()
    if not prior.is_cut:
        family = getattr(pm, prior.prior.distribution)
        return family(name, **pymc_arguments(description), **options)

    # `pm.Truncated` needs a distribution function, which many families lack.
    shares = special.ndtr(np.linspace(-5, 5, 501))
    quantiles, median = prior.quantile(shares), float(prior.quantile(0.5))

    def draw(size: TensorVariable) -> TensorVariable:
        return pt.interp(pm.Uniform.dist(size=size), shares, quantiles)

    def logp(value: TensorVariable) -> TensorVariable:
        is_within = (value >= prior.lower) & (value <= prior.upper)
        return pt.where(is_within, log_density(description, value) - np.log(prior.share), -np.inf)

    def start(variable: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return pt.full(variable.shape, median)

    return pm.CustomDist(name, dist=draw, logp=logp, support_point=start, **options)


# What can go wrong when surveys in one PyMC model share parameters.


def refuse_other_bases(survey: Survey, given: Mapping[str, object], model: pm.Model) -> None:
    """Refuse another survey's weights for a smooth, unless the two have the very same basis."""
    for effect in survey.parameters.effects:
        value = given.get(effect.name)
        if effect.term.smooth is None or value is None:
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
            bases = [
                each.term.smooth.basis
                for each in other.survey.parameters.effects
                if each.term.smooth
            ]
            if bases and not any(_is_same(effect.term.smooth.basis, basis) for basis in bases):
                raise InputError(
                    f"values['{effect.name}']: these weights are also those of '{observed.name}', "
                    f"but each survey makes its own basis for {effect.term.label} from its own "
                    "data, so they would give two different curves. Share ordinary terms, such as "
                    "x + I(x**2), or only the smooth's standard deviation."
                )


def _is_same(first: Basis, second: Basis) -> bool:
    return all(map(np.array_equal, vars(first).values(), vars(second).values()))


def counted_twice(
    survey: Survey, tensors: Mapping[str, TensorVariable], model: pm.Model
) -> list[str]:
    """A warning if a survey in `model` has the same outside table, and shares what it informs."""
    tables = [(name, tuple(term.informs())) for term in survey.terms for name in term.tables]
    for observed, (table, informs) in itertools.product(model.root.observed_RVs, tables):
        other = observed.owner.op
        if not isinstance(other, SurveyRV) or table not in other.survey.inputs.others:
            continue
        if not survey.inputs.others[table].cells.equals(other.survey.inputs.others[table].cells):
            continue
        theirs = set(ancestors([observed])).intersection(model.root.free_RVs)
        informed = [name for name in tensors if name.startswith(informs)]
        if shared := [name for name in informed if theirs.intersection(ancestors([tensors[name]]))]:
            data = table if table.endswith("s") else f"{table} data"
            return [
                f"build: '{observed.name}' has the same {data} and shares {shared[0]}, so the "
                f"{data} are counted twice and the intervals are too narrow. Give `{table}` to one "
                "survey, and pass its tensors to the other in `values`."
            ]
    return []


# Add a survey to a PyMC model: its parameters, multipliers, observed variable and detection.


def build(survey: Survey, name: str | None, values: object) -> Tensors:
    """See `Model.build`."""
    require_float64("build")
    survey.design.require_likelihood()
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
    known += [
        *(effect.name for effect in parameters.effects),
        *survey.estimator.tally.multipliers.priors,
    ]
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
        for warning in counted_twice(self.survey, tensors, self.model):
            warnings.warn(warning, SurveyWarning, stacklevel=4)

        if self.survey.design.restriction is not None:
            pm.Potential("restriction", self.survey.design.restriction.log_taper(theta))
        observed = self.survey.observed().by_observation.astype(float)
        variable = SurveyRV(survey=self.survey).draw(theta)
        self.model.register_rv(variable, OBSERVED, observed=observed, dims=self._axes(OBSERVED))
        pm.Data(FINGERPRINT, fingerprint(self.survey))  # by which `fit_from` knows the trace
        detection = self.survey.estimator.detection_tensors(theta)
        totals = GraphTotals(self.survey, self.model, theta, tensors, detection, self._axes)
        figures = {k: pm.Deterministic(k, detection[k]) for k in DETECTION if k in detection}
        return SurveyTensors(tensors | figures, totals.add)

    def _multipliers(self, given: Mapping[str, object]) -> Tensors:
        tensors = {}
        for name, prior in self.survey.estimator.tally.multipliers.priors.items():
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
