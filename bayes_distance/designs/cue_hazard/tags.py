"""Tagged animals' cue times, which inform the cue rate and how much it differs between animals."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...parameters.formula import Formula
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters, wanted_columns
from ...survey.spec import Inputs
from ..tagging import (
    ONE_TAG,
    CueTimes,
    Tagged,
    overprecise,
    pooling_warning,
    read_cue_times,
    review_cue_times,
)
from ..tracks.codes import EQUAL
from .heterogeneity import LOG_CV, LOG_RATE, Heterogeneity


def read_tags(
    inputs: Inputs, formulas: Mapping[str, Formula], data_summary: DataSummary
) -> CueTimes | None:
    """The tags, if there are any, with the covariates of `cue_rate`."""
    if "tags" not in inputs.others:
        return None
    table = inputs.others["tags"]
    if not table.has("time") and any(map(table.has, ("surface", "duration"))):
        raise InputError(
            f"{table.name}: bouts say nothing of the cue rate. Give a row for each cue, with "
            "'tag' and 'time', or use MMPP."
        )
    for formula in formulas.values():
        if "tag" in formula.wanted:
            raise InputError(
                f"{formula.where}: surveyed animals have no tag. Remove it, and let all animals "
                "differ with heterogeneity={'cue_rate': 'gamma'}."
            )
    of_rate = [formulas["cue_rate"]] if "cue_rate" in formulas else []
    tags = read_cue_times(table, wanted_columns(of_rate))
    review_cue_times(tags, table.name, data_summary)
    return tags


def tagged_and_surveyed(tags: CueTimes, population: pd.DataFrame) -> pd.DataFrame:
    """The formula for `cue_rate` learns from the tags as well as from the survey."""
    return pd.concat([tags.covariates, population[list(tags.covariates)]])


def rate_rows(tags: CueTimes, heterogeneity: Heterogeneity, rows: Rows) -> Integers:
    """Positions of the log cue rate and its log CV, by tag."""
    rate = rows.add("cue_rate", tags.covariates)
    if heterogeneity.rate == EQUAL:
        return np.column_stack([rate, rows.constant(np.full(len(rate), -np.inf))])
    return np.column_stack([rate, rows.add("cue_rate_cv", tags.covariates)])


def tags_like(
    tags: CueTimes,
    heterogeneity: Heterogeneity,
    parameters: Parameters,
    theta: Floats,
    rng: np.random.Generator,
) -> CueTimes:
    """The records of new animals, each with as many cues as one of `tags`."""
    rows = Rows(parameters)
    natural = np.exp(rows.predictors(rate_rows(tags, heterogeneity, rows))(theta))
    relative, _ = heterogeneity.draw(natural[:, LOG_CV], np.zeros(len(natural)), rng)
    rate = np.repeat(np.maximum(relative * natural[:, LOG_RATE], 1e-12), tags.counts)
    return replace(tags, gaps=rng.exponential(1 / rate))


def review_tags(
    tags: CueTimes, heterogeneity: Heterogeneity, parameters: Parameters, data_summary: DataSummary
) -> None:
    """Say if the tags go unused, or claim more precision than their spread allows."""
    if not parameters.is_free("cue_rate"):
        data_summary.warnings.append(
            "cue_rate is fixed, so the tags do not set it. Any gap between it and their rates is "
            "read as a difference between animals. Remove it from `priors` to use the tags' rate."
        )
    elif len(tags.labels) == 1:
        data_summary.notes.append(ONE_TAG)
    elif heterogeneity.rate == EQUAL:

        def likelihood(log_rate: Floats) -> tuple[float, Floats]:
            expected = np.exp(log_rate[:, 0]) * tags.seconds
            value = tags.counts @ log_rate[:, 0] - expected.sum()
            return float(value), (tags.counts - expected)[:, None]

        rows = Rows(parameters)
        rates = rows.predictors(rows.add("cue_rate", tags.covariates)[:, None])
        tagged = Tagged(["cue_rate"], rates, likelihood, tags.counts)
        if ratios := overprecise(parameters, tagged, ["cue_rate"]):
            remedy = "heterogeneity={'cue_rate': 'gamma'}"
            data_summary.warnings.append(pooling_warning(len(tags.labels), ratios, remedy))
