"""How animals dive: the parameters of their bouts, and differences between animals."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...parameters.blocks import Parameter
from ...parameters.predictors import Predictors, Rows
from ...parameters.priors import Prior, around
from ...parameters.vector import Parameters, wanted_columns
from ...survey.design import Design, Formulas, Frames
from ...survey.interfaces import Remarks
from ...survey.spec import Spec
from ..tagging import (
    ONE_TAG,
    CueTimes,
    Tagged,
    TagLikelihood,
    entries,
    of_entries,
    overprecise,
    pooling_warning,
)
from .bouts import Bouts, read_bouts
from .likelihood import BoutTimes, DiveCycle, InPhases, Surfacing, TagBouts
from .phases import EXPONENTIAL, EXPONENTIALS, Phases
from .review import choose_phases

CYCLE_AND_FRACTION, TIMES = ("dive_cycle", "surface_fraction"), ("surface_time", "dive_time")
OF_BOUTS = (*CYCLE_AND_FRACTION, *TIMES)
ONLY_AS_INTERCEPT = (
    "tag can only be used as (1 | tag), for availability, when `tags` is given. Remove it."
)


def is_given_by_times(spec: Spec) -> bool:
    """Whether the user's priors or formulas describe the bouts by their mean lengths."""
    times, others = (list(filter(spec.asks_for, names)) for names in (TIMES, CYCLE_AND_FRACTION))
    if times and others:
        raise InputError(
            f"priors: {times[0]} and {others[0]} both have a prior or a formula. Describe the "
            "bouts by surface_time and dive_time, or by dive_cycle and surface_fraction."
        )
    return bool(times)


def declare_bouts(by_times: bool) -> list[Parameter]:
    """The two parameters of the bouts. `bd.MMPP` explains the priors."""
    if by_times:
        return [
            Parameter(name, "log", around(median, 1.4), effect_sd=0.5, kind="time")
            for name, median in zip(TIMES, (100, 160), strict=True)
        ]
    fraction = Prior("LogitNormal", mu=-0.5, sigma=1.25)
    return [
        Parameter("dive_cycle", "log", around(300, 1.25), effect_sd=0.5, kind="time"),
        Parameter("surface_fraction", "logit", fraction, effect_sd=0.5),
    ]


@dataclass(frozen=True)
class KnownSets:
    """Parameters that are given, and not estimated."""

    eta: Mapping[str, Floats]  # by parameter: its value in each set, on its link scale
    weights: Floats  # [set], with a sum of 1


NOTHING_KNOWN = KnownSets({}, np.ones(1))


@dataclass(frozen=True, kw_only=True)
class Dives:
    """The mixture of ways in which a surveyed animal may dive.

    Its *parts* are the `known` sets, crossed with the nodes of a quadrature over the parameters
    that are `varying` between animals. With neither, there is one part.
    """

    names: Sequence[str]  # its parameters, which start with `CYCLE_AND_FRACTION` or with `TIMES`
    varying: Sequence[str] = ()  # those with a random intercept by tag
    known: KnownSets = NOTHING_KNOWN
    phases: Phases = EXPONENTIAL
    exponentials: int = EXPONENTIALS  # see `phases.py`
    bouts: Bouts | None = None  # those of any tags
    in_view: float = 0.0  # the usual seconds for which an animal is in view, if that is given

    def as_given(self, design: Design[Any], formulas: Formulas, has_cues: bool = False) -> Self:
        """With what the arguments say of the tags, the shape of bouts and how animals differ.

        Tags that record the times of cues are left to the design that `has_cues`.
        """
        table, of_terms = design.inputs.others.get("tags"), design.spec.of_terms
        own = {name: formulas[name] for name in self.names if name in formulas}
        varying = [name for name in own if "tag" in own[name].groups and table is not None]
        for name, formula in own.items():
            is_fixed_effect = any("tag" in each.columns for each in formula.variables.values())
            is_fixed_effect |= any(t.group == "tag" and not t.is_intercept for t in formula.random)
            if "tag" in formula.wanted and (is_fixed_effect or name not in varying):
                raise InputError(f"{formula.where}: {ONLY_AS_INTERCEPT}")
        bouts = None
        if table is not None and not has_cues:
            wanted, depth = wanted_columns([*own.values()]), of_terms["surface_depth"]
            bouts = read_bouts(table, depth, wanted, design.inputs.units, design.summary)
        phases = choose_phases(of_terms["bout_cv"], bouts, self.exponentials, design.summary)
        return replace(self, varying=varying, phases=phases, bouts=bouts)

    def frames(self, surveyed: pd.DataFrame, tagged: pd.DataFrame | None = None) -> Frames:
        """Its formulas learn from the `tagged` animals' covariates as well as from the survey's."""
        tagged = tagged if self.bouts is None else self.bouts.covariates
        if tagged is not None:
            surveyed = surveyed[[name for name in tagged if name != "tag"]]
            if "tag" in tagged:  # surveyed animals have no tag, and must add no level
                surveyed = surveyed.assign(tag=tagged["tag"].iloc[0])
            surveyed = pd.concat([tagged, surveyed])
        return dict.fromkeys(self.names, surveyed)

    @property
    def by_times(self) -> bool:
        """Whether the first two parameters are the mean bouts."""
        return self.names[0] == TIMES[0]

    def mean_bouts(self, eta: Floats) -> tuple[Floats, Floats]:
        """The seconds at the surface and below, from link-scale parameters on the last axis."""
        if self.by_times:
            return np.exp(eta[..., 0]), np.exp(eta[..., 1])
        cycle = np.exp(eta[..., 0])
        return cycle * expit(eta[..., 1]), cycle * expit(-eta[..., 1])

    def means(
        self, predictors: Callable[[Integers], Predictors], at: Integers
    ) -> DiveCycle | BoutTimes:
        """The same as a graph, with `predictors` at the positions `at`."""
        kind = BoutTimes if self.by_times else DiveCycle
        return kind(predictors(at[..., 0]), predictors(at[..., 1]))

    def surfacing(self, rows: Rows, at: Integers, weights: Floats) -> Surfacing:
        """The graph of surveyed animals, from the results of `mixture_rows`."""
        return Surfacing(self.means(rows.predictors, at), weights, InPhases.of(self.phases))

    def tags_graph(self, parameters: Parameters) -> TagBouts:
        """That of the likelihood of the `bouts`."""
        assert self.bouts is not None
        rows = Rows(parameters)
        means = self.means(rows.predictors, self.own_rows(rows, self.bouts.covariates))
        return self.bouts.graph(means, self.phases)

    def bouts_alone(self) -> TagLikelihood:
        """The same with its gradient, as a function of each tag's own parameters."""
        assert self.bouts is not None
        at = np.arange(len(self.bouts.labels) * len(self.names)).reshape(-1, len(self.names))
        return of_entries(self.bouts.graph(self.means(entries, at), self.phases))

    def review_pooling(
        self, parameters: Parameters, tags: Bouts | CueTimes, alone: TagLikelihood
    ) -> Remarks:
        """Warn of parameters that the tags share but do not agree on, as in `tagging.py`."""
        informed = [name for name in self.names if name in OF_BOUTS or self.bouts is None]
        pooled = [n for n in informed if parameters.is_free(n) and n not in self.varying]
        if not pooled or len(tags.labels) == 1:
            return Remarks(notes=[ONE_TAG] if pooled else [])
        own = self.of_tags(parameters, tags.covariates)
        tagged = Tagged(self.names, own, alone, np.diff(tags.bounds))
        if not (ratios := overprecise(parameters, tagged, pooled)):
            return Remarks()
        formulas = {}
        for name in ratios:
            formula = parameters.blocks[name].formula
            formulas[name] = "~ (1 | tag)" if formula is None else f"{formula.text} + (1 | tag)"
        return Remarks(warnings=[pooling_warning(len(tags.labels), ratios, f"formulas={formulas}")])

    def of_tags(self, parameters: Parameters, tagged: pd.DataFrame) -> Predictors:
        """Each tagged animal's own parameters, by (tag, parameter)."""
        rows = Rows(parameters)
        return rows.predictors(self.own_rows(rows, tagged))

    def mixture_rows(
        self, rows: Rows, frame: pd.DataFrame, resolution: float = 1.0
    ) -> tuple[Integers, Floats]:
        """Positions by (row of `frame`, part, parameter), and the parts' weights."""
        deviations, weights = self._quadrature(resolution)
        sets = range(len(self.known.weights))
        parts = [self._rows(rows, frame, known, own) for known in sets for own in deviations]
        return np.stack(parts, axis=1), np.outer(self.known.weights, weights).ravel()

    def to_draw_from(self, parameters: Parameters, frame: pd.DataFrame) -> Predictors:
        """By (deviations of 0 or 1, known set, row of `frame`, parameter), for `drawn`."""
        rows, sets = Rows(parameters), range(len(self.known.weights))
        deviations = np.zeros(len(self.varying)), np.ones(len(self.varying))
        return rows.predictors(
            np.array([[self._rows(rows, frame, k, z) for k in sets] for z in deviations])
        )

    def drawn(self, eta: Floats, donors: Integers, rng: np.random.Generator) -> Floats:
        """By (donor, parameter), an animal drawn at random. `eta` holds those of `to_draw_from`."""
        weights, varying = self.known.weights, np.isin(self.names, self.varying)
        typical, higher = eta[:, rng.choice(len(weights), len(donors), p=weights), donors]
        deviations = rng.normal(size=(len(donors), varying.sum()))
        typical[:, varying] += (higher[:, varying] - typical[:, varying]) * deviations
        return typical

    def own_rows(self, rows: Rows, tagged: pd.DataFrame) -> Integers:
        """Positions by (tag, parameter). Tags depend on no known parameter, so any set will do."""
        return self._rows(rows, tagged, 0, None)

    def _quadrature(self, resolution: float) -> tuple[Floats, Floats]:
        """Gauss-Hermite rules, crossed: deviations by (part, varying parameter), and weights."""
        dimensions = len(self.varying)
        usual = {1: 7, 2: 4}.get(dimensions, 3)  # nodes in each dimension
        count = max(2, round(usual * resolution**0.75))
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        picks = np.array([*itertools.product(range(count), repeat=dimensions)], dtype=int)
        return nodes[picks], (weights / weights.sum())[picks].prod(axis=1)

    def _rows(
        self, rows: Rows, frame: pd.DataFrame, sets: Integers | int, deviations: Floats | None
    ) -> Integers:
        """`deviations` are in standard deviations, with the varying parameters on the last axis."""
        columns = []
        for name in self.names:
            if name in self.known.eta:
                columns.append(rows.constant(np.full(len(frame), self.known.eta[name][sets])))
            elif name in self.varying and deviations is not None:
                own = deviations[..., self.varying.index(name)]
                columns.append(rows.add(name, frame, {"tag": own}))
            else:
                columns.append(rows.add(name, frame))
        return np.column_stack(columns)
