"""A fitted model. Plots and the report import Matplotlib, which is slow, when they are called."""

import html
import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..abundance.density.grid import read_grid, read_grid_at_all_times
from ..abundance.levels import read_by
from ..abundance.tables import draws_by_stratum, totals_table
from ..data.arrays import Floats
from ..data.errors import InputError, SurveyWarning, choice
from ..data.formatting import as_html, as_text
from ..data.seeds import Seed, generator
from ..data.table import Source
from ..inference import storage
from ..inference.draws import Draws
from ..survey.overview import Overview, overview_of
from ..survey.survey import Survey
from ..workflow import summaries
from ..workflow.checks import Check, check
from ..workflow.grids import cell_cautions, cell_results, grid_totals
from ..workflow.mapped import kept_grid, map_grid
from ..workflow.predictions import Covariates, predict_table
from ..workflow.refits import refit_sensitivity
from ..workflow.sensitivity import Sensitivity, power_scale
from ..workflow.totals import draws_by_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..inference.changes import OwnGraph


def _warn(cautions: Sequence[str], stacklevel: int = 3) -> None:
    for caution in cautions:
        warnings.warn(caution, SurveyWarning, stacklevel=stacklevel)


class FittedModel(Protocol):
    """What a fit needs of its `Model`, whose module imports this one."""

    _survey: Survey
    _graph: "OwnGraph | None"

    @classmethod
    def _of(cls, survey: Survey, lost_changes: bool = False) -> Self: ...


class Fit:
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
    def _draws(self) -> Draws:
        return Draws(self.idata)

    def _thetas(self, most: int | None = None) -> Floats:
        return self._draws.thetas(self._survey.parameters, most)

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
        return verdict + summaries.cautions(self._overview, self._draws)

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
        """The draws behind `abundance`, for ratios, trends and the chance of a decline.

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
            _warn(totals.cautions, stacklevel=4)
            return totals.draws
        if columns:
            return draws_by_columns(self._survey, self._draws, columns)
        return draws_by_stratum(self._draws.posterior)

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
        table, cautions = predict_table(self._survey, self._draws, covariates, prob)
        _warn(cautions)
        return table

    def pairings(self) -> pd.DataFrame:
        """For two cameras, each candidate pair's posterior chance of being one animal.

        Examples
        --------
        >>> pairs = bd.example("lce").fit(seed=1, progressbar=False).pairings()
        >>> bool(pairs["probability"].between(0, 1).all())
        True
        """
        raise self._only_for_cameras("pairings")

    def _only_for_cameras(self, method: str) -> InputError:
        title = self._overview.title
        return InputError(f"{method}: a {title} has no unmatched detections. Only LCE has.")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the data, the specification and the draws to one NetCDF file.

        Examples
        --------
        >>> fit.save(folder / "fit.nc")
        >>> bd.load(folder / "fit.nc").abundance().equals(fit.abundance())
        True
        """
        storage.write(path, storage.Specification.of(self._survey), self.idata)

    def check(self, draws: int = 400, seed: Seed = 0) -> Check:
        """Compare the survey with replicates from the posterior, and fill `posterior_predictive`.

        Examples
        --------
        >>> fit.check(draws=100).flagged
        []
        """
        return check(self._survey, self._draws, draws, generator(seed))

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

    def report(self, path: str | os.PathLike[str], grid: Source | None = None) -> Path:
        """Write one self-contained HTML page on the fit, and return its path.

        With a `grid`, or one that the fit's analysis file named, it has that total and its maps.

        Examples
        --------
        >>> fit.report(folder / "report.html").name
        'report.html'
        """
        from ..report.page import write_report

        grid = kept_grid(self.idata) if grid is None else grid
        mapped = None if grid is None else map_grid(self._survey, self._draws, grid)
        return write_report(self._overview, self._draws, self._survey, path, mapped)

    def _plot_curves(self, kind: str, ax: "Axes | None") -> "Axes":
        from ..plots.curves import plot_curves

        return plot_curves(self._survey, self._thetas(), kind, ax)

    def plot_detection(self, ax: "Axes | None" = None) -> "Axes":
        """Detection functions over the data. For two cameras, the chance of recapture by lag.

        Examples
        --------
        >>> fit.plot_detection().get_xlabel()
        'Perpendicular distance (m)'
        """
        return self._plot_curves("detection", ax)

    def plot_conditional(self, ax: "Axes | None" = None) -> "Axes":
        """Each observer's detection function given that the other saw the group.

        Examples
        --------
        >>> ax = fit.plot_conditional()
        """
        return self._plot_curves("conditional", ax)

    def plot_dependence(self, ax: "Axes | None" = None) -> "Axes":
        """δ, the chance of a duplicate over its value under independence, by distance or lag.

        Examples
        --------
        >>> ax = fit.plot_dependence()
        """
        return self._plot_curves("dependence", ax)

    def plot_gradient(self, ax: "Axes | None" = None) -> "Axes":
        """With a `gradient`, density by distance from the line, over any tracked locations.

        Examples
        --------
        >>> ax = avoiding_fit.plot_gradient()  # doctest: +SKIP
        """
        return self._plot_curves("gradient", ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """With a `calibration`, its trials and the fitted errors in distances.

        Examples
        --------
        >>> ax = calibrated_fit.plot_calibration()  # doctest: +SKIP
        """
        if "calibration" not in self._survey.figures:
            raise InputError("plot_calibration: this model has no `calibration`. Give it one.")
        return self._survey.figures["calibration"].draw(self._survey, self._thetas(), ax)

    def plot_forward(self, ax: "Axes | None" = None) -> "Axes":
        """For tracks, the forward distance at first sighting over the data.

        Examples
        --------
        >>> ax = track_fit.plot_forward()
        """
        return self._plot_curves("forward", ax)

    def plot_trackline(self, ax: "Axes | None" = None) -> "Axes":
        """For tracks, how far ahead animals on the line are first seen, by each observer and both.

        Examples
        --------
        >>> ax = track_fit.plot_trackline()
        """
        return self._plot_curves("trackline", ax)

    def plot_hazard(self, ax: "Axes | None" = None, *, observer: int | None = None) -> "Axes":
        """For tracks, the chance that a cue is seen, with the first sightings.

        With `observer` (1 or 2) it is that observer's surface, in the same shades as the team's.

        Examples
        --------
        >>> ax = track_fit.plot_hazard(observer=2)
        """
        if "hazard" not in self._survey.figures:
            title = self._overview.title
            raise InputError(f"plot_hazard: a {title} has no hazard. MMPP and CueHazard have.")
        name, observers = "hazard", self._survey.labels.observers
        if observer is not None:
            chosen = choice("observer", str(observer), observers)
            name = f"hazard_{chosen}" if len(observers) > 1 else name
        return self._survey.figures[name].draw(self._survey, self._thetas(), ax)

    def plot_pairings(
        self,
        ax: "Axes | None" = None,
        *,
        transect: str | None = None,
        span: tuple[float, float] | None = None,
    ) -> "Axes":
        """For two cameras, the detections and their likely pairs along one stretch of line.

        `span` is (from, to) in the distance unit. By default it is the busiest stretch.

        Examples
        --------
        >>> ax = bd.example("lce").fit(seed=1, progressbar=False).plot_pairings(span=(0, 30))
        """
        raise self._only_for_cameras("plot_pairings")

    def plot_abundance(self, ax: "Axes | None" = None) -> "Axes":
        """Abundance by stratum, or density if there are no areas.

        Examples
        --------
        >>> ax = fit.plot_abundance()
        """
        from ..plots.abundance import plot_abundance

        return plot_abundance(self._draws.posterior, self._overview.area_unit, ax)

    def plot_density(
        self,
        grid: Source,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        x: str | None = None,
        y: str | None = None,
    ) -> "Axes | NDArray[np.object_]":
        """Maps of density and of its CV over a grid, with the effort and the sightings on top.

        `x` and `y` name the coordinates, if no smooth does and they have no usual names. A
        GeoDataFrame is drawn by its polygons. A grid of several years is drawn at the last. It
        returns both axes, or draws density alone if `ax` is one.

        Examples
        --------
        >>> import pandas as pd
        >>> flat = bd.example("mrds", formulas={"group_density": "~ 1"}, independence="full")
        >>> cells = pd.DataFrame({"east": [0, 1, 0, 1], "north": [0, 0, 1, 1]})
        >>> density, cv = flat.fit(seed=1, progressbar=False).plot_density(cells)
        """
        from ..plots.maps import last_cells, lay_out, plot_density

        survey = self._survey
        whole = read_grid_at_all_times(grid, survey)
        last, title = last_cells(whole)
        cells = whole.part(last)
        layout = lay_out(survey, cells, x, y)
        results = cell_results(survey, self._draws, cells, 0.95)
        _warn(cell_cautions(survey, cells, results))
        return plot_density(survey, layout, results["density"], title, ax)

    def plot_effect(
        self, term: str, ax: "Axes | None" = None, *, parameter: str | None = None
    ) -> "Axes":
        """What one covariate, smooth or random intercept adds to a parameter, with a 95% band.

        It is on the link scale, and measured from a factor's first level or a number's mean
        effect. `parameter` is needed only if `term` is in several formulas, and none is density's.

        Examples
        --------
        >>> fit.plot_effect("beaufort").get_ylabel()
        'Effect on logit detection'
        """
        from ..plots.effects import plot_effect

        return plot_effect(self._survey, self._thetas(), term, parameter, ax)

    def __repr__(self) -> str:
        head, tail = summaries.head_and_tail(self._overview, self._draws)
        table = summaries.headline_table(self._overview, self._draws)
        return f"{head}\n\n{as_text(table)}\n\n{tail}"

    def _repr_html_(self) -> str:
        texts = summaries.head_and_tail(self._overview, self._draws)
        head, tail = (html.escape(text).replace("\n", "<br>") for text in texts)
        table = summaries.headline_table(self._overview, self._draws)
        return f"<p>{head}</p>{as_html(table)}<p>{tail}</p>"
