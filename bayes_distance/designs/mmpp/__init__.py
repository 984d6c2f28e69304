"""Diving animals on line transects: cues from a Markov-modulated Poisson process.

In reading order: `model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey` of
them. It reads how tracks were followed (`protocol.py`) and how animals surface (`availability.py`,
`tags.py`), and joins the likelihood (`process.py`, `layout.py`) and the simulator (`simulation.py`,
`events.py`). What it shares with CueHazard is in `../tracks`.
"""

from .model import MMPP

__all__ = ["MMPP"]
