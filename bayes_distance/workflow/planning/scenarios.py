"""The surveys that a plan compares, and the transects of each."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...abundance.multipliers import has_covered_area
from ...data.arrays import Flags, Floats, Integers
from ...data.columns import SPELLINGS
from ...data.effort import Effort
from ...data.errors import InputError, choice, is_number, mapping
from ...data.links import without_links
from ...data.table import Table, column_names, read_table
from ...data.units import Units
from ...parameters.priors import plain_copy
from ...parameters.vector import Parameters
from ...survey.interfaces import Masking
from ...survey.spec import Spec
from ...survey.survey import Survey

# More or less effort than the pilot's: copies of its transects, of which the last is partial.


@dataclass(frozen=True)
class Copies:
    """`searched` is by (copy, transect of the pilot's `effort`)."""

    effort: Effort
    searched: Flags

    @classmethod
    def drawn(cls, effort: Effort, multiple: float, rng: np.random.Generator) -> "Copies":
        """Each stratum has `multiple` times its lines on average, and at least one."""
        stratum = effort.stratum[np.unique(effort.line, return_index=True)[1]]
        searched = np.zeros((int(np.ceil(multiple)), len(stratum)), dtype=bool)
        for s in range(len(effort.strata)):
            lines = rng.permutation(np.flatnonzero(stratum == s))
            count = max(int(multiple * len(lines) + rng.uniform()), 1)
            copy, place = np.divmod(np.arange(count), len(lines))
            searched[copy, lines[place]] = True
        return cls(effort, searched[:, effort.line])

    def joined(self, tables: Sequence[Table]) -> pd.DataFrame:
        """The rows of each copy's table on the transects that it searched, under new labels."""
        effort, parts = self.effort, []
        strata = np.array(effort.strata, dtype=object)[effort.stratum]
        for copy, (table, searched) in enumerate(zip(tables, self.searched, strict=True)):
            labels, known = table.labels("transect"), effort.labels
            cells = table.cells.assign(**{table.require("transect"): labels + f" copy {copy}"})
            if table.has("stratum") and len(effort.strata) > 1:
                labels, known = table.labels("stratum") + "/" + labels, strata + "/" + known
            if table.has("object"):
                objects = table.labels("object", optional=True)
                cells[table.require("object")] = np.where(objects == "", "", objects + f"-{copy}")
            parts.append(cells[pd.Index(labels).isin(known[searched])])
        return pd.concat(parts, ignore_index=True)

    def specification(self, spec: Spec, surveys: Sequence[pd.DataFrame]) -> Spec:
        """`spec` for the simulated `surveys`, of which there is one for each copy."""
        columns = column_names(spec.columns)

        def repeated(table: Table) -> Table | pd.DataFrame:
            return self.joined([table] * len(surveys)) if table.has("transect") else table

        # A table of one transect need not name it, and the simulated table then has its effort.
        effort = [t for t in spec.effort_tables() if t.has("transect") or not t.has("effort")]
        tables: dict[str, Any] = {
            "data": self.joined([read_table(frame, "data", columns) for frame in surveys]),
            "effort": [repeated(table) for table in effort] or None,
        }
        if (sections := getattr(spec, "sections", None)) is not None:
            tables["sections"] = repeated(read_table(sections, "sections", columns))
        return spec.changed(**tables)


def on_shorter_line(spec: Spec, survey: pd.DataFrame, share: float) -> Spec:
    """`spec` for the first `share` of a simulated survey of one line with a `length`."""
    table = read_table(survey, "data", column_names(spec.columns))
    if not table.has("position"):
        raise InputError("vary['effort']: to shorten a single line, give positions and not times.")
    length = share * Units(spec.units).quantity(spec.arguments()["length"], "length", "length")
    changes: dict[str, Any] = {"length": length}
    return spec.changed(data=survey[table.numbers("position") <= length], **changes)


# The surveys that a plan compares: one for each combination of what is varied.

EFFORT = "effort"
_MOST_EFFORT = 1000
# Arguments that change what is seen or written down. Any other changes only the analysis.
_OF_THE_STRIP = ("truncation", "left", "bins", "radial_limit")
_OF_FIELDWORK = (
    *_OF_THE_STRIP,
    *("lag", "speed", "half_width", "forward_limit", "max_move", "rounding", "across"),
    *("configuration", "trials", "until", "resightings", "sampled_fraction", "multipliers"),
)
_OF_THE_TABLES = ("data", "columns", "units", "transect", "length", "sections")


@dataclass(frozen=True)
class Scenario:
    """`template` simulates the pilot's transects, and `analysis` has the arguments of the fits.

    `source` says where each entry of the template's theta is in the pilot's, or is -1 for 0.
    """

    labels: Mapping[str, object]
    changes: Mapping[str, Any]
    effort: float
    template: Survey
    recorded: Masking | None
    analysis: Spec
    source: Integers

    def theta(self, of_pilot: Floats) -> Floats:
        """The same truth, as the template reads it."""
        return np.where(self.source >= 0, of_pilot[self.source], 0.0)


def read_scenarios(pilot: Survey, vary: object) -> list[Scenario]:
    """Refuse any combination that cannot be simulated, before a run starts."""
    arguments = pilot.spec.arguments()
    allowed = [name for name in (*arguments, *pilot.design.choices) if name not in _OF_THE_TABLES]
    options = {}
    for name, listed in (mapping("vary", vary, "{'effort': [1, 2, 4]}") or {EFFORT: [1]}).items():
        choice("vary", name, allowed)
        listed = listed.tolist() if isinstance(listed, np.ndarray) else listed
        is_list = isinstance(listed, list | tuple | range)
        if not is_list or not len(listed) or len({*map(repr, listed)}) < len(listed):
            raise InputError(f"vary['{name}']: give a list of different values, as in [1, 2].")
        options[name] = list(listed)
    scenarios = []
    for values in itertools.product(*options.values()):
        changes = dict(zip(options, values, strict=True))
        try:
            scenarios.append(_scenario(pilot, changes))
        except InputError as error:
            raise InputError(f"plan, with {described(changes)}: {error}") from None
    return scenarios


def described(labels: Mapping[str, object]) -> str:
    """As in 'effort 2, lag 20'."""
    return ", ".join(f"{name} {value}" for name, value in labels.items())


def _scenario(pilot: Survey, varied: Mapping[str, Any]) -> Scenario:
    changes = {name: plain_copy(value, name) for name, value in varied.items()}
    effort = changes.pop(EFFORT, 1)
    if not is_number(effort) or not 0 < effort <= _MOST_EFFORT:
        raise InputError(
            f"give the effort as a multiple of the pilot's, above 0 and up to {_MOST_EFFORT}."
        )
    if pilot.effort is None and set(changes) & set(_OF_THE_STRIP):
        raise InputError(
            "the pilot has no effort, so its total is that of one strip. Give it `effort` to "
            "compare strips of other widths."
        )
    if has_covered_area(pilot.inputs) and set(changes) & set(_OF_THE_STRIP):
        raise InputError(
            "the transects' covered areas are those of the pilot's own strip. To let them follow "
            "its width, give columns={'covered_area': None}, and each transect's share of its "
            "strip in `sampled_fraction`."
        )
    of_terms = {k: v for term in pilot.terms for k, v in term.redesign(changes).items()}
    of_fieldwork = (*_OF_FIELDWORK, *pilot.design.choices, *of_terms)
    fieldwork = {name: value for name, value in changes.items() if name in of_fieldwork} | of_terms
    if replaced := [name for name in fieldwork if name in SPELLINGS]:  # these may be columns too
        fieldwork["columns"] = column_names(pilot.spec.columns) | dict.fromkeys(replaced)
    redesign = pilot.design.redesign(fieldwork)
    simulated = dict(redesign.simulated)
    if getattr(pilot.spec, "latent", None) == "sampled":
        simulated["latent"] = "marginal"
    length = getattr(pilot.spec, "length", None)
    if length is not None and effort > 1:  # a single line is made longer
        simulated["length"] = effort * pilot.inputs.units.quantity(length, "length", "length")
    template = pilot.changed(**simulated) if simulated else pilot

    analysed = {name: value for name, value in changes.items() if name not in of_fieldwork}
    analysis = template.spec.changed(**{**redesign.analysed, **analysed})
    if analysed and not redesign.analysed:
        pilot.rebuild(analysis)
    return Scenario(
        labels={k: v if is_number(v) or isinstance(v, str) else repr(v) for k, v in varied.items()},
        changes=changes,
        effort=float(effort),
        template=template,
        recorded=redesign.recorded,
        analysis=analysis.changed(effort=without_links(analysis.effort_tables())),
        source=_source(pilot.parameters, template.parameters),
    )


def _entries(parameters: Parameters) -> dict[tuple[str, str], int]:
    """The position in theta of each parameter's term, and of each effect's level."""
    labels = {
        name: ["Intercept"] if block.formula is None else block.labels
        for name, block in parameters.blocks.items()
    }
    labels |= {effect.name: effect.levels for effect in parameters.effects}
    return {
        (name, label): parameters.slices[name].start + k
        for name, own in labels.items()
        for k, label in enumerate(own)
    }


def _source(pilot: Parameters, planned: Parameters) -> Integers:
    """A term that the pilot lacks, such as a further observer's, is 0."""
    if unknown := [name for name in planned.blocks if name not in pilot.blocks]:
        raise InputError(
            f"that survey has the parameter '{unknown[0]}', of which the pilot says nothing. Plan "
            "it from a model that has it, with `values`."
        )
    known, source = _entries(pilot), np.zeros(planned.size, dtype=np.int64)
    for entry, position in _entries(planned).items():
        source[position] = known.get(entry, -1)
    return source
