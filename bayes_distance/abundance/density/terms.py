"""The parameters that formulas for `group_density` and `group_size` add to a design."""

import difflib
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...data.effort import Effort, gather_covariates, transect_rows
from ...data.errors import InputError, choice, mapping
from ...data.occasions import declaration, may_be_a_time
from ...data.table import Table
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.priors import Prior
from ...parameters.vector import parse_formulas, wanted_columns
from ..tally import Tally, WeightedSpec

DENSITY, DISPERSION = "group_density", "dispersion"
SIZE, SIZE_DISPERSION = "group_size", "size_dispersion"
FAMILIES = ("negative_binomial", "poisson")
_AS_POISSON = 1e4  # a dispersion


@dataclass(frozen=True)
class DensityTerms:
    """What to add to the arguments of `Parameters`. Without the formula, there is nothing.

    `other_formulas` are the rest of the user's, and `covariates` has a row for each transect, with
    the columns of both formulas.
    """

    other_formulas: dict[str, str]
    declared: list[Parameter] = field(default_factory=list)
    formulas: dict[str, Formula] = field(default_factory=dict)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def frames(self) -> dict[str, pd.DataFrame]:
        """The covariates that each of `formulas` learns from."""
        return dict.fromkeys(self.formulas, self.covariates)

    def covariates_of(self, name: str) -> pd.DataFrame:
        """Those that one parameter's formula reads."""
        return self.covariates[list(self.formulas[name].wanted) if name in self.formulas else []]


def declare_density(spec: WeightedSpec, tally: Tally) -> DensityTerms:
    """Read the formula, `counts` and the transects' covariates."""
    given = mapping("formulas", spec.formulas, "{'parameter': '~ covariate'}")
    if DENSITY not in given:
        _refuse_without_formula(spec, given)
        return DensityTerms(given)
    family = choice("counts", FAMILIES[0] if spec.counts is None else spec.counts, FAMILIES)
    if tally.region is None:
        raise InputError(
            f"formulas['{DENSITY}']: it models the counts on transects, and the survey has no "
            "effort. Give `effort`, with a row for every transect, empty ones included."
        )
    # With multipliers the result `group_density` is not the parameter, so their names must differ.
    typical = Prior("LogNormal", mu=math.log(300 / tally.region.covered.sum()), sigma=2.5)
    declared = [Parameter(DENSITY, "log", typical, vector=bool(tally.multipliers.priors))]
    if family == "negative_binomial":
        declared.append(_dispersion(DISPERSION))
    if SIZE in given:
        mean_size = Parameter(SIZE, "log", Prior("LogNormal", mu=1.5, sigma=2), vector=True)
        declared += [mean_size, _dispersion(SIZE_DISPERSION)]
    formulas = parse_formulas(declared, {k: given.pop(k) for k in (DENSITY, SIZE) if k in given})
    covariates = pd.DataFrame(index=range(len(tally.region.effort)))
    for name, factor in wanted_columns([*formulas.values()]).items():
        owner = next(k for k, formula in formulas.items() if name in formula.wanted)
        covariates[name] = transect_covariate(name, factor, tally.data, tally.region.effort, owner)
    return DensityTerms(given, declared, formulas, covariates)


def _dispersion(name: str) -> Parameter:
    clumping = Prior("LogNormal", mu=1, sigma=2)
    return Parameter(name, "log", clumping, takes_formula=False, as_infinite=_AS_POISSON)


def multiplier_warnings(tally: Tally, covariates: pd.DataFrame) -> list[str]:
    """A warning if multipliers differ between strata, and no covariate can differ with them."""
    assert tally.effort is not None
    stratum, divisor = tally.effort.stratum, pd.Series(tally.mean_divisor[tally.effort.stratum])
    if np.allclose(divisor, divisor[0], rtol=0.05, atol=0):
        return []
    for _, values in covariates.items():
        is_of_strata = values.groupby(stratum).nunique().max() == 1
        if is_of_strata and divisor.groupby(values.to_numpy()).nunique().max() == 1:
            return []
    return [
        f"The multipliers differ between strata, but the formula for {DENSITY} does not. It "
        "describes what was counted, before they divide it, so a stratum with a smaller multiplier "
        "is given more animals whatever its counts. Add `stratum` to the formula."
    ]


def _refuse_without_formula(spec: WeightedSpec, formulas: dict[str, str]) -> None:
    if SIZE in formulas:
        raise InputError(
            f"formulas['{SIZE}']: it needs a density model. Without one, each group counts at its "
            f"own size, which already allows for differences. Add '{DENSITY}' to the formulas, or "
            f"remove '{SIZE}'."
        )
    if near := difflib.get_close_matches(DENSITY, formulas, n=1, cutoff=0.7):
        raise InputError(f"formulas: '{near[0]}' is not a parameter. Did you mean '{DENSITY}'?")
    if spec.counts is not None:
        raise InputError(
            "counts: they are modelled only with a formula for density. Add "
            f"formulas={{'{DENSITY}': '~ 1'}}, or remove `counts`."
        )


def transect_covariate(
    name: str, factor: bool, data: Table, effort: Effort, owner: str = DENSITY
) -> pd.Series:
    """Each transect's value of a column, or an error that says why it has none."""
    everyone = np.arange(len(effort))
    found = transect_rows(name, data, effort)
    if found is None and data.has(name) and name not in ("stratum", "transect"):
        raise InputError(_why_not_of_transects(name, data, effort, owner))
    sources = [(data, everyone), *effort.sources] if found is None else [found]
    return gather_covariates({name: factor}, sources, effort, everyone)[name]


def _why_not_of_transects(name: str, data: Table, effort: Effort, owner: str) -> str:
    where = f"formulas['{owner}']"
    described = effort.of_row[(effort.of_row >= 0) & ~data.blank(name)]
    lacking = np.setdiff1d(np.arange(len(effort)), described)
    if len(lacking):
        return (
            f"{where}: transect '{effort.names[lacking[0]]}' has no '{name}' in {data.name}. "
            "Its covariates describe transects, so give it for every one, empty ones "
            "included: in the table of transects, or in each one's rows of a flat file."
        )
    if may_be_a_time(name, list(set(data.labels(name, optional=True)))):
        return (
            f"{where}: '{name}' varies within a transect of {data.name}. If it marks repeat "
            f"surveys, give {declaration(name)}, and a row for each transect and {name} with "
            "that occasion's own effort, empty ones included."
        )
    return (
        f"{where}: '{name}' in {data.name} describes sightings, and its covariates describe "
        "transects. Cut the transects into segments that each have one value, or remove it."
    )
