"""A fit's tables under the headings that the page shows."""

import pandas as pd

from ..abundance.tables import with_readable_density
from ..data.formatting import number


def estimates(totals: pd.DataFrame, area_unit: str) -> pd.DataFrame:
    """Abundance and density, with 95% intervals."""
    headings = {"median": "median", "lower": "2.5%", "upper": "97.5%", "cv": "CV"}
    headings |= {"percentile_20": "20th percentile", "unit": "unit"}
    return with_readable_density(totals, area_unit)[list(headings)].rename(columns=headings)


def by_stratum(table: pd.DataFrame, noun: str) -> pd.DataFrame:
    """The survey table, without its empty columns. `noun` is the word for its sightings."""
    area, effort = table.attrs["area_unit"], table.attrs["effort_unit"]
    at_points = effort == "visits"
    headings = {
        "area": f"area ({area})",
        "covered_area": f"covered area ({area})",
        "effort": f"effort ({effort})",
        "transects": "points" if at_points else "transects",
        "sightings": noun,
        "encounter_rate": f"encounter rate (per {'visit' if at_points else effort})",
        "encounter_rate_cv": "CV of the rate",
        "mean_size": "mean group size",
        "mean_size_cv": "CV of the size",
    }
    if not table["mean_size_cv"].any() and table["mean_size"].iloc[-1] == 1:
        table = table.drop(columns=["mean_size", "mean_size_cv"])
    return _labelled_rows(table.dropna(axis=1, how="all").rename(columns=headings))


def components(table: pd.DataFrame) -> pd.DataFrame:
    """The variance components, with their shares as percentages."""
    share = table["share"].fillna(0).map("{:.1%}".format)
    return _labelled_rows(pd.DataFrame({"CV": table["cv"], "share of the variance": share}))


def goodness_of_fit(table: pd.DataFrame, unit: str) -> dict[str, pd.DataFrame]:
    """The observed and expected counts of each kind of distance."""
    shown = {}
    for variable in table.index.unique("variable"):
        own = table.loc[variable]
        spans = [f"{number(row.lower)} to {number(row.upper)}" for row in own.itertuples()]
        own = own.set_axis(pd.Index([*spans[:-1], own.index[-1]], name=f"{variable} ({unit})"))
        own = own.drop(columns=["lower", "upper"])
        chi_squared = own.pop("chi_squared").map("{:.2f}".format)
        shown[variable] = _labelled_rows(own.assign(**{"chi-squared": chi_squared}))
    return shown


def _labelled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """With the rows' name in the line of headings, and not on a line of its own."""
    return table.rename_axis(index=None, columns=table.index.name)
