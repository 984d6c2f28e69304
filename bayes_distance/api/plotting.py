"""The plots of a fit. Each imports Matplotlib, which is slow, only when it is called."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..abundance.density.grid import read_grid_at_all_times
from ..abundance.density.review import extrapolation_in
from ..data.arrays import Floats
from ..data.errors import InputError, SurveyWarning, choice
from ..data.table import Source
from ..inference.draws import Draws
from ..plots.curves import GivenBins
from ..survey.survey import Overview, Survey
from ..workflow.predictions import cell_results, cell_warnings
from ..workflow.species import species_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def warn_of(warnings: Iterable[str], stacklevel: int = 3) -> None:
    """Raise each as a warning at the user's own line."""
    for warning in warnings:
        warn(warning, SurveyWarning, stacklevel=stacklevel)


class FitPlots(ABC):
    """The part of `Fit` that draws. Each method takes `ax=`, and returns what it drew on."""

    idata: xr.DataTree
    _overview: Overview
    _warned: Collection[tuple[str, str]] = ()

    @property
    @abstractmethod
    def _survey(self) -> Survey: ...

    @property
    def _draws(self) -> Draws:
        return Draws(self.idata)

    def _warn_of_grid(self, method: str, warnings: Iterable[str], stacklevel: int = 4) -> None:
        """Raise them, but a grid's extrapolation only at the first call of each `method`."""
        for warning in warnings:
            finding = extrapolation_in(warning)
            if (method, finding) not in self._warned:
                warn_of([warning], stacklevel)
            if finding is not None:
                self._warned = {*self._warned, (method, finding)}

    def _thetas(self, most: int | None = None) -> Floats:
        return self._draws.thetas(self._survey.parameters, most)

    def _only_for_cameras(self, method: str) -> InputError:
        title = self._overview.title
        return InputError(f"{method}: a {title} has no unmatched detections. Only LCE has.")

    def _plot_curves(self, kind: str, ax: "Axes | None", bins: GivenBins = None) -> "Axes":
        from ..plots.curves import plot_curves

        return plot_curves(self._survey, self._thetas(), kind, ax, bins=bins)

    def plot_detection(
        self,
        ax: "Axes | None" = None,
        *,
        bins: GivenBins = None,
        by: str | None = None,
        pdf: bool = False,
    ) -> "Axes":
        """Detection functions over the data. For two cameras, the probability of recapture by lag.

        Parameters
        ----------
        ax : Axes, optional
        bins : int or list of float, optional
            The number of bins in the histogram, or their edges in the distance unit. By default
            the bins are narrower where the sightings are crowded.
        by : str, optional
            A covariate of detection. A curve is drawn for each of its levels, or for each third of
            the sightings if it is a number with many values.
        pdf : bool
            Whether to draw the probability density of the distances instead. At points, that shows
            the fit better, since few sightings are near the point.

        Examples
        --------
        >>> fit.plot_detection(bins=12, by="beaufort").get_xlabel()
        'Perpendicular distance (m)'
        """
        from ..plots.curves import plot_curves

        return plot_curves(self._survey, self._thetas(), "detection", ax, bins=bins, by=by, pdf=pdf)

    def plot_qq(self, ax: "Axes | None" = None) -> "Axes":
        """A Q-Q plot: the distances' fitted distribution function against their empirical one.

        Tracks have both the perpendicular and the forward distances. The band is the range in
        which 95% of points would lie if the curve were known, so a fitted one should do better.

        Examples
        --------
        >>> fit.plot_qq().get_ylabel()
        'Fitted distribution function'
        """
        from ..plots.checks import plot_qq

        return plot_qq(self._survey, self._thetas(), ax)

    def plot_conditional(self, ax: "Axes | None" = None) -> "Axes":
        """Each observer's detection function given that the other saw the group.

        Examples
        --------
        >>> ax = fit.plot_conditional()
        """
        return self._plot_curves("conditional", ax)

    def plot_dependence(self, ax: "Axes | None" = None) -> "Axes":
        """δ, the probability of a duplicate over that under independence, by distance or lag.

        Examples
        --------
        >>> ax = fit.plot_dependence()
        """
        return self._plot_curves("dependence", ax)

    def plot_gradient(self, ax: "Axes | None" = None, *, bins: GivenBins = None) -> "Axes":
        """With a `gradient`, density by distance from the line, over any tracked locations.

        `bins` is as in `plot_detection`.

        Examples
        --------
        >>> ax = avoiding_fit.plot_gradient()  # doctest: +SKIP
        """
        return self._plot_curves("gradient", ax, bins)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """With a `calibration`, its trials and the fitted errors in distances.

        Examples
        --------
        >>> ax = calibrated_fit.plot_calibration()  # doctest: +SKIP
        """
        if "calibration" not in self._survey.figures():
            raise InputError("plot_calibration: this model has no `calibration`. Give it one.")
        return self._survey.figures()["calibration"].draw(self._thetas(), ax)

    def plot_availability(self, ax: "Axes | None" = None) -> "Axes":
        """With `intervals`, the counts in each. With `time_in_view`, availability against that.

        Examples
        --------
        >>> ax = timed_fit.plot_availability()  # doctest: +SKIP
        """
        if "availability" not in self._survey.figures():
            raise InputError(
                "plot_availability: this model has neither `time_in_view` nor `intervals`. Give it "
                "one of them."
            )
        return self._survey.figures()["availability"].draw(self._thetas(), ax)

    def plot_forward(self, ax: "Axes | None" = None, *, bins: GivenBins = None) -> "Axes":
        """For tracks, the forward distance at first sighting over the data.

        `bins` is as in `plot_detection`.

        Examples
        --------
        >>> ax = track_fit.plot_forward()
        """
        return self._plot_curves("forward", ax, bins)

    def plot_trackline(self, ax: "Axes | None" = None) -> "Axes":
        """For tracks, how far ahead animals on the line are first seen, by each observer and both.

        Examples
        --------
        >>> ax = track_fit.plot_trackline()
        """
        return self._plot_curves("trackline", ax)

    def plot_hazard(self, ax: "Axes | None" = None, *, observer: int | None = None) -> "Axes":
        """For tracks, the probability that a cue is seen, with the first sightings.

        With `observer` (1 or 2) it is that observer's surface, in the same shades as the team's.

        Examples
        --------
        >>> ax = track_fit.plot_hazard(observer=2)
        """
        if "hazard" not in self._survey.figures():
            title = self._overview.title
            raise InputError(f"plot_hazard: a {title} has no hazard. MMPP and CueHazard have.")
        name, observers = "hazard", self._survey.labels.observers
        if observer is not None:
            chosen = choice("observer", str(observer), observers)
            name = f"hazard_{chosen}" if len(observers) > 1 else name
        return self._survey.figures()[name].draw(self._thetas(), ax)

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
        from ..plots.results import plot_abundance

        return plot_abundance(self._draws.posterior, self._overview.area_unit, ax)

    def plot_species(self, grid: Source | None = None, ax: "Axes | None" = None) -> "Axes":
        """The totals of `species_table` side by side, with the community's geometric mean.

        Examples
        --------
        >>> ax = community_fit.plot_species()  # doctest: +SKIP
        """
        from ..plots.results import plot_species

        survey = self._survey
        cells = None if grid is None else read_grid_at_all_times(grid, survey)
        return plot_species(*species_draws(survey, self._draws, cells), survey, ax)

    def plot_density(
        self,
        grid: Source,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        x: str | None = None,
        y: str | None = None,
        species: str | Sequence[str] | None = None,
    ) -> "Axes | NDArray[np.object_]":
        """Maps of density and of its CV over a grid, with the effort and the sightings on top.

        `x` and `y` name the coordinates, if no smooth does and they have no usual names. A
        GeoDataFrame is drawn by its polygons. A grid of several years is drawn at the last. It
        returns both axes, or draws density alone if `ax` is one.

        If species have their own densities, the map is of their sum, or of the one that `species`
        names. A list of them gives a panel of density for each.

        Examples
        --------
        >>> import pandas as pd
        >>> flat = bd.example("mrds", formulas={"group_density": "~ 1"}, independence="full")
        >>> cells = pd.DataFrame({"east": [0, 1, 0, 1], "north": [0, 0, 1, 1]})
        >>> density, cv = flat.fit(seed=1, progressbar=False).plot_density(cells)
        """
        from ..plots.maps import last_cells, lay_out, panels, plot_density

        survey = self._survey
        whole = read_grid_at_all_times(grid, survey)
        last, title = last_cells(whole)
        cells = whole.part(last)
        layout = lay_out(survey, cells, x, y)

        def draw(label: str | None, ax: object) -> "Axes | NDArray[np.object_]":
            own = cells if label is None else cells.of_species(survey, label)
            results = cell_results(survey, self._draws, own, 0.95)
            self._warn_of_grid("plot_density", cell_warnings(survey, own, results), stacklevel=5)
            heading = ", ".join(filter(None, [label, title]))
            return plot_density(survey, layout, own, results["density"], heading, ax)

        if not isinstance(species, list | tuple):
            return draw(None if species is None else str(species), ax)
        axes = panels(layout, len(species), ax)
        for label, own in zip(species, axes, strict=True):
            draw(str(label), own)
        return axes

    def plot_effect(
        self, term: str, ax: "Axes | None" = None, *, parameter: str | None = None
    ) -> "Axes":
        """What one covariate, smooth or random effect adds to a parameter, with a 95% band.

        It is on the link scale, and measured from a factor's first level or a number's mean
        effect. `parameter` is needed only if `term` is in several formulas, and none is density's.
        If species or other levels have their own slopes or smooths, each has a curve too.

        Examples
        --------
        >>> fit.plot_effect("beaufort").get_ylabel()
        'Effect on logit detection'
        """
        from ..plots.results import plot_effect

        return plot_effect(self._survey, self._thetas(), term, parameter, ax)
