"""How a planned survey differs from its pilot."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..data.usage import formula_names

type Recording = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Redesign:
    """Changed arguments for the model that is `simulated`, and further ones for its analysis.

    `recorded` turns a simulated table into what the planned observers would have written down.
    """

    simulated: Mapping[str, Any] = field(default_factory=dict)
    analysed: Mapping[str, Any] = field(default_factory=dict)
    recorded: Recording | None = None


def without_observer(formulas: Mapping[str, str] | None) -> dict[str, str]:
    """The formulas without their terms in `observer`, for a survey that has only one."""
    reduced = {}
    for name, text in (formulas or {}).items():
        kept = [term for term in _terms(text) if "observer" not in formula_names({name: term})]
        reduced[name] = f"~ {' + '.join(kept) or '1'}"
    return reduced


def _terms(formula: str) -> list[str]:
    """What lies between the plus signs that are outside any brackets."""
    terms, depth = [""], 0
    for letter in formula.strip().removeprefix("~"):
        depth += (letter == "(") - (letter == ")")
        if letter == "+" and not depth:
            terms.append("")
        else:
            terms[-1] += letter
    return [term.strip() for term in terms]
