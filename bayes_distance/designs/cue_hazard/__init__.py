"""Poisson cues from unequal animals, with first sightings and trials.

The likelihood is in `formula.py`. `model.py` and `spec.py` give the arguments, and `assembly.py`
makes a `Survey` of them. It reads how animals differ (`heterogeneity.py`), which cues are trials
(`trials.py`) and `tags.py`. `process.py` fills the formula with the data, arranged by `lines.py`,
or by `layout.py` for the accelerator. Then come `latents.py` and `simulation.py`. What it shares
with MMPP is in `../tracks`.
"""

from ..tracks.masking import mask
from .model import CueHazard

__all__ = ["CueHazard", "mask"]
