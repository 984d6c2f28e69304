"""A density model: the counts on transects, and any group sizes, as part of the likelihood.

`abundance/density/` has its graphs, its estimator and its simulator.
"""

import difflib
import math
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..abundance.density.estimator import ModelledDensity
from ..abundance.density.grid import neighbours
from ..abundance.density.likelihood import Observations, model_counts
from ..abundance.density.review import count_misfits
from ..abundance.density.simulation import CountSimulator
from ..abundance.density.surface import (
    DENSITY,
    DISPERSION,
    SIZE,
    SIZE_DISPERSION,
    Surface,
    local_groups,
    transect_covariate,
)
from ..abundance.tally import Tally
from ..abundance.weighting import Weighting
from ..data.arrays import Floats
from ..data.errors import InputError, choice, mapping
from ..designs.weighted import WeightedDesign
from ..parameters.blocks import Parameter
from ..parameters.priors import Prior
from ..parameters.vector import Values, wanted_columns
from ..survey.design import Design, Formulas, Frames
from ..survey.expression import LOG_LIKELIHOOD, Graph
from ..survey.interfaces import Remarks
from ..survey.likelihood import Likelihood
from ..survey.spec import Spec
from ..survey.survey import Survey, Term

FAMILIES = ("negative_binomial", "poisson")


_AS_POISSON = 1e4  # a dispersion


class TransectCounts(Term):
    """A formula for `group_density` asks for it, and `counts` chooses their distribution."""

    arguments = ("counts",)
    suits, otherwise = WeightedDesign, "Its likelihood already holds the number of detections."
    design: WeightedDesign[Any]

    @classmethod
    def of(cls, design: Design[Any]) -> Self | None:
        given = mapping("formulas", design.spec.formulas, "{'parameter': '~ covariate'}")
        if DENSITY not in given:
            _refuse_without_formula(design.spec, given)
        return cls(design) if DENSITY in given else None

    def declare(self) -> list[Parameter]:
        tally, given = self.design.tally, self.design.spec.of_terms["counts"]
        self.is_poisson = choice("counts", given or FAMILIES[0], FAMILIES) == "poisson"
        if tally.region is None:
            raise InputError(
                f"formulas['{DENSITY}']: it models the counts on transects, and the survey has no "
                "effort. Give `effort`, with a row for every transect, empty ones included."
            )
        self.effort = tally.region.effort
        # With multipliers the result `group_density` is not the parameter, so their names differ.
        typical = Prior("LogNormal", mu=math.log(300 / tally.region.covered.sum()), sigma=2.5)
        wider = tally.between_species
        declared = [
            Parameter(DENSITY, "log", typical, vector=bool(tally.multipliers.priors), wider=wider)
        ]
        if not self.is_poisson:
            declared.append(_dispersion(DISPERSION))
        if tally.models_sizes:
            mean_size = Parameter(
                SIZE, "log", Prior("LogNormal", mu=1.5, sigma=2), vector=True, wider=wider
            )
            declared += [mean_size, _dispersion(SIZE_DISPERSION)]
        return declared

    def read(self, formulas: Formulas) -> Frames:
        """Both formulas' covariates, with a row for each transect."""
        self.formulas = {name: formulas[name] for name in (DENSITY, SIZE) if name in formulas}
        self.covariates, data = pd.DataFrame(index=range(len(self.effort))), self.design.inputs.data
        tally = self.design.tally
        for name, factor in wanted_columns(
            [*self.formulas.values()], [*tally.between_species]
        ).items():
            owner = next(k for k, formula in self.formulas.items() if name in formula.wanted)
            self.covariates[name] = transect_covariate(name, factor, data, self.effort, owner)
        return dict.fromkeys(self.formulas, tally.by_species(self.covariates))

    def _covariates_of(self, name: str) -> pd.DataFrame:
        return self.covariates.filter(self.formulas[name].wanted if name in self.formulas else [])

    def extend(self, survey: Survey) -> Survey:
        design, weighting, exposure = self.design, survey.estimator, self.design.exposure
        assert isinstance(weighting, Weighting) and exposure is not None
        parameters, tally, covariates = (
            design.parameters,
            design.tally,
            self._covariates_of(DENSITY),
        )
        if (
            tally.models_sizes
            and (tally.counted.sizes == 1).all()
            and not design.inputs.placeholders
        ):
            raise InputError(
                f"formulas['{SIZE}']: every group in {tally.data.name} has the size 1. Name the "
                "column of sizes with columns={'size': ...}, or remove this formula."
            )
        counts = model_counts(
            parameters, self.covariates, tally, exposure, design.log_p, design.stands_for
        )
        counts = replace(counts, graph=counts.graph._replace(size_weight=weighting.sighting_weight))
        transect = np.full(len(survey.labels.observations), -1)
        transect[: len(design.rows)] = self.effort.of_row[design.rows]
        observations = Observations(transect)
        design.summary.notes.append(self._how_totals_are_made())
        design.summary.warnings += multiplier_warnings(tally, covariates)

        first = np.unique(counts.graph.place, return_index=True)[1]
        cells = tally.by_species(self.covariates.iloc[first])

        def surface(name: str) -> Surface:
            return Surface(parameters, cells, local_groups(parameters, self.covariates, name), name)

        self.estimator = ModelledDensity(
            weighting=weighting,
            counts=counts,
            observations=observations,
            covariates=covariates,
            surface=surface(DENSITY),
            size=surface(SIZE) if tally.models_sizes else None,
        )
        simulator = CountSimulator(
            strip=design.simulator(),
            counts=counts,
            observations=observations,
            columns=list(dict.fromkeys([*self.covariates, *exposure.columns])),
            written=design.written,
            neighbours=cache(
                partial(neighbours, self.formulas.get(DENSITY), self.estimator.surveyed())
            ),
        )
        labels = observations.labels(list(self.effort.names), survey.labels.observations)
        and_sizes = " and sizes" if tally.models_sizes else ""
        return replace(
            survey,
            description=f"{survey.description}, {self._family} counts{and_sizes}",
            labels=replace(survey.labels, observations=labels),
            likelihood=self._joined_to(survey.likelihood),
            latents=survey.latents and self._joined_to(survey.latents),
            estimator=self.estimator,
            simulator=simulator,
            has_counts=True,
        )

    def _joined_to(self, sightings: Likelihood) -> Likelihood:
        design, estimator, counts = self.design, self.estimator, self.estimator.counts

        def graph() -> Graph:
            of_counts = counts.graph._replace(detection=design.exposed_p.graph)
            return estimator.observations.graph(sightings.expression.graph, of_counts)

        def terms(theta: Floats) -> Values:
            return {LOG_LIKELIHOOD: estimator.joined(theta, sightings.pointwise(theta))}

        joined = Likelihood(graph)
        return design.with_counts(sightings, counts, joined, terms)

    @property
    def _family(self) -> str:
        return "Poisson" if self.is_poisson else "negative binomial"

    def _how_totals_are_made(self) -> str:
        if not len(self.covariates.columns) and self.design.tally.modelled_species:
            return "The counts are modelled with one density for each species, in all the strata."
        if not len(self.covariates.columns):
            return "The counts are modelled with one density, which all the strata share."
        return (
            "The counts are modelled. With no grid, density is the fitted mean over the transects, "
            "which is the region's only if they represent it. For the region, use "
            "abundance(grid=...)."
        )

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        return Remarks([], count_misfits(self.estimator, thetas))

    def modelled(self) -> object:
        observed = self.estimator.counts.by_species.tolist()
        return [
            sorted(zip(self.effort.names, observed, strict=True)),
            self.design.tally.models_sizes,
        ]

    def methods(self) -> list[str]:
        sentence = (
            f"The counts on the transects were {self._family}, and were modelled jointly with "
            "detection (compare Hedley and Buckland, 2004)."
        )
        sizes = ["Mean group size was modelled too."] if self.design.tally.models_sizes else []
        species = self.design.tally.modelled_species
        each = [f"Each of {len(species.named)} species had its own counts."] if species else []
        return [sentence, *each, *sizes]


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


def _refuse_without_formula(spec: Spec, formulas: dict[str, str]) -> None:
    if SIZE in formulas:
        raise InputError(
            f"formulas['{SIZE}']: it needs a density model. Without one, each group counts at its "
            f"own size, which already allows for differences. Add '{DENSITY}' to the formulas, or "
            f"remove '{SIZE}'."
        )
    if near := difflib.get_close_matches(DENSITY, formulas, n=1, cutoff=0.7):
        raise InputError(f"formulas: '{near[0]}' is not a parameter. Did you mean '{DENSITY}'?")
    if spec.of_terms["counts"] is not None:
        raise InputError(
            "counts: they are modelled only with a formula for density. Add "
            f"formulas={{'{DENSITY}': '~ 1'}}, or remove `counts`."
        )
