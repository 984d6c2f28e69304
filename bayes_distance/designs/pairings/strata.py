"""Each stratum's own density.

With D = `group_density`, and an effect u_s and a weight w_s in the region for each stratum,

    D_s = D exp(u_s) / Σ_k w_k exp(u_k)

so D stays the region's mean density, and u = 0 is the pooled model. The u_s have a wide normal
prior about their own mean. Because that mean is free, what the prior adds to one stratum's count it
takes from the others, and many sparse strata do not inflate the total.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ...data.arrays import Floats, Integers
from ...data.errors import InputError, is_number, mapping
from ...parameters.blocks import Block, Parameter
from ...parameters.formula import Formula
from ...parameters.priors import Bounded, Prior, as_prior
from ...parameters.vector import Effect, Extension, Parameters
from .line import Line

EFFECT = "stratum_effect"
COEFFICIENTS = f"{EFFECT}_coef"
BY_STRATUM = "group_density_stratum"
SPREAD = 2.5  # on the log scale: two strata may well differ 30-fold, and seldom over 1,000-fold
_NO_ANIMALS = -30.0  # an effect that leaves a stratum empty, to rounding error


def with_strata(
    pooled_of: Callable[[Mapping[str, object]], Parameters],
    priors: object,
    survey: Line,
    density_formula_given: bool,
) -> Parameters:
    """The parameters, with an effect for each stratum unless the user has modelled the strata.

    `pooled_of` makes the other parameters from their priors.
    """
    other_priors, spread = _split_priors(priors)
    pooled = pooled_of(other_priors)
    if spread is None:
        formula = pooled.blocks["group_density"].formula
        spread = SPREAD if _leaves_strata_open(formula, density_formula_given, survey) else 0.0
    if spread == 0 or len(survey.effort.strata) == 1:
        return pooled
    return pooled.extended(_stratum_effects(survey, spread))


def _split_priors(priors: object) -> tuple[dict[str, Any], float | None]:
    """The priors of the other parameters, and the effects' deviation if that is given."""
    others = dict(mapping("priors", priors, "{'parameter': bd.Prior(...)}"))
    given = [others.pop(name) for name in (EFFECT, COEFFICIENTS) if name in others]
    if not given:
        return others, None
    prior = as_prior(given[-1], f"priors['{EFFECT}']")
    if prior == 0:
        return others, 0.0
    if (
        isinstance(prior, Prior)
        and prior.distribution == "Normal"
        and not prior.arguments.get("mu")
    ):
        return others, prior.arguments.get("sigma", 1.0)
    raise InputError(
        f"priors['{EFFECT}']: the effects are centred on zero. Give bd.Prior('Normal', sigma=...) "
        "for how far the strata's log densities may differ, or 0 to pool the strata."
    )


def has_stratum_intercepts(formula: Formula | None, survey: Line) -> bool:
    """Whether a random intercept in `formula` has one level for each stratum."""
    if formula is None:
        return False
    for group in formula.groups:
        labels = formula.group_labels(group, survey.cells.covariates)
        combinations = set(zip(labels, survey.cell_stratum, strict=True))
        if len(combinations) == len(set(labels)) == len(survey.effort.strata):
            return True
    return False


def _leaves_strata_open(formula: Formula | None, is_given: bool, survey: Line) -> bool:
    """Whether the formula for density says nothing of how the strata differ.

    It does if it has covariates, or an intercept for each stratum, or is an explicit '~ 1'.
    """
    if formula is None or formula.is_constant:
        return not is_given
    return not formula.terms and not has_stratum_intercepts(formula, survey)


def _contrasts(order: Integers) -> Floats:
    """An orthonormal matrix whose column s sets stratum s against those before it in `order`.

    The first stratum's column is the mean of all. With the best-known strata first, the contrasts
    are nearly independent in the posterior, which suits the sampler.
    """
    matrix = np.empty((len(order), len(order)))
    matrix[np.ix_(order, order)] = -linalg.helmert(len(order), full=True).T
    return matrix


def _effect_block(survey: Line, spread: float) -> Block:
    """The effects, which sum to zero. Their priors are on the contrasts of `_contrasts`."""
    busiest_first = np.argsort(-survey.stratum_counts, kind="stable")
    prior = Prior("Normal", mu=0, sigma=spread)
    contrast = Bounded(prior, -np.inf, np.inf, f"priors['{EFFECT}']")
    priors: list[Bounded | float] = [contrast] * len(busiest_first)
    priors[busiest_first[0]] = 0.0  # the mean of the effects
    return Block(
        parameter=Parameter(EFFECT, "log", prior, vector=True),
        formula=Formula.of_levels("stratum", survey.effort.strata, EFFECT),
        priors=priors,
        mix=_contrasts(busiest_first),
        unit=np.ones(len(priors)),
        centre="the strata's mean",
    )


def _stratum_effects(survey: Line, spread: float) -> Extension:
    """What the strata add to a pooled model's parameters."""
    complete = partial(_with_effects, survey.effort.strata, survey.stratum_weight)
    return Extension(_effect_block(survey, spread), complete)


def _with_effects(
    strata: list[str], weights: Floats, given: Mapping[str, object]
) -> dict[str, object]:
    """A user's values. Without effects the strata are alike, unless each one's density is given."""
    values = dict(given)
    if BY_STRATUM in values and not {"group_density", "group_density_coef"} & set(values):
        density = _stratum_densities(values.pop(BY_STRATUM), strata)
        values["group_density"] = density @ weights
        values[COEFFICIENTS] = np.log(density) - np.log(density).mean()
    values.setdefault(COEFFICIENTS, np.zeros(len(strata)))
    return values


def _stratum_densities(given: object, strata: list[str]) -> Floats:
    """Densities in the order of `strata`, from a list or from a dict by stratum."""
    if isinstance(given, Mapping):
        by_label = {str(label): value for label, value in given.items()}
        given = [by_label[label] for label in strata] if set(by_label) == set(strata) else None
    listed = list(given) if isinstance(given, list | tuple | np.ndarray | pd.Series) else []
    if len(listed) != len(strata) or not all(is_number(value) and value > 0 for value in listed):
        raise InputError(
            f"values['{BY_STRATUM}']: give a density above zero for each of "
            f"{', '.join(strata[:30])}, as a list or a dict."
        )
    return np.array(listed, dtype=float)


def with_empty_strata_at_zero(parameters: Parameters, counts: Integers) -> dict[str, Any]:
    """A record of the priors that fixes strata with no detections at their MLE, which is zero."""
    record = parameters.to_record()
    for stratum in np.flatnonzero(counts == 0):
        record[EFFECT]["priors"][stratum] = _NO_ANIMALS
    return record


def local_effects(parameters: Parameters, survey: Line) -> list[Effect]:
    """Random intercepts on density that vary within a stratum by transect or by section.

    Unsurveyed parts of the region have their own, so regional density averages over them.
    """
    formula, local = parameters.blocks["group_density"].formula, []
    for effect in parameters.effects:
        if effect.parameter != "group_density" or formula is None:
            continue
        level = pd.Series(formula.group_labels(effect.group, survey.cells.covariates))
        transects_per_level = pd.Series(survey.cells.transect).groupby(level).nunique()
        levels_per_stratum = level.groupby(survey.cell_stratum).nunique()
        if transects_per_level.max() == 1 and levels_per_stratum.max() > 1:
            local.append(effect)
    return local
