"""The common form of the workflow's results."""

import html
from dataclasses import dataclass

import pandas as pd

from ..data.summary import as_html, as_text


@dataclass(repr=False)
class Result:
    """A table, and what it shows in words."""

    table: pd.DataFrame
    findings: list[str]

    def _tables(self) -> list[pd.DataFrame]:
        return [self.table]

    def __repr__(self) -> str:
        return "\n\n".join([*map(as_text, self._tables()), "\n".join(self.findings)])

    def _repr_html_(self) -> str:
        findings = "".join(f"<p>{html.escape(finding)}</p>" for finding in self.findings)
        return "".join(map(as_html, self._tables())) + findings
