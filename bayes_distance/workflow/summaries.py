"""A fit in words and in tables, from its draws and the overview of its survey."""

import html

import pandas as pd

from ..abundance.plausibility import small_probability_warnings, unstable_cv_warnings
from ..abundance.tables import abundance_table, describe, headline
from ..data.formatting import as_html, as_text
from ..inference import diagnostics
from ..inference.draws import Draws
from ..survey.overview import Overview


class Summary(pd.DataFrame):
    """A table of estimates that prints with what the fit says of itself."""

    _metadata = ["preface"]
    preface = ""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.preface}\n\n{as_text(rounded(self))}"

    def _repr_html_(self) -> str:
        preface = f"<pre style='white-space: pre-wrap'>{html.escape(self.preface)}</pre>"
        return preface + as_html(rounded(self))


def rounded(summary: pd.DataFrame) -> pd.DataFrame:
    """The table with R-hat to three decimals, since 1.01 is its threshold."""
    if "r_hat" not in summary:
        return summary
    return summary.assign(r_hat=summary["r_hat"].map("{:.3f}".format, na_action="ignore"))


def notes(overview: Overview, draws: Draws) -> list[str]:
    """How the data were read, and what the posterior adds to that."""
    return [*overview.notes, *draws.record.notes]


def warnings(overview: Overview, draws: Draws) -> list[str]:
    """The reasons for doubt, apart from convergence."""
    # These are found from the draws, so that fits saved by any release have them.
    posterior = draws.posterior
    small = small_probability_warnings(posterior["p_detect"].values)
    of_draws = small or unstable_cv_warnings(posterior[headline(posterior)].values.ravel())
    return list(dict.fromkeys([*overview.warnings, *draws.record.warnings, *of_draws]))


def diagnostics_of(summary: pd.DataFrame, draws: Draws) -> diagnostics.Diagnostics:
    """The fit's diagnostics, which are at least as bad as any row of its `summary`."""
    return draws.record.diagnostics.covering(summary["r_hat"], summary["ess_bulk"])


def head_and_tail(
    overview: Overview, draws: Draws, summary: pd.DataFrame | None = None
) -> tuple[str, str]:
    """What was fitted, and what to know about the result and any `summary` of it."""
    tail = [f"Note: {note}" for note in notes(overview, draws)]
    tail += [f"WARNING: {warning}" for warning in warnings(overview, draws)]
    judged = draws.record.diagnostics if summary is None else diagnostics_of(summary, draws)
    tail.append(judged.verdict())
    return "\n".join([overview.heading, *overview.data, *overview.reading]), "\n".join(tail)


def headline_table(overview: Overview, draws: Draws) -> pd.DataFrame:
    """Abundance and density as a fit prints them."""
    return as_printed(abundance_table(draws.posterior, overview.area_unit, 0.95))


def as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """A table of totals with 95% intervals, under short headers."""
    columns = {"lower": "2.5%", "upper": "97.5%", "cv": "CV"}
    return table.drop(columns=["mean", "sd", "percentile_20"]).rename(columns=columns)


def summary_table(overview: Overview, draws: Draws, prob: float) -> Summary:
    """See `Fit.summary`."""
    posterior = draws.posterior
    names = [*overview.variables, *diagnostics.summarised_names(posterior, overview.summarised)]
    rows = {}
    for label, array in diagnostics.entries(posterior, names).items():
        r_hat, ess = diagnostics.mixing(array)
        judged = {"r_hat": r_hat, "ess_bulk": ess, "ess_tail": diagnostics.tail_ess(array)}
        rows[label] = describe(array.ravel(), prob) | judged
        if diagnostics.is_constant(array):
            rows[label]["sd"] = 0.0
    summary = Summary(pd.DataFrame.from_dict(rows, orient="index"))
    summary.preface = "\n".join(head_and_tail(overview, draws, summary))
    summary.attrs = {"counts": dict(overview.counts), "notes": notes(overview, draws)}
    return summary
