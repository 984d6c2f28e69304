"""The package's one error and one warning, and the checks of arguments that raise them."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeGuard


class InputError(ValueError):
    """Something the user can mend. The message gives the place, the cause and the remedy.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> bd.Prior("Normol", mu=0, sigma=1)
    Traceback (most recent call last):
    bayes_distance.data.errors.InputError: Prior: unknown distribution 'Normol'. Give one ...
    """


class SurveyWarning(UserWarning):
    """A reason to doubt an estimate, such as a fit that has not converged.

    Examples
    --------
    >>> import warnings, bayes_distance as bd
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bd.SurveyWarning)  # stop at the first doubt
    """


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name and lists the rest."""
    names = [str(name) for name in known]
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower()[:100], lowered, n=1)
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    hint = f"Did you mean '{lowered[close[0]]}'? " if close else ""
    return f"{hint}Choose from: {listed or '(none)'}."


def choice(argument: str, value: object, options: Iterable[str]) -> str:
    """`value`, if it is one of `options`."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{argument}: {value!r} is not an option. {suggest(value, options)}")
    return value


def is_number(value: object) -> TypeGuard[float]:
    """Whether `value` is a finite real number, and not a truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole_number(argument: str, value: Any, least: int, most: float = math.inf) -> int:
    """`value`, if it is an integer in the given range."""
    if not is_number(value) or value != int(value) or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{argument}: {value!r} cannot be used. Give a whole number {span}.")
    return int(value)


def mapping(argument: str, value: object, example: str) -> dict[str, Any]:
    """`value` as a dict with text keys. None is the empty dict."""
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{argument}: {value!r} is not a table of names. Write it as {example}.")
    return dict(value)


def plural(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
