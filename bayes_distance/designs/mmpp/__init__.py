"""Diving animals on line transects: cues from a Markov-modulated Poisson process."""

from .model import MMPP

__all__ = ["MMPP"]
