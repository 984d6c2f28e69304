"""What fewer platforms would have recorded, and what that does to the strip width."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np
import pandas as pd

from ...abundance.tables import headline
from ...data.arrays import Flags, Floats, Seed, generator
from ...data.empty_transects import with_all_effort
from ...data.errors import InputError, SurveyWarning, choice, is_number, whole_number
from ...data.platforms import is_by_platform, with_a_row_for_each_cue, with_a_row_for_each_platform
from ...data.table import Columns, Source, Table, column_names, read_table
from ...data.tracks import read_cues
from ...inference.mle import MLE, maximise
from ...survey.survey import Survey
from ...workflow.jobs import run_all
from ...workflow.results import Result
from ...workflow.values import checked_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mask(
    data: Source,
    share: float = 1.0,
    *,
    platform: int | str = 2,
    seed: Seed = None,
    columns: Columns | None = None,
) -> pd.DataFrame:
    """Take one platform, or both, off watch for a random share of the sightings.

    Masking one platform drops the animals that only it saw. For the rest, every cue that the other
    platform saw is kept, and `on_watch` says who was left. Masking both drops the animals, so that
    the effort no longer matches them: use it to study strip widths, not abundance. The same seed
    picks the same sightings whichever platform is masked.

    Parameters
    ----------
    data : path or DataFrame
        Tracks from two platforms. Any row for each platform's sighting is then labelled 1 or 2.
    share : float
        The share of the animals to mask, among those seen with both platforms on watch.
    platform : {1, 2, "both"}
    seed : int, optional
    columns : dict, optional
        Our column names to yours.

    Examples
    --------
    >>> import bayes_distance as bd, pandas as pd
    >>> cues = pd.DataFrame({"object": 1, "x": 90, "y": [800, 500], "seen1": [0, 1], "seen2": 1})
    >>> bd.mask(cues, platform=2)
       object   x    y  seen1  seen2 on_watch
    1       1  90  500      1      0        1
    """
    masked = choice("platform", str(platform), ("1", "2", "both"))
    if not is_number(share) or not 0 <= share <= 1:
        raise InputError(
            f"share: {share!r} is not from 0 to 1. Give the share of sightings to mask."
        )
    warnings: list[str] = []
    frame = mask_table(data, share, masked, generator(seed), column_names(columns), warnings)
    for warning in warnings:
        warn(warning, SurveyWarning, stacklevel=2)
    return frame


def mask_table(
    data: Source,
    share: float,
    masked: str,
    rng: np.random.Generator,
    columns: Columns,
    warnings: list[str],
) -> pd.DataFrame:
    """`mask`, with its arguments checked."""
    table = read_table(data, "data", columns)
    by_platform = is_by_platform(table)
    if by_platform:
        table = with_a_row_for_each_cue(table, [], warnings)
    headers = [table.require("seen1"), table.require("seen2")]
    if masked != "both":
        problem = (
            "no row says where the other observer saw this duplicate, so a platform cannot be "
            "masked. Add those rows, or mask a survey that is simulated with trials='recorded'."
        )
        table.refuse(unplaced_duplicates(table), None, problem)
    cues = read_cues(table, [], warnings)
    rows, animal = cues.labelled.row, cues.labelled.animal
    double = np.unique(animal[cues.watch.all(axis=1)])
    shuffled = rng.permutation(double)
    chosen = np.isin(animal, shuffled[: round(share * len(double))])

    frame, keep = table.typed(), np.ones(len(table), dtype=bool)
    seen = np.column_stack([table.flags(name, optional=True) for name in ("seen1", "seen2")])
    watch = np.full(len(table), "both", dtype=object)
    if table.has("on_watch"):
        watch = table.labels("on_watch", optional=True)
    keep[rows[chosen]] = False
    if masked != "both":
        leaves = int(masked) - 1
        stays = 1 - leaves
        still_seen = rows[chosen & cues.seen[:, stays]]
        keep[still_seen] = True
        seen[still_seen, leaves] = False
        watch[still_seen] = str(stays + 1)
        if table.has("duplicate"):
            is_duplicate = table.says_yes("duplicate") & (watch != str(stays + 1))
            frame[table.require("duplicate")] = is_duplicate.astype(int)
    frame[headers] = seen.astype(int)
    frame[table.header("on_watch") or "on_watch"] = watch
    frame = with_all_effort(frame, keep, table)
    if not by_platform:
        return frame
    return with_a_row_for_each_platform(frame, {"observer": table.require("observer")})


def unplaced_duplicates(table: Table) -> Flags:
    """The rows that say that the other platform saw their animal later, but not where."""
    unplaced = np.zeros(len(table), dtype=bool)
    if table.has("duplicate"):
        cues = read_cues(table, [], [])
        rows, animal = cues.labelled.row, cues.labelled.animal
        by_both = np.logical_and(*(np.bincount(animal, seen) > 0 for seen in cues.seen.T))
        unplaced[rows] = table.says_yes("duplicate")[rows] & ~by_both[animal]
    return unplaced


# Mask more and more of a survey, and follow one platform's strip width and its CV.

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
        from .plots import plot_sweep  # Matplotlib is slow to import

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
