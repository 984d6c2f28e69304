"""The progress bar that sampling and long runs share."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn


def progress_bar(show: bool) -> Progress:
    """A progress bar on standard error, or in the notebook."""
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), disable=not show)
