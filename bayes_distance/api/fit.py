"""A fitted model. The report imports Matplotlib, which is slow, only when it is written."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

import pandas as pd
import xarray as xr

from ..abundance.density.grid import read_grid, read_grid_at_all_times
from ..abundance.levels import read_by
from ..abundance.tables import draws_by_stratum, survey_table, totals_table
from ..data.arrays import Seed, generator
from ..data.summary import as_html, as_text, waiting
from ..data.table import Source
from ..inference import storage
from ..inference.draws import Draws
from ..survey.survey import Overview, Survey, overview_of
from ..workflow import summaries
from ..workflow.checks import Check, goodness_of_fit
from ..workflow.joint import check_surveys
from ..workflow.predictions import (
    Covariates,
    draws_by_columns,
    grid_totals,
    predict_table,
    variance_components,
)
from ..workflow.refits import refit_sensitivity
from ..workflow.sensitivity import Sensitivity, power_scale
from ..workflow.species import species_draws, species_table
from ..workflow.summaries import kept_grid, map_grid
from ..workflow.trends import Trend, Trends, trend
from .plotting import FitPlots

if TYPE_CHECKING:
    from ..inference.changes import OwnGraph


class FittedModel(Protocol):
    """What a fit needs of its `Model`, whose module imports this one."""

    _survey: Survey
    _graph: "OwnGraph | None"

    @classmethod
    def _of(cls, survey: Survey, lost_changes: bool = False) -> Self: ...


class Fit(FitPlots):
    """The result of `model.fit()` or `bd.load(path)`.

    Attributes
    ----------
    model : Model
    idata : xarray.DataTree
        The draws, for ArviZ.

    Examples
    --------
    >>> "posterior" in fit.idata.children  # fit = bd.example("mrds").fit(seed=1)
    True
    """

    _sampled_graph: "OwnGraph | None" = None  # the PyMC model, if it was changed and then fitted

    def __init__(self, model: FittedModel, idata: xr.DataTree) -> None:
        self._model = model
        self.idata = idata
        self._overview: Overview = overview_of(model._survey)

    @property
    def model(self) -> Any:
        """The `Model` that was fitted.

        Examples
        --------
        >>> isinstance(fit.model, bd.MRDS)
        True
        """
        return self._model

    @property
    def _survey(self) -> Survey:
        return self.model._survey

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample size and the divergences are all acceptable.

        Examples
        --------
        >>> fit.converged
        True
        """
        return self._draws.converged

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt the estimate that the fit knows of.

        Examples
        --------
        >>> fit.warnings
        []
        """
        verdict = [] if self.converged else [self._draws.record.diagnostics.verdict()]
        return verdict + summaries.warnings(self._overview, self._draws)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Parameters and derived quantities, with intervals and convergence diagnostics.

        Printed, it also shows the data used and left out, the notes and the warnings. The counts
        are in its `attrs["counts"]`.

        Examples
        --------
        >>> list(fit.summary().columns)
        ['median', 'lower', 'upper', 'mean', 'sd', 'r_hat', 'ess_bulk', 'ess_tail']
        """
        return summaries.summary_table(self._overview, self._draws, prob)

    def abundance(
        self,
        prob: float = 0.95,
        *,
        by: str | Sequence[str] | None = None,
        grid: Source | None = None,
    ) -> pd.DataFrame:
        """Abundance and density by stratum and in total, with equal-tailed intervals.

        The column `percentile_20` is the posterior's 20th percentile, which is often used as a
        minimum population estimate.

        Parameters
        ----------
        prob : float
            The intervals' probability.
        by : str or list of str, optional
            Columns of the sightings, transects or strata, whose levels replace the strata. A kind
            of sighting, such as a species, rests on all of the effort. A kind of transect stands
            for the same share of its stratum's area as it has of the effort. A time, such as a
            year, stands for the whole area if the model has a formula for `group_density`.
        grid : table, optional
            With such a formula, the cells to add up: a row for each, with its `area` and the
            formula's covariates. `by` then names its columns, or a time in the formula.

        Examples
        --------
        >>> list(fit.abundance().loc["abundance"].index)
        ['North', 'South', 'Total']
        >>> fit.abundance(by="size").index[0]
        ('abundance', '1')
        """
        return totals_table(self._totals(by, grid), self._overview.area_unit, prob)

    def abundance_draws(
        self, by: str | Sequence[str] | None = None, grid: Source | None = None
    ) -> xr.Dataset:
        """The draws behind `abundance`, for ratios, trends and the probability of a decline.

        The dimensions are `chain`, `draw` and `stratum`, or `level` if `by` is given. The last
        stratum or level is the total. Every call gives the same draws.

        Examples
        --------
        >>> density = fit.abundance_draws()["density"]
        >>> ratio = density.sel(stratum="North") / density.sel(stratum="South")
        >>> ratio.dims
        ('chain', 'draw')
        """
        return self._totals(by, grid)

    def _totals(self, by: str | Sequence[str] | None, grid: Source | None) -> xr.Dataset:
        columns = read_by(by)
        if grid is not None:
            cells = read_grid(grid, self._survey, columns)
            totals = grid_totals(self._survey, self._draws, cells, columns)
            self._warn_of_grid("abundance", totals.warnings, stacklevel=5)
            return totals.draws
        if columns:
            return draws_by_columns(self._survey, self._draws, columns)
        return draws_by_stratum(self._draws.posterior)

    def survey_table(self) -> pd.DataFrame:
        """Area, effort, transects, sightings, encounter rate and mean group size, by stratum.

        These describe the sightings that are counted, with no correction for detection. The
        encounter rate's CV comes from the variance between transects, and the mean size's from its
        standard error. `attrs` has the units of area and of effort.

        A transect that was visited several times counts once. Unmatched detections are all counted,
        so a group can count twice. A stratum's rate has a CV only with two transects and a
        sighting, and the total's is stratified. The mean size is that of the detected groups, and
        so exceeds the population's if large groups are easier to see.

        Examples
        --------
        >>> list(fit.survey_table().index)
        ['North', 'South', 'Total']
        """
        return survey_table(self._survey)

    def species_table(self, grid: Source | None = None) -> pd.DataFrame:
        """Each species' sightings, and its abundance, or its density if there are no areas.

        `own_detection` is the share of its detection function that comes from its own sightings.
        The rest is borrowed from the other species. With a `grid`, totals are over its cells.

        Examples
        --------
        >>> community_fit.species_table()  # doctest: +SKIP
        """
        survey, draws = self._survey, self._draws
        cells = None if grid is None else read_grid_at_all_times(grid, survey)
        return species_table(survey, draws, *species_draws(survey, draws, cells))

    def variance_components(self, grid: Source | None = None) -> pd.DataFrame:
        """The total's CV, split into detection, encounter rate, group size and multipliers.

        Any availability is split off from detection. Each component has its own `cv` and its
        `share` of the variance. The squared CVs add up to about the total's. With a `grid`, the
        total is that over its cells.

        Examples
        --------
        >>> list(fit.variance_components().index)
        ['detection', 'encounter rate', 'group size', 'multipliers', 'total']
        """
        cells = None if grid is None else read_grid_at_all_times(grid, self._survey)
        return variance_components(self._survey, self._draws, cells)

    def goodness_of_fit(self) -> pd.DataFrame:
        """The observed and expected sightings in each bin of distance, and their chi-squared.

        `check` gives the tail probabilities of this chi-squared and of the Cramér-von Mises
        statistic. Where detections are unmatched, the table is empty.

        Examples
        --------
        >>> list(fit.goodness_of_fit().columns)
        ['lower', 'upper', 'observed', 'expected', 'chi_squared']
        """
        return goodness_of_fit(self._survey, self._draws)

    def trend(
        self,
        grid: Source | None = None,
        by: str | Sequence[str] | None = None,
        over: str | Sequence[str] | None = None,
        *,
        prob: float = 0.95,
    ) -> Trend | Trends:
        """The change between occasions, the yearly rate, and the probability of a decline.

        Parameters
        ----------
        grid : table, optional
            With a formula for `group_density`, the cells whose total is followed.
        by : str or list of str, optional
            Columns such as the species, as for `abundance`. Each of their levels has a trend.
        over : str or list of str, optional
            The columns of the occasion to compare, such as the year of each visit. Unset, every
            occasion is compared, and where years hold several, the conclusion is about years.
        prob : float
            The intervals' probability.

        Examples
        --------
        >>> repeated = bd.example("density", independence="full", formulas=None)
        >>> trend = repeated.fit(200, seed=1, progressbar=False).trend()
        >>> list(trend.totals.index), trend.probability_of_decline() > 0.5
        (['2016', '2020', '2024'], True)
        """
        cells = None if grid is None else read_grid_at_all_times(grid, self._survey)
        result = trend(self._survey, self._draws, cells, prob, over, read_by(by))
        self._warn_of_grid("trend", result.warnings)
        return result

    def predict(self, covariates: Covariates = None, prob: float = 0.95) -> pd.DataFrame:
        """Detection or density at given covariates: a DataFrame, a path, or a dict of columns.

        A `distance` column adds the detection functions there. For tracks, `forward` adds the
        density of first sightings, and the two together add the hazards. For two cameras, `lag`
        adds their correlation. A random intercept whose column is absent is zero.

        With a formula for `group_density`, its covariates add density, which is averaged over any
        random intercept that is absent. A grid, which has an `area` for each cell, gives each
        cell's density and abundance alone.

        Examples
        --------
        >>> table = fit.predict({"distance": [0, 300], "beaufort": 2})
        >>> bool(table.loc[(0, "p_team"), "median"] > table.loc[(1, "p_team"), "median"])
        True
        """
        table, warnings = predict_table(self._survey, self._draws, covariates, prob)
        self._warn_of_grid("predict", warnings)
        return table

    def pairings(self) -> pd.DataFrame:
        """For two cameras, each candidate pair's posterior probability of being one animal.

        Examples
        --------
        >>> pairs = bd.example("lce").fit(seed=1, progressbar=False).pairings()
        >>> bool(pairs["probability"].between(0, 1).all())
        True
        """
        raise self._only_for_cameras("pairings")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, the specification and the draws to one NetCDF file.

        Examples
        --------
        >>> fit.save(folder / "fit.nc")
        >>> bd.load(folder / "fit.nc").abundance().equals(fit.abundance())
        True
        """
        storage.write(path, storage.Specification.of(self._survey), self.idata)

    def check(
        self,
        draws: int = 400,
        seed: Seed = 0,
        *,
        statistics: Mapping[str, Callable[[pd.DataFrame], float]] | None = None,
        progressbar: bool = True,
    ) -> Check:
        """Compare the survey with replicates from the posterior, and fill `posterior_predictive`.

        A joint fit checks each of its surveys, and whether they agree where they overlap. Its
        replicates are kept by each survey's own fit, as in `fit["ship"].idata`.

        Parameters
        ----------
        draws : int
            The number of replicate surveys.
        seed : int, optional
        statistics : dict, optional
            Your own statistics by name, which are checked beside the built-in ones. Each is a
            function from a table to a number. The table has a row for each sighting, and columns
            such as `distance`, `seen1`, `size`, `transect` and the covariates.
        progressbar : bool
            Whether a long wait is shown.

        Notes
        -----
        These columns of that table are simulated anew, under these names whatever your own are.

        MRDS
            `distance`, and `seen1` and `seen2` for independent observers, or `seen1` for removal.
        MultiObserver
            `distance`, `seen_by`, and `seen1`, `seen2` and so on, which are blank when off watch.
        MMPP and CueHazard
            `distance`, the first sighting's `forward`, and any number of `cues`. Two observers also
            have `seen1`, `seen2` and `first_seen_by`, which is 3 for both.
        LCE
            `transect`, `stratum`, `position`, `camera`, `size` and any `across`, by detection.
        Unmatched
            `transect`, `stratum`, `position`, `observer`, `size`, `distance` and `side`, by record.
            `side` is 1 for the right, -1 for the left and 0 if it is not known.

        Examples
        --------
        >>> fit.check(draws=100).flagged
        []
        >>> own = {"farthest": lambda sightings: sightings["distance"].max()}
        >>> fit.check(draws=20, statistics=own).table.index[-1]
        'farthest'
        """
        with waiting("simulating replicate surveys", progressbar):
            members, rng = self._draws_of_members(), generator(seed)
            return check_surveys(self._survey, self._draws, members, draws, rng, statistics)

    def _draws_of_members(self) -> dict[str, Draws]:
        """In a joint fit, each survey's own."""
        return {}

    def sensitivity(
        self,
        priors: Mapping[str, Mapping[str, object]] | None = None,
        *,
        executor: Executor | None = None,
        grid: Source | None = None,
    ) -> "Sensitivity[Fit]":
        """How much of the answer is the prior's.

        With no argument there is no refit: the priors and the likelihood are power-scaled, and
        each informative prior's centre and each fixed value is moved by 10%. With
        `priors={label: {...}}`, the model is refitted under each alternative, on `executor` if
        one is given. An alternative changes the priors that it names and keeps the rest. With a
        `grid`, the answer is the total over its cells, or the mean of each year's.

        Examples
        --------
        >>> wide = {"dependence_coef": {"Intercept": bd.Prior("HalfNormal", sigma=2)}}
        >>> list(fit.sensitivity({"wide": wide}).table.index)
        ['as fitted', 'wide']
        """
        survey, draws = self._survey, self._draws
        cells = None if grid is None else read_grid_at_all_times(grid, survey)
        with waiting("varying the priors"):
            if priors is None:
                return power_scale(survey, draws, cells)
            graph = self._sampled_graph
            return refit_sensitivity(survey, draws, priors, executor, self._like_this, cells, graph)

    def _like_this(self, survey: Survey, draws: Draws, graph: "OwnGraph | None") -> "Fit":
        model = self._model._of(survey)
        fit = type(self)(model, draws.idata)
        if graph is not None:
            model._graph, fit._sampled_graph = graph, graph.as_it_stands()
        return fit

    def report(
        self, path: str | os.PathLike[str], grid: Source | None = None, *, progressbar: bool = True
    ) -> Path:
        """Write one self-contained HTML page on the fit, and return its path.

        With a `grid`, or one that the fit's analysis file named, it has that total and its maps.
        With `progressbar`, a long wait is shown.

        Examples
        --------
        >>> fit.report(folder / "report.html").name
        'report.html'
        """
        from ..report.page import write_report

        grid = kept_grid(self.idata) if grid is None else grid
        with waiting("writing the report", progressbar):
            mapped = None if grid is None else map_grid(self._survey, self._draws, grid)
            return write_report(self._overview, self._draws, self._survey, path, mapped)

    def __repr__(self) -> str:
        head, tail = summaries.head_and_tail(self._overview, self._draws)
        table = summaries.headline_table(self._overview, self._draws)
        return f"{head}\n\n{as_text(table)}\n\n{tail}"

    def _repr_html_(self) -> str:
        texts = summaries.head_and_tail(self._overview, self._draws)
        head, tail = (html.escape(text).replace("\n", "<br>") for text in texts)
        table = summaries.headline_table(self._overview, self._draws)
        return f"<p>{head}</p>{as_html(table)}<p>{tail}</p>"
