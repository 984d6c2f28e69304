"""The strip's figures, under the name that `predictions.py` imports."""

from .detectability import strips_of as Strips

__all__ = ["Strips"]
