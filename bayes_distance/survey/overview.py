"""A survey in words: what `print(model)`, a fit and its report say of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..data.errors import plural
from .survey import Survey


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
    columns: Sequence[str] = ()  # which column was read as what
    formulas: Sequence[str] = ()
    priors: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def text(self) -> str:
        """The whole of it, as `print(model)` shows it."""
        lines = [self.heading, *self.data, *self.columns]
        sections = {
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
