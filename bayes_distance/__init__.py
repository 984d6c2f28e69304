"""Bayesian estimates of animal abundance from surveys that miss animals even on the trackline."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .version import __version__ as __version__

if TYPE_CHECKING:
    from .core.fit import Fit as Fit
    from .core.mle import MLE as MLE
    from .core.model import Model as Model
    from .core.priors import Prior as Prior
    from .data.errors import InputError as InputError
    from .data.errors import SurveyWarning as SurveyWarning
    from .designs.analysis import example as example
    from .designs.analysis import read_analysis as read_analysis
    from .designs.cue_hazard import CueHazard as CueHazard
    from .designs.cue_hazard import mask as mask
    from .designs.lce import LCE as LCE
    from .designs.mmpp import MMPP as MMPP
    from .designs.mrds import MRDS as MRDS
    from .designs.registry import load as load
    from .designs.registry import simulate as simulate
    from .workflow.comparison import compare as compare
    from .workflow.studies import study as study

# Names are imported on first use, so that `bayes-distance --help` need not load PyMC.
_HOMES = {
    "MRDS": "designs.mrds",
    "LCE": "designs.lce",
    "MMPP": "designs.mmpp",
    "CueHazard": "designs.cue_hazard",
    "mask": "designs.cue_hazard",
    "example": "designs.analysis",
    "read_analysis": "designs.analysis",
    "load": "designs.registry",
    "simulate": "designs.registry",
    "compare": "workflow.comparison",
    "study": "workflow.studies",
    "Fit": "core.fit",
    "MLE": "core.mle",
    "Model": "core.model",
    "Prior": "core.priors",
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
