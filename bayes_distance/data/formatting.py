"""Figures and tables for reading."""

import numpy as np
import pandas as pd


def number(value: object) -> str:
    """A figure for reading: three significant digits, and whole numbers in full."""
    if not isinstance(value, float | np.floating):
        return str(value)
    figure = float(value)
    if not np.isfinite(figure):
        return "-" if np.isnan(figure) else str(figure)
    return f"{figure:,.0f}" if 100 <= abs(figure) < 1e12 else f"{figure:.3g}"


def as_text(frame: pd.DataFrame) -> str:
    """A table for a terminal."""
    return frame.map(number).to_string()


def as_html(frame: pd.DataFrame) -> str:
    """A table for a page, with its labels escaped."""
    return frame.map(number).to_html(border=0, escape=True)
