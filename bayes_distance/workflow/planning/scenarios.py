"""The surveys that a plan compares: one for each combination of what is varied."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...abundance.coverage import has_covered_area
from ...data.arrays import Floats, Integers
from ...data.columns import SPELLINGS
from ...data.errors import InputError, choice, is_number, mapping
from ...data.links import without_links
from ...data.table import column_names
from ...parameters.priors import plain_copy
from ...parameters.vector import Parameters
from ...survey.redesign import Recording
from ...survey.spec import Spec
from ...survey.survey import Survey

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
    effort: float
    template: Survey
    recorded: Recording | None
    analysis: Spec
    source: Integers

    def theta(self, of_pilot: Floats) -> Floats:
        """The same truth, as the template reads it."""
        return np.where(self.source >= 0, of_pilot[self.source], 0.0)


def read_scenarios(pilot: Survey, vary: object) -> list[Scenario]:
    """Refuse any combination that cannot be simulated, before a run starts."""
    arguments = [each.name for each in dataclasses.fields(pilot.spec)]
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
    of_fieldwork = (*_OF_FIELDWORK, *pilot.design.choices)
    fieldwork = {name: value for name, value in changes.items() if name in of_fieldwork}
    if replaced := [name for name in fieldwork if name in SPELLINGS]:  # these may be columns too
        fieldwork["columns"] = column_names(pilot.spec.columns) | dict.fromkeys(replaced)
    redesign = pilot.design.redesign(pilot, fieldwork)
    simulated = dict(redesign.simulated)
    if getattr(pilot.spec, "latent", None) == "sampled":
        simulated["latent"] = "marginal"
    length = getattr(pilot.spec, "length", None)
    if length is not None and effort > 1:  # a single line is made longer
        simulated["length"] = effort * pilot.inputs.units.quantity(length, "length", "length")
    template = pilot.changed(**simulated) if simulated else pilot

    analysed = {name: value for name, value in changes.items() if name not in of_fieldwork}
    analysis = dataclasses.replace(template.spec, **{**redesign.analysed, **analysed})
    if analysed and not redesign.analysed:
        pilot.design.survey(analysis)
    return Scenario(
        labels={k: v if is_number(v) or isinstance(v, str) else repr(v) for k, v in varied.items()},
        effort=float(effort),
        template=template,
        recorded=redesign.recorded,
        analysis=dataclasses.replace(analysis, effort=without_links(analysis.effort_tables())),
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
