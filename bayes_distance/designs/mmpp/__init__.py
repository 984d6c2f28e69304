"""Diving animals on line transects: cues from a Markov-modulated Poisson process.

The likelihood is in `formula.py`. `model.py` and `spec.py` give the arguments, and `assembly.py`
makes a `Survey` of them. It reads how tracks were followed (`protocol.py`), how animals surface
(`availability.py`, `phases.py`, `regularity.py`) and what tags recorded (`tags.py`, `bouts.py`,
`pooling.py`). `process.py` fills the formula with the data, cut into `steps.py` and arranged by
`lines.py`, or by `layout.py` for the accelerator. The simulator is `simulation.py`, with
`events.py`. What it shares with CueHazard is in `../tracks`.
"""

from .model import MMPP

__all__ = ["MMPP"]
