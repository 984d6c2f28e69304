"""All of a model's parameters, and the three ways of holding their values.

*values* is what users see: a dict by name. *raw* is a vector with one entry for each prior or
fixed number. *theta* is the vector on the link scale that the likelihood reads: a constant 1, then
every block, then the random effects and any `Extension`. Each may have leading dimensions for
draws.
"""

import copy
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..data.arrays import Floats
from ..data.errors import InputError, mapping, suggest
from ..data.units import Units
from .blocks import LINKS, Block, Parameter, natural_value, refuse_repeated_names, scalar_block
from .coefficients import entries_block, vector_block
from .formula import Formula, RandomTerm
from .priors import Bounded, Prior, as_prior, is_prior

Values = dict[str, np.ndarray]

_MOST_CANDIDATES = 20_000  # that are drawn from restricted priors


@dataclass
class Effect:
    """Standard normal variables, one for each level, times the block `sd` if there is one.

    They are those of a random `term` in the formula of a `parameter`, or each animal's latent
    variable.
    """

    name: str
    dim: str
    levels: list[str]
    sd: str | None = None
    parameter: str = ""
    term: RandomTerm = field(default_factory=RandomTerm)


@dataclass(frozen=True)
class Extension:
    """A block that a design builds itself, and how it fills in a user's values for it."""

    block: Block
    complete: Callable[[Mapping[str, object]], dict[str, object]]


def parse_formulas(declared: Sequence[Parameter], formulas: object) -> dict[str, Formula]:
    """The formula of each parameter that is a vector."""
    given = mapping("formulas", formulas, "{'parameter': '~ covariate'}")
    allowed = {parameter.name: parameter for parameter in declared if parameter.takes_formula}
    for name in given:
        if name not in allowed:
            raise InputError(
                f"formulas: '{name}' is not a parameter of this model that takes a formula. "
                f"{suggest(name, allowed)}"
            )
    parsed = {
        name: Formula(given.get(name, parameter.formula), f"formulas['{name}']")
        for name, parameter in allowed.items()
    }
    return {name: f for name, f in parsed.items() if allowed[name].vector or not f.is_constant}


def wanted_columns(formulas: Sequence[Formula], built_in: Sequence[str] = ()) -> dict[str, bool]:
    """The data's columns that `formulas` read, with True for those that must be factors."""
    wanted: dict[str, bool] = {}
    for formula in formulas:
        for name, factor in formula.wanted.items():
            if name not in built_in:
                wanted[name] = wanted.get(name, False) or factor
    return wanted


class Parameters:
    """The blocks and random effects of one model."""

    def __init__(
        self,
        declared: Sequence[Parameter],
        formulas: Mapping[str, Formula],
        frames: Mapping[str, pd.DataFrame],
        priors: object,
        units: Units,
        *,
        reach: float | None = None,
        latents: Sequence[Effect] = (),
        check: bool = True,
        learn_from: Mapping[str, pd.DataFrame] | None = None,
    ) -> None:
        """A formula learns its levels and scales from its frame, unless `learn_from` has one."""
        given = mapping("priors", priors, "{'parameter': bd.Prior(...)}")
        self.units = units
        self.extension: Extension | None = None
        # If the priors are restricted jointly: whether they have any weight at a theta.
        self.allows: Callable[[Floats], bool] | None = None
        self.blocks: dict[str, Block] = {}
        self.effects: list[Effect] = []
        refuse_repeated_names([parameter.name for parameter in declared], formulas)
        _refuse_unknown_priors(given, declared, formulas)
        for parameter in declared:
            name, formula = parameter.name, formulas.get(parameter.name)
            if parameter.entries is not None:
                self.blocks[name] = entries_block(parameter, given.get(f"{name}_coef"))
                continue
            if formula is None:
                self.blocks[name] = scalar_block(parameter, given.get(name), units)
                continue
            own = _coefficient_priors(parameter, formula, given)
            learnt = (learn_from or {}).get(name, frames[name])
            self.blocks[name] = vector_block(parameter, formula, learnt, own, reach, check)
            self.blocks[name].frame = frames[name]
            for effect, term in _named_effects(name, formula):
                self._refuse_clash(effect, term.label, formula.where, name, declared)
                self._add_effect(effect, term, parameter, given.get(f"{effect}_sd"))
        self.effects += latents
        self._lay_out()

    @classmethod
    def of(cls, blocks: dict[str, Block], effects: list[Effect], units: Units) -> "Parameters":
        """From parts that are already made."""
        parameters = cls([], {}, {}, None, units)
        parameters.blocks, parameters.effects = blocks, effects
        parameters._lay_out()
        return parameters

    def _lay_out(self) -> None:

        sizes = {name: len(block.priors) for name, block in self.blocks.items()}
        sizes |= {effect.name: len(effect.levels) for effect in self.effects}
        ends = np.cumsum([1, *sizes.values()])
        self.slices = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(sizes)}
        self.size = int(ends[-1])

    def extended(self, extension: Extension) -> "Parameters":
        """These parameters, followed in theta by the extension's block."""
        name, whole = extension.block.parameter.name, copy.copy(self)
        whole.extension = extension
        whole.size = self.size + len(extension.block.priors)
        whole.blocks = self.blocks | {name: extension.block}
        whole.slices = self.slices | {name: slice(self.size, whole.size)}
        return whole

    def _refuse_clash(
        self, effect: str, group: str, where: str, owner: str, declared: Sequence[Parameter]
    ) -> None:
        taken = {
            *self.blocks,
            *(each.name for each in self.effects),
            *(each.name for each in declared),
        }
        if taken & {effect, f"{effect}_sd"} or effect == f"{owner}_coef":
            raise InputError(
                f"{where}: the effects of {group} would be called '{effect}', which clashes with "
                "another parameter. Rename the column."
            )

    def _add_effect(
        self, name: str, term: RandomTerm, parameter: Parameter, sd_prior: object
    ) -> None:
        """The effects of a random `term` in a parameter's formula, and their deviation."""
        usual = parameter.wider.get(term.label, parameter.effect_sd)
        default = Prior("HalfNormal", sigma=usual / (term.spread or 1.0))
        if term.smooth is not None:
            default = Prior("Exponential", lam=1 / usual)
        sd = Parameter(f"{name}_sd", "identity", default, limits=(0, np.inf), edges=(0,))
        self.blocks[sd.name] = scalar_block(sd, sd_prior, self.units)
        self.effects.append(
            Effect(name, f"{name}_level", term.effects, sd.name, parameter.name, term)
        )

    @property
    def priors(self) -> dict[int, Bounded]:
        """The prior of each free entry of a block, by its position."""
        return {
            self.slices[name].start + k: prior
            for name, block in self.blocks.items()
            for k, prior in enumerate(block.priors)
            if isinstance(prior, Bounded)
        }

    def is_free(self, name: str) -> bool:
        """Whether the model has this parameter, and estimates it."""
        return name in self.blocks and not self.blocks[name].is_fixed

    def dims(self) -> tuple[dict[str, tuple[str, ...]], dict[str, list[str]]]:
        """The dimensions of the vector variables, and their labels."""
        vectors = {name: b for name, b in self.blocks.items() if b.formula is not None}
        dims = {b.variable: (f"{name}_term",) for name, b in vectors.items()}
        coords = {f"{name}_term": b.labels for name, b in vectors.items()}
        return (
            {**dims, **{effect.name: (effect.dim,) for effect in self.effects}},
            coords | {effect.dim: effect.levels for effect in self.effects},
        )

    def fixed_raw(self) -> Floats:
        """A raw vector that holds the fixed values, and zeros."""
        raw = np.zeros(self.size)
        raw[0] = 1.0
        for name, block in self.blocks.items():
            raw[self.slices[name]] = [p if isinstance(p, float) else 0.0 for p in block.priors]
        return raw

    def draw_raw(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws from the prior. If it is restricted and few draws pass, those few are repeated."""
        if self.allows is None:
            return self._draw_independently(rng, count)
        candidates = self._draw_independently(rng, _MOST_CANDIDATES)
        allowed = compress(candidates, map(self.allows, self.theta_of_raw(candidates)))
        return np.resize(list(islice(allowed, count)) or self.median_raw(), (count, self.size))

    def _draw_independently(self, rng: np.random.Generator, count: int) -> Floats:
        raw = np.tile(self.fixed_raw(), (count, 1))
        for at, prior in self.priors.items():
            raw[:, at] = prior.quantile(rng.uniform(size=count))
        for effect in self.effects:
            raw[:, self.slices[effect.name]] = rng.normal(size=(count, len(effect.levels)))
        return raw

    def median_raw(self) -> Floats:
        """The middle of every prior."""
        raw = self.fixed_raw()
        for at, prior in self.priors.items():
            raw[at] = prior.quantile(0.5)
        return raw

    def log_prior(self, raw: Floats) -> Values:
        """The log density of each free block's prior."""
        density = np.zeros(raw.shape)
        for at, prior in self.priors.items():
            density[..., at] = prior.log_density(raw[..., at])
        return {
            b.variable: density[..., self.slices[name] if b.formula else self.slices[name].start]
            for name, b in self.blocks.items()
            if not b.is_fixed
        }

    def values(self, raw: Floats) -> Values:
        """What users see."""
        values = {}
        for name, block in self.blocks.items():
            own = raw[..., self.slices[name]]
            values[block.variable] = own[..., 0] if block.formula is None else own @ block.mix.T
        for effect in self.effects:
            sd = values[effect.sd][..., None] if effect.sd else 1.0
            values[effect.name] = sd * raw[..., self.slices[effect.name]]
        return values

    def theta(self, values: Mapping[str, ArrayLike], shape: tuple[int, ...] = ()) -> Floats:
        """What the likelihood reads, for draws of this shape. Fixed blocks may be left out."""
        theta = np.zeros((*shape, self.size))
        theta[..., 0] = 1.0
        with np.errstate(divide="ignore"):
            for name, block in self.blocks.items():
                at = self.slices[name]
                own = values.get(block.variable)
                if block.formula is None:
                    to_link = LINKS[block.parameter.link][0]
                    theta[..., at.start] = to_link(block.priors[0] if own is None else own)
                else:
                    theta[..., at] = np.array(block.priors) if own is None else own
        for effect in self.effects:
            theta[..., self.slices[effect.name]] = values.get(effect.name, 0.0)
        return theta

    def theta_of_raw(self, raw: Floats) -> Floats:
        """`theta`, straight from raw values."""
        return self.theta(self.values(raw), raw.shape[:-1])

    def values_of_theta(self, thetas: Floats) -> Values:
        """The inverse of `theta`."""
        values = {effect.name: thetas[..., self.slices[effect.name]] for effect in self.effects}
        for name, block in self.blocks.items():
            own, natural = thetas[..., self.slices[name]], LINKS[block.parameter.link][1]
            values[block.variable] = own if block.formula else natural(own[..., 0])
        return values

    def raw_of_theta(self, thetas: Floats) -> Floats:
        """The inverse of `theta_of_raw`, for draws on the first axis."""
        raw = np.tile(self.fixed_raw(), (len(thetas), 1))
        for name, block in self.blocks.items():
            at = self.slices[name]
            if block.formula is not None:
                raw[:, at] = np.linalg.solve(block.mix, thetas[:, at].T).T
            elif not block.is_fixed:
                raw[:, at] = LINKS[block.parameter.link][1](thetas[:, at])
        for effect in self.effects:
            at = self.slices[effect.name]
            sd = raw[:, self.slices[effect.sd]] if effect.sd else np.ones(1)
            np.divide(thetas[:, at], sd, out=raw[:, at], where=sd > 0)
        return raw

    def raw_gradient(self, raw: Floats, gradient: Floats) -> Floats:
        """A gradient in theta as one in raw values, for draws on the first axis."""
        result = gradient.copy()
        for name, block in self.blocks.items():
            at = self.slices[name]
            if block.formula is not None:
                result[:, at] = gradient[:, at] @ block.mix
            elif block.parameter.link == "log":
                result[:, at] /= raw[:, at]
            elif block.parameter.link == "logit":
                result[:, at] /= raw[:, at] * (1 - raw[:, at])
        for effect in self.effects:
            if effect.sd:
                at, sd = self.slices[effect.name], self.slices[effect.sd]
                result[:, at] *= raw[:, sd]
                result[:, sd] += (gradient[:, at] * raw[:, at]).sum(axis=1, keepdims=True)
        return result

    def checked(
        self, given: object, ignored: Sequence[str], rng: np.random.Generator | None = None
    ) -> Values:
        """A user's values, complete and in range. With `rng`, missing random effects are drawn."""
        given = mapping("values", given, "{'parameter': value}")
        if self.extension is not None:
            given = self.extension.complete(given)
        given = self._for_both_observers(given)
        known = [b.variable for b in self.blocks.values()] + [e.name for e in self.effects]
        for name in given:
            if name not in known and name not in ignored:
                raise InputError(
                    f"values: '{name}' is not a parameter of this model. {suggest(name, known)}"
                )
        values: Values = {}
        for block in self.blocks.values():
            name, where = block.variable, f"values['{block.variable}']"
            if name not in given and not block.is_fixed:
                terms = f", one for each of: {', '.join(block.labels)}" if block.formula else ""
                raise InputError(f"values: '{name}' is missing, and is not fixed. Give it{terms}.")
            value = given.get(name, block.priors if block.formula else block.priors[0])
            if block.formula is None:
                array = np.asarray(value)
                value = array.item() if array.size == 1 else value
                values[name] = np.array(natural_value(block.parameter, value, self.units, where))
            else:
                fixed = dict(zip(block.labels, block.priors, strict=True))
                values[name] = _vector(value, fixed, where)
        for effect in self.effects:
            where = f"values['{effect.name}']"
            if effect.name in given:
                values[effect.name] = _vector(
                    given[effect.name], dict.fromkeys(effect.levels), where
                )
            elif effect.sd and rng is not None:
                values[effect.name] = values[effect.sd] * rng.normal(size=len(effect.levels))
            elif effect.term.smooth is not None:
                raise InputError(
                    f"values: the weights '{effect.name}' are missing. Give one for each of the "
                    f"{len(effect.levels)} functions of {effect.term.label}."
                )
            elif effect.sd:
                raise InputError(
                    f"values: the random effects '{effect.name}' are missing. Give one for each "
                    f"of the {len(effect.levels)} levels of {effect.term.label}."
                )
        return values

    def _for_both_observers(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Where the design lets two observers differ, one plain value stands for both."""
        values = dict(given)
        for name, block in self.blocks.items():
            terms = [label.partition("[")[0] for label in block.labels]
            is_by_observer = block.parameter.formula != "~ 1" and terms == ["Intercept", "observer"]
            if is_by_observer and name in values and block.variable not in values:
                where = f"values['{name}']"
                value = natural_value(block.parameter, values.pop(name), self.units, where)
                values[block.variable] = [LINKS[block.parameter.link][0](value), 0.0]
        return values

    def to_record(self) -> dict[str, Any]:
        """The priors in force, so that a saved fit keeps them if the defaults change."""
        return {
            name: {
                "priors": [p.prior._to_dict() if isinstance(p, Bounded) else p for p in b.priors],
                "mix": b.mix.tolist(),
            }
            for name, b in self.blocks.items()
        }

    def restore(self, record: Mapping[str, Any]) -> None:
        """Put back the priors of `to_record`."""
        for name, saved in record.items():
            block = self.blocks[name]
            if len(saved["priors"]) != len(block.priors):
                raise InputError(
                    f"formulas['{name}']: it was fitted with {len(saved['priors'])} coefficients, "
                    f"and is now read as having {len(block.priors)}. Fit the model again."
                )
            block.mix = np.array(saved["mix"], dtype=float)
            for k, (entry, now) in enumerate(zip(saved["priors"], block.priors, strict=True)):
                prior = as_prior(entry, name)
                if isinstance(prior, float):
                    block.priors[k] = prior
                elif not isinstance(now, Bounded):
                    span = (-np.inf, np.inf) if block.formula else block.parameter.range
                    block.priors[k] = Bounded(prior, *span, name)
                elif prior != now.prior:
                    block.priors[k] = Bounded(prior, now.lower, now.upper, name)


def _refuse_unknown_priors(
    given: Mapping[str, object], declared: Sequence[Parameter], formulas: Mapping[str, Formula]
) -> None:
    vectors = [each.name for each in declared if each.name in formulas or each.entries]
    known = [f"{each.name}_coef" if each.name in vectors else each.name for each in declared]
    for name, formula in formulas.items():
        known += [f"{effect}_sd" for effect, _ in _named_effects(name, formula)]
    for name in given:
        if name not in known and name not in formulas:
            raise InputError(
                f"priors: '{name}' is not a parameter of this model. {suggest(name, known)}"
            )


def _named_effects(parameter: str, formula: Formula) -> list[tuple[str, RandomTerm]]:
    """Names such as 'detection_team', 'key_scale_species_wind' and 'group_density_s_x_y'."""
    named = []
    for term in formula.random:
        words = re.findall(r"\w+", term.label if term.smooth else " ".join(term.product))
        group = [] if term.smooth else [re.sub(r"\W", "_", term.group)]
        named.append(("_".join([parameter, *group, *words]), term))
    return named


def _coefficient_priors(
    parameter: Parameter, formula: Formula, given: Mapping[str, object]
) -> object:
    """What the user gave for a vector, under its name with or without '_coef'."""
    name = parameter.name
    if name not in given:
        return given.get(f"{name}_coef")
    if f"{name}_coef" in given:
        raise InputError(f"priors: both '{name}' and '{name}_coef' are given. Keep one.")
    by_term = isinstance(given[name], Mapping) and not is_prior(given[name])
    if not by_term and not parameter.vector:
        raise InputError(
            f"priors['{name}']: {name} has the formula '{formula.text}', so it is a vector on the "
            f"{parameter.link} scale. Give '{name}_coef' a dict by term, or set its "
            "formula to '~ 1'."
        )
    return given[name]


def _vector(value: object, entries: Mapping[str, object], where: str) -> Floats:
    """Numbers for `entries`, from a list or a dict by label. Fixed entries may be left out."""
    if isinstance(value, Mapping) and set(value) <= set(entries):
        value = [value.get(label, fixed) for label, fixed in entries.items()]
    try:
        vector = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (len(entries),) or not np.isfinite(vector).all():
        raise InputError(
            f"{where}: give {len(entries)} finite numbers, for {', '.join([*entries][:30])}."
        )
    return vector
