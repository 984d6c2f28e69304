"""Match the priors that a user gives by term to a formula's coefficients."""

import re
from collections.abc import Mapping

import numpy as np

from ..data.errors import InputError, suggest
from .expressions import NUMBER, number_label
from .formula import INTERCEPT, Column
from .priors import Prior, as_prior, is_prior

_NUMBER_IN_TERM = re.compile(rf"(?<![\w.\[]){NUMBER.pattern}")  # not in a name or a level


def _spelling(name: str, rounded: bool = False) -> frozenset[str]:
    """A term's name, whatever its spacing, quoting, order, or way of writing numbers."""

    def rewrite(number: re.Match[str]) -> str:
        return f"{float(number[0]):g}" if rounded else number_label(float(number[0]))

    text = name.replace(" ", "").replace("`", "").replace("^", "**")
    if text in ("1", "intercept", "(Intercept)"):
        text = INTERCEPT
    return frozenset(_NUMBER_IN_TERM.sub(rewrite, text).split(":"))


def term_named(key: str, columns: list[Column], where: str) -> str:
    """The term or coefficient that the user means by `key`."""
    names = dict.fromkeys([*(c.term for c in columns), *(c.label for c in columns)])
    if key in names:
        return key
    matches = [name for name in names if _spelling(name) == _spelling(key)]
    if not matches:  # older files name terms with their numbers rounded to six digits
        matches = [name for name in names if _spelling(name, rounded=True) == _spelling(key)]
    if len(matches) != 1:
        problem = f"could be {' or '.join(matches)}" if matches else "is not a term of its formula"
        raise InputError(f"{where}: '{key}' {problem}. {suggest(key, names)}")
    return matches[0]


def priors_by_column(columns: list[Column], given: object, where: str) -> dict[int, Prior | float]:
    """The user's priors by position, from one prior, a list, or a dict by term or coefficient."""
    labels = [column.label for column in columns]
    if given is None:
        return {}
    if isinstance(given, list | tuple | np.ndarray):
        if len(given) != len(columns):
            raise InputError(
                f"{where}: {len(given)} entries are given for {len(columns)} coefficients. "
                f"Give one for each of: {', '.join(labels)}."
            )
        given = dict(zip(labels, given, strict=True))
    elif is_prior(given) or not isinstance(given, Mapping):
        given = dict.fromkeys(labels, given)

    found: dict[int, Prior | float] = {}
    for key, value in given.items():
        name = term_named(str(key), columns, where)
        own = [k for k, column in enumerate(columns) if column.label == name]
        shared = [k for k, column in enumerate(columns) if column.term == name]
        prior = as_prior(value, f"{where}['{key}']")
        # A prior for one coefficient wins over one for its whole term.
        found = dict.fromkeys(shared, prior) | found | dict.fromkeys(own, prior)
    return found
