"""Poisson cues from unequal animals, with first sightings and trials."""

from .masking import mask
from .model import CueHazard

__all__ = ["CueHazard", "mask"]
