"""Bayesian estimates of animal abundance from surveys that miss animals even on the trackline."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .designs import DESIGNS
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .analysis import example as example
    from .analysis import read_analysis as read_analysis
    from .api.fit import Fit as Fit
    from .api.functions import compare as compare
    from .api.functions import study as study
    from .api.model import Model as Model
    from .api.planning import plan as plan
    from .data.errors import InputError as InputError
    from .data.errors import SurveyWarning as SurveyWarning
    from .designs.cue_hazard import CueHazard as CueHazard
    from .designs.cue_hazard import mask as mask
    from .designs.lce import LCE as LCE
    from .designs.mmpp import MMPP as MMPP
    from .designs.mrds import MRDS as MRDS
    from .designs.multi_observer import MultiObserver as MultiObserver
    from .designs.unmatched import Unmatched as Unmatched
    from .inference.mle import MLE as MLE
    from .parameters.curves import Curve as Curve
    from .parameters.priors import Prior as Prior
    from .registry import load as load
    from .registry import simulate as simulate

# Names are imported on first use, so that `bayes-distance --help` need not load PyMC.
_HOMES = {label: f"designs.{name}" for name, label in DESIGNS.items()} | {
    "mask": "designs.cue_hazard",
    "example": "analysis",
    "read_analysis": "analysis",
    "load": "registry",
    "simulate": "registry",
    "compare": "api.functions",
    "study": "api.functions",
    "plan": "api.planning",
    "Fit": "api.fit",
    "MLE": "inference.mle",
    "Model": "api.model",
    "Curve": "parameters.curves",
    "Prior": "parameters.priors",
    "InputError": "data.errors",
    "SurveyWarning": "data.errors",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayes_distance' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
