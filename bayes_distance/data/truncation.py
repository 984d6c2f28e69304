"""A truncation distance that is given as a share of the sightings, such as "5%"."""

import re

import numpy as np

from .errors import InputError

_PERCENT = re.compile(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*")


def is_percent(given: object) -> bool:
    """Whether `given` is written as a percentage, valid or not."""
    return isinstance(given, str) and "%" in given


def percent_truncation(given: object, distances: np.ndarray) -> float | None:
    """The distance that leaves out the farthest `given` percent, or None for any other `given`.

    `distances` has an entry for each group. The quantile is interpolated, as R's is by default.
    """
    if not is_percent(given):
        return None
    match = _PERCENT.fullmatch(str(given))
    if match is None or float(match[1]) > 50:
        raise InputError(
            f"truncation: {given!r} is not a share from 0% to 50%. Give the share of the farthest "
            "sightings to leave out, such as '5%', or a distance."
        )
    measured = np.abs(distances[~np.isnan(distances)])
    limit = float(np.quantile(measured, 1 - float(match[1]) / 100)) if len(measured) else 0.0
    if limit <= 0:
        raise InputError(
            f"truncation: {given!r} is a share of the sightings, but too few of them have a "
            "distance above zero. Give a distance."
        )
    return limit
