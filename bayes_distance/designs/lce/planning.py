"""Planned two-camera surveys."""

from collections.abc import Mapping
from typing import Any

from ...survey.redesign import Redesign
from ...survey.survey import Survey
from .results import CameraEstimator


def redesign(survey: Survey, changes: Mapping[str, Any]) -> Redesign:
    """Animals move as the square root of the lag, and `max_move` follows unless it is varied."""
    if "lag" not in changes or "max_move" in changes:
        return Redesign(changes)
    assert isinstance(survey.estimator, CameraEstimator)
    flown = survey.estimator.survey
    ratio = survey.inputs.units.quantity(changes["lag"], "time", "lag") / flown.flight.lag.max()
    return Redesign({**changes, "max_move": float(flown.max_move * ratio**0.5)})
