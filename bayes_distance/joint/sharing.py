"""What several surveys share, and each one built so that a shared formula means the same in all."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..abundance.density.surface import DENSITY, SIZE, SIZE_DISPERSION
from ..builder import DesignClass, build_survey, covariates_of
from ..data.arrays import Flags
from ..data.errors import InputError, mapping, suggest
from ..data.table import natural_order
from ..designs.weighted import WeightedDesign
from ..inference.storage import to_json
from ..survey.spec import Spec
from ..survey.survey import SEPARATOR, Survey

SURFACE = DENSITY, SIZE, SIZE_DISPERSION


@contextmanager
def within(name: str) -> Iterator[None]:
    """Say in any refusal which survey it is of."""
    try:
        yield
    except InputError as error:
        raise InputError(f"surveys['{name}']: {error}") from None


def owner_of(name: str, survey: Survey) -> str:
    """The parameter or multiplier that a block, a random effect or a prior belongs to."""
    for effect in survey.parameters.effects:
        if name in (effect.name, effect.sd):
            return effect.parameter or name
    return name.removesuffix("_coef").partition("[")[0]


def with_joint_arguments(
    name: str,
    design: DesignClass,
    spec: Spec,
    formulas: Mapping[str, str],
    priors: Mapping[str, Any],
) -> Spec:
    """A survey's `spec` with the joint `formulas`, and the `priors` that are under its `name`."""
    own = dict(spec.formulas or {}), mapping("priors", spec.priors, "{'parameter': ...}")
    if formulas:  # a survey's own surface gives way, and its priors with it
        own = (
            {k: v for k, v in own[0].items() if k not in SURFACE},
            {k: v for k, v in own[1].items() if not k.startswith(SURFACE)},
        )
    taken = {
        k: v for k, v in formulas.items() if k == DENSITY or issubclass(design, WeightedDesign)
    }
    prefix = name + SEPARATOR
    given = {k.removeprefix(prefix): v for k, v in priors.items() if k.startswith(prefix)}
    kept = {k: v for k, v in own[1].items() if k.removesuffix("_coef") not in map(_bare, given)}
    return spec.changed(formulas=own[0] | taken, priors=kept | given)


def _bare(name: str) -> str:
    return name.removesuffix("_coef")


def build_together(
    specs: Mapping[str, tuple[DesignClass, Spec]], shared: Sequence[str]
) -> tuple[dict[str, Survey], dict[str, pd.DataFrame]]:
    """The surveys, and by shared parameter, the covariates of all that its formula learnt from."""
    found = {}
    for name, (design, spec) in specs.items():
        with within(name):
            found[name] = covariates_of(design, spec)
    pooled = {}
    for parameter in shared:
        if frames := [own[parameter] for own in found.values() if parameter in own]:
            pooled[parameter] = _stacked(frames, parameter)
    surveys = {}
    for name, (design, spec) in specs.items():
        with within(name):
            surveys[name] = build_survey(design, spec, learn_from=pooled)
    return surveys, pooled


def _stacked(frames: Sequence[pd.DataFrame], parameter: str) -> pd.DataFrame:
    whole = pd.concat(frames, join="inner", ignore_index=True)
    for name in whole:
        kinds = {isinstance(frame[name].dtype, pd.CategoricalDtype) for frame in frames}
        if len(kinds) > 1:
            raise InputError(
                f"formulas['{parameter}']: '{name}' holds numbers in one survey and labels in "
                f"another. Make them alike, or write C({name})."
            )
        if kinds == {True} and not isinstance(whole[name].dtype, pd.CategoricalDtype):
            whole[name] = pd.Categorical(whole[name], natural_order(whole[name].unique()))
    return whole


def repeated_tables(surveys: Mapping[str, Survey]) -> tuple[dict[str, Flags], dict[str, list[str]]]:
    """For tables such as tags that several surveys were given, so that each counts once.

    It returns which observations count by survey, and the parameters that each table informs.
    """
    counts = {name: np.ones(len(each.labels.observations), bool) for name, each in surveys.items()}
    holders = [
        (name, table, term)
        for name, survey in surveys.items()
        for term in survey.terms
        for table in term.tables
        if table in survey.inputs.others and term.informs()
    ]
    holders.sort(key=lambda each: bool(each[2].labels()))  # a track design keeps its quick kernel
    informed = {}
    for (first, table, term), (name, other, again) in itertools.combinations(holders, 2):
        cells = surveys[first].inputs.others[table].cells
        if table != other or not cells.equals(surveys[name].inputs.others[table].cells):
            continue
        owners = [
            {owner_of(block, surveys[survey]) for block in each.informs()}
            for survey, each in ((first, term), (name, again))
        ]
        informed[table] = sorted(owners[0] & owners[1])
        if not (owners[0] <= owners[1] or owners[1] <= owners[0]) or to_json(
            _as_read(surveys[first])
        ) != to_json(_as_read(surveys[name])):
            raise InputError(
                f"surveys: '{first}' and '{name}' have the same {table}, but model them in other "
                f"ways, with {sorted(owners[0])} and {sorted(owners[1])}. Give both the same "
                "`bout_cv` and `surface_depth`, and priors or formulas for the same parameters."
            )
        labels = (k.removesuffix(" (on no transect)") for k in surveys[name].labels.observations)
        own = set(again.labels())
        is_copy = [k in own if own else k.startswith("tag ") for k in labels]
        counts[name] &= ~np.array(is_copy)
    return counts, informed


def _as_read(survey: Survey) -> list[object]:
    return [survey.spec.of_terms.get(name) for name in ("bout_cv", "surface_depth")]


def donor_of(parameter: str, surveys: Mapping[str, Survey], is_unit_free: bool) -> str:
    """The survey whose prior a shared parameter or multiplier has. It must mean one thing."""
    where, blocks = f"shared: '{parameter}'", {}
    for name, survey in surveys.items():
        multipliers = survey.estimator.tally.multipliers.priors
        if own := {k: v for k, v in multipliers.items() if owner_of(k, survey) == parameter}:
            blocks[name] = repr(own)
        elif (block := survey.parameters.blocks.get(parameter)) is not None:
            fixed = [prior if isinstance(prior, float) else None for prior in block.priors]
            blocks[name] = repr(
                [block.formula and block.formula.text.replace(" ", ""), block.labels, fixed]
            )
            if block.formula and "distance" in block.formula.wanted:
                blocks[name] += repr([survey.design.reach, survey.inputs.units.metres])
            elif not (
                is_unit_free or block.parameter.link == "logit" or block.parameter.kind == "time"
            ):
                blocks[name] += repr(survey.inputs.units.metres)
    if len(blocks) < 2:
        known = {k for survey in surveys.values() for k in survey.parameters.blocks}
        raise InputError(
            f"{where} is not a parameter or multiplier of two surveys. {suggest(parameter, known)}"
        )
    if len(set(blocks.values())) > 1:
        raise InputError(
            f"{where} does not mean the same in {' and '.join(blocks)}. Give them the same formula "
            "and fixed values for it, the same unit of distance, and the same truncation if the "
            "formula has distance. A multiplier needs the same prior in each."
        )
    given = {
        name: {k: v for k, v in priors.items() if owner_of(k, surveys[name]) == parameter}
        for name in blocks
        if (priors := surveys[name].spec.priors)
    }
    given = {name: own for name, own in given.items() if own}
    if len({to_json(own) for own in given.values()}) > 1:
        raise InputError(
            f"{where} has different priors in {' and '.join(given)}. Give one in the joint "
            "model's `priors`."
        )
    return next(iter(given or blocks))
