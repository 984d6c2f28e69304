"""Bayesian estimates of animal abundance from surveys that miss animals even on the trackline."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .backend.cache import cache_folder
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .analysis import example as example
    from .analysis import read_analysis as read_analysis
    from .api.fit import Fit as Fit
    from .api.functions import compare as compare
    from .api.functions import plan as plan
    from .api.functions import study as study
    from .api.joint import Joint as Joint
    from .api.model import Model as Model
    from .api.models import LCE as LCE
    from .api.models import MMPP as MMPP
    from .api.models import MRDS as MRDS
    from .api.models import CueHazard as CueHazard
    from .api.models import MultiObserver as MultiObserver
    from .api.models import Unmatched as Unmatched
    from .api.segments import segment_survey as segment_survey
    from .data.errors import InputError as InputError
    from .data.errors import SurveyWarning as SurveyWarning
    from .designs.tracks.masking import mask as mask
    from .inference.mle import MLE as MLE
    from .parameters.curves import Curve as Curve
    from .parameters.priors import Prior as Prior
    from .registry import load as load
    from .registry import simulate as simulate

cache_folder()  # before PyTensor is imported, which fails if it has no folder to write to

# Names are imported on first use, so that `bayes-distance --help` need not load PyMC.
_HOMES = {
    **dict.fromkeys(
        ("MRDS", "MultiObserver", "Unmatched", "LCE", "MMPP", "CueHazard"), "api.models"
    ),
    "Joint": "api.joint",
    "segment_survey": "api.segments",
    "mask": "designs.tracks.masking",
    "example": "analysis",
    "read_analysis": "analysis",
    "load": "registry",
    "simulate": "registry",
    "compare": "api.functions",
    "study": "api.functions",
    "plan": "api.functions",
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
