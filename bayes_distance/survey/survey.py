"""A survey: a design and its terms, joined by the builder. The verbs know nothing else."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..data.arrays import Flags, Floats, Integers
from ..data.effort import Effort, gather_covariates
from ..data.errors import plural
from ..data.fieldwork import Fieldwork
from ..data.lookalikes import SNAPSHOTS
from ..data.summary import DataSummary, listed, number
from ..data.table import Table
from ..parameters.blocks import Parameter
from ..parameters.predictors import Predictors
from ..parameters.vector import Parameters, Values, wanted_columns
from .design import Design, Formulas, Frames
from .expression import Graph
from .interfaces import DataTable, Estimator, Figure, Labels, Remarks, Replicate, Simulator
from .likelihood import Likelihood
from .spec import Inputs, Spec


class Term:
    """Something that several designs can add. Every method does nothing unless it is overridden.

    The builder calls `of`, `declare` and `read` while the design is reading, and the rest once
    `design.parameters` exist.
    """

    arguments: ClassVar[tuple[str, ...]] = ()  # of the constructor, where each defaults to None
    tables: ClassVar[tuple[str, ...]] = ()  # those of them that are tables
    suits: ClassVar[type | tuple[type, ...]] = Design  # the designs that can have it
    otherwise: ClassVar[str] = ""  # why the others cannot

    def __init__(self, design: Any) -> None:
        self.design = design

    @classmethod
    def of(cls, design: Design[Any]) -> Self | None:
        """The term, if the design's arguments ask for it."""
        is_given = any(design.spec.of_terms[name] is not None for name in cls.arguments)
        return cls(design) if is_given else None

    def declare(self) -> list[Parameter]:
        """Its own parameters."""
        return []

    def wanted(self, formulas: Formulas) -> dict[str, bool]:
        """The columns that it needs in the design's `population`, with True for a factor."""
        return {}

    def read(self, formulas: Formulas) -> Frames:
        """Read and check its data. Returns its covariates for any parameters that it informs."""
        return {}

    def covariates_in(self, table: Table, rows: Integers, formulas: Formulas) -> pd.DataFrame:
        """At the `rows` of its table, the columns that the parameters which it `informs` read."""
        own = [formulas[name] for name in self.informs() if name in formulas]
        return gather_covariates(wanted_columns(own), [(table, rows)], None, None)

    def labels(self) -> list[str]:
        """A name for each observation. A term that has any needs a `graph` and `summarise`."""
        return []

    def graph(self) -> Graph:
        """Its output `log_likelihood` has a term for each of those."""
        raise NotImplementedError

    def of_sightings(self) -> Callable[[], Graph] | None:
        """What makes the graph of any log-likelihood that it adds to each of the design's own."""
        return None

    def judge(self) -> None:
        """Warn of what is doubtful in its data. Placeholders are not judged."""

    def informs(self) -> list[str]:
        """The parameters that it informs from outside, so that more effort does not help them."""
        return []

    def summarise(self, theta: Floats | None, rng: np.random.Generator | None) -> Replicate | None:
        """Its data for predictive checks, or with `theta`, data that are simulated like them."""
        return None

    def extend(self, survey: "Survey") -> "Survey":
        """The survey with any change to its likelihood, its estimator or its simulator."""
        return survey

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        """Notes and warnings that need the posterior."""
        return Remarks()

    def modelled(self) -> object:
        """What it adds to the data of the likelihood, as plain values, or None."""
        observed = self.summarise(None, None)
        return None if observed is None else [array.tolist() for array in observed.arrays.values()]

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        """As a design's."""
        return {}

    def redesign(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that simulate a plan, for any of its `changes` that are of fieldwork."""
        return {}

    def afresh(
        self, spec: Spec, changes: Mapping[str, Any], theta: Floats, rng: np.random.Generator
    ) -> Spec:
        """A planned survey's `spec`, with any table of its own that the `changes` make anew."""
        return spec

    def methods(self) -> list[str]:
        """Its sentences in the report. Works that they cite are in `report/references.md`."""
        return []

    def figures(self) -> dict[str, Figure]:
        """Its plots in the report."""
        return {}

    def data_tables(self) -> dict[str, DataTable]:
        """Its tables in the report, by heading."""
        return {}


SEPARATOR = "::"  # between a member's name and that of a variable, as in PyMC


@dataclass(frozen=True, eq=False)
class Member:
    """One survey of a joint model."""

    name: str
    survey: "Survey"
    theta: Predictors  # its own, from the joint one
    multipliers: Mapping[str, int]  # where the log of each is in the joint theta
    counts: Flags  # by observation. One that an earlier member has too does not count
    unit_area: float  # its unit of area, in the joint one

    def thetas(self, joint: Floats) -> Floats:
        """`theta`, with any leading axes."""
        return np.ascontiguousarray((joint[..., self.theta.index] * self.theta.weight).sum(axis=-1))

    def named(self, variable: str) -> str:
        """The joint name of one of its results."""
        return self.name + SEPARATOR + variable

    def says(self, text: str) -> str:
        """A remark or label of its own, with its name."""
        return f"{self.name}: {text}"

    def own_draws(self, posterior: Values, thetas: Floats) -> Values:
        """Its parameters, multipliers and results under their own names, from the joint ones."""
        prefix = self.named("")
        own = {k.removeprefix(prefix): v for k, v in posterior.items() if k.startswith(prefix)}
        own |= {name: np.exp(thetas[:, at]) for name, at in self.multipliers.items()}
        return own | self.survey.parameters.values_of_theta(self.thetas(thetas))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey:
    """Everything that follows from a model's arguments, whole and unchanging."""

    design: Design[Any]
    terms: Sequence[Term]
    # From other arguments, and any priors of a saved fit, to another survey of the same design.
    rebuild: Callable[..., "Survey"]

    spec: Spec  # with its tables read
    inputs: Inputs
    effort: Effort | None
    data_summary: DataSummary
    fieldwork: Fieldwork
    description: str
    labels: Labels
    parameters: Parameters
    likelihood: Likelihood  # with any latent variables integrated out
    latents: Likelihood | None  # given them, if they are sampled
    estimator: Estimator
    simulator: Simulator
    has_counts: bool = False  # whether the counts on transects have been added to the likelihood

    @property
    def members(self) -> Mapping[str, Member]:
        """Those of a joint model."""
        return self.design.members

    @property
    def sampled_likelihood(self) -> Likelihood:
        """The likelihood that the sampler sees."""
        return self.latents or self.likelihood

    @property
    def sampled_factor(self) -> Likelihood:
        """All that the sampler multiplies the priors by: that likelihood, and any restriction."""
        likelihood, restriction = self.sampled_likelihood, self.design.restriction
        return likelihood if restriction is None else restriction.tapering(likelihood)

    def observed(self) -> Replicate:
        """The data, summarised for predictive checks."""
        return self._with_terms(self.simulator.observed(), None, None)

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        """Simulated data like them, or None if those would be too large to make."""
        own = self.simulator.replicate(theta, rng)
        return None if own is None else self._with_terms(own, theta, rng)

    def _with_terms(
        self, own: Replicate, theta: Floats | None, rng: np.random.Generator | None
    ) -> Replicate:
        parts = [own, *filter(None, (term.summarise(theta, rng) for term in self.terms))]
        return Replicate(
            {name: array for part in parts for name, array in part.arrays.items()},
            {name: value for part in parts for name, value in part.statistics.items()},
            np.concatenate([part.by_observation for part in parts]),
            {name: column for part in parts for name, column in part.sightings.items()},
            own.by_species,
        )

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        """The design's and the terms' notes and warnings on a posterior."""
        found = [part.review(thetas, posterior) for part in self._parts]
        notes = [note for each in found for note in each.notes]
        return Remarks(notes, [warning for each in found for warning in each.warnings])

    @property
    def _parts(self) -> list[Design[Any] | Term]:
        return [self.design, *self.terms]

    def modelled(self) -> object:
        """What the likelihood is of, as plain values. Fits are compared only if these are equal."""
        return list(filter(None, (part.modelled() for part in self._parts)))

    def methods(self) -> list[str]:
        """How it was modelled, in sentences."""
        return [sentence for part in self._parts for sentence in part.methods()]

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        """The design's and the terms'."""
        return {label: each for part in self._parts for label, each in part.alternatives().items()}

    def figures(self) -> dict[str, Figure]:
        """The plots that are not of `design.curves`."""
        return {name: each for part in self._parts for name, each in part.figures().items()}

    def curve_faults(self, theta: Floats) -> list[str]:
        """Where each curve is invalid at these parameters, if any is."""
        return [fault for check in self.design.curve_checks if (fault := check.fault(theta))]

    def curve_steps(self, theta: Floats) -> list[str]:
        """A warning for each curve that is too abrupt to integrate at these parameters."""
        return [each for check in self.design.curve_checks for each in check.step_warnings(theta)]

    def changed(self, **arguments: object) -> "Survey":
        """The survey that other arguments give."""
        return self.rebuild(self.spec.changed(**arguments))

    def __reduce__(self) -> tuple[object, ...]:
        # The parts hold closures and compiled code, so a copy is built afresh.
        return self.rebuild, (self.spec, self.parameters.to_record())


# A survey in words: what `print(model)`, a fit and its report say of it.

READING = "How the tables were read"


@dataclass(frozen=True, kw_only=True)
class Overview:
    """Plain text only, so that a saved fit can be shown even if its survey cannot be rebuilt."""

    title: str
    heading: str  # the class and the design's settings
    source: str  # the name of the sightings' table
    distance_unit: str
    area_unit: str
    variables: Sequence[str]  # the parameters' names in the posterior
    summarised: Sequence[str]  # the design's own derived quantities
    counts: Mapping[str, int] = field(default_factory=dict)
    data: Sequence[str] = ()  # what was used and left out
    reading: Sequence[str] = ()  # how the tables were understood, and how the total follows
    columns: Sequence[str] = ()  # which column was read as what
    formulas: Sequence[str] = ()
    priors: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def text(self) -> str:
        """The whole of it, as `print(model)` shows it."""
        lines = [self.heading, *self.data, *self.columns]
        sections = {
            READING: self.reading,
            "Formulas": self.formulas,
            "Priors": [f"{name}: {prior}" for name, prior in self.priors],
            "Notes": self.notes,
            "Warnings": self.warnings,
        }
        for heading, body in sections.items():
            if body:
                lines += [f"{heading}:", *(f"  {line}" for line in body)]
        return "\n".join(lines)


def overview_of(survey: Survey) -> Overview:
    """The words for a survey."""
    blocks, data_summary = survey.parameters.blocks, survey.data_summary
    overview = Overview(
        title=survey.design.title,
        heading=f"{survey.design.label}: {survey.description}",
        source=survey.inputs.data.name,
        distance_unit=survey.inputs.units.distance,
        area_unit=survey.inputs.units.area,
        variables=[block.variable for block in blocks.values()],
        summarised=survey.design.summarised,
        counts=data_summary.counts,
        data=_data_lines(survey),
        reading=_reading(survey),
        columns=data_summary.columns,
        formulas=[
            f"{name} {block.formula.text} ({block.parameter.link} link)"
            for name, block in blocks.items()
            if block.formula and not block.parameter.entries
        ],
        priors=[line for block in blocks.values() for line in block.describe()],
        notes=data_summary.notes,
        warnings=data_summary.warnings,
    )
    if not survey.members:
        return overview
    own = [(each, overview_of(each.survey)) for each in survey.members.values()]
    return replace(
        overview,
        distance_unit=listed(
            [*dict.fromkeys(f"{its.distance_unit} for {m.name}" for m, its in own)]
        ),
        source=", ".join(dict.fromkeys(its.source for _, its in own)),
        counts={each.says(k): n for each, its in own for k, n in its.counts.items()},
        data=[each.says(line) for each, its in own for line in (its.heading, *its.data)],
        reading=[each.says(line) for each, its in own for line in its.reading],
        columns=[each.says(line) for each, its in own for line in its.columns],
    )


def effort_unit(survey: Survey) -> tuple[str, float]:
    """The unit in which effort is reported, and its size in the unit of `Effort.length`."""
    units = survey.inputs.units
    if survey.fieldwork.on_points:
        are_cameras = survey.effort is not None and np.median(survey.effort.given) >= SNAPSHOTS
        return "snapshots" if are_cameras else "visits", 1.0
    if "effort" in units.names and units.metres is not None:
        return str(units.names["effort"]), units.effort_factor()
    return units.distance, 1.0


def _reading(survey: Survey) -> list[str]:
    """The few lines from which a user can see that a table was misunderstood."""
    fieldwork, effort = survey.fieldwork, survey.effort
    kind, whole = ("point", "circle") if fieldwork.on_points else ("line", "strip")
    lines = [f"The transects are {kind}s. {fieldwork.of_rows}", fieldwork.of_distances]
    share = f"{_span(100 * fieldwork.share)}% of its {whole}"
    if not fieldwork.on_points and (fieldwork.share == 1).all():
        share += ", on both sides"
    if effort is None or fieldwork.covered is None:
        return [*lines, f"Each {kind} was searched over {share}.", fieldwork.of_total]
    searches, (unit, size) = np.bincount(effort.line), effort_unit(survey)
    length, area_unit = effort.length / size, survey.inputs.units.area
    if searches.max() > 1:
        times = f"on {_span(searches)} occasions, each with its own effort"
    elif fieldwork.on_points:
        times = "as often as its effort says"
    else:
        times = "once, unless its effort is the sum of several passes"
    of_region = "" if effort.area is None else " Abundance is density times each stratum's area."
    return [
        *lines,
        f"Each {kind} was searched {times}, over {share}.",
        f"The total effort is {number(length.sum())} {unit}. The shortest is "
        f"{number(length.min())} and the longest is {number(length.max())}. It covers "
        f"{number(fieldwork.covered.sum())} {area_unit}.",
        fieldwork.of_total + of_region,
    ]


def _span(values: np.ndarray) -> str:
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    return low if low == high else f"{low} to {high}"


def _data_lines(survey: Survey) -> list[str]:
    lines = [
        f"{what[0].upper()}{what[1:]}: {n:,}" for what, n in survey.data_summary.counts.items()
    ]
    if survey.effort is not None:
        count = len(survey.effort.strata)
        strata = "1 stratum" if count == 1 else f"{count} strata"
        transects = int(survey.effort.lines_by_stratum().sum())
        lines.append(f"Effort: {plural(transects, 'transect')} in {strata}")
        if labels := survey.effort.occasions.labels:
            span = labels[0] if len(labels) == 1 else f"from {labels[0]} to {labels[-1]}"
            by = " and ".join(survey.effort.occasions.columns)
            lines.append(f"Occasions: {len(labels):,} by {by}, {span}")
    return lines
