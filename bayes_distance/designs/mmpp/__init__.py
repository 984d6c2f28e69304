"""Diving animals on line transects: cues from a Markov-modulated Poisson process.

In reading order: `model.py` and `spec.py` give the arguments, and `assembly.py` makes a `Survey` of
them. It reads how tracks were followed (`protocol.py`), how animals surface (`availability.py`) and
what tags recorded (`tags.py`, `bouts.py`, `pooling.py`). Then it joins the likelihood
(`process.py`, `layout.py`) and the simulator (`simulation.py`, `events.py`). What it shares with
CueHazard is in `../tracks`.
"""

from .model import MMPP

__all__ = ["MMPP"]
