"""Changes in a study's `fit_with` that contradict the surveys to which they are fitted."""

import dataclasses
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..data.errors import InputError
from ..inference.storage import to_json
from ..survey.survey import Survey

# Arguments that say how the data were collected, with the kind of each that is one quantity.
_FACTS = {"lag": "time", "speed": "speed", "half_width": "length", "length": "length"}
_OTHER_FACTS = ("effort", "units", "transect", "sampled_fraction")
# Nothing is simulated beyond these, so a fit may narrow them but not widen them.
_LIMITS = {"truncation": 1, "forward_limit": 1, "radial_limit": 1, "left": -1}


def contradictions(survey: Survey, fit_with: Mapping[str, Mapping[str, object]]) -> list[str]:
    """A warning for each change that misdescribes the data which `survey` simulates."""
    return [
        f"fit_with['{label}']: '{name}' describes the data, which are simulated with the model's "
        "own value. These fits show the cost of misstating it, and not how another design would "
        f"perform. To compare designs, run a study of a model with each '{name}'."
        for label, changes in fit_with.items()
        for name, value in changes.items()
        if _contradicts(survey, name, value)
    ]


def _contradicts(survey: Survey, name: str, value: object) -> bool:
    own = getattr(survey.spec, name)
    if name in _FACTS or name in _LIMITS:
        with suppress(InputError):  # one of them is not a single quantity
            kind, units = _FACTS.get(name, "length"), survey.inputs.units
            theirs, ours = (units.quantity(x, kind, name, zero=True) for x in (value, own))
            is_wider = _LIMITS.get(name, 0) * (theirs - ours) >= 0
            return is_wider and not np.isclose(theirs, ours, rtol=1e-6, atol=0)
        if name in _LIMITS:
            return name == "left" and value is None and bool(own)
    if name not in (*_FACTS, *_OTHER_FACTS):
        return False
    changed = dataclasses.replace(survey.spec, **{name: value}).with_tables_read()  # type: ignore[arg-type]
    return to_json(getattr(changed, name)) != to_json(own)
