"""The common form of the workflow's results, and running many refits."""

import html
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..core import tables
from ..inference.sampler import progress_bar


@dataclass(repr=False)
class Result:
    """A table, and what it shows in words."""

    table: pd.DataFrame
    findings: list[str]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]

    def __repr__(self) -> str:
        return "\n\n".join([*map(tables.as_text, self._tables()), "\n".join(self.findings)])

    def _repr_html_(self) -> str:
        findings = "".join(f"<p>{html.escape(finding)}</p>" for finding in self.findings)
        return "".join(map(tables.as_html, self._tables())) + findings


def run_all(
    function: Callable[..., Any],
    jobs: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    label: str | None,
) -> Iterator[tuple[int, Any]]:
    """Each job's position and result as it finishes. A job that fails gives its exception."""
    with progress_bar(label is not None) as bar:
        task = bar.add_task(label or "", total=len(jobs))
        if executor is None:
            for k, job in enumerate(jobs):
                try:
                    result = function(*job)
                except Exception as error:
                    result = error
                bar.advance(task)
                yield k, result
            return
        futures = {executor.submit(function, *job): k for k, job in enumerate(jobs)}
        try:
            for future in as_completed(futures):
                bar.advance(task)
                yield futures[future], future.exception() or future.result()
        finally:
            for future in futures:
                future.cancel()
