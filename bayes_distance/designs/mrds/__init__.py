"""Mark-recapture distance sampling: one or two observers, with matched detections."""

from .model import MRDS

__all__ = ["MRDS"]
