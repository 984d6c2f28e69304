"""Mask more and more of a survey, and follow one platform's strip width and its CV."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...abundance.tables import headline
from ...data.arrays import Floats
from ...data.errors import InputError, SurveyWarning, choice, is_number, whole_number
from ...data.table import column_names
from ...inference.mle import MLE, maximise
from ...survey.survey import Survey
from ...workflow.jobs import run_all
from ...workflow.results import Result
from ...workflow.values import checked_values
from .masking import mask, unplaced_duplicates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = (0.25, 0.5, 0.75, 0.9)
UNMASKED, BOTH = "none", "both"
_TOLERATED = 1.25  # times the whole survey's CV


@dataclass(repr=False)
class MaskingSweep(Result):
    """The result of `model.masking_sweep()`.

    Attributes
    ----------
    table : DataFrame
        By who is masked and the share: the number of `fits` that converged, the mean `esw` of the
        platform that stays, its `bias` as a share of the unmasked one with a Monte Carlo error,
        and the median of its `cv`. `total_cv` is that of abundance, or of density.
    runs : DataFrame
        Each fit's figures, or why it failed.
    findings : list of str
    """

    runs: pd.DataFrame

    def plot(self, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
        """The CV and the bias against the masked share, on two axes.

        Examples
        --------
        >>> model = bd.example("cue_hazard", formulas=None, heterogeneity=None)
        >>> cv, bias = model.masking_sweep([0.5], repeats=2, progressbar=False).plot()
        """
        from .figure import plot_sweep  # Matplotlib is slow to import

        return plot_sweep(self.table, axes)


def sweep_masks(
    survey: Survey,
    shares: Sequence[float],
    observer: int,
    repeats: int,
    seed: int,
    executor: Executor | None,
    progressbar: bool,
) -> MaskingSweep:
    """See `TrackModel.masking_sweep`."""
    stays = choice("observer", str(observer), ("1", "2"))
    repeats, seed = (
        whole_number("repeats", repeats, 2, 10_000),
        whole_number("seed", seed, 0, 2**63),
    )
    shares, other = _checked_shares(shares), "2" if stays == "1" else "1"
    if len(survey.labels.observers) < 2:
        raise InputError("masking_sweep: this survey has one platform, so there is none to mask.")
    if stays == "2" and getattr(survey.spec, "configuration", None) == "trial":
        raise InputError("observer: a trial survey counts observer 1's sightings, so give 1.")
    whole, theta = _peak(survey)
    notes = []
    if unplaced_duplicates(survey.inputs.data.unrecorded()).any():
        survey = _with_every_sighting(survey, theta, np.random.default_rng(seed))
        whole, theta = _peak(survey, theta)
        notes.append(
            "The table does not say where its duplicates were seen later, which masking needs. "
            "So these figures are of one survey of the same size, simulated at the MLE."
        )

    masks = [(other, share) for share in shares] + [(BOTH, share) for share in shares if share < 1]
    cases = [(who, share, k) for who, share in masks for k in range(repeats)]
    jobs = [(survey, theta, stays, who, share, (seed, k)) for who, share, k in cases]
    results = dict(run_all(_masked_fit, jobs, executor, "Masking" if progressbar else None))
    rows = [{"masked": UNMASKED, "share": 0.0, "repeat": 0, **_measures(whole, stays), "error": ""}]
    for position, (who, share, k) in enumerate(cases):
        result = results[position]
        found = {"error": str(result)} if isinstance(result, BaseException) else result
        label = BOTH if who == BOTH else f"observer {who}"
        rows.append({"masked": label, "share": share, "repeat": k, "error": ""} | found)
    runs = pd.DataFrame(rows)
    table = _summarise(runs)
    return MaskingSweep(table, notes + _findings(table, runs, stays, f"observer {other}"), runs)


def _peak(survey: Survey, near: Floats | None = None) -> tuple[MLE, Floats]:
    whole = maximise(survey, near=near)
    if not whole.converged:
        raise InputError(f"masking_sweep: it needs the whole survey's mle. {whole.message}")
    return whole, survey.parameters.theta(checked_values(survey.parameters, whole.estimates))


def _with_every_sighting(survey: Survey, theta: Floats, rng: np.random.Generator) -> Survey:
    """The same model, of a simulated survey whose table has each platform's first sighting."""
    recorded = survey.changed(trials="recorded") if hasattr(survey.spec, "trials") else survey
    columns = column_names(survey.spec.columns) | {"duplicate": None}
    return survey.changed(data=recorded.simulator.simulate(theta, rng, {}), columns=columns)


def _checked_shares(shares: Sequence[float]) -> list[float]:
    given = np.atleast_1d(np.array(shares, dtype=object)).tolist()
    if not all(is_number(share) and 0 <= share <= 1 for share in given) or not any(given):
        raise InputError(f"shares: {shares!r} are not shares from 0 to 1. Give some, as in [0.5].")
    return sorted({float(share) for share in given if share})


def _masked_fit(
    survey: Survey, theta: Floats, stays: str, masked: str, share: float, seed: tuple[int, int]
) -> dict[str, float | str]:
    """One repeat masks the same sightings whoever is masked, and more of them at a larger share."""
    columns, rng = column_names(survey.spec.columns), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurveyWarning)  # the model has given them already
        data = mask(survey.inputs.data, share, platform=masked, seed=rng, columns=columns)
    result = maximise(survey.changed(data=data), near=theta)
    if not result.converged:
        return {"error": result.message}
    found = _measures(result, stays)
    if masked == BOTH:  # the effort no longer matches the sightings
        found["total_cv"] = np.nan
    return {**found}


def _measures(result: MLE, observer: str) -> dict[str, float]:
    estimates, errors, total = result.estimates, result.standard_errors, headline(result.estimates)
    width, error = (float(e["esw_observer"].sel(observer=observer)) for e in (estimates, errors))
    return {"esw": width, "cv": error / width, "total_cv": float(errors[total] / estimates[total])}


def _summarise(runs: pd.DataFrame) -> pd.DataFrame:
    unmasked, cases = runs["esw"].iloc[0], runs.groupby(["masked", "share"], sort=False)
    columns = {
        "fits": cases["esw"].count(),
        "esw": cases["esw"].mean(),
        "bias": cases["esw"].mean() / unmasked - 1,
        "bias_error": cases["esw"].sem() / unmasked,
        "cv": cases["cv"].median(),
        "total_cv": cases["total_cv"].median(),
    }
    return pd.DataFrame(columns)


def _findings(table: pd.DataFrame, runs: pd.DataFrame, stays: str, masked: str) -> list[str]:
    whole, repeats = table.iloc[0], runs["repeat"].max() + 1
    findings = [f"With nothing masked, observer {stays}'s strip width has a CV of {whole.cv:.1%}."]
    own = pd.DataFrame(table.loc[masked])
    is_cheap = (own["cv"] <= _TOLERATED * whole.cv) & (own["fits"] == repeats)
    cheap = own[is_cheap.cummin()]
    if len(cheap):
        last = cheap.iloc[-1]
        findings.append(
            f"With {masked} off watch for {cheap.index[-1]:.0%} of the sightings it is "
            f"{last.cv:.1%}, and the total's CV goes from {whole.total_cv:.1%} to "
            f"{last.total_cv:.1%}. That is the largest share tried at which the width's CV rises "
            f"by under {_TOLERATED - 1:.0%} of itself."
        )
    elif own["cv"].iloc[0] > _TOLERATED * whole.cv:
        findings.append(
            f"With {masked} off watch for {own.index[0]:.0%} of the sightings, the least that was "
            f"tried, it is already {own['cv'].iloc[0]:.1%}."
        )
    failed = runs[runs["error"] != ""]
    if len(failed):
        findings.append(
            f"WARNING: {len(failed)} of {len(runs) - 1} fits failed and are left out, which "
            f"flatters their rows. The first, at a share of {failed['share'].iloc[0]:g}: "
            f"{failed['error'].iloc[0]}"
        )
    return findings
