"""Latent capture histories: two cameras whose detections are not matched."""

from .model import LCE

__all__ = ["LCE"]
