"""The density in each stratum, and totals by other columns."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...abundance.levels import MOST_LEVELS, read_levels
from ...abundance.strata import Region, stratum_weights
from ...data.arrays import Floats, Integers
from ...data.errors import InputError, is_number, mapping
from ...data.table import Table
from ...parameters.blocks import Block, Parameter
from ...parameters.formula import Formula
from ...parameters.priors import Bounded, Prior, as_prior
from ...parameters.vector import Effect, Extension, Parameters, Values
from .line import Line

# Each stratum's own density.
#
# With D = `group_density`, and an effect u_s and a weight w_s in the region for each stratum,
#
#     D_s = D exp(u_s) / Σ_k w_k exp(u_k)
#
# so D stays the region's mean density, and u = 0 is the pooled model. The u_s have a wide normal
# prior about their own mean. Because that mean is free, what the prior adds to one stratum's count
# it takes from the others, and many sparse strata do not inflate the total.

EFFECT = "stratum_effect"
COEFFICIENTS = f"{EFFECT}_coef"
BY_STRATUM = "group_density_stratum"
SPREAD = 2.5  # on the log scale: two strata may well differ 30-fold, and seldom over 1,000-fold
_NO_ANIMALS = -30.0  # an effect that leaves a stratum empty, to rounding error


def with_strata(
    pooled_of: Callable[[Mapping[str, object]], Parameters],
    priors: object,
    line: Line,
    density_formula_given: bool,
) -> Parameters:
    """The parameters, with an effect for each stratum unless the user has modelled the strata.

    `pooled_of` makes the other parameters from their priors.
    """
    other_priors, spread = _split_priors(priors)
    pooled = pooled_of(other_priors)
    if spread is None:
        formula = pooled.blocks["group_density"].formula
        spread = SPREAD if _leaves_strata_open(formula, density_formula_given, line) else 0.0
    if spread == 0 or len(line.effort.strata) == 1:
        return pooled
    return pooled.extended(_stratum_effects(line, spread))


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


def has_stratum_intercepts(formula: Formula | None, line: Line) -> bool:
    """Whether a random intercept in `formula` has one level for each stratum."""
    if formula is None:
        return False
    for group in filter(formula.has_intercept, formula.groups):
        labels = formula.group_labels(group, line.cells.covariates)
        combinations = set(zip(labels, line.cell_stratum, strict=True))
        if len(combinations) == len(set(labels)) == len(line.effort.strata):
            return True
    return False


def _leaves_strata_open(formula: Formula | None, is_given: bool, line: Line) -> bool:
    """Whether the formula for density says nothing of how the strata differ.

    It does if it has covariates, or an intercept for each stratum, or is an explicit '~ 1'.
    """
    if formula is None or formula.is_constant:
        return not is_given
    return not formula.terms and not has_stratum_intercepts(formula, line)


def _contrasts(order: Integers) -> Floats:
    """An orthonormal matrix whose column s sets stratum s against those before it in `order`.

    The first stratum's column is the mean of all. With the best-known strata first, the contrasts
    are nearly independent in the posterior, which suits the sampler.
    """
    matrix = np.empty((len(order), len(order)))
    matrix[np.ix_(order, order)] = -linalg.helmert(len(order), full=True).T
    return matrix


def _effect_block(line: Line, spread: float) -> Block:
    """The effects, which sum to zero. Their priors are on the contrasts of `_contrasts`."""
    busiest_first = np.argsort(-line.stratum_counts, kind="stable")
    prior = Prior("Normal", mu=0, sigma=spread)
    contrast = Bounded(prior, -np.inf, np.inf, f"priors['{EFFECT}']")
    priors: list[Bounded | float] = [contrast] * len(busiest_first)
    priors[busiest_first[0]] = 0.0  # the mean of the effects
    return Block(
        parameter=Parameter(EFFECT, "log", prior, vector=True),
        formula=Formula.of_levels("stratum", line.effort.strata, EFFECT),
        priors=priors,
        mix=_contrasts(busiest_first),
        unit=np.ones(len(priors)),
        centre="the strata's mean",
    )


def _stratum_effects(line: Line, spread: float) -> Extension:
    """What the strata add to a pooled model's parameters."""
    complete = partial(_with_effects, line.effort.strata, line.stratum_weight)
    return Extension(_effect_block(line, spread), complete)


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


def local_effects(parameters: Parameters, line: Line) -> list[Effect]:
    """Random intercepts on density that vary within a stratum by transect or by section.

    Unsurveyed parts of the region have their own, so regional density averages over them.
    """
    formula, local = parameters.blocks["group_density"].formula, []
    for effect in parameters.effects:
        if effect.parameter != "group_density" or formula is None or not effect.term.is_intercept:
            continue
        level = pd.Series(formula.group_labels(effect.term.group, line.cells.covariates))
        transects_per_level = pd.Series(line.cells.transect).groupby(level).nunique()
        levels_per_stratum = level.groupby(line.cell_stratum).nunique()
        if transects_per_level.max() == 1 and levels_per_stratum.max() > 1:
            local.append(effect)
    return local


# Whether the strata differ by more than a formula for density allows.
#
# The test needs no fit. It compares two Poisson regressions of the cells' counts, with and without
# a level for each stratum, and allows for recaptures and for clumping between transects.

SIGNIFICANCE = 0.01
# A group gives at most two detections, so counts of scattered groups vary at most twice their mean.
_UNCLUMPED_DISPERSION = 2.0


def pooling_warnings(
    line: Line, parameters: Parameters, names: Sequence[str], frame: pd.DataFrame
) -> list[str]:
    """A warning if the strata clearly differ in a way that the model cannot follow.

    The parameters in `names` set how much is detected. `frame` has their covariates, by cell.
    """
    formula = parameters.blocks["group_density"].formula
    if EFFECT in parameters.blocks or has_stratum_intercepts(formula, line):
        return []
    stratum, area = line.cell_stratum, line.cell_area
    counts = np.bincount(line.detection_cell, minlength=len(area))
    as_modelled = _count_covariates(parameters, names, frame)
    with_strata = np.column_stack([as_modelled, np.eye(len(line.effort.strata))[stratum]])
    rank = np.linalg.matrix_rank(with_strata)
    added = rank - np.linalg.matrix_rank(as_modelled)
    if not added:
        return []
    pooled = _poisson_means(as_modelled, counts, area)
    separate = _poisson_means(with_strata, counts, area)
    gain = (special.kl_div(counts, pooled) - special.kl_div(counts, separate)).sum()
    drop_in_deviance = max(2 * gain, 0.0)  # rounding can take it below zero

    transect = line.cells.transect
    residual = np.bincount(transect, counts - separate)
    pearson = (residual**2 / np.bincount(transect, separate)).sum()
    freedom = len(residual) - rank
    if freedom > 0 and special.chdtrc(freedom, pearson / _UNCLUMPED_DISPERSION) < 0.2:
        p_value = special.fdtrc(added, freedom, drop_in_deviance / added / (pearson / freedom))
    else:
        p_value = special.chdtrc(added, drop_in_deviance / _UNCLUMPED_DISPERSION)
    if p_value > SIGNIFICANCE:
        return []

    observed, expected = np.bincount(stratum, counts), np.bincount(stratum, pooled)
    worst = int(np.argmax(special.kl_div(observed, expected)))
    return [
        f"The strata differ in density more than the model allows: '{line.effort.strata[worst]}' "
        f"has {observed[worst]:.0f} detections where {expected[worst]:.0f} are expected. Their "
        "estimates, and the total, may be far out. Give each its own density: add stratum to the "
        "formula for group_density, or give no such formula and no prior for stratum_effect."
    ]


def _count_covariates(
    parameters: Parameters, names: Sequence[str], frame: pd.DataFrame
) -> np.ndarray:
    """The columns of those parameters' formulas."""
    columns = [np.ones((len(frame), 1))]
    for name in names:
        block = parameters.blocks.get(name)
        if block is not None and block.formula is not None and block.parameter.takes_formula:
            columns.append(block.formula.matrix(frame))
    matrix = np.column_stack(columns)
    return matrix / np.maximum(abs(matrix).max(axis=0), 1e-300)


def _poisson_means(matrix: np.ndarray, counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The fitted means of a log-linear regression, by iteratively reweighted least squares."""
    means = counts + 0.5
    for _ in range(20):
        working = np.log(means / exposure) + counts / means - 1
        root_weight = np.sqrt(means)
        coefficients = np.linalg.lstsq(matrix * root_weight[:, None], working * root_weight)[0]
        means = np.clip(exposure * np.exp(matrix @ coefficients), 1e-9, None)
    return means


# Totals by columns of the detections, sections, transects or strata.
#
# The model gives each stratum's density. That is divided between the levels in proportion to the
# groups that their detections stand for, with the sampling error of those proportions.


@dataclass(frozen=True)
class Part:
    """A level: flags for the detections that it counts, and for the cells that it rests on."""

    name: str
    detections: np.ndarray
    cells: np.ndarray
    among: np.ndarray | None = None  # the cells of its own time, which stand for the whole area


def read_parts(by: list[str], line: Line, data: Table, sections: Table | None) -> list[Part]:
    """Every combination of the `by` columns' values that has effort."""
    parts = _column_parts(by[0], line, data, sections)
    for name in by[1:]:
        crossed = (
            Part(f"{a.name} / {b.name}", a.detections & b.detections, a.cells & b.cells)
            for a, b in itertools.product(parts, _column_parts(name, line, data, sections))
        )
        with_effort = (part for part in crossed if part.cells.any())
        parts = list(itertools.islice(with_effort, MOST_LEVELS + 1))
        if len(parts) > MOST_LEVELS:
            raise InputError(
                f"by: {' and '.join(by)} would give more than {MOST_LEVELS:,} levels. Give fewer "
                "columns."
            )
    return parts


def at_their_times(
    parts: list[Part], by: list[str], line: Line, data: Table, sections: Table | None
) -> list[Part]:
    """The same parts, where each level of a column such as the year is a survey of the region."""
    names = [name for name in by if line.effort.occasions.is_time(name)]
    if not names:
        return parts
    times = read_parts(names, line, data, sections)
    return [
        replace(part, among=next(time.cells for time in times if time.cells[part.cells].all()))
        for part in parts
    ]


def _column_parts(name: str, line: Line, data: Table, sections: Table | None) -> list[Part]:
    cells = line.cells
    if data.has(name) and data.header(name) == data.header(line.OBSERVER):
        raise InputError(
            f"by: both {line.OBSERVER}s see the same animals, so '{name}' does not divide "
            "them. Give a column such as species or year."
        )
    if sections is not None and sections.has(name):
        keys = sections.header("stratum"), sections.header("transect")
        if sections.header(name) not in keys:
            # Read as a table of sightings, the sections give each level's flags by cell.
            levels = read_levels([name], sections, cells.rows, cells.transect, None)
            cell = line.detection_cell
            return [Part(level.name, level.sightings[cell], level.sightings) for level in levels]
    levels = read_levels([name], data, line.rows, line.found.transect, line.effort)
    return [Part(level.name, level.sightings, level.transects[cells.transect]) for level in levels]


def totals_by(
    parts: list[Part],
    line: Line,
    detected: np.ndarray,
    in_strip: np.ndarray,
    posterior: Values,
    rng: np.random.Generator,
    modelled: np.ndarray | None = None,
) -> Values:
    """Density and abundance, of groups and of individuals, by (draw, part).

    Each detection stands for `detected` groups that were detected, and `in_strip` groups in all.
    `modelled` has the groups by (draw, stratum, part), if the formula for density gives them.
    """
    draws = len(posterior["density_stratum"])
    size, cell_stratum = line.found.size, line.cell_stratum
    stratum = cell_stratum[line.detection_cell]
    dispersion = np.array([_dispersion(part, line, detected) for part in parts])
    squared_cv = np.var(size) / np.mean(size) ** 2
    survey_wide = [_survey_wide(part, line, in_strip) for part in parts]
    groups_per_area, typical_size = np.array(survey_wide).T
    region = _region_of_cells(line)
    weights = [stratum_weights(region, part.cells, part.among) for part in parts]

    shape = draws, len(parts)
    results = {prefix + name: np.zeros(shape) for prefix in ("group_", "") for name in weights[0]}
    for s in range(len(line.effort.strata)):
        cell_area = np.where(cell_stratum == s, line.cell_area, 0)
        coverage = np.array([cell_area[part.cells].sum() for part in parts]) / cell_area.sum()
        member = np.array([part.detections[stratum == s] for part in parts])
        count = member @ detected[stratum == s]
        if count.any():
            seen = count > 0
            expected = member @ in_strip[stratum == s]
            individuals = member @ (in_strip * size)[stratum == s]
            mean_size = np.divide(individuals, expected, out=typical_size.copy(), where=seen)
            independent = np.where(seen, count / dispersion, 1.0)
            groups = expected * rng.gamma(independent, size=shape) / independent
            size_variance = squared_cv / np.maximum(count, 1)
            size_error = rng.normal(-size_variance / 2, np.sqrt(size_variance), shape)
            mean_size = mean_size * np.exp(size_error)
            # A part that was never seen gets a Poisson count of zero, under Jeffreys' prior.
            unseen = (groups_per_area == 0) * _effort_in_stratum(parts, line, s)
            extra = unseen * rng.gamma(0.5, size=shape) * expected.sum() / count.sum()
        else:  # the stratum's few animals are divided as those of the whole survey are
            expected = coverage * groups_per_area
            groups = np.tile(expected if expected.any() else coverage, (draws, 1))
            mean_size, extra = typical_size, np.zeros(shape)
        if modelled is not None:
            groups, extra = modelled[:, s], np.zeros(shape)

        for prefix, each in (("group_", 1.0), ("", mean_size)):
            share = (groups + extra) * each / (groups * each).sum(axis=1, keepdims=True)
            relative = np.divide(share, coverage, out=np.zeros(shape), where=coverage > 0)
            density = posterior[f"{prefix}density_stratum"][:, [s]] * relative
            for name in weights[0]:
                results[prefix + name] += density * [weight[name][s] for weight in weights]
    return results


def _survey_wide(part: Part, line: Line, in_strip: np.ndarray) -> tuple[float, float]:
    """A part's groups per covered area and their mean size, with the strata pooled."""
    size, own = line.found.size, part.detections
    mean_size = np.average(size[own], weights=in_strip[own]) if own.any() else size.mean()
    return in_strip[own].sum() / line.cell_area[part.cells].sum(), mean_size


def _effort_in_stratum(parts: list[Part], line: Line, stratum: int) -> np.ndarray:
    """The share of each part's covered area that lies in `stratum`."""
    area, inside = line.cell_area, line.cell_stratum == stratum
    return np.array([area[part.cells & inside].sum() / area[part.cells].sum() for part in parts])


def _dispersion(part: Part, line: Line, detected: np.ndarray) -> float:
    """How many times the Poisson variance a part's counts have between transects. At least 1."""
    stratum, transects = line.effort.stratum, len(line.effort)
    count = np.bincount(line.found.transect, detected * part.detections, transects)
    area = np.bincount(line.cells.transect, line.cell_area * part.cells, transects)
    rate = np.bincount(stratum, count) / np.maximum(np.bincount(stratum, area), 1e-300)
    expected = rate[stratum] * area
    used = expected > 0
    freedom = used.sum() - len(set(stratum[used]))
    if not freedom:
        return 1.0
    return max(((count - expected)[used] ** 2 / expected[used]).sum() / freedom, 1.0)


def _region_of_cells(line: Line) -> Region:
    """The region, with each cell as a transect of its own."""
    effort, cells = line.effort, line.cells
    by_cell = replace(
        effort,
        labels=effort.labels[cells.transect],
        stratum=line.cell_stratum,
        length=cells.length,
    )
    return replace(line.region, effort=by_cell, covered=line.cell_area)
