"""The look that every figure shares."""

from typing import Any

import matplotlib.pyplot as plt

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINES = ("-", "--", "-.")
MARKERS = ("o", "s", "^")
GREY = "#BBBBBB"


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """The given axes, or new ones."""
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(label: object) -> str:
    """A user's label, with Matplotlib's maths markup switched off."""
    return str(label).replace("$", r"\$")
