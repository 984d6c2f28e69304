"""What the user is shown: the summary of the data, figures for reading, and progress."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


@dataclass
class DataSummary:
    """It is filled in as the data are read."""

    counts: dict[str, int] = field(default_factory=dict)  # what was used and left out
    columns: list[str] = field(default_factory=list)  # which column was read as what
    notes: list[str] = field(default_factory=list)  # how the data were read
    warnings: list[str] = field(default_factory=list)  # what could change the total
    methods: list[str] = field(default_factory=list)  # for a paper, where no argument shows it

    def leave_out(self, count: int | np.integer, noun: str, reason: str) -> None:
        """Count what the likelihood does not use."""
        if count:
            self.counts[f"{noun}s left out: {reason}"] = int(count)


# Figures and tables for reading.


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


class Estimates(pd.DataFrame):
    """A DataFrame that prints whole, to three significant digits."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


_NAMES = {
    "half_normal": "half-normal",
    "hazard_rate": "hazard-rate",
    "hermite": "Hermite polynomial",
    "polynomial": "simple polynomial",
    "logit_normal": "logit-normal",
    "two_point": "two-point mixture",
}


def listed(words: Sequence[object]) -> str:
    """'a', 'a and b', 'a, b and c'."""
    *most, last = map(str, words)
    return f"{', '.join(most)} and {last}" if most else last


def named(option: str) -> str:
    """An option's or a parameter's name as it is written in a sentence."""
    return _NAMES.get(option, option.replace("_", " "))


# The progress bar that sampling and long runs share.


PATIENCE = 2.0  # seconds before a wait is shown, and between its dots
_is_waiting = ContextVar("is_waiting", default=False)


@contextmanager
def waiting(task: str, show: bool = True) -> Iterator[None]:
    """If the block is slow, name its `task` on standard error, and add dots until it ends.

    Within it, other waits are not shown.
    """
    ended = threading.Event()

    def tick() -> None:
        if ended.wait(PATIENCE):
            return
        print(f"bayes_distance is {task} ", end="", file=sys.stderr, flush=True)
        while not ended.wait(PATIENCE):
            print(".", end="", file=sys.stderr, flush=True)
        print(file=sys.stderr, flush=True)

    ticker = threading.Thread(target=tick if show and not _is_waiting.get() else None, daemon=True)
    token = _is_waiting.set(True)
    ticker.start()
    try:
        yield
    finally:
        _is_waiting.reset(token)
        ended.set()
        ticker.join()


def progress_bar(show: bool) -> Progress:
    """A progress bar on standard error, or in the notebook."""
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), disable=not show)
