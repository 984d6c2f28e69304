"""The strip's figures, under the name that `predictions.py` imports."""

import pandas as pd

from ...parameters.vector import Parameters
from ..distances import detectability
from ..distances.window import Window
from .detectability import strips_of
from .form import Form


def Strips(
    form: Form, parameters: Parameters, window: Window, frame: pd.DataFrame
) -> detectability.Strips:
    """See `strips_of`."""
    return strips_of(form, parameters, frame)
