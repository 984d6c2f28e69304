"""Poisson cues from unequal animals, with first sightings and trials.

In reading order: `model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey` of
them. It reads how animals differ (`heterogeneity.py`) and which cues are trials (`trials.py`), and
joins the likelihood (`process.py`, `layout.py`), `tags.py`, `latents.py` and `simulation.py`. What
it shares with MMPP is in `../tracks`.
"""

from ..tracks.masking import mask
from .model import CueHazard

__all__ = ["CueHazard", "mask"]
