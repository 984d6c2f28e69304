"""A survey in words: what `print(model)`, a fit and its report say of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data.errors import plural
from ..data.formatting import number
from .survey import Survey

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
    return Overview(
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


def effort_unit(survey: Survey) -> tuple[str, float]:
    """The unit in which effort is reported, and its size in the unit of `Effort.length`."""
    units = survey.inputs.units
    if survey.fieldwork.on_points:
        return "visits", 1.0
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
